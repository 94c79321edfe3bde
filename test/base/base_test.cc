// Clocks, the futex, spin locks, per-thread objects, CPU quotas and slot pools.

#include <climits>
#include <filesystem>
#include <fstream>
#include <memory>
#include <set>

#include "base/clock.h"
#include "base/cpu_count.h"
#include "base/per_thread.h"
#include "base/platform.h"
#include "base/slot_pool.h"
#include "base/spin_lock.h"
#include "support/test_support.h"

namespace bthread::internal {
namespace {

TEST(Clock, PastAndNegativeTimesHaveExpired) {
  for (const timespec time : {timespec{0, 0}, timespec{-5, 0}, timespec{-1, -500},
                              timespec{LONG_MIN, 0}, test::MicrosFromNow(-1)}) {
    EXPECT_TRUE(IsValidTime(&time));
    EXPECT_EQ(ToDeadline(&time), kExpired);
  }
}

TEST(Clock, HugeTimesNeverComeAndNeverOverflow) {
  const timespec huge{LONG_MAX, kSecond - 1};
  EXPECT_EQ(ToDeadline(&huge), kNever);
  EXPECT_EQ(ToDeadline(&huge, CLOCK_MONOTONIC), kNever);
  EXPECT_EQ(ToDeadline(nullptr), kNever);
  EXPECT_EQ(DeadlineAfterMicros(UINT64_MAX), kNever);
}

TEST(Clock, WallTimeKeepsItsDistanceAndIsNeverEarly) {
  for (const int64_t micros : {900000, 100000000}) {
    const Nanos before = Now();
    const timespec time = test::MicrosFromNow(micros);
    const Nanos deadline = ToDeadline(&time);
    EXPECT_GE(deadline, before + micros * kMicrosecond);
    EXPECT_LE(deadline, Now() + micros * kMicrosecond);
  }
}

TEST(Futex, TimesOutAndLeavesErrnoAlone) {
  Atomic<uint32_t> word{1};
  errno = EXDEV;
  EXPECT_TRUE(FutexWait(&word, 0));
  EXPECT_FALSE(FutexWait(&word, 1, Now() + kMillisecond));
  EXPECT_EQ(errno, EXDEV);
}

TEST(SpinLock, ExcludesThoughHoldersArePreempted) {
  SpinLock lock;
  int count = 0;
  std::vector<test::Actor> threads;
  threads.reserve(8);
  for (int t = 0; t < 8; ++t) {
    threads.emplace_back(test::Caller::kPlainThread, [&] {
      for (int i = 0; i < 5000; ++i) {
        const SpinGuard guard(lock);
        const int seen = count;
        if (i % 1000 == 0) sched_yield();
        count = seen + 1;
      }
    });
  }
  threads.clear();
  EXPECT_EQ(count, 40000);
}

TEST(PerThread, EachThreadHasItsOwnUntilItEnds) {
  static std::atomic<int> destroyed{0};
  struct Value {
    ~Value() { ++destroyed; }
    int number = 0;
  };
  PerThread<Value>::Get()->number = 7;
  const int before = destroyed;
  std::thread([] { EXPECT_EQ(PerThread<Value>::Get()->number, 0); }).join();
  EXPECT_EQ(destroyed, before + 1);
  EXPECT_EQ(PerThread<Value>::Get()->number, 7);
}

class Cgroup : public testing::Test {
 protected:
  ~Cgroup() override { std::filesystem::remove_all(root_); }

  void Write(const std::string& name, const std::string& text) const {
    std::filesystem::create_directories((root_ / name).parent_path());
    std::ofstream(root_ / name) << text;
  }
  int Limit() const { return CgroupCpuLimit(root_ / "membership", root_); }

 private:
  const std::filesystem::path root_ = testing::TempDir() + "cgroup" + std::to_string(getpid());
};

TEST_F(Cgroup, TightestAncestorDecidesAndIsRoundedUp) {
  Write("membership", "0::/a/b\n");
  Write("a/b/cpu.max", "max 100000\n");
  Write("a/cpu.max", "1250000 100000\n");
  Write("cpu.max", "2000000 100000\n");
  EXPECT_EQ(Limit(), 13);
}

TEST_F(Cgroup, VersionOneIsRead) {
  Write("membership", "5:cpuset:/x\n4:cpu,cpuacct:/job\nnonsense\n");
  Write("cpu/job/cpu.cfs_quota_us", "300000\n");
  Write("cpu/job/cpu.cfs_period_us", "100000\n");
  Write("cpu/cpu.cfs_quota_us", "-1\n");
  Write("cpu/cpu.cfs_period_us", "100000\n");
  EXPECT_EQ(Limit(), 3);
}

TEST_F(Cgroup, MissingFilesMeanNoLimit) { EXPECT_EQ(Limit(), INT_MAX); }

struct alignas(1024) Slot {
  uint64_t LastVersion() const { return version; }
  void InitSlot(uint32_t slot_index, uint64_t last_version) {
    index = slot_index;
    version = last_version;
  }
  uint64_t version;
  uint32_t index;
};

class SlotPoolTest : public testing::Test {
 protected:
  std::vector<Slot*> Take(int count) {
    std::vector<Slot*> slots(count);
    for (Slot*& slot : slots) slot = pool->Allocate(&cache);
    return slots;
  }
  void GiveBack(const std::vector<Slot*>& slots) {
    for (const Slot* slot : slots) pool->Free(&cache, slot->index);
    pool->Flush(&cache);
  }

  std::unique_ptr<SlotPool<Slot>> pool = std::make_unique<SlotPool<Slot>>();
  SlotCache cache;
};

TEST_F(SlotPoolTest, SlotsAreDistinctFoundByIndexAndReused) {
  const std::vector<Slot*> slots = Take(5000);
  EXPECT_EQ(std::set<Slot*>(slots.begin(), slots.end()).size(), slots.size());
  for (Slot* slot : slots) ASSERT_EQ(pool->Find(slot->index), slot);
  EXPECT_EQ(pool->Find(kMaxSlots - 1), nullptr);
  const uint32_t end = pool->end();
  GiveBack(slots);
  Take(5000);
  EXPECT_EQ(pool->end(), end);
}

TEST_F(SlotPoolTest, TrimmingZeroesSlotsButVersionsNeverGoBack) {
  const std::vector<Slot*> slots = Take(640);
  for (Slot* slot : slots) slot->version = 1000 + slot->index;
  GiveBack(slots);
  EXPECT_TRUE(pool->Trim());  // They have not yet been unused for a whole round.
  EXPECT_NE(slots[100]->version, 0U);
  EXPECT_FALSE(pool->Trim());
  EXPECT_EQ(slots[100]->version, 0U);
  EXPECT_GE(pool->VersionFloor(100), 1100U);
  for (const Slot* slot : Take(640)) ASSERT_GE(slot->version, 1000 + slot->index);
}

TEST_F(SlotPoolTest, TrimmingSparesSlotsInUse) {
  std::vector<Slot*> slots = Take(640);
  Slot* kept = slots.back();
  slots.pop_back();
  kept->version = 9;
  GiveBack(slots);
  while (pool->Trim()) {
  }
  EXPECT_EQ(kept->version, 9U);
}

}  // namespace
}  // namespace bthread::internal
