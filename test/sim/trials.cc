// Situations in which a scheduler is apt to break one of its promises. The referee judges most of
// them unasked; Expect() adds the figure that a user would feel.

#include <bthread/rwlock.h>

#include "tasks.h"

namespace bthread::sim {
namespace {

// Measures several tries, each from a settled pool, and returns a quantile of what they return.
Nanos Try(int tries, double fraction, const std::function<Nanos()>& attempt) {
  std::vector<Nanos> figures;
  BeginMeasuring();
  for (int i = 0; i < tries; ++i) {
    Settle();
    figures.push_back(attempt());
  }
  EndMeasuring(tries);
  return Quantile(figures, fraction);
}

// For a bthread: how long a child waits while its parent is occupied with something else.
Nanos ChildsDelay(const Body& occupation) {
  const Nanos began = Clock();
  Nanos ran = 0;
  const bthread_t child = Start([&] { ran = Clock(); });
  occupation();
  Join(child);
  return ran - began;
}

Nanos InBthread(const std::function<Nanos()>& body) {
  Nanos figure = 0;
  Join(Start([&] { figure = body(); }));
  return figure;
}

// Starts a task for each semaphore. In pairs they take turns, for as long as a turn returns true.
std::vector<bthread_t> PassTurns(std::vector<bthread_sem_t>* turns,
                                 const std::function<bool()>& turn) {
  return StartMany(static_cast<int>(turns->size()), [turns, turn](int me) {
    if (me % 2 == 1) bthread_sem_wait(&(*turns)[me]);
    while (turn()) {
      bthread_sem_post(&(*turns)[me ^ 1]);
      bthread_sem_wait(&(*turns)[me]);
    }
    bthread_sem_post(&(*turns)[me ^ 1]);
  });
}

// ---- Promise 1: no idle CPU beside waiting work ----

constexpr Nanos kSoon = 200 * kMicrosecond;

// The worker that holds a sleeper's timer is the one to get the next task, and that is long.
void TimerBesideLongTask() {
  const Nanos late = Try(10, 1, [] {
    Nanos woke = 0;
    const Nanos due = Clock() + 900 * kMicrosecond;
    const bthread_t sleeper = Start([&] {
      Sleep(due - Clock());
      woke = Clock();
    });
    WaitUntil(due - 400 * kMicrosecond);
    Join({Start([] { Compute(8 * kMillisecond); }), sleeper});
    return woke - due;
  });
  Expect(1, "a sleep is late by", late, kSoon);
}

// All of one tag's workers block. The other tag is idle, and waits for a descriptor.
void IdleTag() {
  bthread_attr_t other_tag = BTHREAD_ATTR_NORMAL;
  other_tag.tag = 1;
  const Connection quiet;
  const Connection wanted;
  const Nanos late = Try(5, 1, [&] {
    const bthread_t bystander = Start([&] { quiet.Receive(); });
    Settle();
    Nanos received = 0;
    const auto receive = [&] {
      wanted.Receive();
      received = Clock();
    };
    const bthread_t reader = Start(receive, &other_tag);
    Settle();
    const auto blockers = StartMany(bthread_getconcurrency_by_tag(0),
                                    [](int /*me*/) { BlockInKernel(12 * kMillisecond); });
    WaitUntil(Clock() + 700 * kMicrosecond + Cpus() * 30 * kMicrosecond);
    const Nanos sent = Clock();
    wanted.Send();
    Join(reader);
    Join(blockers);
    quiet.Send();
    Join(bystander);
    return received - sent;
  });
  Expect(1, "the idle tag's reader waits", late, kSoon);
}

// Two tasks yield to each other for a while, and then one of them computes. A yield takes one task
// from the queue and puts another there, and a searcher that looks in between sees none.
void YieldThenCompute() {
  const Nanos late = Try(150, 1, [] {
    const Nanos change = Clock() + 30 * kMicrosecond + Random(200 * kMicrosecond);
    Nanos resumed = 0;
    std::atomic<int> through{0};
    RunTasks(2, [&](int /*me*/) {
      while (Clock() < change) bthread_yield();
      through++ == 0 ? Compute(kMillisecond) : void(resumed = Clock());
    });
    return resumed - change;
  });
  Expect(1, "the other task waits", late, kSoon);
}

// ---- Promise 2: a busy pool stays attentive ----

// Four pairs of tasks for each CPU hand a turn to and fro, and their turns grow from nothing to
// 1 ms.
void TurnsGrowLong() {
  const Nanos late = Try(4, 1, [] {
    std::atomic<bool> slow{false};
    std::atomic<bool> stop{false};
    std::vector<bthread_sem_t> turns(size_t{8} * Cpus());
    const auto pairs = PassTurns(&turns, [&] {
      Compute(slow ? kMillisecond : 100);
      return !stop;
    });
    Settle();
    const Nanos figure = InBthread([&] {
      const Nanos due = Clock() + 900 * kMicrosecond;
      slow = true;
      Sleep(due - Clock());
      return Clock() - due;
    });
    stop = true;
    Join(pairs);
    return figure;
  });
  Expect(2, "a sleep is late by", late, 20 * kMillisecond);
}

// Every worker has steady short tasks. One of them starts a child and blocks in the kernel.
void ChildOfBlockedWorker() {
  const Load load(3 * Cpus(), ComputeAndYield(10 * kMicrosecond));
  std::vector<Nanos> delays(3);
  BeginMeasuring();
  for (Nanos& delay : delays) {
    Settle();
    delay = InBthread([] { return ChildsDelay([] { BlockInKernel(2 * kMillisecond); }); });
  }
  EndMeasuring(static_cast<int64_t>(delays.size()));
  Expect(2, "the child waits", Quantile(delays, 1), kMillisecond);
}

// ---- Promise 3: a lock's queue moves at the speed of its critical sections ----

// Waiters queue behind one long hold, while other tasks keep the run queues full.
void DrainQueue(const Body& lock, const Body& unlock) {
  constexpr int kWaiters = 100;
  lock();
  const auto waiters = StartMany(kWaiters, [&](int /*me*/) {
    lock();
    unlock();
  });
  Settle();
  const Load load(50 * Cpus(), ComputeAndYield(20 * kMicrosecond));
  const Nanos time = Try(1, 1, [&] {
    const Nanos began = Clock();
    unlock();
    Join(waiters);
    return Clock() - began;
  });
  Expect(3, "100 waiters pass through in", time, 2 * kMillisecond);
}

void MutexQueue() {
  Mutex mutex;
  DrainQueue([&] { mutex.lock(); }, [&] { mutex.unlock(); });
}

void RwlockQueue() {
  RWLock rwlock;
  int callers = 0;
  DrainQueue([&] { callers++ % 3 == 2 ? rwlock.rdlock() : rwlock.wrlock(); },
             [&] { rwlock.unlock(); });
}

void SemaphoreQueue() {
  bthread_sem_t semaphore;
  bthread_sem_init(&semaphore, 1);
  DrainQueue([&] { bthread_sem_wait(&semaphore); }, [&] { bthread_sem_post(&semaphore); });
}

void IdQueue() {
  bthread_id_t id;
  bthread_id_create(&id, nullptr, nullptr);
  DrainQueue([&] { bthread_id_lock(id, nullptr); }, [&] { bthread_id_unlock(id); });
}

// Pairs of tasks hand a semaphore's unit to and fro, on every worker. Others must still get turns.
void LockStarvesNobody() {
  std::vector<bthread_sem_t> turns(size_t{4} * Cpus());
  std::atomic<bool> stop{false};
  const Nanos give_up_at = Clock() + 10 * kMillisecond;
  const auto pairs = PassTurns(&turns, [&] {
    Compute(2 * kMicrosecond);
    return !stop && Clock() < give_up_at;
  });
  const Nanos time = Try(2, 1, [] {
    const Nanos began = Clock();
    RunTasks(1, [](int /*me*/) {
      for (int turn = 0; turn < 10; ++turn) ComputeAndYield(5 * kMicrosecond)();
    });
    return Clock() - began;
  });
  stop = true;
  Join(pairs);
  Expect(3, "another task has ten turns in", time, 2 * kMillisecond);
}

// ---- Promise 4: calls that keep succeeding give way ----

void AlwaysReady() {
  const std::vector<Connection> connections(std::min(3 * Cpus(), 900));
  const auto count = static_cast<int>(connections.size());
  std::atomic<int> served{0};
  const Nanos time = Try(1, 1, [&] {
    const Nanos began = Clock();
    Nanos last_served = 0;
    RunTasks(count, [&](int me) {
      ++served;
      last_served = Clock();
      while (served < count && Clock() - began < 8 * kMillisecond) {
        connections[me].Send();
        connections[me].Receive();
      }
    });
    return last_served - began;
  });
  Expect(4, "every connection has run after", time, 4 * kMillisecond);
}

// ---- Promise 6: one worker's habits do not slow another's tasks ----

// A start-and-join loop makes work that is not worth stealing. Beside it, a long task starts
// children that are.
void NoisyNeighbour() {
  const auto typical_delay = [] {
    return Try(1, 1, [] {
      return InBthread([] {
        std::vector<Nanos> delays(21);
        for (Nanos& delay : delays) {
          Compute(400 * kMicrosecond + Random(400 * kMicrosecond));
          delay = ChildsDelay([] { Compute(300 * kMicrosecond); });
        }
        return Quantile(delays, 0.75);
      });
    });
  };
  const Nanos alone = typical_delay();
  const Load neighbour(Cpus() > 2 ? 1 : 0, [] { Join(Start([] {})); });
  Expect(6, "beside the loop a child waits", typical_delay(), alone + alone / 4);
}

}  // namespace

std::vector<Workload> Trials() {
  return {
      {"timer_beside_long_task", TimerBesideLongTask, false},
      {"idle_tag", IdleTag, false, 2},
      {"yield_then_compute", YieldThenCompute, false},
      {"turns_grow_long", TurnsGrowLong, false},
      {"child_of_blocked_worker", ChildOfBlockedWorker, false},
      {"mutex_queue", MutexQueue, false},
      {"rwlock_queue", RwlockQueue, false},
      {"semaphore_queue", SemaphoreQueue, false},
      {"id_queue", IdQueue, false},
      {"lock_starves_nobody", LockStarvesNobody, false},
      {"always_ready", AlwaysReady, false},
      {"noisy_neighbour", NoisyNeighbour, false},
  };
}

}  // namespace bthread::sim
