# libbthread.so and libbthread.a, both made from one set of objects.

if(BTHREAD_MISSING)
  message(FATAL_ERROR "Not found: ${BTHREAD_MISSING}. "
                      "On Debian and Ubuntu install libgflags-dev and libgoogle-glog-dev.")
endif()

# ---- libbacktrace, which comes with GCC and ends up inside both libraries ----

execute_process(COMMAND ${CMAKE_CXX_COMPILER} -print-file-name=libbacktrace.a
  OUTPUT_VARIABLE gcc_backtrace OUTPUT_STRIP_TRAILING_WHITESPACE)
cmake_path(GET gcc_backtrace PARENT_PATH gcc_dir)
find_library(BTHREAD_backtrace_LIBRARY libbacktrace.a HINTS ${gcc_dir} NO_CMAKE_FIND_ROOT_PATH)
find_file(BTHREAD_backtrace_HEADER backtrace.h HINTS ${gcc_dir}/include NO_CMAKE_FIND_ROOT_PATH)
mark_as_advanced(BTHREAD_backtrace_LIBRARY BTHREAD_backtrace_HEADER)
if(NOT BTHREAD_backtrace_LIBRARY OR NOT BTHREAD_backtrace_HEADER)
  message(FATAL_ERROR "Not found: libbacktrace.a and backtrace.h. On Debian and Ubuntu they come "
                      "with gcc; elsewhere install libbacktrace, built with -fPIC.")
endif()
# A copy, because the rest of GCC's include folder must stay off clang's path.
configure_file(${BTHREAD_backtrace_HEADER} backtrace/backtrace.h COPYONLY)

# ---- The objects. The test suites link these, to reach internals. ----

# libgcc_s comes first: glog brings in libunwind, whose _Unwind_* functions crash when they are
# mixed with libgcc's.
set(dependencies gcc_s bthread::glog bthread::gflags pthread rt ${CMAKE_DL_LIBS})

file(GLOB sources CONFIGURE_DEPENDS src/*/*.cc)
list(FILTER sources EXCLUDE REGEX "/src/brpc/[^/]*$")  # The adapter is a library of its own.
add_library(bthread_objects OBJECT ${sources} asm/fcontext_${CMAKE_SYSTEM_PROCESSOR}.S)
set_target_properties(bthread_objects PROPERTIES
  POSITION_INDEPENDENT_CODE ON
  CXX_VISIBILITY_PRESET hidden
  VISIBILITY_INLINES_HIDDEN ON)
target_include_directories(bthread_objects PUBLIC include src)
target_include_directories(bthread_objects SYSTEM PRIVATE ${PROJECT_BINARY_DIR}/backtrace)
target_compile_options(bthread_objects PRIVATE
  "$<$<COMPILE_LANGUAGE:CXX>:-Wshadow;-fno-semantic-interposition;-fno-plt>")
# The library's frames lie under all of a bthread's own. If one of them kept data in the frame
# pointer's register, `perf record -g` would follow that data as if it were the rest of the chain.
target_compile_options(bthread_objects PRIVATE "$<$<COMPILE_LANGUAGE:CXX>:-fno-omit-frame-pointer>")
target_link_libraries(bthread_objects PUBLIC ${dependencies} ${BTHREAD_backtrace_LIBRARY})
# Only liburing's header is needed here. The library itself is loaded at run time, if it is there.
if(BTHREAD_WITH_LIBURING)
  include(CheckSymbolExists)
  set(CMAKE_REQUIRED_DEFINITIONS -D_GNU_SOURCE)
  check_symbol_exists(IORING_SETUP_DEFER_TASKRUN liburing.h BTHREAD_HAS_LIBURING)  # 2.3 or later.
  unset(CMAKE_REQUIRED_DEFINITIONS)
  if(BTHREAD_HAS_LIBURING)
    target_compile_definitions(bthread_objects PUBLIC BTHREAD_HAS_LIBURING)
  else()
    unset(BTHREAD_HAS_LIBURING CACHE)  # So that it is noticed once it has been installed.
    message(STATUS "liburing 2.3 or later was not found: helper threads will make the disk calls")
  endif()
endif()
foreach(header algorithm array atomic chrono functional memory mutex optional ostream string vector)
  target_precompile_headers(bthread_objects PRIVATE
    "$<$<COMPILE_LANGUAGE:CXX>:<${header}$<ANGLE-R>>")
endforeach()

set(public_headers
  $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include> $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)

# ---- bthread::bthread ----

set(version_script ${CMAKE_CURRENT_LIST_DIR}/libbthread.map)
add_library(bthread SHARED)
add_library(bthread::bthread ALIAS bthread)
set_target_properties(bthread PROPERTIES
  VERSION ${PROJECT_VERSION}
  SOVERSION ${PROJECT_VERSION_MAJOR}
  LINK_DEPENDS ${version_script})
target_include_directories(bthread INTERFACE ${public_headers})
target_link_libraries(bthread PRIVATE bthread_objects INTERFACE gcc_s)
target_link_options(bthread PRIVATE
  LINKER:--version-script=${version_script}
  LINKER:-Bsymbolic-functions
  LINKER:--build-id  # Debuggers find the packaged debug symbols by it.
  LINKER:-z,nodelete)  # Workers outlive dlclose().
if(NOT BTHREAD_SANITIZED)  # A sanitizer's runtime comes with the program.
  target_link_options(bthread PRIVATE LINKER:-z,defs)
endif()

# ---- bthread::static ----

# A linker takes from an archive only the members that a program names, which would leave flags
# undefined. So the archive holds one merged object, with libbacktrace private to it and
# bthread_connect weak, since the brpc adapter brings its own.
set(merged ${PROJECT_BINARY_DIR}/$<CONFIG>_bthread.o)
set(merge ${CMAKE_LINKER} -r -o ${merged} --whole-archive ${BTHREAD_backtrace_LIBRARY})
add_library(bthread_static STATIC ${merged})
if(BTHREAD_LTO)  # Only the final link can merge these objects.
  add_custom_command(OUTPUT ${merged} COMMAND ${merge} VERBATIM)
  target_sources(bthread_static PRIVATE $<TARGET_OBJECTS:bthread_objects>)
else()
  add_custom_command(OUTPUT ${merged}
    COMMAND ${merge} "$<FILTER:$<TARGET_OBJECTS:bthread_objects>,INCLUDE,\\.o$>"
    COMMAND ${CMAKE_OBJCOPY} --wildcard --localize-symbol=backtrace_*
            --weaken-symbol=bthread_connect ${merged}
    DEPENDS bthread_objects $<TARGET_OBJECTS:bthread_objects>
    COMMAND_EXPAND_LISTS VERBATIM)
endif()
add_library(bthread::static ALIAS bthread_static)
# As C, with the C++ runtime named below, so that a project without C++ can link it.
set_target_properties(bthread_static PROPERTIES
  OUTPUT_NAME bthread
  EXPORT_NAME static
  LINKER_LANGUAGE C)
target_include_directories(bthread_static INTERFACE ${public_headers})
target_link_libraries(bthread_static PRIVATE ${dependencies} stdc++ m)

# ---- bthread::compat ----

add_library(bthread_compat INTERFACE)
add_library(bthread::compat ALIAS bthread_compat)
set_target_properties(bthread_compat PROPERTIES EXPORT_NAME compat)
target_include_directories(bthread_compat INTERFACE
  $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include/bthread/compat>
  $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}/bthread/compat>)
target_link_libraries(bthread_compat INTERFACE bthread)
