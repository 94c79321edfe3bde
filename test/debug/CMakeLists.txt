# Tests with the real gdb, pprof and perf. A test whose tool is missing is skipped.

find_package(Python3 COMPONENTS Interpreter)
if(BTHREAD_SANITIZED OR NOT Python3_FOUND)
  return()
endif()

add_executable(debug_probe probe.c)
target_link_libraries(debug_probe PRIVATE bthread::bthread)
target_compile_options(debug_probe PRIVATE -O1 -g2 -fno-lto -fno-omit-frame-pointer)

# tools_test.py finds these beside the probe. Wrappers look different when they are inlined.
foreach(level 0 2)
  add_executable(debug_wrappers_O${level} wrappers.cc)
  target_include_directories(debug_wrappers_O${level} PRIVATE ..)
  target_link_libraries(debug_wrappers_O${level} PRIVATE bthread::bthread)
  target_compile_options(debug_wrappers_O${level} PRIVATE -O${level} -g2 -fno-lto)
endforeach()

set(run ${Python3_EXECUTABLE} -B ${CMAKE_CURRENT_SOURCE_DIR}/tools_test.py $<TARGET_FILE:debug_probe>)
if(CMAKE_CROSSCOMPILING)
  # In qemu-user's core files gdb cannot find where a position-independent program was loaded.
  target_link_options(debug_probe PRIVATE -no-pie)
  add_test(NAME debug_tools COMMAND ${run} ${CMAKE_CROSSCOMPILING_EMULATOR})
else()
  add_test(NAME debug_tools COMMAND ${run})
endif()
set_tests_properties(debug_tools PROPERTIES TIMEOUT 600)
