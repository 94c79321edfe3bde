// The rules by which idle workers spin, nap and are woken, each apart from any real worker or
// clock.

#include <sched.h>

#include <array>

#include "sched/parking_lot.h"
#include "sched/payoff.h"
#include "sched/shared_alarm.h"
#include "sched/timer_batch.h"
#include "support/test_support.h"

namespace bthread::internal {
namespace {

// Steals ten tasks that run for so long in all, and returns whether that paid.
bool StealFor(Payoff* payoff, Nanos running_time) {
  payoff->NoteSteal(10, kSecond);
  return payoff->SettleSteal(kSecond + running_time);
}

TEST(Payoff, StealsOfTinyTasksLeadToLongerNapsUntilOnePays) {
  Payoff payoff;
  EXPECT_FALSE(StealFor(&payoff, kMicrosecond));
  EXPECT_EQ(payoff.nap_length(), 0) << "one bad steal proves nothing";
  for (int steals = 0; steals < 3; ++steals) {
    const Nanos before = payoff.nap_length();
    EXPECT_FALSE(StealFor(&payoff, kMicrosecond));
    EXPECT_GT(payoff.nap_length(), before);
  }
  EXPECT_TRUE(payoff.has_given_up());
  EXPECT_TRUE(payoff.SettleSteal(2 * kSecond)) << "that work was its own";
  EXPECT_TRUE(payoff.has_given_up());

  EXPECT_TRUE(StealFor(&payoff, 10 * kMicrosecond));
  EXPECT_EQ(payoff.nap_length(), 0);
}

TEST(Payoff, AnIdleProcessEndsUpNeitherSpinningNorNapping) {
  Payoff payoff;
  payoff.NoteFoundBySpinning();
  payoff.GiveUpStealing();
  for (int searches = 0; searches < 10; ++searches) payoff.NoteFailedSearch(false);
  payoff.NoteSleep(kMillisecond);
  EXPECT_EQ(payoff.spin_budget(), 0);
  EXPECT_EQ(payoff.nap_length(), 0);

  payoff.NoteSleep(5 * kMicrosecond);
  EXPECT_GT(payoff.spin_budget(), 5 * kMicrosecond) << "a spin would have saved that sleep";
}

TEST(TimerBatch, GoesWithoutHelpOnlyWhileBatchesAreQuick) {
  TimerBatch batch;
  for (int batches = 0; batches < 3; ++batches) {
    batch.Begin(kSecond);
    EXPECT_FALSE(batch.needs_no_help());
    batch.End(kSecond + kMicrosecond);
  }
  EXPECT_FALSE(batch.needs_no_help()) << "other work is always shared";

  batch.Begin(kSecond);
  EXPECT_FALSE(batch.EndIfSlow(kSecond + kMicrosecond));
  EXPECT_TRUE(batch.needs_no_help());
  batch.Begin(kSecond + kMillisecond);  // More timers do not restart its clock.
  EXPECT_TRUE(batch.EndIfSlow(kSecond + kMillisecond));
  batch.Begin(2 * kSecond);
  EXPECT_FALSE(batch.needs_no_help());
}

TEST(CoalescedDeadline, IsNeverEarlyAndAtMostAThirtySecondLate) {
  for (const uint64_t micros : {1, 999, 1000, 1049, 20000, 5000000}) {
    const auto length = static_cast<Nanos>(micros) * kMicrosecond;
    const Nanos slack = micros < 1000 ? 0 : std::min<Nanos>(length / 32, 525 * kMicrosecond);
    const Nanos before = Now();
    const Nanos deadline = CoalescedDeadline(micros);
    EXPECT_GE(deadline, before + length);
    EXPECT_LE(deadline, Now() + length + slack);
  }
  EXPECT_EQ(CoalescedDeadline(UINT64_MAX), kNever);
}

class WakeOrder : public testing::Test {
 protected:
  void SetUp() override {
    cpu_set_t allowed;
    ASSERT_EQ(sched_getaffinity(0, sizeof allowed, &allowed), 0);
    for (int cpu = 0; cpu < CPU_SETSIZE; ++cpu) {
      if (CPU_ISSET(cpu, &allowed)) cpus_.push_back(cpu);
    }
    if (cpus_.size() < 2) GTEST_SKIP() << "needs two CPUs";
  }

  void OnCpu(int which, const test::Body& body) const {
    std::thread([&] {
      cpu_set_t only;
      CPU_ZERO(&only);
      CPU_SET(cpus_[which], &only);
      ASSERT_EQ(sched_setaffinity(0, sizeof only, &only), 0);
      body();
    }).join();
  }

  void SleepOn(int cpu, int sleeper, bool in_poller = false) {
    OnCpu(cpu, [&] {
      lot_.BeginSearch();
      lot_.PrepareToSleep(&sleepers_[sleeper], in_poller);
    });
  }

  // Returns which sleeper it woke.
  int NotifyFrom(int cpu) {
    OnCpu(cpu, [&] { lot_.Notify(); });
    return sleepers_[0].awake() ? 0 : sleepers_[1].awake() ? 1 : -1;
  }

 private:
  std::vector<int> cpus_;
  ParkingLot lot_{[] {}};
  std::array<Sleeper, 2> sleepers_;
};

TEST_F(WakeOrder, LatestSleeperComesFirst) {
  SleepOn(1, 0);
  SleepOn(1, 1);
  EXPECT_EQ(NotifyFrom(0), 1);
}

TEST_F(WakeOrder, SleeperThatLeftTheWakersCpuIsPassedOver) {
  SleepOn(1, 0);
  SleepOn(0, 1);
  EXPECT_EQ(NotifyFrom(0), 0);
}

TEST_F(WakeOrder, PollerIsLeftToPollWhileAnotherSleeps) {
  SleepOn(1, 0, true);
  SleepOn(0, 1);
  EXPECT_EQ(NotifyFrom(0), 1);
}

}  // namespace
}  // namespace bthread::internal
