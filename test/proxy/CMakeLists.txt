# The example proxy, between a client and back ends that the test plays itself.
if(CMAKE_CROSSCOMPILING)
  return()
endif()

add_test(NAME proxy COMMAND Python3::Interpreter
  ${CMAKE_CURRENT_SOURCE_DIR}/proxy_test.py $<TARGET_FILE:proxy>)
set_tests_properties(proxy PROPERTIES TIMEOUT 180)
