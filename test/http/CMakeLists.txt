# The example server, as a client sees it. Ten thousand connections are too many for a sanitizer or
# an emulator.
if(BTHREAD_SANITIZED OR CMAKE_CROSSCOMPILING)
  return()
endif()

find_package(Python3 REQUIRED COMPONENTS Interpreter)
foreach(suite Protocol Load)
  string(TOLOWER http_${suite} name)
  add_test(NAME ${name} COMMAND Python3::Interpreter
    ${CMAKE_CURRENT_SOURCE_DIR}/http_hello_test.py $<TARGET_FILE:http_hello> ${suite})
  set_tests_properties(${name} PROPERTIES TIMEOUT 180 SKIP_RETURN_CODE 77)
endforeach()
set_tests_properties(http_load PROPERTIES RUN_SERIAL ON)
