// base/platform.h on the simulated machine, and the layers that the simulator leaves out.

#include "base/platform.h"

#include <cstring>

#include "machine.h"
#include "referee.h"
#include "sync/contention.h"
#include "worker/hooks.h"
#include "worker/task_group.h"

namespace bthread::internal {

using sim::Machine;
using sim::Referee;

Nanos ReadClock(clockid_t /*clock*/) {
  if (Machine::Self() != nullptr) Machine::Get()->Spend(sim::kClockRead);
  return Machine::Get() == nullptr ? kSecond : Machine::Get()->now();
}

void CpuRelax() { Machine::Get()->Spend(sim::kCpuRelax); }

bool FutexWait(Atomic<uint32_t>* word, uint32_t expected, Nanos deadline) {
  return Machine::Get()->Block(word, deadline, [&] {
    return memcmp(static_cast<const void*>(word), &expected, sizeof expected) != 0;
  });
}

void FutexWake(Atomic<uint32_t>* word, int count) {
  Machine::Get()->SystemCall();
  Referee::Get()->OnWakeCall();
  Machine::Get()->Wake(word, count);
}

sigset_t ProgramMask() { return {}; }

int StartThread(pthread_t* thread, void* (*run)(void*), void* arg, ThreadSignals /*signals*/,
                const char* /*purpose*/) {
  *thread = Machine::Get()->Start([run, arg] { run(arg); }, false)->id;
  return 0;
}

void FixThreadSettings() {}
void JoinThread(pthread_t thread) { Machine::Get()->Join(Machine::Get()->thread(thread)); }
void DetachThread(pthread_t /*thread*/) {}
pid_t CurrentThreadId() { return Machine::Self()->id; }

bool IsThreadBlocked(pid_t thread) {
  Machine::Get()->SystemCall(sim::kThreadStateQuery);
  return Machine::Get()->thread(thread)->state == sim::Thread::State::kBlocked;
}

void YieldThread() { Machine::Get()->YieldCpu(); }

int UsableCpuCount() { return Machine::Get() == nullptr ? 1 : Machine::Get()->cpus(); }
int RealTimePriority() { return 0; }
int CurrentCpu() { return Machine::Self()->cpu; }

void TraceRunnable(const TaskMeta* task) { Referee::Get()->OnRunnable(task); }
void TraceRunning(const TaskMeta* task) { Referee::Get()->OnRunning(task); }

// ---- In place of debug/ ----

void OnRuntimeStart() {}
void OnWorkerStart(TaskGroup* group) { Referee::Get()->OnWorkerStart(group->tag()); }
void OnWorkerStop(TaskGroup* /*group*/) { Referee::Get()->OnWorkerStop(); }
void OnOwnThreadStart() {}
void OnOwnThreadStop() {}
void OnPosixSwitch(TaskMeta* /*to*/) {}
void OnSwitch(TaskGroup* /*group*/, TaskMeta* /*from*/, TaskMeta* /*to*/) {}
void OnTaskEnd(TaskGroup* /*group*/, TaskMeta* /*task*/) {}
void OnCanaryBroken(TaskMeta* /*task*/) { abort(); }
void OnContention(const void* /*lock*/, Nanos /*waited*/) {}
void OnMutexAcquired(const void* /*mutex*/) {}
void OnMutexReleased(const void* /*mutex*/) {}
void OnMutexBlocked(const void* /*mutex*/) {}

}  // namespace bthread::internal

// ---- libc's own locks, on which a simulated thread must not block the real one ----

// NOLINTBEGIN(bugprone-reserved-identifier)
extern "C" {

int __real_pthread_mutex_unlock(pthread_mutex_t* mutex);
int __real_pthread_once(pthread_once_t* once, void (*routine)());

int __wrap_pthread_mutex_lock(pthread_mutex_t* mutex) {
  bool locked = false;
  const auto try_lock = [&] { return locked = pthread_mutex_trylock(mutex) == 0; };
  while (!locked && !try_lock()) {
    bthread::sim::Machine::Get()->Block(mutex, bthread::internal::kNever, try_lock);
  }
  return 0;
}

int __wrap_pthread_mutex_unlock(pthread_mutex_t* mutex) {
  const int error = __real_pthread_mutex_unlock(mutex);
  if (bthread::sim::Machine::Self() != nullptr) bthread::sim::Machine::Get()->Wake(mutex, 1);
  return error;
}

int __wrap_pthread_once(pthread_once_t* once, void (*routine)()) {
  if (bthread::sim::Machine::Self() == nullptr) return __real_pthread_once(once, routine);
  bthread::sim::Machine::Get()->RunUninterrupted([&] { __real_pthread_once(once, routine); });
  return 0;
}

}  // extern "C"
// NOLINTEND(bugprone-reserved-identifier)
