# These use the adapter as brpc does: through the real libraries, beside a mock of butil.

add_library(brpc_consumer OBJECT consumer_test.cc wrapped_calls_test.cc)
target_compile_options(brpc_consumer PRIVATE -O0 -g1)
target_include_directories(brpc_consumer PRIVATE mock)
target_link_libraries(brpc_consumer PRIVATE bthread::brpc GTest::gtest)

foreach(core shared static)
  add_executable(brpc_${core}_test $<TARGET_OBJECTS:brpc_consumer>)
  target_link_libraries(brpc_${core}_test PRIVATE bthread::brpc GTest::gtest_main)

  add_executable(brpc_${core}_weak_test mock_butil.cc)
  target_include_directories(brpc_${core}_weak_test PRIVATE mock)
  target_link_libraries(brpc_${core}_weak_test PRIVATE bthread::brpc bthread::brpc_estop_text)

  add_test(NAME brpc_${core} COMMAND brpc_${core}_test)
  add_test(NAME brpc_${core}_weak COMMAND brpc_${core}_weak_test)
endforeach()
set_target_properties(brpc_static_test brpc_static_weak_test PROPERTIES BTHREAD_STATIC ON)

add_library(brpc_plugin MODULE plugin.cc)
target_link_libraries(brpc_plugin PRIVATE bthread::brpc)
add_executable(brpc_plugin_host plugin_host.cc)
target_link_libraries(brpc_plugin_host PRIVATE bthread::bthread ${CMAKE_DL_LIBS})
add_dependencies(brpc_plugin_host brpc_plugin)
add_test(NAME brpc_plugin COMMAND brpc_plugin_host $<TARGET_FILE:brpc_plugin>)

# Headers, one for each way of reaching the wrappers. An instrumented build would learn nothing new.
if(NOT BTHREAD_SANITIZED)
  set(check -fsyntax-only -Wall -Wextra -pedantic -Werror
    -I${PROJECT_SOURCE_DIR}/include/bthread-brpc -I${PROJECT_SOURCE_DIR}/include)
  set(mocks -I${CMAKE_CURRENT_SOURCE_DIR}/mock)
  set(probe ${CMAKE_CXX_COMPILER} -std=c++11 ${check} ${mocks}
    -x c++ ${CMAKE_CURRENT_SOURCE_DIR}/indirect_includes.inc)
  foreach(header types errno bthread timer_thread task_group prime_offset)
    add_test(NAME brpc_${header}_h_brings_butil COMMAND ${probe} "-DHEADER=<bthread/${header}.h>")
  endforeach()
  add_test(NAME brpc_header_in_extern_c COMMAND ${probe} "-DHEADER=<bthread/id.h>" -DIN_EXTERN_C)
  add_test(NAME brpc_header_as_c
    COMMAND ${CMAKE_C_COMPILER} -std=c99 ${check} ${mocks} -include bthread/bthread.h -x c /dev/null)
endif()

get_directory_property(tests TESTS)
set_tests_properties(${tests} PROPERTIES TIMEOUT 120)
