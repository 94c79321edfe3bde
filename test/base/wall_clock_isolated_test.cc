// Steps the wall clock, as this program sees it, under waits that have begun.

#include <sys/syscall.h>

#include <atomic>

#include "support/test_support.h"
#include "task/task_table.h"

namespace {
std::atomic<time_t> g_step_seconds{0};
}  // namespace

// NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name)
extern "C" int clock_gettime(clockid_t clock, timespec* time) noexcept {
  const int result = static_cast<int>(syscall(SYS_clock_gettime, clock, time));
  if (clock == CLOCK_REALTIME || clock == CLOCK_REALTIME_COARSE) time->tv_sec += g_step_seconds;
  return result;
}

namespace bthread::test {
namespace {

constexpr int64_t kMicros = 50000;

// Steps the clock once `wait` has parked its bthread. A wait that followed a step back would time
// the test out.
void ExpectUnmoved(time_t step_seconds, const std::function<void(const timespec&)>& wait) {
  const int64_t start = MonotonicMicros();
  const bthread_t tid = Spawn([&] { wait(MicrosFromNow(kMicros)); });
  WaitUntil([tid] {
    const internal::TaskMeta* task = internal::FindRunningTask(tid);
    return task == nullptr || task->wait_reason.get() != internal::WaitReason::kNone;
  });
  g_step_seconds += step_seconds;
  Join(tid);
  EXPECT_GE(MonotonicMicros() - start, kMicros);
}

ISOLATED_TEST(WallClock, StepsMoveNeitherASleepNorATimedWait) {
  bthread_mutex_t held = BTHREAD_MUTEX_INITIALIZER;
  bthread_mutex_lock(&held);
  for (const time_t step : {-3600, 3600}) {
    ExpectUnmoved(step, [](const timespec&) { EXPECT_EQ(bthread_usleep(kMicros), 0); });
    ExpectUnmoved(step, [&](const timespec& deadline) {
      EXPECT_EQ(bthread_mutex_timedlock(&held, &deadline), ETIMEDOUT);
    });
  }
}

}  // namespace
}  // namespace bthread::test
