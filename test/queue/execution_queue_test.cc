#include <bthread/execution_queue.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <memory>
#include <set>
#include <stdexcept>

#include "queue/queue_support.h"

namespace bthread::test {
namespace {

using Batches = std::vector<std::vector<int>>;

int Ignore(void* /*meta*/, TaskIterator<int>& /*tasks*/) { return 0; }

// A queue of numbers that is consumed only inside Drain(), on the test's own thread.
class BatchTest : public testing::Test {
 protected:
  void TearDown() override {
    execution_queue_stop(queue.id);
    executor.RunAll();
  }

  void Send(std::initializer_list<int> tasks, const TaskOptions& options = {}) {
    for (const int task : tasks) ASSERT_EQ(queue.Send(task, options, &handles.at(task)), 0);
  }
  int Cancel(int task) { return execution_queue_cancel(handles.at(task)); }

  Batches Drain() {
    executor.RunAll();
    return std::exchange(batches, {});
  }

  // Runs while the iterator is at a task. Returning false ends the call early.
  std::function<bool(int)> at_task = [](int /*task*/) { return true; };
  std::array<TaskHandle, 16> handles;
  Batches batches;
  ManualExecutor executor;
  TestQueue<int> queue{[this](TaskIterator<int>& tasks) {
                         batches.emplace_back();
                         for (; tasks; tasks++) {
                           batches.back().push_back(*tasks);
                           if (!at_task(*tasks)) return;
                         }
                         EXPECT_FALSE(++tasks);
                       },
                       On(&executor)};
};

TEST_F(BatchTest, OneConsumerIsStartedAndOnlyWhenThereAreTasks) {
  EXPECT_EQ(executor.RunAll(), 0);
  Send({1, 2, 3});
  EXPECT_EQ(executor.RunAll(), 1);
  EXPECT_EQ(executor.RunAll(), 0);
  EXPECT_EQ(batches, (Batches{{1, 2, 3}}));
}

TEST_F(BatchTest, LaterArrivalsNeverJoinABatch) {
  at_task = [this](int task) {
    if (task <= 2) Send({task + 3});
    return true;
  };
  Send({1, 2, 3});
  EXPECT_EQ(Drain(), (Batches{{1, 2, 3}, {4, 5}}));
}

TEST_F(BatchTest, UrgentTasksOvertakeInTheirOwnOrderAndBatch) {
  Send({1, 2});
  Send({11, 12}, TASK_OPTIONS_URGENT);
  Send({3});
  Send({13}, TASK_OPTIONS_URGENT);
  EXPECT_EQ(Drain(), (Batches{{11, 12, 13}, {1, 2, 3}}));
}

TEST_F(BatchTest, UrgentTaskEndsAnOrdinaryBatchButNotAnUrgentOne) {
  at_task = [this](int task) {
    if (task == 2) Send({11, 12}, TASK_OPTIONS_URGENT);
    if (task == 11) Send({13}, TASK_OPTIONS_URGENT);
    return true;
  };
  Send({1, 2, 3, 4});
  EXPECT_EQ(Drain(), (Batches{{1, 2}, {11, 12}, {13}, {3, 4}}));
}

TEST_F(BatchTest, EarlyReturnLeavesTheTasksAfterTheCurrentOne) {
  at_task = [](int task) { return task % 2 == 0; };
  Send({1, 2, 3, 4, 5});
  Send({11, 12}, TASK_OPTIONS_URGENT);
  EXPECT_EQ(Drain(), (Batches{{11}, {12}, {1}, {2, 3}, {4, 5}}));
  EXPECT_EQ(Cancel(5), -1);
}

TEST_F(BatchTest, CancelTellsWaitingFromRunningFromDone) {
  at_task = [this](int task) {
    if (task == 3) {
      EXPECT_EQ((std::vector{Cancel(2), Cancel(3), Cancel(4)}), (std::vector{-1, 1, 0}));
    }
    return true;
  };
  Send({1, 2, 3, 4, 5});
  const TaskHandle copy = handles[1];
  EXPECT_EQ(execution_queue_cancel(copy), 0);
  EXPECT_EQ(Cancel(1), -1);
  EXPECT_EQ(Drain(), (Batches{{2, 3, 5}}));
  for (int task = 1; task <= 5; ++task) EXPECT_EQ(Cancel(task), -1);
}

TEST_F(BatchTest, BatchThatIsAllCancelledMakesNoCall) {
  Send({1, 2});
  EXPECT_EQ(Cancel(1) + Cancel(2), 0);
  EXPECT_EQ(Drain(), Batches{});
}

TEST_F(BatchTest, StaleOrInventedHandleCancelsNothing) {
  Send({1});
  Drain();
  Send({2});  // In the same node.
  EXPECT_EQ(Cancel(1), -1);
  for (const uint64_t value : {uint64_t{0}, uint64_t{1}, ~uint64_t{0}}) {
    EXPECT_EQ(execution_queue_cancel(TaskHandle{value}), -1);
  }
  EXPECT_EQ(Drain(), (Batches{{2}}));
}

TEST_F(BatchTest, InPlaceRunsOneTaskAndOnlyWhenIdle) {
  at_task = [this](int task) {
    if (task == 1) Send({2}, TASK_OPTIONS_INPLACE);
    EXPECT_EQ(Cancel(task), 1);
    errno = EDOM;
    return true;
  };
  errno = 0;
  Send({1}, TASK_OPTIONS_INPLACE);
  EXPECT_EQ(errno, 0);
  Send({3}, TASK_OPTIONS_INPLACE);
  EXPECT_EQ(batches, (Batches{{1}}));
  EXPECT_EQ(Drain(), (Batches{{1}, {2, 3}}));
  Send({4}, TaskOptions(true, true));
  EXPECT_EQ(batches, (Batches{{4}}));
  EXPECT_EQ(executor.RunAll(), 0);
}

TEST_F(BatchTest, ExceptionFromATaskRunInPlaceLeavesTheQueueWorking) {
  at_task = [this](int task) {
    if (task != 1) return true;
    Send({2});
    throw std::runtime_error("in place");
  };
  EXPECT_THROW(Send({1}, TASK_OPTIONS_INPLACE), std::runtime_error);
  EXPECT_EQ(Drain(), (Batches{{1}, {2}}));
}

TEST_F(BatchTest, StopCallFollowsPendingTasksAndIsLeftToTheConsumer) {
  queue.on_stop = [this] { EXPECT_EQ(batches, (Batches{{1, 2}})); };
  Send({1, 2});
  EXPECT_EQ(execution_queue_stop(queue.id), 0);
  EXPECT_EQ(execution_queue_stop(queue.id), EINVAL);
  EXPECT_EQ(queue.Send(3), EINVAL);
  EXPECT_EQ(queue.stop_calls, 0);
  executor.RunAll();
  EXPECT_EQ(queue.stop_calls, 1);
}

TEST_F(BatchTest, StopCallIsNotMadeInPlace) {
  at_task = [this](int /*task*/) { return execution_queue_stop(queue.id) == 0; };
  Send({1}, TASK_OPTIONS_INPLACE);
  EXPECT_EQ(queue.stop_calls, 0);
  EXPECT_EQ(executor.RunAll(), 1);
  EXPECT_EQ(queue.stop_calls, 1);
}

TEST_F(BatchTest, ReferencesHoldOffTheStopCall) {
  ExecutionQueue<int>::scoped_ptr_t first;
  EXPECT_TRUE(first == nullptr);
  first = execution_queue_address(queue.id);
  auto second = execution_queue_address(queue.id);
  ASSERT_TRUE(first && second.get() == first.get());
  const int one = 1;
  EXPECT_EQ(first->execute(one), 0);
  EXPECT_EQ(first->execute({11}, &TASK_OPTIONS_URGENT, &handles[11]), 0);
  EXPECT_FALSE(second->stopped());
  EXPECT_EQ(first->stop(), 0);
  EXPECT_TRUE(second->stopped());
  EXPECT_EQ(second->stop(), EINVAL);
  EXPECT_EQ(second->execute(2), EINVAL);
  EXPECT_FALSE(execution_queue_address(queue.id));
  first.reset();
  EXPECT_EQ(Drain(), (Batches{{11}, {1}}));
  second.reset();
  EXPECT_EQ(queue.stop_calls, 0);
  executor.RunAll();
  EXPECT_EQ(queue.stop_calls, 1);
}

TEST_F(BatchTest, ConsumerCannotJoinItsOwnQueue) {
  queue.on_stop = [this] { EXPECT_EQ(execution_queue_join(queue.id), EINVAL); };
  at_task = [this](int /*task*/) { return execution_queue_join(queue.id) == EINVAL; };
  Send({1, 2});
  EXPECT_EQ(Drain(), (Batches{{1, 2}}));
}

using QueueTest = EveryCaller;
FOR_EVERY_CALLER(QueueTest);

TEST_P(QueueTest, JoinersWaitForTheStopCallToReturn) {
  std::atomic<int> sum{0};
  TestQueue<int> queue(AddTo(&sum));
  queue.on_stop = [] { bthread_usleep(2000); };
  const Body join = [&] {
    EXPECT_EQ(execution_queue_join(queue.id), 0);
    EXPECT_EQ(queue.stop_calls, 1);
    EXPECT_EQ(sum, 3);
  };
  const Actor early(Caller::kBthread, join);
  WaitUntilParked(early.tid());
  RunAsCaller([&] {
    errno = EDOM;
    EXPECT_EQ(execution_queue_execute(queue.id, 1), 0);
    EXPECT_EQ(execution_queue_execute(queue.id, 2, nullptr), 0);
    EXPECT_EQ(execution_queue_stop(queue.id), 0);
    join();
    join();
    EXPECT_EQ(errno, EDOM);
  });
}

TEST_P(QueueTest, InPlaceTaskRunsAsTheCallerAndMayPark) {
  for (const ExecutionQueueOptions& options : {ExecutionQueueOptions(), OnResidentThread()}) {
    RunAsCaller([&] {
      const bthread_t caller = bthread_self();
      int ran = 0;
      TestQueue<int> queue(
          [&](TaskIterator<int>& /*tasks*/) {
            bthread_usleep(100);
            ran += bthread_self() == caller ? 1 : 100;
          },
          options);
      EXPECT_EQ(queue.Send(1, TASK_OPTIONS_INPLACE), 0);
      EXPECT_EQ(ran, 1);
    });
  }
}

TEST(Queue, BadArgumentsAndIdsAreRefused) {
  ExecutionQueueId<int> id{0};
  EXPECT_EQ(execution_queue_start<int>(nullptr, nullptr, Ignore, nullptr), EINVAL);
  EXPECT_EQ(execution_queue_start(&id, nullptr, nullptr, nullptr), EINVAL);
  ExecutionQueueOptions options;
  options.bthread_attr.tag = 63;
  EXPECT_EQ(execution_queue_start(&id, &options, Ignore, nullptr), EINVAL);
  options.bthread_attr = 7;
  EXPECT_EQ(execution_queue_start(&id, &options, Ignore, nullptr), EINVAL);
  EXPECT_EQ(id.value, 0U);

  ASSERT_EQ(execution_queue_start(&id, nullptr, Ignore, nullptr), 0);
  EXPECT_EQ(execution_queue_execute(ExecutionQueueId<std::string>{id.value}, "text"), EINVAL);
  for (const uint64_t value : {uint64_t{0}, id.value + (uint64_t{1} << 60), ~uint64_t{0}}) {
    const ExecutionQueueId<int> invented{value};
    EXPECT_EQ(execution_queue_execute(invented, 1), EINVAL);
    EXPECT_EQ(execution_queue_stop(invented), EINVAL);
    EXPECT_EQ(execution_queue_join(invented), EINVAL);
    EXPECT_FALSE(execution_queue_address(invented));
  }
  EXPECT_EQ(execution_queue_stop(id), 0);
  EXPECT_EQ(execution_queue_join(id), 0);
}

TEST(Queue, StaleIdNeverNamesALaterQueue) {
  ManualExecutor executor;  // So that this thread frees the slot, and gets it again.
  const ExecutionQueueOptions options = On(&executor);
  ExecutionQueueId<int> stale{0};
  ASSERT_EQ(execution_queue_start(&stale, &options, Ignore, nullptr), 0);
  execution_queue_stop(stale);
  executor.RunAll();
  std::atomic<int> sum{0};
  TestQueue<int> later(AddTo(&sum));
  EXPECT_EQ(execution_queue_execute(stale, 1), EINVAL);
  EXPECT_EQ(execution_queue_stop(stale), EINVAL);
  EXPECT_EQ(execution_queue_join(stale), 0);
  EXPECT_EQ(later.Send(2), 0);
  later.Finish();
  EXPECT_EQ(sum, 2);
}

template <size_t kSize, size_t kAlignment>
void ExpectTasksIntactAndAligned() {
  struct alignas(kAlignment) Task {
    std::array<unsigned char, kSize> bytes;
  };
  constexpr int kTasks = 200;
  int seen = 0;
  TestQueue<Task> queue([&](TaskIterator<Task>& tasks) {
    for (; tasks; ++tasks, ++seen) {
      EXPECT_EQ(reinterpret_cast<uintptr_t>(&*tasks) % kAlignment, 0U);
      EXPECT_EQ(std::count(tasks->bytes.begin(), tasks->bytes.end(), seen), int64_t{kSize});
    }
  });
  const auto task = std::make_unique<Task>();
  for (int i = 0; i < kTasks; ++i) {
    task->bytes.fill(static_cast<unsigned char>(i));
    ASSERT_EQ(execution_queue_execute(queue.id, *task), 0);
  }
  queue.Finish();
  EXPECT_EQ(seen, kTasks);
}

TEST(Queue, TasksMayBeOfAnySizeAndAlignment) {
  ExpectTasksIntactAndAligned<32, 32>();
  ExpectTasksIntactAndAligned<33, 1>();
  ExpectTasksIntactAndAligned<300, 256>();
  ExpectTasksIntactAndAligned<8192, 8>();
  ExpectTasksIntactAndAligned<8193, 8192>();
}

TEST(Queue, MoveOnlyTaskIsMovedOnlyIfAccepted) {
  int value = 0;
  TestQueue<std::unique_ptr<int>> queue([&](auto& tasks) { value = **tasks; });
  EXPECT_EQ(execution_queue_execute(queue.id, std::make_unique<int>(1)), 0);
  queue.Finish();
  EXPECT_EQ(value, 1);
  auto refused = std::make_unique<int>(2);
  const std::unique_ptr<int>& kept = refused;
  EXPECT_EQ(execution_queue_execute(queue.id, std::move(refused)), EINVAL);
  EXPECT_NE(kept, nullptr);
}

TEST(Queue, TasksLiveUntilTheCallReturnsAndCancelledOnesAreDestroyedToo) {
  using Task = std::shared_ptr<int>;
  const Task token = std::make_shared<int>();
  ManualExecutor executor;
  TestQueue<Task> queue(
      [&](TaskIterator<Task>& tasks) {
        while (tasks) ++tasks;
        EXPECT_EQ(token.use_count(), 4);
      },
      On(&executor));
  TaskHandle handle;
  for (int i = 0; i < 3; ++i) execution_queue_execute(queue.id, token, nullptr, &handle);
  EXPECT_EQ(execution_queue_cancel(handle), 0);
  queue.on_stop = [&] { EXPECT_EQ(token.use_count(), 1); };
  execution_queue_stop(queue.id);
  executor.RunAll();
}

TEST(Queue, ThrowingConstructorLeavesTheQueueAsItWas) {
  struct Fragile {
    explicit Fragile(bool fails) : throws(fails) {}
    Fragile(const Fragile& other) : throws(other.throws) {
      if (throws) throw std::runtime_error("copy");
    }
    bool throws;
    std::array<char, 20000> on_the_heap{};  // So that the leak checker is watching.
  };
  int ran = 0;
  TestQueue<Fragile> queue([&](TaskIterator<Fragile>& /*tasks*/) { ++ran; });
  TaskHandle handle;
  EXPECT_THROW(execution_queue_execute(queue.id, Fragile(true), nullptr, &handle),
               std::runtime_error);
  EXPECT_THROW(execution_queue_address(queue.id)->execute(Fragile(true)), std::runtime_error);
  EXPECT_EQ(execution_queue_cancel(handle), -1);
  EXPECT_EQ(execution_queue_execute(queue.id, Fragile(false)), 0);
  queue.Finish();
  EXPECT_EQ(ran, 1);
}

TEST(Queue, ConsumerHasTheGivenAttributes) {
  ExecutionQueueOptions options;
  options.bthread_attr = BTHREAD_ATTR_SMALL | BTHREAD_NOSIGNAL;
  bthread_attr_set_name(&options.bthread_attr, "log");
  bthread_attr_t attr{};
  TestQueue<int> queue([&](auto& /*tasks*/) { bthread_getattr(bthread_self(), &attr); }, options);
  queue.Send(1);
  queue.Finish();
  EXPECT_EQ(attr.stack_type, BTHREAD_STACKTYPE_SMALL);
  EXPECT_STREQ(attr.name, "log");
}

TEST(Queue, ResidentThreadMakesEveryCall) {
  std::set<std::thread::id> threads;
  std::atomic<int> ran{0};
  const Body note = [&] {
    EXPECT_EQ(bthread_self(), INVALID_BTHREAD);
    threads.insert(std::this_thread::get_id());
    ++ran;
  };
  TestQueue<int> queue([&](auto& /*tasks*/) { note(); }, OnResidentThread());
  queue.on_stop = note;
  for (int round = 1; round <= 20; ++round) {
    queue.Send(round);
    WaitUntil([&] { return ran == round; });
  }
  queue.Finish();
  EXPECT_EQ(threads.size(), 1U);
  EXPECT_EQ(threads.count(std::this_thread::get_id()), 0U);
}

// Refuses the first job by its result, and the rest by an exception.
class RefusingExecutor : public Executor {
 public:
  int submit(void* (* /*fn*/)(void*), void* /*arg*/) override {
    if (refusals++ == 0) return -1;
    throw std::runtime_error("shut down");
  }

