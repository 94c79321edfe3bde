// The synchronisation objects, each beside its pthread equivalent. Where a case takes an argument,
// the first is the number of threads.

#include <bthread/butex.h>
#include <bthread/countdown_event.h>
#include <linux/futex.h>
#include <semaphore.h>
#include <sys/syscall.h>

#include <array>
#include <atomic>
#include <condition_variable>
#include <mutex>
#include <vector>

#include "bench_support.h"

namespace bthread::bench {
namespace {

// Each family's objects under one set of names.
template <typename Threads>
struct Objects;

template <>
struct Objects<Bthreads> {
  using Lock = Mutex;
  using Condition = ConditionVariable;
  using Countdown = CountdownEvent;

  struct ReadWrite {
    void Read() { bthread_rwlock_rdlock(&lock); }
    void Write() { bthread_rwlock_wrlock(&lock); }
    void Unlock() { bthread_rwlock_unlock(&lock); }
    bthread_rwlock_t lock = BTHREAD_RWLOCK_INITIALIZER;
  };

  struct Semaphore {
    void Wait() { bthread_sem_wait(&sem); }
    void Post() { bthread_sem_post(&sem); }
    bthread_sem_t sem = {};
  };

  struct Barrier {
    explicit Barrier(int parties) { bthread_barrier_init(&barrier, nullptr, parties); }
    void Wait() { bthread_barrier_wait(&barrier); }
    bthread_barrier_t barrier = {};
  };

  static void WaitOnWord(std::atomic<int>* word, int expected) {
    butex_wait(word, expected, nullptr);
  }
  static void WakeWord(std::atomic<int>* word) { butex_wake(word); }
};

template <>
struct Objects<Pthreads> {
  using Lock = std::mutex;
  using Condition = std::condition_variable;

  class Countdown {
   public:
    explicit Countdown(int count) : count_(count) {}
    void signal() {
      const std::lock_guard<std::mutex> guard(mutex_);
      if (--count_ == 0) done_.notify_all();
    }
    void wait() {
      std::unique_lock<std::mutex> lock(mutex_);
      done_.wait(lock, [this] { return count_ == 0; });
    }

   private:
    std::mutex mutex_;
    std::condition_variable done_;
    int count_;
  };

  struct ReadWrite {
    void Read() { pthread_rwlock_rdlock(&lock); }
    void Write() { pthread_rwlock_wrlock(&lock); }
    void Unlock() { pthread_rwlock_unlock(&lock); }
    pthread_rwlock_t lock = PTHREAD_RWLOCK_INITIALIZER;
  };

  struct Semaphore {
    Semaphore() { sem_init(&sem, 0, 0); }
    void Wait() { sem_wait(&sem); }
    void Post() { sem_post(&sem); }
    sem_t sem = {};
  };

  struct Barrier {
    explicit Barrier(int parties) { pthread_barrier_init(&barrier, nullptr, parties); }
    void Wait() { pthread_barrier_wait(&barrier); }
    pthread_barrier_t barrier = {};
  };

