// Scenarios for the locks and the other things that bthreads wait on together.

#include <bthread/butex.h>
#include <bthread/channel.h>
#include <bthread/countdown_event.h>
#include <bthread/unstable.h>

#include <array>
#include <chrono>
#include <memory>
#include <mutex>

#include "stress/stress.h"

namespace bthread::test {
namespace {

// Adds 1 in two steps, so that a second holder of the lock would lose a count.
void SlowlyIncrement(int* value, Random& random) {
  const int before = *value;
  Dally(random);
  *value = before + 1;
}

void Lock(bthread_mutex_t* mutex, Random& random) {
  if (random.OneIn(4) && bthread_mutex_trylock(mutex) == 0) return;
  for (;;) {
    const Deadline deadline(random);
    if (deadline.Met(bthread_mutex_timedlock(mutex, deadline.get()))) return;
  }
}

// Whoever enters last frees the mutex, while the one before may still be in its unlock.
void Mutexes(Random& random) {
  const int type = random.Below(3);
  bthread_mutexattr_t attr;
  bthread_mutexattr_init(&attr);
  STRESS_CHECK(bthread_mutexattr_settype(&attr, type) == 0);
  auto* mutex = new bthread_mutex_t;
  bthread_mutex_init(mutex, &attr);
  const int members = random.Between(2, 8);
  const int turns = random.Between(1, 40);
  int entries = 0;
  const auto enter = [&](Random& chance) {
    for (int turn = 0; turn < turns; ++turn) {
      Lock(mutex, chance);
      if (type == BTHREAD_MUTEX_ERRORCHECK) STRESS_CHECK(bthread_mutex_lock(mutex) == EDEADLK);
      if (type == BTHREAD_MUTEX_RECURSIVE) STRESS_CHECK(bthread_mutex_lock(mutex) == 0);
      SlowlyIncrement(&entries, chance);
      if (type == BTHREAD_MUTEX_RECURSIVE) STRESS_CHECK(bthread_mutex_unlock(mutex) == 0);
      const bool last = entries == members * turns;
      STRESS_CHECK(bthread_mutex_unlock(mutex) == 0);
      if (last) delete mutex;
    }
  };
  Crew(random).Add(enter, members);
  STRESS_CHECK(entries == members * turns);
}

// Tokens pass from a producer to consumers, with one signal each.
void Conditions(Random& random) {
  bthread_mutex_t mutex{};
  std::array<bthread_cond_t, 2> changed{};
  const int pairs = random.Between(1, 4);
  const int turns = random.Between(1, 40);
  std::array<int, 2> tokens{random.Between(1, 3), 0};
  const int all_tokens = tokens[0];
  Crew crew(random);
  for (const int side : {0, 1}) {
    const auto pass = [&, side](Random& chance) {
      for (int turn = 0; turn < turns; ++turn) {
        Lock(&mutex, chance);
        while (tokens[side] == 0) {
          const Deadline deadline(chance);
          deadline.Met(bthread_cond_timedwait(&changed[side], &mutex, deadline.get()));
        }
        --tokens[side];
        SlowlyIncrement(&tokens[1 - side], chance);
        const auto wake = chance.OneIn(8) ? bthread_cond_broadcast : bthread_cond_signal;
        const bool under_lock = chance.OneIn(2);
        if (under_lock) wake(&changed[1 - side]);
        bthread_mutex_unlock(&mutex);
        if (!under_lock) wake(&changed[1 - side]);
      }
    };
    crew.Add(pass, pairs);
  }
  crew.Join();
  STRESS_CHECK(tokens[0] == all_tokens && tokens[1] == 0);
}

void Lock(bthread_rwlock_t* lock, bool writes, Random& random) {
  if (random.OneIn(4) &&
      (writes ? bthread_rwlock_trywrlock : bthread_rwlock_tryrdlock)(lock) == 0) {
    return;
  }
  const auto take = writes ? bthread_rwlock_timedwrlock : bthread_rwlock_timedrdlock;
  for (;;) {
    const Deadline deadline(random);
    if (deadline.Met(take(lock, deadline.get()))) return;
  }
}

void ReadWriteLocks(Random& random) {
  bthread_rwlockattr_t attr;
  bthread_rwlockattr_init(&attr);
  if (random.OneIn(3)) bthread_rwlockattr_setkind_np(&attr, PTHREAD_RWLOCK_PREFER_READER_NP);
  bthread_rwlock_t lock;
  bthread_rwlock_init(&lock, &attr);
  const int reads_per_write = 1 << random.Below(7);
  int written = 0;
  Counter writes;
  const auto use = [&](Random& chance) {
    for (int turns = chance.Between(1, 60); turns > 0; --turns) {
      const bool writing = chance.OneIn(reads_per_write);
      Lock(&lock, writing, chance);
      if (writing) written = writes.Add(1);
      const int seen = written;
      Dally(chance);
      STRESS_CHECK(seen == writes.get());
      STRESS_CHECK(bthread_rwlock_unlock(&lock) == 0);
    }
  };
  Crew(random).Add(use, random.Between(2, 8));
  STRESS_CHECK(bthread_rwlock_tryrdlock(&lock) == 0 && bthread_rwlock_unlock(&lock) == 0);
  STRESS_CHECK(bthread_rwlock_trywrlock(&lock) == 0 && bthread_rwlock_unlock(&lock) == 0);
}

void Semaphores(Random& random) {
  const int units = random.Between(1, 3);
  bthread_sem_t sem;
  bthread_sem_init(&sem, 0);
  Counter holders;
  const auto use = [&](Random& chance) {
    for (int turns = chance.Between(1, 30); turns > 0; --turns) {
      const Deadline deadline(chance);
      if (chance.OneIn(4) ? bthread_sem_trywait(&sem) != 0
                          : !deadline.Met(bthread_sem_timedwait(&sem, deadline.get()))) {
        continue;
      }
      STRESS_CHECK(holders.Add(1) <= units);
      Dally(chance);
      holders.Add(-1);
      bthread_sem_post(&sem);
    }
  };
  Crew crew(random);
  crew.Add(use, random.Between(2, 8));
  bthread_sem_post_n(&sem, units);
  crew.Join();
  int left = 0;
  STRESS_CHECK(bthread_sem_getvalue(&sem, &left) == 0 && left == units);
}

void Barriers(Random& random) {
  const int parties = random.Between(1, 8);
  const int phases = random.Between(1, 12);
  bthread_barrier_t barrier;
  bthread_barrier_init(&barrier, nullptr, parties);
  std::vector<int> phase_of(parties);
  int serial_returns = 0;
  Counter numbers;
  const auto take_part = [&](Random& chance) {
    const int self = numbers.Add(1) - 1;
    for (int phase = 1; phase <= phases; ++phase) {
      Dally(chance);
      phase_of[self] = phase;
      if (bthread_barrier_wait(&barrier) == BTHREAD_BARRIER_SERIAL_THREAD) ++serial_returns;
      STRESS_CHECK(phase_of[chance.Below(parties)] == phase);
      bthread_barrier_wait(&barrier);
    }
  };
  Crew(random).Add(take_part, parties);
  STRESS_CHECK(serial_returns == phases && bthread_barrier_destroy(&barrier) == 0);
}

void Once(Random& random) {
  struct Caller {
    int* runs;
    Random* random;
  };
  bthread_once_t once;
  int runs = 0;
  const auto call = [&](Random& chance) {
    Caller caller{&runs, &chance};
    bthread_assign_data(&caller);
    bthread_once(&once, [] {
      const auto* runner = static_cast<Caller*>(bthread_get_assigned_data());
      SlowlyIncrement(runner->runs, *runner->random);
    });
    STRESS_CHECK(runs == 1 && bthread_get_assigned_data() == &caller);
  };
  Crew(random).Add(call, random.Between(2, 8));
}

// The waiter frees the event while the signallers may still be in signal().
void Countdowns(Random& random) {
  std::vector<int> work(random.Between(1, 8));
  auto event = std::make_unique<CountdownEvent>(static_cast<int>(work.size()));
  Crew crew(random);
  for (int& each : work) {
    crew.Add([&each, event = event.get()](Random& chance) {
      SlowlyIncrement(&each, chance);
      const bool nosignal = chance.OneIn(4);
      event->signal(1, nosignal);
      if (nosignal) bthread_flush();
    });
  }
  for (bool done = false; !done;) {
    const Deadline deadline(random);
    done = deadline.Met(deadline.get() ? event->timed_wait(*deadline.get()) : event->wait());
  }
  event.reset();
  for (const int each : work) STRESS_CHECK(each == 1);
}

int WakeSomehow(void* butex, void* other, Random& random) {
  switch (random.Below(5)) {
    case 0:
      return butex_wake(butex);
    case 1:
      return butex_wake_n(butex, random.Between(1, 3));
    case 2:
      return butex_wake_except(butex, bthread_self());
    case 3:
      return butex_requeue(butex, other);
    default:
      return butex_requeue(other, butex);
  }
}

// Every wake-up that is counted is felt, whatever time-outs, interrupts and requeues do.
void Butexes(Random& random) {
  auto* word = butex_create_checked<std::atomic<int>>();
  void* other = butex_create();
  Counter unfelt;
  const auto wait = [&](Random& chance) {
    while (word->load() == 0) {
      const Deadline deadline(chance);
      const int error = butex_wait(word, 0, deadline.get(), chance.OneIn(4)) == 0 ? 0 : errno;
      if (error != EINTR && error != EWOULDBLOCK && deadline.Met(error)) unfelt.Add(-1);
      bthread_yield();  // A time that has passed makes no wait.
    }
  };
  const auto wake = [&](Random& chance) {
    for (int turns = chance.Between(1, 40); turns > 0; --turns) {
      unfelt.Add(WakeSomehow(word, other, chance));
      Dally(chance);
    }
  };
  Crew waiters(random);
  waiters.Add(wait, random.Between(1, 6));
  Crew(random).Add(wake, random.Between(1, 3));
  word->store(1);
  unfelt.Add(butex_wake_all(word) + butex_wake_all(other));
  waiters.Join();
  STRESS_CHECK(unfelt.get() == 0);
  butex_destroy(word);
  butex_destroy(other);
}

// Each value arrives once, and those of one sender in order.
void Channels(Random& random) {
  constexpr int kMostSenders = 4;
  Channel<std::unique_ptr<int>> channel(random.Between(1, 4));
  Counter senders;
  Counter in_flight;
  const auto patience = [](Random& chance) { return std::chrono::microseconds(chance.Below(200)); };
  const auto send = [&](Random& chance) {
    const int self = senders.Add(1) - 1;
    for (int turn = 1, turns = chance.Between(1, 40); turn <= turns; ++turn) {
      auto value = std::make_unique<int>(turn * kMostSenders + self);
      in_flight.Add(*value);
      if (chance.OneIn(2) &&
          channel.send_for(std::move(value), patience(chance)) == ChannelStatus::kOk) {
        continue;
      }
      STRESS_CHECK(channel.send(std::move(value)));  // NOLINT(bugprone-use-after-move): not taken.
    }
  };
  const auto receive = [&](Random& chance) {
    std::array<int, kMostSenders> latest{};
    std::unique_ptr<int> value;
    while (
        (chance.OneIn(2) && channel.receive_for(&value, patience(chance)) == ChannelStatus::kOk) ||
        channel.receive(&value)) {
      STRESS_CHECK(std::exchange(latest[*value % kMostSenders], *value) < *value);
      in_flight.Add(-*value);
      Dally(chance);
    }
  };
  Crew receivers(random);
  receivers.Add(receive, random.Between(1, 4));
  Crew(random).Add(send, random.Between(1, kMostSenders));
  channel.close();
  receivers.Join();
  STRESS_CHECK(in_flight.get() == 0);
}

// Lockers and errors race for an id, until one of them destroys it.
void Ids(Random& random) {
  struct Guarded {
    int entries = 0;
    int errors = 0;
    bool destroyed = false;
  } guarded;
  const auto on_error = [](bthread_id_t id, void* data, int /*code*/) {
    ++static_cast<Guarded*>(data)->errors;
    return bthread_id_unlock(id);
  };
  const int range = random.Between(1, 4);
  bthread_id_t id;
  STRESS_CHECK(bthread_id_create_ranged(&id, &guarded, on_error, range) == 0);
  Counter entries;
  Counter errors;
  const auto use = [&](Random& chance) {
    for (int turns = chance.Between(1, 12); turns > 0; --turns) {
      const bthread_id_t alias{id.value + chance.Below(range)};
      if (chance.OneIn(4)) {
        if (bthread_id_error(alias, 1) == 0) errors.Add(1);
        continue;
      }
      void* data = nullptr;
      if ((chance.OneIn(4) ? bthread_id_trylock(alias, &data) : bthread_id_lock(alias, &data)) !=
          0) {
        continue;
      }
      STRESS_CHECK(data == &guarded && !guarded.destroyed);
      entries.Add(1);
      SlowlyIncrement(&guarded.entries, chance);
      STRESS_CHECK(bthread_id_unlock(alias) == 0);
    }
  };
  const auto join = [&](Random& /*chance*/) {
    STRESS_CHECK(bthread_id_join(id) == 0 && guarded.destroyed);
  };
  Crew joiners(random);
  joiners.Add(join, random.Below(3));
  Crew users(random);
  users.Add(use, random.Between(2, 6));
  const bool cuts_in = random.OneIn(2);
  if (!cuts_in) users.Join();
  STRESS_CHECK(bthread_id_lock(id, nullptr) == 0);
  if (random.OneIn(2)) STRESS_CHECK(bthread_id_about_to_destroy(id) == 0);
  Dally(random);
  guarded.destroyed = true;
  STRESS_CHECK(bthread_id_unlock_and_destroy(id) == 0);
  users.Join();
  STRESS_CHECK(guarded.entries == entries.get());
  STRESS_CHECK(cuts_in ? guarded.errors <= errors.get() : guarded.errors == errors.get());
}

}  // namespace

std::vector<Scenario> LockScenarios() {
  return {{"Mutexes", Mutexes},
          {"Conditions", Conditions},
          {"ReadWriteLocks", ReadWriteLocks},
          {"Semaphores", Semaphores},
          {"Barriers", Barriers},
          {"Once", Once},
          {"Countdowns", Countdowns},
          {"Butexes", Butexes},
          {"Channels", Channels},
          {"Ids", Ids}};
}

}  // namespace bthread::test
