# How this project's own code is compiled. Nothing here reaches a parent project or a user's target.

if(NOT CMAKE_SYSTEM_NAME STREQUAL "Linux" OR NOT CMAKE_SYSTEM_PROCESSOR MATCHES "^(x86_64|aarch64)$")
  message(FATAL_ERROR "libbthread needs Linux on x86_64 or aarch64, "
                      "not ${CMAKE_SYSTEM_NAME} on ${CMAKE_SYSTEM_PROCESSOR}")
endif()

if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  if(PROJECT_IS_TOP_LEVEL)
    set(CMAKE_BUILD_TYPE RelWithDebInfo CACHE STRING "The kind of build" FORCE)
  elseif(NOT CMAKE_CXX_FLAGS MATCHES "(^| )-O")
    add_compile_options(-O2)  # The build type is the parent's to set.
  endif()
endif()

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)

add_compile_options("$<$<COMPILE_LANGUAGE:C,CXX>:-Wall;-Wextra>")
if(BTHREAD_WERROR)
  add_compile_options("$<$<COMPILE_LANGUAGE:C,CXX>:-Werror>")
endif()

# gcc 12 passes only the second of these options on to the assembler.
if(BTHREAD_MAP_PATHS)
  foreach(option -ffile-prefix-map -fdebug-prefix-map)
    add_compile_options("${option}=${PROJECT_SOURCE_DIR}=/usr/src/libbthread"
                        "${option}=${PROJECT_BINARY_DIR}=/usr/src/libbthread/build")
  endforeach()
endif()

# Valgrind before 3.20 cannot read the DWARF 5 that clang writes.
if(CMAKE_CXX_COMPILER_ID STREQUAL "Clang" AND CMAKE_CXX_COMPILER_VERSION VERSION_GREATER_EQUAL 14)
  add_compile_options("$<$<COMPILE_LANGUAGE:C,CXX>:-fdebug-default-version=4>")
endif()

string(TOUPPER "${CMAKE_BUILD_TYPE}" config)
get_directory_property(inherited_options COMPILE_OPTIONS)
set(all_flags "${CMAKE_CXX_FLAGS} ${CMAKE_CXX_FLAGS_${config}} ${inherited_options}")

set(BTHREAD_SANITIZED OFF)
if(all_flags MATCHES "-fsanitize=")
  set(BTHREAD_SANITIZED ON)
endif()

# The assertions of src/base/check.h.
if(BTHREAD_SANITIZED OR config STREQUAL "DEBUG")
  add_compile_definitions(BTHREAD_CHECKED)
endif()

set(BTHREAD_LTO OFF)
if(CMAKE_INTERPROCEDURAL_OPTIMIZATION OR CMAKE_INTERPROCEDURAL_OPTIMIZATION_${config}
   OR all_flags MATCHES "-flto")
  set(BTHREAD_LTO ON)
endif()

# The same layout on every distribution, unless the user asks for another.
if(PROJECT_IS_TOP_LEVEL AND NOT DEFINED CMAKE_INSTALL_LIBDIR)
  set(CMAKE_INSTALL_LIBDIR lib)
endif()
include(GNUInstallDirs)
