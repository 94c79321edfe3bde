// The few things that the compared workloads need, on libbthread or, with -DON_BOOST_FIBER, on
// Boost.Fiber. bench/peers/workloads/ does the same work in Go.
#pragma once

#include <chrono>
#include <cstdlib>
#include <thread>

#ifdef ON_BOOST_FIBER

#include <malloc.h>

#include <boost/fiber/all.hpp>

namespace runtime {

using Mutex = boost::fibers::mutex;
using Condition = boost::fibers::condition_variable;

// Work stealing on every CPU, with idle threads asleep.
inline void Start() {
  mallopt(M_TRIM_THRESHOLD, 1 << 30);  // Or freed stacks go back to the kernel in every round.
  mallopt(M_TOP_PAD, 64 << 20);
  const unsigned threads = std::thread::hardware_concurrency();
  const auto join_pool = [threads] {
    boost::fibers::use_scheduling_algorithm<boost::fibers::algo::work_stealing>(threads, true);
  };
  for (unsigned i = 1; i < threads; ++i) {
    std::thread([join_pool] {
      join_pool();
      boost::this_fiber::sleep_for(std::chrono::hours(1));
    }).detach();
  }
  join_pool();
}

class Task {
 public:
  void Start(void* (*fn)(void*), void* arg) {
    fiber_ =
        boost::fibers::fiber(std::allocator_arg, boost::fibers::fixedsize_stack(32768), fn, arg);
  }
  void Join() { fiber_.join(); }

 private:
  boost::fibers::fiber fiber_;
};

inline void Yield() { boost::this_fiber::yield(); }
inline void Sleep(int micros) { boost::this_fiber::sleep_for(std::chrono::microseconds(micros)); }

}  // namespace runtime

#else

#include <bthread/bthread.h>
#include <bthread/rwlock.h>

namespace runtime {

using Mutex = bthread::Mutex;
using Condition = bthread::ConditionVariable;

// Default settings. The first start brings the workers up.
inline void Start() {}

class Task {
 public:
  void Start(void* (*fn)(void*), void* arg) {
    if (bthread_start_background(&tid_, nullptr, fn, arg) != 0) abort();
  }
  void Join() const { bthread_join(tid_, nullptr); }

 private:
  bthread_t tid_ = 0;
};

inline void Yield() { bthread_yield(); }
inline void Sleep(int micros) { bthread_usleep(micros); }

}  // namespace runtime

#endif
