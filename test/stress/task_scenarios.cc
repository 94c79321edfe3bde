// Scenarios for starting and ending, keys, queues, timers and descriptors.

#include <bthread/countdown_event.h>
#include <bthread/execution_queue.h>
#include <bthread/io.h>
#include <bthread/unstable.h>
#include <sys/epoll.h>
#include <unistd.h>

#include <algorithm>
#include <array>

#include "stress/stress.h"

namespace bthread::test {
namespace {

// A tree of `size` bthreads, each of which counts itself and its descendants.
struct Tree {
  static void* Grow(void* arg) {
    auto* self = static_cast<Tree*>(arg);
    Expose();
    const int left_size = self->random.Below(self->size);
    std::array<Tree, 2> children{{{Random(self->random.Next()), left_size},
                                  {Random(self->random.Next()), self->size - 1 - left_size}}};
    if (self->random.OneIn(8)) bthread_about_to_quit();
    for (Tree& child : children) child.Start();
    Dally(self->random);
    self->counted = 1 + children[0].Join() + children[1].Join();
    if (self->exits) bthread_exit(self);
    return self;
  }

  void Start() {
    if (size == 0) return;
    bthread_attr_t attr = AnyAttributes(random);
    joinable = random.OneIn(4);
    if (joinable) attr.flags |= BTHREAD_JOINABLE;
    exits = random.OneIn(16);
    const auto start = random.OneIn(2) ? bthread_start_urgent : bthread_start_background;
    STRESS_CHECK(start(&tid, &attr, Grow, this) == 0);
    bthread_flush();
  }

  int Join() {
    if (size == 0) return 0;
    void* result = this;
    STRESS_CHECK(bthread_join(tid, &result) == 0 && result == (joinable ? this : nullptr));
    STRESS_CHECK(bthread_interrupt(tid) == EINVAL);
    return counted;
  }

  Random random;
  int size;
  bthread_t tid = 0;
  bool joinable = false;
  bool exits = false;
  int counted = 0;
};

void Trees(Random& random) {
  Tree root{Random(random.Next()), random.Between(1, 40)};
  root.Start();
  STRESS_CHECK(root.Join() == root.size);
}

// More tasks than a local queue holds, now and then. Each runs once.
void Bursts(Random& random) {
  std::vector<int> runs(random.OneIn(50) ? 6000 : random.Between(1, 200));
  const auto run = [](void* count) -> void* {
    ++*static_cast<int*>(count);
    return nullptr;
  };
  const bthread_attr_t attr = BTHREAD_ATTR_SMALL | (random.OneIn(2) ? BTHREAD_NOSIGNAL : 0);
  bthread_list_t list;
  bthread_list_init(&list, 0, 0);
  for (int& count : runs) {
    bthread_t tid = 0;
    STRESS_CHECK(bthread_start_background(&tid, &attr, run, &count) == 0);
    STRESS_CHECK(bthread_list_add(&list, tid) == 0);
  }
  bthread_flush();
  STRESS_CHECK(bthread_list_join(&list) == 0);
  bthread_list_destroy(&list);
  STRESS_CHECK(std::all_of(runs.begin(), runs.end(), [](int count) { return count == 1; }));
}

// A stop ends a sleep of an hour, whenever it comes, and every joiner sees the end.
void StopsAndJoins(Random& random) {
  const auto sleep = [](void* woke) -> void* {
    Expose();
    while (bthread_stopped(bthread_self()) == 0) {
      STRESS_CHECK(bthread_usleep(uint64_t{3600} * 1000000) == -1);
    }
    *static_cast<bool*>(woke) = true;
    return nullptr;
  };
  bool woke = false;
  bthread_t tid = 0;
  STRESS_CHECK(bthread_start_background(&tid, nullptr, sleep, &woke) == 0);
  Crew joiners(random);
  joiners.Add([&](Random& /*chance*/) { STRESS_CHECK(bthread_join(tid, nullptr) == 0 && woke); },
              random.Between(1, 5));
  Dally(random);
  bthread_stop(tid);
}

// Values and an exception in flight follow their bthread; each value is destroyed once.
void Keys(Random& random) {
  std::array<bthread_key_t, 3> keys{};
  for (bthread_key_t& key : keys) {
    STRESS_CHECK(bthread_key_create(&key, [](void* value) {
                   bthread_yield();
                   ++*static_cast<int*>(value);
                 }) == 0);
  }
  std::vector<std::array<int, 3>> destructions(random.Between(1, 6));
  Crew crew(random);
  for (std::array<int, 3>& mine : destructions) {
    crew.Add([&](Random& chance) {
      for (size_t i = 0; i < keys.size(); ++i) {
        STRESS_CHECK(bthread_getspecific(keys[i]) == nullptr);
        STRESS_CHECK(bthread_setspecific(keys[i], &mine[i]) == 0);
        try {
          throw std::out_of_range("a bthread's own");
        } catch (const std::exception&) {
          const std::exception_ptr handled = std::current_exception();
          Dally(chance);
          STRESS_CHECK(std::current_exception() == handled);
        }
        STRESS_CHECK(bthread_getspecific(keys[i]) == &mine[i]);
      }
    });
  }
  crew.Join();
  for (const bthread_key_t key : keys) STRESS_CHECK(bthread_key_delete(key) == 0);
  for (const auto& counts : destructions) STRESS_CHECK((counts == std::array{1, 1, 1}));
}

// A task is run or cancelled, once; those of one producer and one priority keep their order.
struct QueueLedger {
  static constexpr int kMostProducers = 4;
  struct Task {
    int lane;
    int number;
  };

