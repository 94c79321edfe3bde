// Callback timers and the process: its wall clock, its memory and its limits.

#include <bthread/unstable.h>
#include <dlfcn.h>

#include <array>
#include <atomic>
#include <memory>

#include "callback/callback_support.h"
#include "callback/timer_thread.h"
#include "pool/task_control.h"
#include "support/memory_support.h"

static std::atomic<time_t> g_wall_clock_step{0};

// Stands in for libc's, so that a test can step this process's wall clock.
extern "C" int clock_gettime(clockid_t clock, timespec* time) noexcept {
  static const auto real =
      reinterpret_cast<int (*)(clockid_t, timespec*)>(dlsym(RTLD_NEXT, "clock_gettime"));
  const int result = real(clock, time);
  if (clock == CLOCK_REALTIME || clock == CLOCK_REALTIME_COARSE) {
    time->tv_sec += g_wall_clock_step.load(std::memory_order_relaxed);
  }
  return result;
}

namespace bthread::test {
namespace {

// How often the global timer thread has gone to sleep.
int64_t TimerThreadSleeps() {
  rusage usage{};
  OnTimerThread(get_or_create_global_timer_thread(), [&] { getrusage(RUSAGE_THREAD, &usage); });
  return usage.ru_nvcsw;
}

ISOLATED_TEST(TimerProcess, NeedsNoSchedulerAndRunsTheStartHook) {
  static std::atomic<int> hooked{0};
  bthread_set_worker_startfn([] { ++hooked; });
  EXPECT_EQ(get_global_timer_thread(), nullptr);
  OnTimerThread(get_or_create_global_timer_thread(), [] { EXPECT_EQ(hooked, 1); });
  EXPECT_EQ(get_global_timer_thread(), get_or_create_global_timer_thread());
  TimerThread own;
  ASSERT_EQ(own.start(nullptr), 0);
  OnTimerThread(&own, [] { EXPECT_EQ(hooked, 2); });
  EXPECT_EQ(internal::TaskControl::IfStarted(), nullptr);
}

ISOLATED_TEST(TimerProcess, GlobalThreadIsThereOnceBthreadsAre) {
  InBthread([] { EXPECT_NE(get_global_timer_thread(), nullptr); });
}

ISOLATED_TEST(TimerProcess, StepOfTheWallClockMovesNoPendingTimerAndAppliesToLaterOnes) {
  bthread_timer_t pending = 0;
  ASSERT_EQ(bthread_timer_add(&pending, FarFuture(), Nothing, nullptr), 0);
  for (const time_t step : {7200, -7200, 0}) {
    g_wall_clock_step = step;
    const int64_t start = MonotonicMicros();
    CountdownEvent ran;
    const auto signal = [](void* event) { static_cast<CountdownEvent*>(event)->signal(); };
    bthread_timer_t id = 0;
    ASSERT_EQ(bthread_timer_add(&id, MicrosFromNow(5000), signal, &ran), 0);
    ran.wait();
    EXPECT_GE(MonotonicMicros() - start, 5000);
  }
  EXPECT_EQ(bthread_timer_del(pending), 0);
}

ISOLATED_TEST(TimerProcess, NeitherCancelledTimersNorIdlenessWakeTheThread) {
  if (UnderEmulator()) GTEST_SKIP() << "the thread also sleeps on the emulator's translation lock";
  const int64_t before = TimerThreadSleeps();
  for (int i = 0; i < Scaled(200000); ++i) {
    bthread_timer_t id = 0;
    ASSERT_EQ(bthread_timer_add(&id, FarFuture(), Nothing, nullptr), 0);
    ASSERT_EQ(bthread_timer_del(id), 0);
  }
  usleep(300000);
  EXPECT_LT(TimerThreadSleeps() - before, 10);
}

ISOLATED_TEST(TimerProcess, MemoryComesBackAfterABurstWithoutTheScheduler) {
  if (!MemoryCanBeMeasured()) GTEST_SKIP();
  std::vector<bthread_timer_t> ids(500000, 1);
  const int64_t before = ProcessStatus("VmRSS");
  for (bthread_timer_t& id : ids) {
    ASSERT_EQ(bthread_timer_add(&id, FarFuture(), Nothing, nullptr), 0);
  }
  EXPECT_EQ(internal::PendingCallbackTimers(), ids.size());
  EXPECT_GT(ProcessStatus("VmRSS"), before + 25 * kMiB);
  for (const bthread_timer_t id : ids) ASSERT_EQ(bthread_timer_del(id), 0);
  AwaitResidentBelow(before + 4 * kMiB);

  // The slots have been zeroed, and still no old id names their new timers.
  for (size_t i = 0; i < ids.size(); ++i) {
    bthread_timer_t id = 0;
    ASSERT_EQ(bthread_timer_add(&id, FarFuture(), Nothing, nullptr), 0);
  }
  for (const bthread_timer_t id : ids) ASSERT_EQ(bthread_timer_del(id), EINVAL);
}

ISOLATED_TEST(TimerProcess, RunningOutGivesErrorsAndRecovers) {
  if (!MemoryCanBeMeasured()) GTEST_SKIP();
  bthread_timer_t id = 0;
  {
    const AddressSpaceFull full;
    const int error = bthread_timer_add(&id, FarFuture(), Nothing, nullptr);
    EXPECT_TRUE(error == ENOMEM || error == EAGAIN) << error;
  }
  OnTimerThread(get_or_create_global_timer_thread(), [] {});
  {
    const AddressSpaceFull full;
    while (bthread_timer_add(&id, FarFuture(), Nothing, nullptr) == 0) {
    }
    EXPECT_EQ(bthread_timer_add(&id, FarFuture(), Nothing, nullptr), ENOMEM);
    EXPECT_EQ(bthread_timer_del(id), 0);
    EXPECT_EQ(bthread_timer_add(&id, FarFuture(), Nothing, nullptr), 0);
  }
  EXPECT_EQ(CountInErrors("cannot add a timer"), 1);
}

}  // namespace
}  // namespace bthread::test
