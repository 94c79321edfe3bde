# Optimised programs that use only the public API, linked with the real libraries in this build's
# configuration: under its sanitizer, its emulator or its link-time optimisation.

function(add_linked name source library)
  add_executable(${name} ${source})
  target_include_directories(${name} PRIVATE ..)
  target_compile_options(${name} PRIVATE -O2)
  target_link_libraries(${name} PRIVATE ${library})
endfunction()

add_linked(state_shared state.cc bthread::bthread)
add_linked(state_static state.cc bthread::static)
add_test(NAME linked_state_shared COMMAND state_shared)
add_test(NAME linked_state_static COMMAND state_static)

add_test(NAME example_million COMMAND million 500)
add_test(NAME example_million_without_the_memory COMMAND million 1000000000000)
set_tests_properties(example_million_without_the_memory PROPERTIES
  PASS_REGULAR_EXPRESSION "there is free memory for about [0-9]+ parked bthreads")

# A clean run under a sanitizer means something only if it would have seen a fault.
add_linked(planted planted.c bthread::bthread)
if(CMAKE_C_FLAGS MATCHES "-fsanitize=address")
  add_test(NAME linked_planted_overflow COMMAND planted overflow)
  set_tests_properties(linked_planted_overflow PROPERTIES
    PASS_REGULAR_EXPRESSION "AddressSanitizer: stack-buffer-overflow.*in overflow_after_parking")
elseif(CMAKE_C_FLAGS MATCHES "-fsanitize=thread")
  add_test(NAME linked_planted_race COMMAND planted race)
  set_tests_properties(linked_planted_race PROPERTIES
    PASS_REGULAR_EXPRESSION "ThreadSanitizer: data race.*write_second.*write_first")
endif()

get_directory_property(tests TESTS)
set_tests_properties(${tests} PROPERTIES TIMEOUT 120)
