# Each source file here is a program of the same name.

file(GLOB examples CONFIGURE_DEPENDS *.c *.cc)
foreach(source IN LISTS examples)
  cmake_path(GET source STEM name)
  add_executable(${name} ${source})
  target_link_libraries(${name} PRIVATE bthread::bthread pthread)
endforeach()
