// TimerThread, and the global one that is behind bthread_timer_add().

#include "callback/timer_thread.h"

#include <bthread/timer_thread.h>
#include <bthread/unstable.h>

#include <algorithm>
#include <mutex>
#include <new>

#include "base/errno_guard.h"
#include "base/lifecycle.h"
#include "base/opaque.h"
#include "base/platform.h"
#include "callback/timer_service.h"
#include "pool/task_control.h"

namespace bthread {
namespace internal {
namespace {

constexpr size_t kDefaultShards = 13;
constexpr size_t kMostShards = 1024;

std::mutex g_start_mutex;

BTHREAD_AT_LOAD void Subscribe() {
  AtForkInChild([] { new (&g_start_mutex) std::mutex(); });
}

// The contents of a TimerThread.
class ServiceHandle {
 public:
  static ServiceHandle* In(const TimerThread* thread) {
    return Unwrap<ServiceHandle>(const_cast<TimerThread*>(thread));
  }

  // Null unless it was started in this process.
  TimerService* IfStarted() const {
    TimerService* service = service_.load(memory_order_acquire);
    return BTHREAD_LIKELY(service != nullptr && !service->inherited()) ? service : nullptr;
  }

  // The same, but one that was running at a fork is started again first.
  TimerService* Get() {
    if (TimerService* service = IfStarted()) return service;
    const TimerService* inherited = service_.load(memory_order_acquire);
    if (inherited != nullptr) Start(inherited->shard_count());
    return IfStarted();
  }

  int Start(size_t shard_count) {
    const std::lock_guard<std::mutex> lock(g_start_mutex);
    TimerService* service = service_.load(memory_order_relaxed);
    if (service != nullptr && service->stopped()) return ESTOP;
    if (IfStarted() != nullptr) return 0;
    if (const int error = TimerService::Create(shard_count, &service)) return error;
    service_.store(service, memory_order_release);
    return 0;
  }

  void StopAndJoin() {
    TimerService* service = service_.load(memory_order_acquire);
    if (service == nullptr) return;
    service->RequestStop();
    if (!service->inherited()) service->Join();
  }

 private:
  Atomic<TimerService*> service_;  // Start() releases it to the acquire loads, which take no lock.
};

union GlobalTimerThread {
  constexpr GlobalTimerThread() : thread() {}
  ~GlobalTimerThread() {}  // NOLINT(modernize-use-equals-default): that would delete it.

  TimerThread thread;  // Never destroyed, so that static destructors can use it.
} g_global;

ServiceHandle* GlobalHandle() { return ServiceHandle::In(&g_global.thread); }

BTHREAD_COLD int StartGlobal() {
  const ErrnoGuard keep_errno;
  size_t shard_count = kDefaultShards;
  try {
    shard_count = std::clamp<size_t>(size_t{2} * UsableCpuCount(), kDefaultShards, kMostShards);
  } catch (const std::bad_alloc&) {
    shard_count = 1;
  }
  return GlobalHandle()->Start(shard_count);
}

int EnsureGlobal() {
  if (BTHREAD_LIKELY(GlobalHandle()->IfStarted() != nullptr)) return 0;
  return WorldStopped() ? ESTOP : StartGlobal();
}

}  // namespace

size_t PendingCallbackTimers() {
  const TimerService* service = GlobalHandle()->IfStarted();
  return service == nullptr ? 0 : service->CountPending();
}

}  // namespace internal

using namespace internal;

const TimerThread::TaskId TimerThread::INVALID_TASK_ID;

TimerThread::~TimerThread() {
  stop_and_join();
  if (TimerService* service = ServiceHandle::In(this)->IfStarted()) service->Unref();
}

int TimerThread::start(const TimerThreadOptions* options) {
  const size_t shard_count = options == nullptr ? kDefaultShards : options->num_buckets;
  if (shard_count == 0 || shard_count > kMostShards) return EINVAL;
  return ServiceHandle::In(this)->Start(shard_count);
}

void TimerThread::stop_and_join() { ServiceHandle::In(this)->StopAndJoin(); }

TimerThread::TaskId TimerThread::schedule(void (*fn)(void*), void* arg, const timespec& abstime) {
  TaskId id = INVALID_TASK_ID;
  if (TimerService* service = ServiceHandle::In(this)->Get()) service->Add(&id, abstime, fn, arg);
  return id;
}

int TimerThread::unschedule(TaskId task_id) {
  TimerService* service = ServiceHandle::In(this)->IfStarted();
  return service == nullptr ? -1 : static_cast<int>(service->Remove(task_id));
}

pthread_t TimerThread::thread_id() const {
  const TimerService* service = ServiceHandle::In(this)->Get();
  return service == nullptr ? pthread_t{} : service->id();
}

TimerThread* get_or_create_global_timer_thread() {
  return EnsureGlobal() == 0 ? &g_global.thread : nullptr;
}

TimerThread* get_global_timer_thread() {
  // In brpc the scheduler creates it, and programs count on that.
  if (TaskControl::IfStarted() != nullptr) return get_or_create_global_timer_thread();
  return GlobalHandle()->Get() != nullptr ? &g_global.thread : nullptr;
}

}  // namespace bthread

using namespace bthread::internal;

int bthread_timer_add(bthread_timer_t* id, timespec abstime, void (*on_timer)(void*), void* arg) {
  if (id == nullptr || on_timer == nullptr || !IsValidTime(&abstime)) return EINVAL;
  if (const int error = EnsureGlobal()) return error;
  return GlobalHandle()->IfStarted()->Add(id, abstime, on_timer, arg);
}

int bthread_timer_del(bthread_timer_t id) {
  const int result = g_global.thread.unschedule(id);
  return result < 0 ? EINVAL : result;
}
