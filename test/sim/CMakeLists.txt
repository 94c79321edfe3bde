# The simulator: see docs/simulator.md. It says the same on any machine, so builds that only try
# another toolchain leave it out.
if(CMAKE_CROSSCOMPILING OR BTHREAD_SANITIZED OR BTHREAD_LTO)
  return()
endif()

# The library, without its edge (see base/platform.h) and the layers that only watch or wrap it.
get_target_property(simulated bthread_objects SOURCES)
list(FILTER simulated INCLUDE REGEX "\\.cc$")
list(FILTER simulated EXCLUDE REGEX "/src/(base/(platform|thread|cpu_count)\\.cc|debug/|compat/)")

add_library(simulator OBJECT ${simulated}
  ${PROJECT_SOURCE_DIR}/asm/fcontext_${CMAKE_SYSTEM_PROCESSOR}.S
  caches.cc descriptors.cc fixed_memory.cc line_names.cc machine.cc patterns.cc platform.cc
  referee.cc simulation.cc trials.cc)
target_include_directories(simulator PUBLIC
  ../instrumented ${PROJECT_SOURCE_DIR}/src ${PROJECT_SOURCE_DIR}/include)
target_include_directories(simulator SYSTEM PRIVATE ${PROJECT_BINARY_DIR}/backtrace)
target_compile_definitions(simulator PUBLIC BTHREAD_INSTRUMENTED BTHREAD_CHECKED)
# A line is named from the return address of the atomic operation that wrote it.
target_compile_options(simulator PRIVATE
  "$<$<COMPILE_LANGUAGE:CXX>:-O2;-g1;-fno-optimize-sibling-calls>")
target_precompile_headers(simulator PRIVATE
  "$<$<COMPILE_LANGUAGE:CXX>:$<TARGET_PROPERTY:bthread_objects,PRECOMPILE_HEADERS>>")
target_link_libraries(simulator PUBLIC
  gcc_s bthread::glog bthread::gflags ${BTHREAD_backtrace_LIBRARY})
target_link_options(simulator PUBLIC -no-pie LINKER:--wrap=mmap,--wrap=recv
  LINKER:--wrap=pthread_mutex_lock,--wrap=pthread_mutex_unlock,--wrap=pthread_once)

add_executable(sim main.cc)
target_link_libraries(sim PRIVATE simulator)

add_executable(sim_native native.cc patterns.cc)
target_link_libraries(sim_native PRIVATE bthread_objects)

add_executable(sim_costs measure_costs.cc)
target_link_libraries(sim_costs PRIVATE bthread_objects)

add_executable(sim_test sim_test.cc)
target_compile_options(sim_test PRIVATE -O0 -g1)
target_link_libraries(sim_test PRIVATE simulator GTest::gtest_main)
add_test(NAME sim_promises COMMAND sim_test --gtest_filter=Promises.*)
add_test(NAME sim_goals COMMAND sim_test --gtest_filter=-Promises.*)
