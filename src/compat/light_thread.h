// A thread that pthread_create() has made as a bthread.
//
// While it runs, the worker under it has its signal mask, its clean-up handlers and its
// floating-point flags, so the kernel and glibc treat the worker as they would the thread. What
// others can do to it depends on where it is:
//
//   where it is              a signal                a cancellation     a need for a kernel thread
//   ----------------------   ---------------------   ----------------   --------------------------
//   in the program's code,   goes to the worker      takes the worker   takes the worker
//     or blocked in libc
//   in a call that signals   ends the wait, and it   ends the wait      waits for the call's end
//     interrupt                then raises that
//   in any other wait        is raised by a deputy   ends the wait if   waits for the call's end
//                                                      POSIX says so
//
// A worker that is taken is replaced in its pool, and ends with the thread. A thread that is found
// in a call moves to an OwnThread instead. Either way it has then *settled*: it never leaves that
// kernel thread, and signals, cancellation and I/O are the kernel's and glibc's business again.
//
// One word holds its state. The thread changes that only while nobody has it locked, so a locker
// sees the thread stand still. Whatever a locker leaves for the thread, it sets kAttention, which
// the thread sees at either end of each call.
#pragma once

#include <pthread.h>

#include <cfenv>
#include <csetjmp>
#include <csignal>
#include <cstdint>
#include <functional>

#include "base/atomic.h"
#include "base/signal_set.h"
#include "compat/pending_signals.h"
#include "worker/cancellation.h"
#include "worker/own_thread.h"
#include "worker/waiter.h"

namespace bthread::internal {

// What the handlers that have just run ask of an interrupted call. The later value prevails.
enum class Interruption { kNone, kRestart, kFail };

class alignas(kCacheLine) LightThread : public CancelTarget {
 public:
  // The bits of the state word.
  enum : uint32_t {
    kLive = 1 << 0,  // From its creation until its keys' destructors have run.
    kLocked = 1 << 1,
    kRunning = 1 << 2,      // It is on kernel_thread_, even if blocked there.
    kInCall = 1 << 3,       // In a call that signals interrupt, or not yet started.
    kInWait = 1 << 4,       // In any other call of this layer's that waits.
    kSignalled = 1 << 5,    // kernel_thread_ may have a signal for it that it has yet to notice.
    kKeepsThread = 1 << 6,  // kernel_thread_ is its own, so it has settled or must.
    kAttention = 1 << 7,    // May be set with nothing to do; never clear with something.
    kCancelRequested = 1 << 8,
    kCancelDisabled = 1 << 9,
    kCancelAsynchronous = 1 << 10,
  };

  static bool IsCancelDue(uint32_t word) {
    return (word & (kCancelRequested | kCancelDisabled)) == kCancelRequested;
  }

  // What its creator asked for. The stack that it has is at least that large.
  struct StackSizes {
    size_t stack;
    size_t guard;
  };

  // Returns 0 or an error of bthread_start_background().
  static int Start(pthread_t* id, const bthread_attr_t& attr, StackSizes sizes, SignalSet mask,
                   void* (*fn)(void*), void* arg);

  // The one that the calling kernel thread is running, or switching to; else null.
  static LightThread* Current();
  // Null for any other bthread, and for null.
  static LightThread* Of(const TaskMeta* task);
  // The one on whose behalf the caller is handling a signal, if it is a deputy; else 0.
  static bthread_t Principal();
  // The one whose code the caller is running: Current(), or else a deputy's principal; or null.
  static const LightThread* Acting();

  // ---- For any thread. Each returns ESRCH if the id is no running LightThread's. ----

  // Safe in a handler. Signal 0 only asks.
  static int Send(bthread_t id, const siginfo_t& info);
  // `top` is null until it has begun to run.
  static int GetStack(bthread_t id, StackSizes* sizes, char** top);
  // `at_once` is for a deputy that exits in its name, whether or not it can be cancelled.
  static int Cancel(bthread_t id, void* result, bool at_once);
  // Gives it a kernel thread, and returns use(that thread), or EAGAIN.
  static int WithKernelThread(bthread_t id, const std::function<int(pthread_t)>& use);
  // The same if it has been given one, and otherwise ENOENT.
  static int WithKernelThreadIfAny(bthread_t id, const std::function<int(pthread_t)>& use);

  // Whether any that has not settled would take a signal that is meant for the process. If one of
  // those is not in its own code, where its worker would take it, `claim` is called to fetch the
  // signal. Safe in a handler.
  static bool Offer(int signal, const std::function<bool(siginfo_t*)>& claim);

  // A handler's mask is the kernel's alone, so the signals that its thread blocks are still kept.
  // This hands the kernel one of them that is in `wanted`, for the handler to take at once, since
  // any that it left would stay with the worker. False if there is none.
  static bool RaiseOneKept(SignalSet wanted);

  // Drops a signal that is now ignored, wherever it is pending. Safe in a handler.
  static void Discard(int signal);

  // ---- For the thread itself ----

