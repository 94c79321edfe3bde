#include "debug/inspector.h"

#include <linux/membarrier.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <new>

#include "base/lifecycle.h"
#include "base/sanitizers.h"
#include "base/spin_lock.h"
#include "debug/switch_watch.h"
#include "task/task_attr.h"
#include "worker/cancellation.h"
#include "worker/task_switch.h"

namespace bthread::internal {
namespace {

using Phase = TaskSnapshot::Phase;

std::mutex g_inspector_mutex;
Atomic<const TaskMeta*> g_held{nullptr};

BTHREAD_AT_LOAD void Subscribe() {
  AtForkInChild([] {
    new (&g_inspector_mutex) std::mutex();
    g_held.store(nullptr, memory_order_relaxed);
  });
}

void FenceEveryThread() {
  if (syscall(SYS_membarrier, MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED, 0, 0) == 0 &&
      syscall(SYS_membarrier, MEMBARRIER_CMD_PRIVATE_EXPEDITED, 0, 0) == 0) {
    return;
  }
  // Before Linux 4.14, or in a sandbox. No CPU keeps a store to itself across a scheduler tick.
  SpinUntil(Now() + 10 * kMillisecond);
}

// Reads a plain field that whoever takes the slot next may be writing. The caller then finds that
// the bthread has ended, and throws the value away.
template <typename T>
BTHREAD_UNINSTRUMENTED BTHREAD_NOINLINE T Peek(const T& field) {
  return *static_cast<const volatile T*>(&field);
}

Phase PhaseOf(uintptr_t context) {
  if (context == 0) return Phase::kOnWorker;
  return context <= TaskMeta::kUnstartedSpecial ? Phase::kUnstarted : Phase::kParked;
}

std::optional<TaskSnapshot::Membership> ReadMembership(const TaskMeta& task) {
  const CancelTarget* target = task.cancel_target.get();
  const CancelSource* source = target == nullptr ? nullptr : target->source();
  if (source == nullptr || source->id() == 0) return std::nullopt;
  return {{source->id(), source->deadline(), source->cause(), target->shielded()}};
}

std::optional<TaskSnapshot> ReadSlot(const TaskMeta& task, uintptr_t* context) {
  const LifeState::Snapshot life = task.life.Load();
  if (!life.live()) return std::nullopt;
  *context = task.context.load(memory_order_acquire);  // Pairs with PublishContext().
  TaskSnapshot snapshot{};
  snapshot.task = &task;
  snapshot.id = life.version() << kSlotIndexBits | Peek(task.slot);
  snapshot.phase = PhaseOf(*context);
  snapshot.function = reinterpret_cast<uintptr_t>(Peek(task.fn));
  snapshot.argument = Peek(task.arg);
  snapshot.stopped = task.wait.IsStopped(life.version());
  snapshot.interrupted = task.wait.HasPendingInterrupt();
  snapshot.about_to_quit = (Peek(task.traits) & TaskMeta::kAboutToQuit) != 0;
  snapshot.has_keys = Peek(task.locals.key_table) != nullptr;
  snapshot.cpu_time = Peek(task.cpu_time);
  snapshot.can_park = task.can_park();
  snapshot.reason = task.wait_reason.get();
  snapshot.object = task.wait_object.get();
  snapshot.membership = ReadMembership(task);
  snapshot.attributes = LoadAttributes(task);
  if (!task.life.Load().IsRunning(life.version())) return std::nullopt;
  return snapshot;
}

bool IsBeingSwitched(const TaskSnapshot& snapshot) {
  return snapshot.phase == Phase::kOnWorker && snapshot.reason != WaitReason::kNone &&
         snapshot.can_park;
}

}  // namespace

std::optional<TaskSnapshot> TakeSnapshot(const TaskMeta& task) {
  uintptr_t context = 0;
  return ReadSlot(task, &context);
}

Inspector::Inspector() : lock_(g_inspector_mutex) {
  BeginWatchingSwitches();
  FenceEveryThread();
}

Inspector::~Inspector() { EndWatchingSwitches(); }

// NOLINTNEXTLINE(readability-convert-member-functions-to-static): it needs an Inspector to exist.
std::optional<TaskSnapshot> Inspector::Inspect(const TaskMeta& task, StackTrace* trace) const {
  constexpr Nanos kPatience = kSecond;  // With a worker that is preempted mid-switch.
  Backoff backoff;
  for (const Nanos deadline = Now() + kPatience;; backoff.Pause()) {
    // Release, here and below: the last unwinding is over before WaitWhileHeld() lets a bthread on.
    g_held.store(&task, memory_order_release);
    FullFence();  // Pairs with the fence in WaitWhileHeld().
    uintptr_t context = 0;
    const std::optional<TaskSnapshot> snapshot = ReadSlot(task, &context);
    if (snapshot && snapshot->phase == Phase::kParked) trace->CaptureSuspended(AsContext(context));
    g_held.store(nullptr, memory_order_release);
    if (!snapshot || !IsBeingSwitched(*snapshot) || Now() > deadline) return snapshot;
  }
}

void Inspector::WaitWhileHeld(const TaskMeta* task) {
  FullFence();  // Pairs with the fence in Inspect().
  Backoff backoff;
  while (g_held.load(memory_order_acquire) == task) backoff.Pause();
}

}  // namespace bthread::internal
