// Everything that the library keeps about one bthread, apart from its stack.
#pragma once

#include <bthread/types.h>

#include <array>
#include <cstdint>

#include "base/atomic.h"
#include "base/clock.h"
#include "base/compiler.h"
#include "context/stack.h"
#include "task/life_state.h"
#include "task/wait_reason.h"
#include "task/wait_state.h"
#include "timer/timer_queue.h"

namespace bthread::internal {

class CancelTarget;
class KeyTable;
class Waiter;
class WorkerState;

// What belongs to a bthread, or to a plain thread outside one.
struct TaskLocals {
  KeyTable* key_table;
  void* assigned_data;
  void* span;
};

// The deadline of a parked bthread's wait. It is kept beside its neighbours' and not on the stack,
// where sorting and firing would miss the TLB for each timer.
struct TaskTimer : Timer {
  WaitState private_state;  // The word that the timer must claim, unless it is TaskMeta::wait.
  uint32_t task_slot;
  bool claims_private_state;
  bool won;
};

// A bthread_t is a version above a slot's index. No version is 0.
inline uint32_t SlotOf(bthread_t id) { return id % kMaxSlots; }
inline uint64_t VersionOf(bthread_t id) { return id >> kSlotIndexBits; }

// Four cache lines: what the starter writes, what the runner writes, the timer, and what few
// bthreads use. A free slot is zero wherever the comments say "or null", so that an ordinary
// start writes only the first line. Relaxed fields may be read by anyone who then checks `life`
// again.
struct alignas(kCacheLine) TaskMeta {
  // Values of `context` before the first run. The second must be started by the worker's loop.
  static constexpr uintptr_t kUnstarted = 1;
  static constexpr uintptr_t kUnstartedSpecial = 2;

  // Bits of `traits`.
  static constexpr uint8_t kHasExtras = 1;         // There are fields to clear at the end.
  static constexpr uint8_t kAboutToQuit = 2;       // See bthread_about_to_quit().
  static constexpr uint8_t kHasReservedStack = 4;  // It waited for `stack`, and has yet to start.
  static constexpr uint8_t kPassedOn = 8;          // A dismissed worker declined to be its home.
  static constexpr uint8_t kCancellable = 16;      // It has a cancel_target, and no shield.

  // Bits of `watch`. Any of them sends the bthread's switches through ObserveSwitch().
  static constexpr uint8_t kWatchLog = 1;
  static constexpr uint8_t kWatchCanary = 2;
  static constexpr uint8_t kWatchPosix = 4;  // See OnPosixSwitch().

  // A bit of `stack_type`, so that can_park() is one comparison. See HoldThread().
  static constexpr uint8_t kHeld = 128;

  bthread_t id() const { return life.Load().version() << kSlotIndexBits | slot; }
  bool has_flag(bthread_attrflags_t flag) const { return (flags.get() & flag) != 0; }
  bool has_started() const { return context.load(memory_order_relaxed) - 1 >= kUnstartedSpecial; }
  bool cancellable() const { return (traits & kCancellable) != 0; }
  bool has_posix_state() const { return (watch.get() & kWatchPosix) != 0; }

  bthread_stacktype_t type_of_stack() const { return stack_type.get() & ~kHeld; }
  // False for a PTHREAD-stack bthread, and for a worker's own loop.
  bool has_own_stack() const { return type_of_stack() != BTHREAD_STACKTYPE_PTHREAD; }
  bool is_held() const { return (stack_type.get() & kHeld) != 0; }
  void set_held(bool held) { stack_type.set(type_of_stack() | (held ? kHeld : 0)); }
  // It has its own stack and is not held.
  bool can_park() const {
    return static_cast<int8_t>(stack_type.get()) > static_cast<int8_t>(BTHREAD_STACKTYPE_PTHREAD);
  }

  // For a task that has been parked long enough to go cold, so that a batch's misses overlap.
  void PrefetchStack() const {
    const uintptr_t frames = context.load(memory_order_relaxed);
    for (size_t offset = 0; offset < 6 * kCacheLine; offset += kCacheLine) {
      __builtin_prefetch(reinterpret_cast<void*>(frames + offset));
    }
  }

  // For SlotPool.
  uint64_t LastVersion() const { return life.Load().version(); }
  void InitSlot(uint32_t index, uint64_t last_version) {
    slot = index;
    life.SetFree(last_version);
  }

  LifeState life;
  WaitState wait;
  void* (*fn)(void*);
  void* arg;  // Once a BTHREAD_JOINABLE bthread has ended, its result.
  // The saved context; 0 while the bthread runs, and until the switch away from it is complete. It
  // can be made runnable before that, so whoever takes it from a queue must check.
  Atomic<uintptr_t> context;
  TaskMeta* next;  // In a RemoteTaskQueue.
  uint32_t slot;
  Relaxed<bthread_attrflags_t> flags;
  Relaxed<uint16_t> tag;
  Relaxed<uint8_t> stack_type;
  StackClass stack_class;
  Relaxed<uint8_t> watch;
  Relaxed<WaitReason> wait_reason;
  uint8_t traits;

  alignas(kCacheLine) Relaxed<Stack*> stack;  // From the first run.
  Waiter* waiter;                             // While `wait` is armed.
  Relaxed<const void*> wait_object;
  WorkerState* home;        // A pinned bthread's worker, from the first run.
  TaskLocals locals;        // Or null.
  Relaxed<Nanos> ready_at;  // When it became runnable, if that was sampled; or null.

  alignas(kCacheLine) TaskTimer timer;
  Relaxed<CancelTarget*> cancel_target;  // Or null.

  alignas(kCacheLine) Relaxed<bthread_keytable_pool_t*> keytable_pool;  // Or null.
  std::array<Relaxed<uint64_t>, 4> name;                                // Or null.
  Relaxed<uint32_t> stack_size;                                         // As asked for, or null.
  int priority_index;  // For brpc, which writes it. The library does not read it.
  Nanos cpu_time;      // Or null.
  // For BTHREAD_JOINABLE: see task_table.cc.
  Atomic<uint64_t> result_owners;
};

static_assert(sizeof(TaskMeta) == 4 * kCacheLine);

}  // namespace bthread::internal