  static int Consume(void* ledger, TaskIterator<Task>& tasks) {
    auto* self = static_cast<QueueLedger*>(ledger);
    STRESS_CHECK(self->stop_calls == 0);
    if (tasks.is_queue_stopped()) ++self->stop_calls;
    for (; tasks; ++tasks) {
      STRESS_CHECK(std::exchange(self->latest[tasks->lane], tasks->number) < tasks->number);
      self->owed.Add(-1);
      Dally(self->random);
      if (self->random.OneIn(8)) break;
    }
    return 0;
  }

  Random random;
  std::array<int, size_t{2} * kMostProducers> latest{};
  int stop_calls = 0;
  Counter owed{};
};

void ExecutionQueues(Random& random) {
  QueueLedger ledger{Random(random.Next())};
  ExecutionQueueOptions options;
  options.use_pthread = random.OneIn(8);
  options.bthread_attr = AnyAttributes(random);
  ExecutionQueueId<QueueLedger::Task> queue{};
  STRESS_CHECK(execution_queue_start(&queue, &options, QueueLedger::Consume, &ledger) == 0);
  Counter producers;
  const auto produce = [&](Random& chance) {
    const int self = producers.Add(1) - 1;
    const auto reference = chance.OneIn(4) ? execution_queue_address(queue) : nullptr;
    for (int number = 1, last = chance.Between(1, 50); number <= last; ++number) {
      const TaskOptions how(chance.OneIn(4), chance.OneIn(4));
      const QueueLedger::Task task{2 * self + (how.high_priority ? 1 : 0), number};
      TaskHandle handle;
      const int error = reference ? reference->execute(task, &how, &handle)
                                  : execution_queue_execute(queue, task, &how, &handle);
      STRESS_CHECK(error == 0 || error == EINVAL);
      Dally(chance);
      if (error == 0 && !(chance.OneIn(4) && execution_queue_cancel(handle) == 0)) {
        ledger.owed.Add(1);
      }
    }
  };
  Crew crew(random);
  crew.Add(produce, random.Between(1, QueueLedger::kMostProducers));
  random.OneIn(2) ? crew.Join() : Dally(random);
  STRESS_CHECK(execution_queue_stop(queue) == 0 && execution_queue_join(queue) == 0);
  STRESS_CHECK(ledger.stop_calls == 1);
  crew.Join();
  STRESS_CHECK(ledger.owed.get() == 0);
}

// A timer fires, and not early, unless bthread_timer_del() says that it has removed it.
void Timers(Random& random) {
  struct Alarm {
    const Deadline deadline;
    CountdownEvent fired{1};
  };
  const auto fire = [](void* arg) {
    static_cast<Alarm*>(arg)->deadline.Met(ETIMEDOUT);
    static_cast<Alarm*>(arg)->fired.signal();
  };
  const auto use = [&](Random& chance) {
    for (int turns = chance.Between(1, 10); turns > 0; --turns) {
      const std::unique_ptr<Alarm> alarm(new Alarm{Deadline(chance, true)});
      bthread_timer_t timer = 0;
      STRESS_CHECK(bthread_timer_add(&timer, *alarm->deadline.get(), fire, alarm.get()) == 0);
      Dally(chance);
      if (chance.OneIn(2) || bthread_timer_del(timer) != 0) {
        alarm->fired.wait();
      } else {
        STRESS_CHECK(alarm->fired.timed_wait({}) == ETIMEDOUT);
        STRESS_CHECK(bthread_timer_del(timer) == EINVAL);
      }
    }
  };
  Crew(random).Add(use, random.Between(1, 4));
}

// Returns what read() does, having waited in one of the ways that there are.
ssize_t ReadSomehow(int fd, void* buffer, size_t size, Random& random) {
  for (;;) {
    const Deadline deadline(random);
    pollfd request{fd, POLLIN, 0};
    const int way = random.Below(3);
    if (way == 0) {
      const ssize_t got = bthread_timed_read(fd, buffer, size, deadline.get());
      if (deadline.Met(got >= 0 ? 0 : errno)) return got;
      continue;
    }
    const int error = way == 1
                          ? (bthread_fd_timedwait(fd, EPOLLIN, deadline.get()) == 0 ? 0 : errno)
                          : (bthread_timed_poll(&request, 1, deadline.get()) == 1 ? 0 : ETIMEDOUT);
    if (deadline.Met(error)) return recv(fd, buffer, size, MSG_DONTWAIT);
  }
}

// A stream goes each way through a small buffer, so that one descriptor has waiters of both kinds.
void Descriptors(Random& random) {
  std::array<int, 2> ends{};
  STRESS_CHECK(socketpair(AF_UNIX, SOCK_STREAM | (random.OneIn(2) ? SOCK_NONBLOCK : 0), 0,
                          ends.data()) == 0);
  const ssize_t length = random.Between(1, 16000);
  Crew crew(random);
  for (const int fd : ends) {
    const int least = 1;
    setsockopt(fd, SOL_SOCKET, SO_SNDBUF, &least, sizeof least);
    crew.Add([fd, length](Random& chance) {
      std::array<uint8_t, 1024> bytes{};
      for (ssize_t sent = 0, put = 0; sent < length && put >= 0; sent += put) {
        const ssize_t size = std::min<ssize_t>(chance.Between(1, bytes.size()), length - sent);
        for (ssize_t i = 0; i < size; ++i) bytes[i] = static_cast<uint8_t>(sent + i);
        put = bthread_write(fd, bytes.data(), size);
        STRESS_CHECK(put > 0);
        Dally(chance);
      }
      shutdown(fd, SHUT_WR);
    });
    crew.Add([fd, length](Random& chance) {
      std::array<uint8_t, 1024> bytes{};
      ssize_t received = 0;
      for (ssize_t got = 1; got > 0; received += got) {
        got = ReadSomehow(fd, bytes.data(), bytes.size(), chance);
        STRESS_CHECK(got == 0 || (got > 0 && bytes[0] == static_cast<uint8_t>(received)));
        Dally(chance);
      }
      STRESS_CHECK(received == length);
    });
  }
  crew.Join();
  // Either way of closing must leave the number fit for the next scenario.
  for (const int fd : ends) STRESS_CHECK((random.OneIn(2) ? bthread_close(fd) : close(fd)) == 0);
}

void BlockingCalls(Random& random) {
  const auto block = [](void* micros) -> void* {
    usleep(*static_cast<int*>(micros));
    errno = ++*static_cast<int*>(micros);
    return micros;
  };
  const auto call = [&](Random& chance) {
    for (int turns = chance.Between(1, 5); turns > 0; --turns) {
      const int before = chance.Below(100);
      int micros = before;
      STRESS_CHECK(bthread_blocking(block, &micros) == &micros);
      STRESS_CHECK(errno == before + 1 && micros == before + 1);
    }
  };
  Crew(random).Add(call, random.Between(1, 6));
}

}  // namespace

std::vector<Scenario> TaskScenarios() {
  return {{"Trees", Trees},
          {"Bursts", Bursts},
          {"StopsAndJoins", StopsAndJoins},
          {"Keys", Keys},
          {"ExecutionQueues", ExecutionQueues},
          {"Timers", Timers},
          {"Descriptors", Descriptors},
          {"BlockingCalls", BlockingCalls}};
}

}  // namespace bthread::test
