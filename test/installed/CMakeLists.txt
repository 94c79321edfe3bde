# These install the library into the build folder and use it from there as users do, with the
# compiler's own command line. That needs an ordinary build for this machine.
if(BTHREAD_SANITIZED OR CMAKE_CROSSCOMPILING)
  return()
endif()

set(prefix ${CMAKE_CURRENT_BINARY_DIR}/prefix)
add_test(NAME installed_clear COMMAND ${CMAKE_COMMAND} -E rm -rf ${prefix})
add_test(NAME installed_install
  COMMAND ${CMAKE_COMMAND} --install ${PROJECT_BINARY_DIR} --prefix ${prefix})
set_tests_properties(installed_clear installed_install PROPERTIES FIXTURES_SETUP installed)
set_tests_properties(installed_install PROPERTIES DEPENDS installed_clear)

set(environment
  BTHREAD_PREFIX=${prefix}
  BTHREAD_LIBDIR=${CMAKE_INSTALL_LIBDIR}
  CC=${CMAKE_C_COMPILER}
  CXX=${CMAKE_CXX_COMPILER})
set(suites headers exports snippets guide links)
if(NOT BTHREAD_LTO)  # There every static link would compile the whole library again.
  list(APPEND suites linking tools)
endif()
foreach(suite IN LISTS suites)
  add_test(NAME installed_${suite}
    COMMAND ${Python3_EXECUTABLE} -B ${CMAKE_CURRENT_SOURCE_DIR}/${suite}_test.py)
  set_tests_properties(installed_${suite} PROPERTIES
    FIXTURES_REQUIRED installed ENVIRONMENT "${environment}")
endforeach()
set_tests_properties(installed_guide PROPERTIES TIMEOUT 300)

# Never built: it tells clang-tidy and editors how the programs are compiled.
file(GLOB programs CONFIGURE_DEPENDS programs/*)
add_library(installed_programs OBJECT EXCLUDE_FROM_ALL ${programs})
target_include_directories(installed_programs PRIVATE ..)
target_link_libraries(installed_programs PRIVATE bthread::bthread)
