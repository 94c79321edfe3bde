# Every *_bench.cc here goes into one program, which uses the shared library as users do.

find_package(benchmark QUIET)
file(GLOB cases CONFIGURE_DEPENDS *_bench.cc)
if(NOT benchmark_FOUND)
  message(WARNING "The benchmarks are left out: google-benchmark (libbenchmark-dev) was not found")
elseif(cases)
  add_executable(bthread_bench ${cases})
  target_link_libraries(bthread_bench PRIVATE bthread::bthread benchmark::benchmark_main)
endif()
