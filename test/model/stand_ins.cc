// What the modelled code gets in place of the kernel and of the layers that are not modelled.

#include <bthread/errno.h>

#include <array>
#include <cstdarg>
#include <cstdio>
#include <cstdlib>

#include "base/lifecycle.h"
#include "base/log.h"
#include "base/monitor_pace.h"
#include "base/platform.h"
#include "base/spin_lock.h"
#include "channel/random.h"
#include "checker.h"
#include "clock.h"
#include "sync/contention.h"
#include "sync/lock_spinning.h"

namespace bthread::model {
namespace {

internal::Nanos g_now = 0;
internal::Nanos g_step = 0;
internal::Nanos g_horizon = 0;

// The race detector must not see these.
__attribute__((no_sanitize("thread"))) internal::Nanos Advance(int steps, internal::Nanos to = 0) {
  g_now += steps * g_step;
  if (to > g_now) g_now = to;
  return g_now;
}

}  // namespace

void ResetClock(internal::Nanos step, internal::Nanos horizon) {
  g_now = internal::kSecond;
  g_step = step;
  g_horizon = g_now + horizon;
}

}  // namespace bthread::model

namespace bthread::internal {

bool FutexWait(Atomic<uint32_t>* word, uint32_t expected, Nanos deadline) {
  if (model::Block(word->location(), expected, deadline < model::g_horizon)) return true;
  model::Advance(0, deadline);
  return false;
}
void FutexWake(Atomic<uint32_t>* word, int count) { model::Unblock(word, count); }

void Backoff::Pause() {
  ++rounds_;
  model::Pause();
}

Nanos ReadClock(clockid_t /*clock*/) { return model::Advance(model::Choose(2)); }

void TraceRunnable(const TaskMeta* /*task*/) {}
void CpuRelax() {}

int RealTimePriority() { return 0; }
int CurrentCpu() { return model::Choose(2); }
void YieldThread() {}

void RaiseEvent(int /*fd*/) { model::Require(false, "no model polls for itself"); }

size_t RandomBelow(size_t count) { return model::Choose(static_cast<int>(count)); }

void StandBackIfCollidingOften() {}
void NoteCollision() {}
bool SpinBudget::Pause() { return ++end_ < 4 && model::Choose(3) != 0; }
bool SpinWhileHeld(const Atomic<uint32_t>& /*word*/, uint32_t /*mask*/, uint32_t /*held*/) {
  return false;
}

void AtForkInChild(void (* /*reset*/)()) {}
void AtHousekeeping(bool (* /*trim*/)()) {}

void MonitorPace::RequestHousekeeping() {}
void MonitorPace::RaiseSlowly(Level /*level*/) {}

void LogError(const char* format, ...) { model::Require(false, format); }

void Die(const char* format, ...) {
  std::array<char, 256> text;
  va_list arguments;
  va_start(arguments, format);
  vsnprintf(text.data(), text.size(), format, arguments);
  va_end(arguments);
  model::Require(false, text.data());
  abort();
}

void OnContention(const void* /*lock*/, Nanos /*waited*/) {}
void OnMutexAcquired(const void* /*mutex*/) {}
void OnMutexReleased(const void* /*mutex*/) {}
void OnMutexBlocked(const void* /*mutex*/) {}

}  // namespace bthread::internal

// Relacy's threads share one real thread, but not their errno.
int* bthread_errno_location() {
  static int errnos[bthread::model::kThreads];
  return &errnos[bthread::model::ThisThread()];
}
