# Every *_bench.cc here goes into one program, which uses the shared library as users do.

find_package(benchmark QUIET)
file(GLOB cases CONFIGURE_DEPENDS *_bench.cc)
if(NOT benchmark_FOUND)
  message(WARNING "The benchmarks are left out: google-benchmark (libbenchmark-dev) was not found")
elseif(cases)
  add_executable(bthread_bench ${cases})
  target_link_libraries(bthread_bench PRIVATE bthread::bthread benchmark::benchmark_main)
  add_executable(adapter_calls adapter_calls.cc)
  target_link_libraries(adapter_calls PRIVATE bthread::brpc benchmark::benchmark)
endif()

add_executable(disk_calls disk_calls.cc)
target_link_libraries(disk_calls PRIVATE bthread::bthread bthread::gflags)

# The workloads that bench/run compares, on libbthread and on Boost.Fiber.
set(compared compare/main.cc compare/mixes.cc compare/single_operations.cc)
add_executable(compare_bthread ${compared} compare/messages.cc)
target_link_libraries(compare_bthread PRIVATE bthread::bthread)
add_executable(crowd compare/crowd.cc)
target_link_libraries(crowd PRIVATE bthread::bthread)

find_package(Boost CONFIG QUIET COMPONENTS fiber context)
if(TARGET Boost::fiber)
  add_executable(compare_boost EXCLUDE_FROM_ALL ${compared})
  target_compile_definitions(compare_boost PRIVATE ON_BOOST_FIBER)
  target_link_libraries(compare_boost PRIVATE Boost::fiber Boost::context Threads::Threads)
endif()

find_package(TBB 2021 CONFIG QUIET)
if(TARGET TBB::tbb)
  add_executable(compare_tbb EXCLUDE_FROM_ALL peers/tbb_workloads.cc)
  target_include_directories(compare_tbb PRIVATE compare)
  target_link_libraries(compare_tbb PRIVATE TBB::tbb)
endif()
