// Scenarios for scopes and select. The members do not Dally(), since a cancelled sleep fails.

#include <bthread/io.h>
#include <bthread/scope.h>
#include <bthread/select.h>
#include <bthread/unstable.h>
#include <sys/socket.h>
#include <unistd.h>

#include <array>
#include <chrono>
#include <memory>

#include "stress/stress.h"

namespace bthread::test {
namespace {

using std::chrono::microseconds;

microseconds Patience(Random& random) { return microseconds(random.Below(1 << random.Below(12))); }

template <typename Work>
void StartMember(Scope* scope, Random& random, Work work) {
  scope->start(AnyAttributes(random), [work, chance = Random(random.Next())]() mutable {
    Expose();
    work(chance);
  });
  bthread_flush();
}

void DallyBehindShield(Random& random) {
  const Shield shield;
  Dally(random);
}

// Waits in one of the ways that only cancellation ends for good.
void WaitUntilCancelled(Random& random) {
  Channel<int> never(kRendezvous);
  bthread_sem_t sem{};
  Mutex mutex;
  std::unique_lock<Mutex> lock(mutex);
  int value = 0;
  switch (random.Below(5)) {
    case 0:
      while (bthread_usleep(UINT64_MAX) != 0 && errno != ECANCELED) {
      }
      break;
    case 1:
      STRESS_CHECK(!never.receive(&value) && errno == ECANCELED);
      break;
    case 2:
      STRESS_CHECK(bthread_sem_wait_cancellable(&sem, nullptr) == ECANCELED);
      break;
    case 3:
      STRESS_CHECK(bthread_poll(nullptr, 0, -1) == -1 && errno == ECANCELED);
      break;
    default:
      STRESS_CHECK(!ConditionVariable().wait_cancellable(lock, [] { return false; }));
  }
  STRESS_CHECK(bthread_cancelled() != 0);
}

// A member with up to `depth` levels of scopes below it. Returns how many members that makes.
int GrowUntilCancelled(Random& random, int depth) {
  std::array<int, 3> counts{};
  if (depth > 0) {
    Scope scope(random.OneIn(4) ? Patience(random) : microseconds::max());
    for (int& count : counts) {
      if (random.OneIn(3)) continue;
      count = -1;
      StartMember(&scope, random, [&count, depth](Random& chance) {
        count = GrowUntilCancelled(chance, depth - 1);
      });
    }
    DallyBehindShield(random);
    if (random.OneIn(4)) scope.cancel();
    if (random.OneIn(2)) scope.join_for(Patience(random));
  }
  WaitUntilCancelled(random);
  for (const int count : counts) STRESS_CHECK(count >= 0);
  return 1 + counts[0] + counts[1] + counts[2];
}

// A tree that is cancelled while it grows, by its deadline or by several threads at once.
void Scopes(Random& random) {
  const bool by_deadline = random.OneIn(3);
  int members = 0;
  Scope root(by_deadline ? Patience(random) : microseconds::max());
  StartMember(&root, random, [&](Random& chance) { members = GrowUntilCancelled(chance, 3); });
  const auto end = [&](Random& chance) {
    Dally(chance);
    if (!by_deadline) root.cancel();
    const int error = bthread_scope_join(root.handle());
    STRESS_CHECK((error == 0 || error == EINVAL) && members > 0);
  };
  Crew(random).Add(end, random.Between(1, 3));
}

// Readers are cancelled again and again in the middle of a stream, of which no byte goes missing.
void CancelledReads(Random& random) {
  std::array<int, 2> ends{};
  STRESS_CHECK(socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends.data()) == 0);
  const int length = random.Between(1, 100);
  Crew writer(random);
  writer.Add([&](Random& chance) {
    for (char byte = 0; byte < length; ++byte, Dally(chance)) {
      STRESS_CHECK(bthread_write(ends[1], &byte, 1) == 1);
    }
  });
  for (int received = 0; received < length;) {
    Scope scope(Patience(random));
    StartMember(&scope, random, [&](Random& chance) {
      std::array<char, 8> bytes;
      ssize_t size = 0;
      while ((size = bthread_recv(ends[0], bytes.data(), chance.Between(1, 8), MSG_WAITALL)) > 0) {
        for (ssize_t i = 0; i < size; ++i) STRESS_CHECK(bytes[i] == received++);
      }
      STRESS_CHECK(size == -1 && errno == ECANCELED);
    });
    Dally(random);
    if (random.OneIn(2)) scope.cancel();
  }
  writer.Join();
  for (const int fd : ends) close(fd);
}

// Members select among sends until they are cancelled, and others among receives, a future and a
// time-out. Every value that was reported as sent arrives once.
void Selects(Random& random) {
  using Value = std::unique_ptr<int>;
  Channel<Value> direct(kRendezvous);
  Channel<Value> buffered(random.Between(1, 3));
  Counter in_flight;
  const auto send = [&](Random& chance) {
    for (int turns = chance.Between(1, 40); turns > 0; --turns) {
      const int number = chance.Between(1, 1000);
      Value value = std::make_unique<int>(number);
      // NOLINTBEGIN(bugprone-use-after-move): only the chosen case moves.
      const SelectResult result =
          select(on_send(direct, std::move(value)), on_send(buffered, std::move(value)));
      STRESS_CHECK(result.status == (value ? ChannelStatus::kCancelled : ChannelStatus::kOk));
      if (!value) in_flight.Add(number);
      // NOLINTEND(bugprone-use-after-move)
    }
  };
  const Future<void> senders = bthread::async([&send, chance = Random(random.Next())]() mutable {
    Scope scope(chance.OneIn(2) ? Patience(chance) : microseconds::max());
    for (int count = chance.Between(1, 4); count > 0; --count) StartMember(&scope, chance, send);
    Dally(chance);
    if (chance.OneIn(3)) scope.cancel();
  });
  const auto receive = [&](Random& chance) {
    for (int index = 0; index != 2; Dally(chance)) {
      Value value;
      index = select(on_receive(buffered, &value), on_receive(direct, &value), on_ready(senders),
                     on_timeout(chance.OneIn(2) ? Patience(chance) : microseconds::max()))
                  .index;
      STRESS_CHECK((value != nullptr) == (index < 2));
      if (value) in_flight.Add(-*value);
    }
  };
  Crew(random).Add(receive, random.Between(1, 4));
  for (Value value; buffered.try_receive(&value) == ChannelStatus::kOk;) in_flight.Add(-*value);
  STRESS_CHECK(in_flight.get() == 0);
}

}  // namespace

std::vector<Scenario> ScopeScenarios() {
  return {{"Scopes", Scopes}, {"CancelledReads", CancelledReads}, {"Selects", Selects}};
}

}  // namespace bthread::test