  bthread_t id() const { return id_; }
  bool settled() const { return settled_; }
  uint32_t state() const { return word_.load(memory_order_relaxed); }

  // Marks the start of a call, with kInCall or kInWait. False if it must Attend() first.
  bool TryEnter(uint32_t where) { return (Change(where, 0, kAttention) & kAttention) == 0; }
  // Attend() must follow. If that has work, the mark stays until then, so that no signal overtakes
  // those that have been kept.
  void Return() { Change(0, kInCall | kInWait, kAttention); }

  // Runs handlers, settles, or ends the thread if it is cancelled. A handler may also longjmp().
  Interruption Attend(Cancellable cancellation_point) {
    return (state() & kAttention) == 0 ? Interruption::kNone : AttendSlowly(cancellation_point);
  }
  Interruption Settle();
  [[noreturn]] void Exit(void* result);

  // Sets kCancelDisabled or kCancelAsynchronous, and returns what it was.
  bool SetCancelMode(uint32_t bit, bool on);

  SignalSet mask() const { return mask_.load(memory_order_relaxed); }
  SignalSet pending() const { return pending_.signals(); }
  // The caller must then Attend().
  void SetMask(SignalSet mask);
  // sigtimedwait(), within a call. Returns the signal, -EAGAIN or -ECANCELED.
  int AwaitSignal(SignalSet signals, siginfo_t* info, Nanos deadline);
  // Keeps for itself a signal that has come to its kernel thread. Safe in a handler.
  bool Keep(const siginfo_t& info);

  // For SlotPool. No id names the slot.
  static uint64_t LastVersion() { return 0; }
  void InitSlot(uint32_t index, uint64_t /*last_version*/) { slot_ = index; }

 private:
  friend void OnPosixSwitch(TaskMeta* to);

  // Locks a thread that is live, with every signal blocked.
  class Locked {
   public:
    explicit Locked(bthread_t id);
    ~Locked() noexcept(false) { Unlock(); }
    Locked(const Locked&) = delete;
    Locked& operator=(const Locked&) = delete;

    explicit operator bool() const { return thread_ != nullptr; }
    LightThread* operator->() const { return thread_; }
    bool Has(uint32_t bits) const { return (word & bits) != 0; }
    void Unlock();

    // Whether it is in the program's code, on a kernel thread that can be made its own.
    bool CanTakeWorker() const;
    void TakeWorker();
    // Ends its present or next cancellable wait.
    void Interrupt();
    // Leaves a signal pending. False if there is no memory.
    bool Post(const siginfo_t& info);
    bool NeedsDeputy() const;

    uint32_t word = 0;  // Stored at the unlock.

   private:
    const SignalsBlocked blocked_;
    LightThread* thread_ = nullptr;
    // What must not be done under the lock.
    TaskGroup* taken_worker_ = nullptr;
    bool rouse_ = false;
    const bthread_t id_;
    CancelBatch interrupted_;
  };

  static void* Main(void* self);
  void RunToEnd();
  bool RunUntilExit(void (LightThread::*step)());
  void RunFunction();
  void RunLastCode();
  void Finish();
  static void OnTerminate();

  // Returns the word as it was. It changes nothing if that has one of the bits `unless`.
  uint32_t Change(uint32_t set, uint32_t clear, uint32_t unless = 0);
  uint32_t AwaitUnlock() const;
  void ArriveOnThread();
  void LeaveThread();
  Interruption AttendSlowly(Cancellable cancellation_point);
  void ActOnCancellation(Cancellable cancellation_point);

  static void Rouse(uintptr_t id);
  static void* Deputise(void* id);
  bool WouldTake(int signal) const;
  Interruption RaisePending(SignalSet signals);
  void NoticeSignals(uint32_t word_before);

  Atomic<uint32_t> word_;
  uint32_t slot_;
  CancelSource interruption_;  // It has a cause only while kAttention is set.

  // The thread writes these, and lockers read them.
  Atomic<SignalSet> mask_;
  Atomic<SignalSet> awaited_;
  pthread_t kernel_thread_;  // These three mean something only with kRunning.
  TaskGroup* worker_;        // Null on an OwnThread.
  bool worker_is_spent_;     // It has been another thread's, and glibc may have cancelled it.

  // Under the lock.
  PendingSignals pending_;
  OwnThread* new_home_;  // Waits for the thread to move in.
  bthread_t deputy_;
  pthread_t deputys_thread_;  // While that may be in a handler; else 0.
  void* cancel_result_;

  StackSizes stack_sizes_;  // Constant.
  Relaxed<char*> stack_top_;

  // The thread's alone.
  bthread_t id_;
  bool settled_;
  _pthread_cleanup_buffer* cleanups_;  // These two hold its own while it is not running.
  uint32_t float_flags_;
  Relaxed<jmp_buf*> way_out_;  // While it runs the program's code.
  void* (*fn_)(void*);
  void* value_;               // The argument, and then the result.
  fenv_t float_environment_;  // Its creator's.
};

}  // namespace bthread::internal
