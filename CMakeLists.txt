cmake_minimum_required(VERSION 3.21)
project(bthread
  VERSION 1.0.0
  DESCRIPTION "M:N threads for Linux, with the C API of brpc's bthread"
  LANGUAGES C CXX ASM)

option(BTHREAD_BUILD_TESTS "Build the tests" ${PROJECT_IS_TOP_LEVEL})
option(BTHREAD_BUILD_BENCHMARKS "Build the benchmarks" ${PROJECT_IS_TOP_LEVEL})
option(BTHREAD_BUILD_EXAMPLES "Build the examples even without the tests" OFF)
option(BTHREAD_WITH_LIBURING "Use io_uring for disks, if liburing is found" ON)
option(BTHREAD_MAP_PATHS "Call the source and build folders /usr/src/libbthread in what is built" OFF)
option(BTHREAD_WERROR "Treat warnings as errors" OFF)

include(cmake/settings.cmake)
include(cmake/bthread-dependencies.cmake)
include(cmake/libraries.cmake)
include(cmake/install.cmake)

add_subdirectory(src/brpc)
if(BTHREAD_BUILD_EXAMPLES OR BTHREAD_BUILD_TESTS)
  add_subdirectory(examples)
endif()
if(BTHREAD_BUILD_BENCHMARKS)
  add_subdirectory(bench)
endif()
if(BTHREAD_BUILD_TESTS)
  enable_testing()
  add_subdirectory(test)
endif()
if(PROJECT_IS_TOP_LEVEL)
  include(cmake/packages.cmake)
endif()
