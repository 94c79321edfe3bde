find_package(GTest REQUIRED)
find_package(Threads REQUIRED)
find_package(Python3 REQUIRED COMPONENTS Interpreter)

add_library(test_support OBJECT support/test_main.cc support/test_support.cc)
target_include_directories(test_support PUBLIC .)
target_link_libraries(test_support PUBLIC bthread_objects GTest::gtest)
# Unoptimised tests build several times faster; the library under them is optimised.
target_compile_options(test_support PUBLIC -O0 -g1)
target_precompile_headers(test_support PRIVATE
  <gtest/gtest.h> <algorithm> <atomic> <chrono> <condition_variable> <functional> <mutex> <thread>)

# A googletest program that can reach the library's internals.
function(add_suite name)
  add_executable(${name} ${ARGN})
  target_link_libraries(${name} PRIVATE test_support bthread_objects)
  target_precompile_headers(${name} REUSE_FROM test_support)
endfunction()

# Each folder gives FOLDER_test, run at several worker counts, and FOLDER_isolated_test.
foreach(folder base context timer sched worker pool sync io offload local id callback queue scope
        channel debug cxx stress)
  file(GLOB shared CONFIGURE_DEPENDS ${folder}/*_test.cc)
  file(GLOB isolated CONFIGURE_DEPENDS ${folder}/*_isolated_test.cc)
  if(isolated)
    list(REMOVE_ITEM shared ${isolated})
    add_suite(${folder}_isolated_test ${isolated})
    add_test(NAME ${folder}_isolated COMMAND ${folder}_isolated_test)
  endif()
  if(shared)
    add_suite(${folder}_test ${shared})
    foreach(workers 1 4 32)
      add_test(NAME ${folder}_${workers}_workers COMMAND ${folder}_test)
      set_tests_properties(${folder}_${workers}_workers PROPERTIES ENVIRONMENT BTHREAD_TEST_WORKERS=${workers})
    endforeach()
  endif()
endforeach()

target_sources(io_test PRIVATE io/like_libc.cc)

# Folders with needs of their own describe themselves.
file(GLOB custom CONFIGURE_DEPENDS */CMakeLists.txt)
foreach(file ${custom})
  get_filename_component(folder ${file} DIRECTORY)
  add_subdirectory(${folder})
endforeach()
