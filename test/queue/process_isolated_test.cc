// ExecutionQueues in the life of a process: memory and limits; and, with callback timers, fork and
// the end.

#include <bthread/timer_thread.h>
#include <bthread/unstable.h>
#include <gflags/gflags.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <memory>

#include "callback/callback_support.h"
#include "callback/timer_thread.h"
#include "pool/task_control.h"
#include "queue/queue_support.h"
#include "support/memory_support.h"

namespace bthread::test {
namespace {

void ExpectBurstMemoryBack(const ExecutionQueueOptions& options) {
  if (!MemoryCanBeMeasured()) GTEST_SKIP();
  using Task = std::array<char, 200>;
  CountdownEvent burst_over;
  TestQueue<Task> queue(
      [&](TaskIterator<Task>& tasks) {
        burst_over.wait();
        while (tasks) ++tasks;
      },
      options);
  queue.Send({});
  const int64_t before = ProcessStatus("VmRSS");
  for (int i = 0; i < 200000; ++i) ASSERT_EQ(queue.Send({}), 0);
  EXPECT_GT(ProcessStatus("VmRSS"), before + 50 * kMiB);
  burst_over.signal();
  AwaitResidentBelow(before + 4 * kMiB);
}

ISOLATED_TEST(QueueProcess, MemoryComesBackAfterABurst) { ExpectBurstMemoryBack({}); }

ISOLATED_TEST(QueueProcess, MemoryComesBackAfterABurstWithoutTheScheduler) {
  ExpectBurstMemoryBack(OnResidentThread());
  EXPECT_EQ(internal::TaskControl::IfStarted(), nullptr);
}

ISOLATED_TEST(QueueProcess, ConsumerThatAlwaysHasWorkSharesItsWorker) {
  ASSERT_NE(gflags::SetCommandLineOption("bthread_max_spare_workers", "0"), "");
  ASSERT_EQ(bthread_resize_workers(BTHREAD_TAG_DEFAULT, 1), 0);
  for (const bthread_attr_t& attr : {BTHREAD_ATTR_NORMAL, BTHREAD_ATTR_PTHREAD}) {
    ExecutionQueueOptions options;
    options.bthread_attr = attr;
    std::atomic<int> rounds{0};
    TestQueue<int> queue(
        [&](TaskIterator<int>& /*tasks*/) {
          ++rounds;
          queue.Send(0);
        },
        options);
    queue.Send(0);
    WaitUntil([&] { return rounds > 1; });
    InBthread([] { EXPECT_EQ(bthread_usleep(1000), 0); });
  }
}

// Leaves the scheduler refusing every start until the address space is freed.
void CauseStackShortage() {
  bthread_t tid = 0;
  const auto nothing = [](void* /*arg*/) -> void* { return nullptr; };
  while (bthread_start_background(&tid, &BTHREAD_ATTR_LARGE, nothing, nullptr) == 0) usleep(1000);
}

ISOLATED_TEST(QueueProcess, TasksOutlastAFailedConsumerStart) {
  if (!MemoryCanBeMeasured()) GTEST_SKIP();
  std::atomic<int> retried_sum{0};
  std::atomic<int> joined_sum{0};
  TestQueue<int> retried(AddTo(&retried_sum));
  TestQueue<int> joined(AddTo(&joined_sum));
  retried.Send(0, TASK_OPTIONS_INPLACE);  // This thread's nodes are mapped while they can be.
  InBthread([] {});
  {
    const AddressSpaceFull full;
    CauseStackShortage();
    for (TestQueue<int>* queue : {&retried, &joined}) {
      EXPECT_EQ(queue->Send(1), 0);
      EXPECT_EQ(queue->Send(2, TASK_OPTIONS_INPLACE), 0);
    }
    EXPECT_EQ(execution_queue_stop(joined.id), 0);
    EXPECT_EQ(retried_sum + joined_sum + joined.stop_calls, 0);
    joined.Finish();
    EXPECT_EQ(joined_sum, 3);
  }
  WaitUntil([&] { return retried_sum == 3; });  // With no further call on the queue.
}

ISOLATED_TEST(QueueProcess, RunningOutRefusesTasksAndLosesNoneThatWereAccepted) {
  if (!MemoryCanBeMeasured()) GTEST_SKIP();
  ManualExecutor executor;
  std::atomic<int> sum{0};
  TestQueue<int> queue(AddTo(&sum), On(&executor));
  int accepted = 1;
  queue.Send(1);
  {
    const AddressSpaceFull full;
    while (queue.Send(1) == 0) ++accepted;
    EXPECT_EQ(queue.Send(1), ENOMEM);
    ExecutionQueueId<int> id{0};
    const ExecutionQueueOptions options = OnResidentThread();
    const auto ignore = [](void* /*meta*/, TaskIterator<int>& /*tasks*/) { return 0; };
    EXPECT_EQ(execution_queue_start(&id, &options, ignore, nullptr), EAGAIN);
  }
  execution_queue_stop(queue.id);
  executor.RunAll();
  EXPECT_EQ(sum, accepted);
  EXPECT_EQ(CountInErrors("an ExecutionQueue has no room"), 1);
}

ISOLATED_TEST(QueueProcess, ChildOfAForkStartsAfreshAndLeavesTheParentAlone) {
  if (!CanForkWithThreads()) GTEST_SKIP();
  bthread_timer_t timer = 0;
  ASSERT_EQ(bthread_timer_add(&timer, FarFuture(), Nothing, nullptr), 0);
  auto used = std::make_unique<TimerThread>();
  auto unused = std::make_unique<TimerThread>();
  ASSERT_EQ(used->start(nullptr) + unused->start(nullptr), 0);
  std::atomic<int> sum{0};
  TestQueue<int> parents(AddTo(&sum), OnResidentThread());
  auto reference = execution_queue_address(parents.id);
  parents.Send(0);

  const ChildOutcome child = RunInChild([&] {
    EXPECT_EQ(bthread_timer_del(timer), EINVAL);
    OnTimerThread(get_or_create_global_timer_thread(), [] {});
    EXPECT_EQ(bthread_timer_del(timer), EINVAL);
    OnTimerThread(used.get(), [] {});
    used.reset();
    unused.reset();

    EXPECT_EQ(parents.Send(1), EINVAL);
    EXPECT_EQ(reference->execute(1), EINVAL);
    reference.reset();
    EXPECT_EQ(execution_queue_join(parents.id), 0);
    TestQueue<int>(AddTo(&sum)).Send(10);
    TestQueue<int>(AddTo(&sum), OnResidentThread()).Send(10);
    EXPECT_EQ(sum, 20);
    bthread_stop_world();
  });
  EXPECT_EQ(child.status, 0) << child.errors;
  EXPECT_EQ(bthread_timer_del(timer), 0);
  EXPECT_EQ(reference->execute(1), 0);
  reference.reset();
  parents.Finish();
  EXPECT_EQ(sum, 1);
}

ISOLATED_TEST(QueueProcess, StopWorldEndsEveryThreadAndRefusesWhatCouldNeverRun) {
  Actor(Caller::kPlainThread, [] {}).Join();  // A sanitizer starts its own thread with the first.
  bthread_timer_t timer = 0;
  const int64_t threads_at_most = ProcessStatus("Threads");
  ASSERT_EQ(bthread_timer_add(&timer, FarFuture(), Nothing, nullptr), 0);
  TimerThread own;
  ASSERT_EQ(own.start(nullptr), 0);
  std::atomic<int> sum{0};
  TestQueue<int> on_bthreads(AddTo(&sum));
  TestQueue<int> idle(AddTo(&sum), OnResidentThread());
  ManualExecutor executor;
  TestQueue<int> independent(AddTo(&sum), On(&executor));
  TestQueue<int> busy([&](auto& /*tasks*/) { busy.Send(0); }, OnResidentThread());
  busy.Send(0);

  bthread_stop_world();
  WaitUntil([&] { return ProcessStatus("Threads") <= threads_at_most; });
  EXPECT_EQ(bthread_timer_del(timer), EINVAL);
  EXPECT_EQ(bthread_timer_add(&timer, FarFuture(), Nothing, nullptr), ESTOP);
  EXPECT_EQ(own.schedule(Nothing, nullptr, FarFuture()), TimerThread::INVALID_TASK_ID);
  EXPECT_EQ(TimerThread().start(nullptr), ESTOP);
  EXPECT_EQ(on_bthreads.Send(1), ESTOP);
  EXPECT_EQ(idle.Send(1), ESTOP);
  EXPECT_EQ(execution_queue_join(idle.id), ESTOP);
  EXPECT_EQ(independent.Send(1), 0);
  execution_queue_stop(independent.id);
  executor.RunAll();
  EXPECT_EQ(sum, 1);
  // As the queues go out of scope, their joiner makes their stop calls.
}

ISOLATED_TEST(QueueProcess, StopWorldMayBeCalledFromItsOwnThreads) {
  TestQueue<int> queue([](auto& /*tasks*/) {}, OnResidentThread());
  OnTimerThread(get_or_create_global_timer_thread(), bthread_stop_world);
  EXPECT_EQ(queue.Send(1), ESTOP);
}

}  // namespace
}  // namespace bthread::test
