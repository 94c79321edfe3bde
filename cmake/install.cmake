# What is installed. No file holds the prefix, so an installed tree can be moved.

include(CMakePackageConfigHelpers)

set(CMAKE_INSTALL_DEFAULT_COMPONENT_NAME dev)

# Installs libraries, and makes each known to find_package() as bthread::<its EXPORT_NAME>.
function(bthread_install_targets)
  install(TARGETS ${ARGN} EXPORT bthread-targets
    LIBRARY COMPONENT runtime NAMELINK_COMPONENT dev
    ARCHIVE COMPONENT dev)
endfunction()

# Writes and installs NAME.pc. The values may use \${libdir} and \${includedir}.
#   bthread_install_pc(NAME DESCRIPTION text [REQUIRES ...] [CFLAGS ...] [LIBS ...] [PRIVATE ...])
function(bthread_install_pc name)
  cmake_parse_arguments(PARSE_ARGV 1 pc "" DESCRIPTION "REQUIRES;CFLAGS;LIBS;PRIVATE")
  foreach(field REQUIRES CFLAGS LIBS PRIVATE)
    list(JOIN pc_${field} " " pc_${field})
  endforeach()
  file(RELATIVE_PATH pc_prefix ${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig ${CMAKE_INSTALL_PREFIX}/)
  string(REGEX REPLACE "/$" "" pc_prefix ${pc_prefix})
  file(RELATIVE_PATH pc_libdir ${CMAKE_INSTALL_PREFIX}/ ${CMAKE_INSTALL_FULL_LIBDIR})
  file(RELATIVE_PATH pc_includedir ${CMAKE_INSTALL_PREFIX}/ ${CMAKE_INSTALL_FULL_INCLUDEDIR})
  configure_file(${CMAKE_CURRENT_FUNCTION_LIST_DIR}/package.pc.in ${name}.pc @ONLY)
  install(FILES ${CMAKE_CURRENT_BINARY_DIR}/${name}.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)
endfunction()

bthread_install_targets(bthread bthread_static bthread_compat)
install(DIRECTORY include/bthread TYPE INCLUDE)
file(GLOB gdb_extension CONFIGURE_DEPENDS LIST_DIRECTORIES false tools/gdb/*)
install(FILES ${gdb_extension} DESTINATION ${CMAKE_INSTALL_DATADIR}/bthread)

# Both libraries hold libbacktrace, whose notice must go with them. It opens that library's header.
file(READ ${BTHREAD_backtrace_HEADER} header)
string(FIND "${header}" "*/" notice_length)
string(SUBSTRING "${header}" 0 ${notice_length} notice)
file(CONFIGURE OUTPUT LICENSE.libbacktrace CONTENT "@notice@*/\n" @ONLY)
install(FILES LICENSE ${PROJECT_BINARY_DIR}/LICENSE.libbacktrace
  DESTINATION ${CMAKE_INSTALL_DOCDIR} COMPONENT runtime)

# ---- pkg-config ----

# `cc -static` finds no libgcc_s, so it gets a stand-in. The folder is given with -Wl, to be
# searched after the compiler's own: every other link finds the real library first.
install(FILES cmake/static-libgcc_s.ld
  DESTINATION ${CMAKE_INSTALL_LIBDIR}/bthread RENAME libgcc_s.a)
set(static_libs "-Wl,-L\${libdir}/bthread")

# glog's own .pc file leaves out what libunwind needs, so the libraries are named here.
foreach(name glog gflags unwind lzma)
  find_library(BTHREAD_${name}_LIBRARY ${name})
  mark_as_advanced(BTHREAD_${name}_LIBRARY)
  if(BTHREAD_${name}_LIBRARY)
    cmake_path(GET BTHREAD_${name}_LIBRARY PARENT_PATH folder)
    if(NOT folder IN_LIST CMAKE_CXX_IMPLICIT_LINK_DIRECTORIES)
      list(APPEND static_libs -L${folder})
    endif()
    list(APPEND static_libs -l${name})
  endif()
endforeach()

bthread_install_pc(bthread
  DESCRIPTION "${PROJECT_DESCRIPTION}"
  CFLAGS "-I\${includedir}"
  LIBS "-L\${libdir}" -lbthread -lgcc_s
  PRIVATE ${static_libs} -lstdc++ -lm -ldl -lrt -pthread)
bthread_install_pc(bthread-compat
  DESCRIPTION "Runs the threads of an unmodified C program as bthreads"
  REQUIRES "bthread = ${PROJECT_VERSION}"
  CFLAGS "-I\${includedir}/bthread/compat")

# ---- find_package(bthread) ----

set(package_dir ${CMAKE_INSTALL_LIBDIR}/cmake/bthread)
write_basic_package_version_file(bthread-config-version.cmake COMPATIBILITY SameMajorVersion)
install(EXPORT bthread-targets NAMESPACE bthread:: DESTINATION ${package_dir})
install(FILES
  cmake/bthread-config.cmake
  cmake/bthread-dependencies.cmake
  ${PROJECT_BINARY_DIR}/bthread-config-version.cmake
  DESTINATION ${package_dir})
