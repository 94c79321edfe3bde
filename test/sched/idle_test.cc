// The rules by which workers are woken and left alone, each apart from any real worker or clock.
// test/sim tries them together.

#include <sched.h>

#include <array>
#include <memory>

#include "sched/scheduler.h"
#include "support/test_support.h"

namespace bthread::internal {
namespace {

constexpr int kUnusedTag = kMaxTags - 1;

class BackingOff : public testing::Test {
 protected:
  static constexpr Nanos kNow = kSecond;

  BackingOff() {
    worker_.queues().Init(4);
    worker_.ReportProgress(kNow, 50, kNow);
  }
  void Lose(Nanos loss) { worker_.NoteSteal(-loss, kNow); }

  const std::unique_ptr<Scheduler> scheduler_ = std::make_unique<Scheduler>(kUnusedTag, 2);
  WorkerState worker_{scheduler_.get(), 0};
  TaskMeta task_{};
};

TEST_F(BackingOff, BeginsWhenLossesHaveUsedUpRecentGains) {
  worker_.NoteSteal(kSecond, kNow);
  Lose(kMostStealGains);
  Lose(kLossBeforeBackOff - 1);
  EXPECT_LT(worker_.steal_after(), kNow);
  Lose(1);
  EXPECT_EQ(worker_.steal_after(), kNow + kLookPeriod);
  EXPECT_EQ(worker_.NextLook(kNow), kNow + kLookPeriod) << "even with nothing queued";
}

TEST_F(BackingOff, LastsOnlyWhileTheWorkerKeepsUp) {
  Lose(kLossBeforeBackOff);
  worker_.queues().PushFresh(&task_);
  const Nanos later = kNow + kTickPeriod;
  worker_.ReportProgress(later, 50, later);
  EXPECT_EQ(worker_.steal_after(), later + kLookPeriod);
  worker_.ReportProgress(later + kTickPeriod, 50, later);
  EXPECT_EQ(worker_.steal_after(), later + kLookPeriod) << "its oldest task has not moved";
  worker_.ReportProgress(later + kTickPeriod, kMillisecond, later);
  EXPECT_LT(worker_.steal_after(), later) << "its turns have grown long";
}

class Lot : public testing::Test {
 protected:
  Lot() {
    for (Sleeper& sleeper : sleepers_) lot_.Add(&sleeper);
  }

  void Sleep(int sleeper, const ParkingLot::Plan& plan = {}) {
    lot_.Enlist(&sleepers_[sleeper]);
    lot_.BeginSearch();
    lot_.PrepareToSleep(&sleepers_[sleeper], plan);
  }

  // Which sleeper is awake, or -1.
  int Woken() const { return sleepers_[0].awake() ? 0 : sleepers_[1].awake() ? 1 : -1; }

  ParkingLot lot_{kUnusedTag};
  std::array<Sleeper, 2> sleepers_{Sleeper(0), Sleeper(1)};
};

TEST_F(Lot, AlarmThatRingsInTimeSavesAWakeUp) {
  Sleep(0, {1000});
  lot_.Notify(1000);
  EXPECT_EQ(Woken(), -1);
  lot_.Notify(999);
  EXPECT_EQ(Woken(), 0);
  EXPECT_EQ(lot_.alarm(), kNever);
}

TEST_F(Lot, LaterAlarmStandsWhenAnEarlierOneHasRung) {
  Sleep(0, {2000});
  Sleep(1, {1000});
  EXPECT_EQ(lot_.alarm(), 1000);
  lot_.Rise(&sleepers_[1]);
  EXPECT_EQ(lot_.alarm(), 2000);
}

TEST_F(Lot, WatcherIsLeftToWatchWhileAnotherSleeps) {
  Sleep(0, {1000});
  Sleep(1);
  lot_.Notify();
  EXPECT_EQ(Woken(), 1);
}

TEST_F(Lot, BusyCpusSilenceWakeUpsUntilAWorkerGoesIdle) {
  Sleep(0, {1000, false, true, ParkingLot::Counts(1)});
  lot_.Notify();
  EXPECT_EQ(Woken(), -1);
  Sleep(1);
  lot_.Notify();
  EXPECT_EQ(Woken(), 1);
}

class WakeOrder : public Lot {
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

 private:
  std::vector<int> cpus_;
};

TEST_F(WakeOrder, LowestIndexComesFirst) {
  OnCpu(1, [&] { Sleep(0), Sleep(1); });
  OnCpu(0, [&] { lot_.Notify(); });
  EXPECT_EQ(Woken(), 0);
}

TEST_F(WakeOrder, SleeperThatLeftTheWakersCpuIsPassedOver) {
  OnCpu(1, [&] { Sleep(1); });
  OnCpu(0, [&] { Sleep(0), lot_.Notify(); });
  EXPECT_EQ(Woken(), 1);
}

}  // namespace
}  // namespace bthread::internal
