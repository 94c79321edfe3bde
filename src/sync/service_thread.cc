#include "sync/service_thread.h"

#include <bthread/errno.h>

#include <new>

#include "base/intrusive_list.h"
#include "base/lifecycle.h"
#include "base/platform.h"
#include "base/scope_exit.h"
#include "sync/wait_queue.h"

namespace bthread::internal {
namespace {

std::mutex g_ring_mutex;
ServiceThread* g_running = nullptr;  // Under g_ring_mutex. A member's thread holds a reference.

BTHREAD_AT_LOAD void Subscribe() {
  AtStopWorld(ServiceThread::StopAll);
  AtForkInChild(ServiceThread::ResetAfterFork);
}

// Under g_ring_mutex.
void LeaveRing(ServiceThread* thread) {
  if (thread->next == nullptr) return;
  RingRemove(&g_running, thread);
  thread->next = nullptr;
}

}  // namespace

ServiceThread::~ServiceThread() {
  if (joinable_) DetachThread(thread_);
}

void ServiceThread::Unref() {
  // Release and acquire: every holder's use of the object comes before the last one deletes it.
  if (references_.fetch_sub(1, memory_order_acq_rel) == 1) delete this;
}

int ServiceThread::Start(const char* name, const char* purpose) {
  // StopAll() takes the mutex after the world is marked, so it misses no thread that starts.
  const std::lock_guard<std::mutex> lock(g_ring_mutex);
  if (WorldStopped()) return ESTOP;
  name_ = name;
  if (const int error = StartThread(&thread_, Main, this, ThreadSignals::kProgram, purpose)) {
    return error;
  }
  joinable_ = true;
  Ref();  // In time, since the thread takes the mutex before it gives this up.
  RingPushBack(&g_running, this);
  return 0;
}

void* ServiceThread::Main(void* self) {
  auto* thread = static_cast<ServiceThread*>(self);
  pthread_setname_np(pthread_self(), thread->name_);
  const ScopeExit finish([thread] { thread->Finish(); });
  thread->Run();
  return nullptr;
}

void ServiceThread::Finish() {
  if (inherited()) return;  // A callback has forked, and this is the child.
  {
    const std::lock_guard<std::mutex> lock(g_ring_mutex);
    LeaveRing(this);
  }
  {
    WaitQueue joiners(&finished_);
    finished_ = true;
    joiners.WakeAll();
  }
  Unref();
}

void ServiceThread::Join() {
  if (pthread_equal(pthread_self(), thread_) != 0) {
    // There may never be another caller. One that holds the mutex is joining us already.
    const std::unique_lock<std::mutex> lock(join_mutex_, std::try_to_lock);
    if (lock && std::exchange(joinable_, false)) DetachThread(thread_);
    return;
  }
  // A callback may take long, or need this worker. But in a stopped world no bthread resumes.
  if (!WorldStopped() || CurrentTask() == nullptr) {
    QueuedWaiter waiter(WaitReason::kJoin, nullptr);
    WaitQueue joiners(&finished_);
    if (!finished_) joiners.Wait(&waiter);
  }
  const std::lock_guard<std::mutex> lock(join_mutex_);
  if (std::exchange(joinable_, false)) JoinThread(thread_);
}

void ServiceThread::StopAll() {
  std::unique_lock<std::mutex> lock(g_ring_mutex);
  // All are told first, so that none works on while another's slow callback is waited for.
  for (ServiceThread* thread = g_running; thread != nullptr;) {
    thread->RequestStop();
    thread = RingNext(g_running, thread);
  }
  while (ServiceThread* thread = g_running) {
    LeaveRing(thread);
    thread->Ref();
    lock.unlock();
    thread->Join();
    thread->Unref();
    lock.lock();
  }
}

void ServiceThread::ResetAfterFork() {
  new (&g_ring_mutex) std::mutex();
  g_running = nullptr;
  ++current_generation_;
}

}  // namespace bthread::internal
