# find_package(bthread) gives bthread::bthread, bthread::static, bthread::compat and bthread::brpc.
# Only bthread::static needs the development files of glog and gflags.

include("${CMAKE_CURRENT_LIST_DIR}/bthread-dependencies.cmake")
if(BTHREAD_MISSING AND NOT bthread_FIND_QUIETLY)
  message(STATUS "bthread::static cannot be linked without: ${BTHREAD_MISSING}")
endif()
include("${CMAKE_CURRENT_LIST_DIR}/bthread-targets.cmake")
