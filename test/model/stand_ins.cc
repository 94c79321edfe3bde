// What the modelled code gets in place of the kernel and of the layers that are not modelled.

#include <bthread/errno.h>

#include <ctime>

#include "base/cpu_count.h"
#include "base/futex.h"
#include "base/lifecycle.h"
#include "base/log.h"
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

// Every clock. Only the mutex's test for starvation looks at how it moves; time-outs are chosen.
extern "C" int ModelClock(clockid_t /*clock*/, timespec* time) noexcept {
  static bthread::model::Tally milliseconds;
  const int now = milliseconds.Add(bthread::model::Choose(2));
  *time = {1 + now / 1000, now % 1000 * bthread::internal::kMillisecond};
  return 0;
}
