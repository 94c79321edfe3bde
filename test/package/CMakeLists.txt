# `tools/dev package-test` runs package_test.py, which builds the library three times.

# Never built: it tells clang-tidy and editors how the consumer is compiled.
add_library(package_consumer OBJECT EXCLUDE_FROM_ALL consumer/adapter.cc consumer/ported.c)
target_include_directories(package_consumer PRIVATE ${PROJECT_SOURCE_DIR}/include/bthread-brpc)
target_link_libraries(package_consumer PRIVATE bthread::bthread)
