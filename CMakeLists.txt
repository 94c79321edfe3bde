cmake_minimum_required(VERSION 3.20)
project(bthread VERSION 1.0.0 LANGUAGES C CXX ASM)

option(BTHREAD_BUILD_TESTS "Build the tests" ON)
if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE RelWithDebInfo)
endif()
set(CMAKE_CXX_STANDARD 17)

find_package(Threads REQUIRED)
find_package(gflags REQUIRED)
find_package(glog REQUIRED)

file(GLOB sources CONFIGURE_DEPENDS src/*/*.cc)
add_library(bthread_objects OBJECT ${sources} asm/fcontext_${CMAKE_SYSTEM_PROCESSOR}.S)
set_target_properties(bthread_objects PROPERTIES POSITION_INDEPENDENT_CODE ON
  CXX_VISIBILITY_PRESET hidden VISIBILITY_INLINES_HIDDEN ON)
target_include_directories(bthread_objects PUBLIC include src)
target_compile_options(bthread_objects PRIVATE -Wall -Wextra -Wshadow -fno-semantic-interposition -fno-plt)
target_link_libraries(bthread_objects PUBLIC gcc_s glog::glog gflags Threads::Threads)

add_library(bthread SHARED)
target_link_libraries(bthread PRIVATE bthread_objects)
target_link_options(bthread PRIVATE -Wl,-z,nodelete -Wl,-z,defs -Wl,-Bsymbolic-functions)

if(BTHREAD_BUILD_TESTS)
  enable_testing()
  add_subdirectory(test)
endif()
