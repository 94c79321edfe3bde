// Channels, select and scopes. bench/peers/workloads/messages.go does the same work.

#include <bthread/channel.h>
#include <bthread/scope.h>
#include <bthread/select.h>

#include <atomic>

#include "harness.h"

namespace {

using Numbers = bthread::Channel<int64_t>;

constexpr size_t kBuffer = 128;

int64_t SumBelow(int64_t count) { return count * (count - 1) / 2; }

void SendNumbers(Numbers* channel, int count) {
  for (int64_t i = 0; i < count; ++i) channel->send(i);
}

// `side` senders and as many receivers pass `total` numbers.
void Throughput(Numbers&& channel, int side, int total) {
  const int each = total / side;
  std::atomic<int64_t> sum{0};
  Report("time", TimeTasks(2 * side, total, [&](int me) {
           if (me % 2 == 0) return SendNumbers(&channel, each);
           int64_t mine = 0;
           for (int64_t i = 0, value = 0; i < each && channel.receive(&value); ++i) mine += value;
           sum += mine;
         }));
  Check(sum == side * SumBelow(each));
}

// One receiver selects between two senders' channels.
void TwoWaySelect(Numbers&& left, Numbers&& right, int total) {
  int64_t sum = 0;
  Report("time", TimeTasks(3, total, [&](int me) {
           if (me != 0) return SendNumbers(me == 1 ? &left : &right, total / 2);
           for (int64_t i = 0, value = 0; i < total; ++i) {
             bthread::select(bthread::on_receive(left, &value), bthread::on_receive(right, &value));
             sum += value;
           }
         }));
  Check(sum == 2 * SumBelow(total / 2));
}

void WaitUntilCancelled() { Check(bthread_usleep(UINT64_MAX) != 0 && errno == ECANCELED); }

// A scope with a deadline and four members that wait, cancelled and joined. With `parked`, the
// members have all begun by then.
void CancelFour(bool parked) {
  constexpr int kRounds = 200000;
  Report("time", TimeTasks(1, kRounds, [parked](int) {
           for (int round = 0; round < kRounds; ++round) {
             std::atomic<int> begun{0};
             bthread::Scope scope(std::chrono::seconds(10));
             for (int i = 0; i < 4; ++i) {
               scope.start([&begun] {
                 ++begun;
                 WaitUntilCancelled();
               });
             }
             while (parked && begun != 4) bthread_yield();
             scope.cancel();
             scope.join();
           }
         }));
}

// From the cancel to the end of the join, for each of `count` waiting members.
double CancelMany(int count) {
  std::atomic<int> begun{0};
  bthread::Scope scope;
  for (int i = 0; i < count; ++i) {
    scope.start(BTHREAD_ATTR_SMALL, [&begun] {
      ++begun;
      WaitUntilCancelled();
    });
  }
  while (begun != count) bthread_usleep(1000);
  return TimeTasks(1, count, [&scope](int) {
    scope.cancel();
    scope.join();
  });
}

void CancelCrowds() {
  for (const int count : {1000, 10000, 100000}) {
    Report(std::to_string(count).c_str(), CancelMany(count));
  }
}

}  // namespace

Workloads Messages() {
  using bthread::kRendezvous;
  return {
      {"channel_one", [] { Throughput(Numbers(kBuffer), 1, 4000000); }},
      {"channel_many", [] { Throughput(Numbers(kBuffer), 8, 4000000); }},
      {"rendezvous_one", [] { Throughput(Numbers(kRendezvous), 1, 1000000); }},
      {"rendezvous_many", [] { Throughput(Numbers(kRendezvous), 8, 1000000); }},
      {"select", [] { TwoWaySelect(Numbers(kBuffer), Numbers(kBuffer), 2000000); }},
      {"rendezvous_select",
       [] { TwoWaySelect(Numbers(kRendezvous), Numbers(kRendezvous), 1000000); }},
      {"scope", [] { CancelFour(false); }},
      {"scope_parked", [] { CancelFour(true); }},
      {"cancel_crowd", CancelCrowds},
  };
}
