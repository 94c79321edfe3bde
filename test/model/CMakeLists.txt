# Model checks of the library's own sources: see checker.h. They say the same on any machine, so
# only the plain native gcc build has them.
find_path(RELACY_INCLUDE_DIR relacy/relacy.hpp)
if(NOT RELACY_INCLUDE_DIR OR NOT CMAKE_CXX_COMPILER_ID STREQUAL "GNU" OR CMAKE_CROSSCOMPILING
   OR BTHREAD_SANITIZED OR BTHREAD_LTO)
  return()
endif()

set(modelled
  base/clock.cc base/slot_pool.cc
  timer/timer_wheel.cc
  task/task_table.cc
  sched/parking_lot.cc sched/run_queues.cc sched/scheduler.cc sched/searcher.cc sched/thief.cc
  sched/aging.cc sched/dispatcher.cc sched/worker_state.cc
  worker/cancellation.cc worker/waiter.cc
  sync/barrier.cc sync/butex.cc sync/cond.cc sync/countdown_event.cc sync/join.cc sync/mutex.cc
  sync/once.cc sync/reader_table.cc sync/rwlock.cc sync/rwlock_api.cc sync/semaphore.cc
  sync/wait_queue.cc sync/wait_table.cc
  scope/scope.cc channel/channel.cc channel/select.cc channel/value_queue.cc)
list(TRANSFORM modelled PREPEND ${PROJECT_SOURCE_DIR}/src/)

# -fsanitize=thread is for race_detector.h, and is not given to the linker.
add_library(models OBJECT ${modelled}
  cancel_models.cc lock_models.cc queue_models.cc stand_ins.cc wait_models.cc wake_up_models.cc)
target_include_directories(models PRIVATE
  shim ../instrumented . ${PROJECT_SOURCE_DIR}/src ${PROJECT_SOURCE_DIR}/include)
target_compile_definitions(models PRIVATE BTHREAD_INSTRUMENTED BTHREAD_CHECKED)
target_compile_options(models PRIVATE -O1 -g1 -fsanitize=thread)

# Relacy switches stacks with longjmp, which a fortified build refuses.
add_executable(model_test checker.cc model_test.cc race_detector.cc)
target_include_directories(model_test PRIVATE ../instrumented)
target_include_directories(model_test SYSTEM PRIVATE ${RELACY_INCLUDE_DIR})
target_compile_options(model_test PRIVATE -O2 -g1 -U_FORTIFY_SOURCE)
set_source_files_properties(model_test.cc PROPERTIES COMPILE_OPTIONS -O0)
target_link_libraries(model_test PRIVATE models GTest::gtest_main)
target_link_options(model_test PRIVATE -no-pie)

add_test(NAME model_holds COMMAND model_test --gtest_filter=ModelTest.*)
add_test(NAME model_weakened COMMAND model_test --gtest_filter=WeakeningTest.*)