  static void WaitOnWord(std::atomic<int>* word, int expected) {
    syscall(SYS_futex, word, FUTEX_WAIT_PRIVATE, expected, nullptr);
  }
  static void WakeWord(std::atomic<int>* word) { syscall(SYS_futex, word, FUTEX_WAKE_PRIVATE, 1); }
};

int FirstArgument(const benchmark::State& state) { return static_cast<int>(state.range(0)); }

template <typename Threads>
void MutexIncrement(benchmark::State& state) {
  typename Objects<Threads>::Lock mutex;
  int64_t total = 0;
  MeasureTogether<Threads>(state, FirstArgument(state), [&](int /*me*/, int64_t rounds) {
    for (int64_t i = 0; i < rounds; ++i) {
      const std::lock_guard guard(mutex);
      ++total;
    }
  });
  Require(total == static_cast<int64_t>(state.iterations()));
}
BTHREAD_BENCHMARK_BOTH(MutexIncrement, ->Arg(1)->Arg(8)->Arg(64));

// A turn goes round a ring of threads, each with a condition variable of its own.
template <typename Threads>
void ConditionPassTurn(benchmark::State& state) {
  const int count = FirstArgument(state);
  typename Objects<Threads>::Lock mutex;
  std::vector<typename Objects<Threads>::Condition> my_turn(count);
  int turn = 0;
  MeasureTogether<Threads>(state, count, [&](int me, int64_t rounds) {
    std::unique_lock lock(mutex);
    for (int64_t i = 0; i < rounds; ++i) {
      my_turn[me].wait(lock, [&] { return turn == me; });
      turn = (me + 1) % count;
      my_turn[turn].notify_one();
    }
  });
}
BTHREAD_BENCHMARK_BOTH(ConditionPassTurn, ->Arg(2)->Arg(64));

// The second argument is the number of writes in a thousand operations.
template <typename Threads>
void RWLockReadMostly(benchmark::State& state) {
  alignas(64) typename Objects<Threads>::ReadWrite lock;
  alignas(64) std::array<int64_t, 2> pair{};
  const int64_t writes = state.range(1);
  MeasureTogether<Threads>(state, FirstArgument(state), [&](int /*me*/, int64_t rounds) {
    int64_t credit = 0;
    for (int64_t i = 0; i < rounds; ++i) {
      credit += writes;
      if (credit >= 1000) {
        credit -= 1000;
        lock.Write();
        pair[1] = ++pair[0];
      } else {
        lock.Read();
        Require(pair[0] == pair[1]);
      }
      lock.Unlock();
    }
  });
}
BTHREAD_BENCHMARK_BOTH(RWLockReadMostly, ->ArgsProduct({{1, 8, 64}, {0, 10, 100}}));

template <typename Threads>
void SemaphorePassTurn(benchmark::State& state) {
  const int count = FirstArgument(state);
  std::vector<typename Objects<Threads>::Semaphore> my_turn(count);
  my_turn[0].Post();
  MeasureTogether<Threads>(state, count, [&](int me, int64_t rounds) {
    for (int64_t i = 0; i < rounds; ++i) {
      my_turn[me].Wait();
      my_turn[(me + 1) % count].Post();
    }
  });
}
BTHREAD_BENCHMARK_BOTH(SemaphorePassTurn, ->Arg(1)->Arg(2)->Arg(64));

template <typename Threads>
void BarrierArrive(benchmark::State& state) {
  typename Objects<Threads>::Barrier barrier(FirstArgument(state));
  MeasureTogether<Threads>(state, FirstArgument(state), [&](int /*me*/, int64_t rounds) {
    for (int64_t i = 0; i < rounds; ++i) barrier.Wait();
  });
}
BTHREAD_BENCHMARK_BOTH(BarrierArrive, ->Arg(8)->Arg(64));

// One operation starts that many threads and waits for them to count down.
template <typename Threads>
void CountdownFanIn(benchmark::State& state) {
  using Countdown = typename Objects<Threads>::Countdown;
  const auto signal = [](void* event) -> void* {
    static_cast<Countdown*>(event)->signal();
    return nullptr;
  };
  MeasureTogether<Threads>(state, 1, [&](int /*me*/, int64_t rounds) {
    std::vector<typename Threads::Handle> handles(FirstArgument(state));
    for (int64_t i = 0; i < rounds; ++i) {
      Countdown event(FirstArgument(state));
      for (auto& handle : handles) handle = Threads::Start(signal, &event);
      event.wait();
      for (const auto& handle : handles) Threads::Join(handle);
    }
  });
}
BTHREAD_BENCHMARK_BOTH(CountdownFanIn, ->Arg(8));

// That many threads each wait on a word of their own. One operation wakes the next, and waits for
// it to answer.
template <typename Threads>
void WakeAmongWords(benchmark::State& state) {
  using Word = std::atomic<int>;
  enum { kWait, kAnswer, kLeave };
  const int count = FirstArgument(state);
  std::vector<Word> words(count);
  Word unanswered{count};
  const auto tell = [&](int index, int order) {
    words[index] = order;
    Objects<Threads>::WakeWord(&words[index]);
  };
  const auto await_answers = [&] {
    while (const int left = unanswered) Objects<Threads>::WaitOnWord(&unanswered, left);
  };
  Together<Threads>(count + 1, [&](int me) {
    if (me < count) {
      do {
        if (--unanswered == 0) Objects<Threads>::WakeWord(&unanswered);
        while (words[me] == kWait) Objects<Threads>::WaitOnWord(&words[me], kWait);
      } while (words[me].exchange(kWait) == kAnswer);
      return;
    }
    await_answers();
    for (int next = 0; state.KeepRunning(); next = (next + 1) % count) {
      unanswered = 1;
      tell(next, kAnswer);
      await_answers();
    }
    for (int i = 0; i < count; ++i) tell(i, kLeave);
  });
}
BTHREAD_BENCHMARK_BOTH(WakeAmongWords, ->Arg(1000)->Iterations(100000));

}  // namespace
}  // namespace bthread::bench
