// What the ExecutionQueue tests share.
#pragma once

#include <bthread/countdown_event.h>
#include <bthread/execution_queue.h>

#include <atomic>
#include <deque>
#include <functional>
#include <mutex>
#include <utility>

#include "support/test_support.h"

namespace bthread::test {

// A queue whose consumer is a closure, which is not shown the stop call. It is stopped and joined
// at the end of its scope.
template <typename T>
class TestQueue {
 public:
  using Consumer = std::function<void(TaskIterator<T>&)>;

  explicit TestQueue(Consumer consumer, const ExecutionQueueOptions& options = {})
      : consumer_(std::move(consumer)) {
    EXPECT_EQ(execution_queue_start(&id, &options, Execute, this), 0);
  }
  ~TestQueue() { Finish(); }

  int Send(T task, const TaskOptions& options = {}, TaskHandle* handle = nullptr) {
    return execution_queue_execute(id, std::move(task), &options, handle);
  }

  void Finish() {
    execution_queue_stop(id);
    EXPECT_EQ(execution_queue_join(id), 0);
    EXPECT_EQ(stop_calls, 1);
  }

  ExecutionQueueId<T> id{0};
  Body on_stop = [] {};
  int stop_calls = 0;

 private:
  static int Execute(void* self, TaskIterator<T>& tasks) {
    auto* queue = static_cast<TestQueue*>(self);
    EXPECT_EQ(queue->stop_calls, 0);
    EXPECT_NE(static_cast<bool>(tasks), tasks.is_queue_stopped());
    if (tasks.is_queue_stopped()) {
      queue->on_stop();
      ++queue->stop_calls;
    } else {
      queue->consumer_(tasks);
    }
    return -1;  // It is ignored.
  }

  Consumer consumer_;
};

// A consumer that adds its tasks to *sum.
inline TestQueue<int>::Consumer AddTo(std::atomic<int>* sum) {
  return [sum](TaskIterator<int>& tasks) {
    for (; tasks; ++tasks) *sum += *tasks;
  };
}

// Keeps jobs until the test runs them, and so decides when a consumer starts.
class ManualExecutor : public Executor {
 public:
  int submit(void* (*fn)(void*), void* arg) override {
    const std::lock_guard<std::mutex> lock(mutex_);
    jobs_.emplace_back(fn, arg);
    return 0;
  }

  // Returns how many there were.
  int RunAll() {
    std::unique_lock<std::mutex> lock(mutex_);
    const auto jobs = std::exchange(jobs_, {});
    lock.unlock();
    for (const auto& [fn, arg] : jobs) fn(arg);
    return static_cast<int>(jobs.size());
  }

 private:
  std::mutex mutex_;
  std::deque<std::pair<void* (*)(void*), void*>> jobs_;
};

inline ExecutionQueueOptions On(Executor* executor) {
  ExecutionQueueOptions options;
  options.executor = executor;
  return options;
}

inline ExecutionQueueOptions OnResidentThread() {
  ExecutionQueueOptions options;
  options.use_pthread = true;
  return options;
}

}  // namespace bthread::test
