# The same C sources, built against glibc and against the compat headers.

set(compat_dir ${PROJECT_SOURCE_DIR}/include/bthread/compat)

# NAME_glibc and NAME_compat. The first runs none of our code, and misuses locks on purpose, so it
# is left unsanitized.
function(add_both_ways name)
  add_executable(${name}_glibc ${ARGN})
  target_compile_options(${name}_glibc PRIVATE -fno-sanitize=all)
  target_link_options(${name}_glibc PRIVATE -fno-sanitize=all)
  target_link_libraries(${name}_glibc PRIVATE Threads::Threads m rt)

  add_executable(${name}_compat ${ARGN})
  target_include_directories(${name}_compat PRIVATE ${compat_dir})
  target_link_libraries(${name}_compat PRIVATE bthread m)
endfunction()

set(cases posix_main.c posix_support.c blocking_calls.c
  attribute_cases.c cancel_cases.c fork_cases.c handler_cases.c io_cases.c kernel_thread_cases.c
  limit_cases.c mask_cases.c process_signal_cases.c race_cases.c scale_cases.c shared_cases.c
  signal_cases.c stress_cases.c sync_cases.c thread_cases.c time_cases.c)
set_source_files_properties(${cases} PROPERTIES COMPILE_DEFINITIONS _GNU_SOURCE)
add_both_ways(posix ${cases})
add_test(NAME compat_posix_glibc COMMAND posix_glibc)
foreach(workers 1 4 32)
  add_test(NAME compat_posix_${workers}_workers COMMAND posix_compat)
  set_tests_properties(compat_posix_${workers}_workers PROPERTIES
    ENVIRONMENT BTHREAD_TEST_WORKERS=${workers})
endforeach()

add_both_ways(thread_locals thread_locals.c)
target_compile_definitions(thread_locals_compat PRIVATE BTHREAD_COMPAT_KERNEL_THREADS)
add_test(NAME compat_thread_locals_glibc COMMAND thread_locals_glibc)
add_test(NAME compat_thread_locals COMMAND thread_locals_compat)

# ThreadSanitizer cannot follow tens of thousands of stacks, and AddressSanitizer and qemu are slow
# with them, so there the example is only compared.
add_both_ways(auction ${PROJECT_SOURCE_DIR}/examples/pthread_auction.c)
add_test(NAME compat_example_same_output COMMAND ${CMAKE_COMMAND}
  "-DFIRST=${CMAKE_CROSSCOMPILING_EMULATOR};$<TARGET_FILE:auction_glibc>"
  "-DSECOND=${CMAKE_CROSSCOMPILING_EMULATOR};$<TARGET_FILE:auction_compat>"
  -P ${CMAKE_CURRENT_SOURCE_DIR}/same_output.cmake)
if(NOT BTHREAD_SANITIZED AND NOT CMAKE_CROSSCOMPILING)
  add_test(NAME compat_example_50000_threads COMMAND auction_compat 50000)
  set_tests_properties(compat_example_50000_threads PROPERTIES
    TIMEOUT 120 PASS_REGULAR_EXPRESSION "\n50000 bidders bid 13760191199 in all\n$")
endif()

# It runs nothing, so a sanitizer would add nothing. Each compiler is covered by its own build.
find_package(Python3 COMPONENTS Interpreter)
if(Python3_FOUND AND NOT BTHREAD_SANITIZED)
  add_test(NAME compat_headers COMMAND ${Python3_EXECUTABLE}
    ${CMAKE_CURRENT_SOURCE_DIR}/headers_test.py ${compat_dir} ${CMAKE_NM} ${CMAKE_C_COMPILER})
endif()