  std::atomic<int> refusals{0};
};

TEST(Queue, BthreadStandsInForAnExecutorThatRefuses) {
  RefusingExecutor executor;
  std::atomic<int> sum{0};
  TestQueue<int> queue(AddTo(&sum), On(&executor));
  queue.on_stop = [] { EXPECT_NE(bthread_self(), INVALID_BTHREAD); };
  for (int sent = 1; executor.refusals < 2; ++sent) {
    ASSERT_EQ(queue.Send(1), 0);
    WaitUntil([&] { return sum == sent; });
  }
}

// Bthread consumers, PTHREAD-stack ones and the resident thread.
std::vector<ExecutionQueueOptions> EveryHost() {
  ExecutionQueueOptions on_worker_stack;
  on_worker_stack.bthread_attr = BTHREAD_ATTR_PTHREAD;
  return {ExecutionQueueOptions(), on_worker_stack, OnResidentThread()};
}

TEST(Queue, ConsumerThatExitsIsReplaced) {
  for (const ExecutionQueueOptions& options : EveryHost()) {
    int ran = 0;
    TestQueue<int> queue(
        [&](TaskIterator<int>& /*tasks*/) {
          ++ran;
          bthread_exit(nullptr);
        },
        options);
    for (int i = 0; i < 10; ++i) queue.Send(i);
    queue.Finish();
    EXPECT_EQ(ran, 10);
  }
}

struct Numbered {
  int producer;
  int number;
  bool urgent;
};

// One producer of the stress test, and the consumer's record of it.
struct Ledger {
  void Produce(int me, ExecutionQueueId<Numbered> id, std::atomic<int>* budget) {
    for (int number = 0;; ++number) {
      const TaskOptions options(number % 7 == 0, number % 5 == 0);
      const Numbered task{me, number, options.high_priority};
      TaskHandle handle;
      const auto reference = number % 3 == 0 ? execution_queue_address(id) : nullptr;
      const int error = reference ? reference->execute(task, &options, &handle)
                                  : execution_queue_execute(id, task, &options, &handle);
      if (error != 0) return;
      const bool cancelled = number % 4 == 0 && execution_queue_cancel(handle) == 0;
      if (!cancelled) promised[task.urgent ? 1 : 0].push_back(number);
      if (--*budget == 0) execution_queue_stop(id);
      if (number % 16 == me) bthread_yield();
    }
  }

