# Tests of the development scripts, which are the same in every build.
if(NOT BTHREAD_SANITIZED AND NOT CMAKE_CROSSCOMPILING)
  add_test(NAME scripts COMMAND ${Python3_EXECUTABLE} -B ${CMAKE_CURRENT_SOURCE_DIR}/scripts_test.py)
  set_tests_properties(scripts PROPERTIES TIMEOUT 120 ENVIRONMENT
    PYTHONPATH=${PROJECT_SOURCE_DIR}/bench:${PROJECT_SOURCE_DIR}/test/installed)
endif()
