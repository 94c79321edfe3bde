// What the modelled code gets in place of the kernel and of the layers that are not modelled.

#include <bthread/errno.h>

#include <array>
#include <cstdarg>
#include <cstdio>
#include <cstdlib>

#include "base/lifecycle.h"
#include "base/log.h"
#include "base/platform.h"
#include "base/spin_lock.h"
#include "checker.h"
#include "sched/monitor.h"
#include "sync/contention.h"
#include "sync/lock_spinning.h"

namespace bthread::internal {

bool FutexWait(Atomic<uint32_t>* word, uint32_t expected, Nanos deadline) {
  return model::Block(word->location(), expected, deadline != kNever);
}
void FutexWake(Atomic<uint32_t>* word, int count) { model::Unblock(word, count); }

void Backoff::Pause() {
  ++rounds_;
  model::Pause();
}

// Every clock. Only the mutex's test for starvation looks at how it moves; time-outs are chosen.
Nanos ReadClock(clockid_t /*clock*/) {
  static model::Tally milliseconds;
  return kSecond + milliseconds.Add(model::Choose(2)) * kMillisecond;
}

void CpuRelax() {}

int CurrentCpu() { return model::Choose(2); }

void StandBackIfCollidingOften() {}
void NoteCollision() {}
bool SpinWhileHeld(const Atomic<uint32_t>& /*word*/, uint32_t /*mask*/, uint32_t /*held*/) {
  return false;
}

void AtForkInChild(void (* /*reset*/)()) {}
void AtHousekeeping(bool (* /*trim*/)()) {}

void Monitor::RequestHousekeeping() {}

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
