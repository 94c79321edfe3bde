# Runs the commands FIRST and SECOND, which must succeed and print the same thing.

foreach(command FIRST SECOND)
  execute_process(COMMAND ${${command}} OUTPUT_VARIABLE ${command}_output TIMEOUT 120
    COMMAND_ERROR_IS_FATAL ANY)
endforeach()
if(FIRST_output STREQUAL "" OR NOT FIRST_output STREQUAL SECOND_output)
  message(FATAL_ERROR "The outputs differ:\n${FIRST_output}\n${SECOND_output}")
endif()