  // Ordinary, then urgent.
  std::array<std::vector<int>, 2> promised;
  std::array<std::vector<int>, 2> delivered;
};

void RaceProducersWithStop(const ExecutionQueueOptions& options, int tasks_before_stop) {
  constexpr int kProducers = 5;
  std::array<Ledger, kProducers> ledgers;
  std::atomic<int> consumers{0};
  TestQueue<Numbered> queue(
      [&](TaskIterator<Numbered>& tasks) {
        EXPECT_EQ(consumers.fetch_add(1, std::memory_order_relaxed), 0);
        for (const bool urgent = tasks->urgent; tasks; ++tasks) {
          EXPECT_EQ(tasks->urgent, urgent);
          ledgers.at(tasks->producer).delivered[urgent ? 1 : 0].push_back(tasks->number);
          if (tasks->number % 101 == 0) break;
        }
        consumers.fetch_sub(1, std::memory_order_relaxed);
      },
      options);
  std::atomic<int> budget{tasks_before_stop};
  std::vector<Actor> producers;
  producers.reserve(kProducers);
  for (int me = 0; me < kProducers; ++me) {
    producers.emplace_back(me < 2 ? Caller::kPlainThread : Caller::kBthread,
                           [&, me] { ledgers.at(me).Produce(me, queue.id, &budget); });
  }
  EXPECT_EQ(execution_queue_join(queue.id), 0);
  producers.clear();
  for (const Ledger& ledger : ledgers) EXPECT_TRUE(ledger.delivered == ledger.promised);
}

TEST(Queue, ExactlyTheAcceptedAndUncancelledTasksRunInOrderWhateverRacesWithStop) {
  for (const ExecutionQueueOptions& options : EveryHost()) {
    RaceProducersWithStop(options, Scaled(100000));
    for (int tasks = 1; tasks <= Scaled(100); ++tasks) RaceProducersWithStop(options, tasks);
  }
}

TEST(Queue, TaskSentAsTheConsumerLeavesIsNotStranded) {
  for (const ExecutionQueueOptions& options : EveryHost()) {
    std::atomic<int> sum{0};
    TestQueue<int> queue(AddTo(&sum), options);
    for (int sent = 1; sent <= Scaled(3000); ++sent) {
      ASSERT_EQ(queue.Send(1), 0);
      while (sum != sent) sched_yield();
    }
  }
}

}  // namespace
}  // namespace bthread::test
