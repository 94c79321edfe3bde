# Defines bthread::glog and bthread::gflags, for the build and for users of bthread::static.
#
# A project's own target for either is used if there is one. Otherwise the files are looked for
# directly: several distributions ship no CMake package for glog, and the one that others ship
# changes the caller's variables. BTHREAD_MISSING lists what was not found.

set(BTHREAD_MISSING "")

function(_bthread_import name header)
  if(TARGET bthread::${name})
    return()
  endif()
  if(TARGET ${name}::${name})
    add_library(bthread::${name} INTERFACE IMPORTED)
    target_link_libraries(bthread::${name} INTERFACE ${name}::${name})
    return()
  endif()

  find_path(BTHREAD_${name}_INCLUDE_DIR ${header})
  find_library(BTHREAD_${name}_LIBRARY ${name})
  mark_as_advanced(BTHREAD_${name}_INCLUDE_DIR BTHREAD_${name}_LIBRARY)
  if(NOT BTHREAD_${name}_INCLUDE_DIR OR NOT BTHREAD_${name}_LIBRARY)
    set(BTHREAD_MISSING ${BTHREAD_MISSING} ${name} PARENT_SCOPE)
    return()
  endif()
  add_library(bthread::${name} UNKNOWN IMPORTED)
  set_target_properties(bthread::${name} PROPERTIES
    IMPORTED_LOCATION "${BTHREAD_${name}_LIBRARY}"
    INTERFACE_INCLUDE_DIRECTORIES "${BTHREAD_${name}_INCLUDE_DIR}"
    INTERFACE_COMPILE_DEFINITIONS "${ARGN}")
endfunction()

_bthread_import(gflags gflags/gflags.h)
_bthread_import(glog glog/logging.h GLOG_USE_GLOG_EXPORT)  # glog 0.7 insists on that definition.
