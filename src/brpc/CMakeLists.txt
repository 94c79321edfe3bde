# libbthread_brpc.a: what brpc's own sources need beyond the public API. See docs/brpc.md.

set(headers ${PROJECT_SOURCE_DIR}/include/bthread-brpc)
set(include_root ${CMAKE_INSTALL_INCLUDEDIR}/bthread-brpc)
set(source_dir ${CMAKE_INSTALL_DATADIR}/bthread/brpc)
# For the first see link_anchor.cc. The second keeps a plugin that holds the adapter loaded,
# since gflags cannot forget a flag.
set(linker_flags --undefined=bthread_brpc_link_anchor,-z,nodelete)
# See event_loop.cc and write_merging.cc. A library later on the link line may be the first caller.
foreach(call epoll_wait epoll_ctl writev)
  string(APPEND linker_flags ,--wrap=${call},--undefined=__wrap_${call})
endforeach()

add_library(bthread_brpc STATIC
  event_loop.cc link_anchor.cc prime_offset.cc status_pages.cc task_group.cc write_merging.cc)
add_library(bthread::brpc ALIAS bthread_brpc)
set_target_properties(bthread_brpc PROPERTIES EXPORT_NAME brpc POSITION_INDEPENDENT_CODE ON)
target_include_directories(bthread_brpc
  PUBLIC $<BUILD_INTERFACE:${headers}> $<INSTALL_INTERFACE:${include_root}>
  PRIVATE ${PROJECT_SOURCE_DIR}/src)
# The shared core, unless the target that links the adapter has the property BTHREAD_STATIC.
target_link_libraries(bthread_brpc PUBLIC
  $<IF:$<BOOL:$<TARGET_PROPERTY:BTHREAD_STATIC>>,bthread::static,bthread::bthread>
  bthread::gflags)
target_link_options(bthread_brpc INTERFACE LINKER:${linker_flags})

# Adds estop_text.cc to the one target that links this.
add_library(bthread_brpc_estop_text INTERFACE)
add_library(bthread::brpc_estop_text ALIAS bthread_brpc_estop_text)
set_target_properties(bthread_brpc_estop_text PROPERTIES EXPORT_NAME brpc_estop_text)
target_sources(bthread_brpc_estop_text INTERFACE
  $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/estop_text.cc>
  $<INSTALL_INTERFACE:${source_dir}/estop_text.cc>)

bthread_install_targets(bthread_brpc bthread_brpc_estop_text)
install(DIRECTORY ${headers}/bthread DESTINATION ${include_root})
install(FILES estop_text.cc DESTINATION ${source_dir})

set(gflags_libs -lgflags)
if(BTHREAD_gflags_LIBRARY)
  cmake_path(GET BTHREAD_gflags_LIBRARY PARENT_PATH folder)
  if(NOT folder IN_LIST CMAKE_CXX_IMPLICIT_LINK_DIRECTORIES)
    list(PREPEND gflags_libs -L${folder})
  endif()
endif()
bthread_install_pc(bthread-brpc
  DESCRIPTION "What brpc's own sources need to build against libbthread"
  REQUIRES "bthread = ${PROJECT_VERSION}"
  CFLAGS "-I\${includedir}/bthread-brpc"
  LIBS "-L\${libdir}" -Wl,${linker_flags} -lbthread_brpc ${gflags_libs})
