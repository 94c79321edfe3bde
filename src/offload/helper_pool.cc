#include "offload/helper_pool.h"

#include <cstdlib>
#include <mutex>
#include <new>
#include <utility>

#include "base/flags.h"
#include "base/intrusive_list.h"
#include "base/lifecycle.h"
#include "base/platform.h"
#include "context/fcontext.h"

namespace bthread {

BTHREAD_DEFINE_INT32(bthread_max_blocking_threads, 256,
                     "Calls that may run on helper threads at once; more wait their turn", 1,
                     65536);

namespace internal {
namespace {

constexpr Nanos kIdleBeforeRetiring = kSecond;

using Call = HelperCall;

// It belongs to its thread until the pool stops, and then to whoever stopped it.
struct Helper {
  enum State : uint32_t { kIdle, kBusy, kDismissed };

  pthread_t thread{};
  // A futex word. Relaxed: it is written, and acted on, only under the pool's mutex.
  Atomic<uint32_t> state{kIdle};
  Call* call = nullptr;    // Given to it and not yet taken. Under the pool's mutex.
  Helper* next = nullptr;  // In the ring of idle helpers or of busy ones.
  Helper* prev = nullptr;
};

class HelperPool {
 public:
  bool Submit(Call* call);
  // Calls that are running finish first, and of those in the queue only the ones that must.
  void Stop();
  void ResetAfterFork();

 private:
  static Helper* Hire();
  static void* Main(void* helper);

  Helper* Employ();
  Call* AwaitCall(Helper* helper);
  Call* FinishCall(Helper* helper);

  std::mutex mutex_;            // Guards the rest.
  IntrusiveQueue<Call> queue_;  // Empty unless some helper is busy.
  Helper* busy_ = nullptr;
  Helper* idle_ = nullptr;  // Newest first, so that a surplus stays idle and retires.
  int busy_count_ = 0;
};

HelperPool g_pool;
unsigned g_forks = 0;  // Written only while the process has one thread.

BTHREAD_AT_LOAD void Subscribe() {
  AtForkInChild([] { g_pool.ResetAfterFork(); });
  AtStopWorld([] { g_pool.Stop(); });
}

bool HelperPool::Submit(Call* call) {
  std::unique_lock<std::mutex> lock(mutex_);
  if (WorldStopped()) return false;
  queue_.PushBack(call);
  // It goes round again only if the limit has been raised, or threads can be had once more.
  while (!queue_.empty() && busy_count_ < MostHelpers()) {
    Helper* helper = Employ();
    if (helper == nullptr) break;
    // Once the mutex is free the helper may run the call and retire, so only this address is kept.
    Atomic<uint32_t>* state = &helper->state;
    const bool last = queue_.empty();
    if (last) lock.unlock();
    FutexWake(state);
    if (last) return true;
  }
  if (busy_count_ == 0) queue_.PopFront();  // Nobody would ever take it.
  return busy_count_ != 0;
}

// Gives the first call in the queue to an idle helper or a new one, which must then be woken.
Helper* HelperPool::Employ() {
  Helper* helper = idle_ != nullptr ? idle_ : Hire();
  if (helper == nullptr) return nullptr;
  if (helper == idle_) RingRemove(&idle_, helper);
  RingPushBack(&busy_, helper);
  ++busy_count_;
  helper->call = queue_.PopFront();
  helper->state.store(Helper::kBusy, memory_order_relaxed);
  return helper;
}

Helper* HelperPool::Hire() {
  auto* helper = new (std::nothrow) Helper();
  if (helper == nullptr) return nullptr;
  const int error =
      StartThread(&helper->thread, Main, helper, ThreadSignals::kBlocked, "a blocking call");
  if (error == 0) return helper;
  delete helper;
  return nullptr;
}

void* HelperPool::Main(void* helper) {
  auto* self = static_cast<Helper*>(helper);
  pthread_setname_np(pthread_self(), "bthread_helper");

  const unsigned forks = g_forks;
  Call* call = nullptr;
  while (call != nullptr || (call = g_pool.AwaitCall(self)) != nullptr) {
    call->Run();
    if (g_forks != forks) exit(0);  // The call forked, and its caller is in the other process.
    bthread_reset_fp_control();     // In case the call has changed it.
    // In this order, so that the caller's next call finds this helper free.
    Call* next = g_pool.FinishCall(self);
    call->Finish();
    call = next;
  }
  return nullptr;
}

// Null when the thread is to end.
Call* HelperPool::AwaitCall(Helper* helper) {
  const Nanos deadline = Now() + kIdleBeforeRetiring;
  while (helper->state.load(memory_order_relaxed) == Helper::kIdle &&
         FutexWait(&helper->state, Helper::kIdle, deadline)) {
  }
  const std::lock_guard<std::mutex> lock(mutex_);
  const uint32_t state = helper->state.load(memory_order_relaxed);
  if (state == Helper::kBusy) return std::exchange(helper->call, nullptr);
  if (state == Helper::kIdle) {
    RingRemove(&idle_, helper);
    DetachThread(helper->thread);
    delete helper;
  }
  return nullptr;
}

// Returns the helper's next call, if one is waiting.
Call* HelperPool::FinishCall(Helper* helper) {
  const std::lock_guard<std::mutex> lock(mutex_);
  if (helper->state.load(memory_order_relaxed) == Helper::kDismissed) return nullptr;
  if (!queue_.empty() && busy_count_ <= MostHelpers()) return queue_.PopFront();
  RingRemove(&busy_, helper);
  --busy_count_;
  RingPushFront(&idle_, helper);
  helper->state.store(Helper::kIdle, memory_order_relaxed);
  return nullptr;
}

void HelperPool::Stop() {
  IntrusiveQueue<Helper> dismissed;
  IntrusiveQueue<Call> unstarted;
  {
    const std::lock_guard<std::mutex> lock(mutex_);
    for (Helper** ring : {&idle_, &busy_}) {
      while (Helper* helper = *ring) {
        RingRemove(ring, helper);
        helper->state.store(Helper::kDismissed, memory_order_relaxed);
        FutexWake(&helper->state);
        dismissed.PushBack(helper);
        // A helper that has yet to wake up for its call will now never take it.
        if (Call* call = std::exchange(helper->call, nullptr)) unstarted.PushBack(call);
      }
    }
    unstarted.Append(&queue_);
  }
  while (Helper* helper = dismissed.PopFront()) {
    if (pthread_equal(helper->thread, pthread_self()) != 0) {
      // This helper's own call has stopped the world, so the Helper must stay, and stay reachable.
      DetachThread(helper->thread);
      busy_ = helper;
    } else {
      JoinThread(helper->thread);
      delete helper;
    }
  }
  while (Call* call = unstarted.PopFront()) {
    if (!call->MustRunAtStop()) continue;
    call->Run();
    call->Finish();
  }
}

void HelperPool::ResetAfterFork() {
  new (this) HelperPool();
  ++g_forks;
}

}  // namespace

int MostHelpers() { return ReadFlag(FLAGS_bthread_max_blocking_threads); }

bool SubmitToHelper(HelperCall* call) { return g_pool.Submit(call); }

}  // namespace internal
}  // namespace bthread
