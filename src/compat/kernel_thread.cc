#include "compat/kernel_thread.h"

#include <array>
#include <mutex>
#include <new>
#include <utility>

#include "base/errno_guard.h"
#include "base/intrusive_list.h"
#include "base/lifecycle.h"
#include "compat/cleanup.h"
#include "compat/light_thread.h"
#include "compat/small_stack.h"
#include "context/switch.h"
#include "task/task_table.h"
#include "worker/cancellation.h"

namespace bthread::internal {
namespace {

constexpr pthread_t kKernelThreadBit = pthread_t{1} << 63;

// What is kept about a kernel thread, from its first need until its keys' destructors have run.
struct Record {
  TaskMeta stand_in{};
  CancelSource cancellation{};
  CancelTarget target{};
  pthread_t id{};
  Stack stack{};  // Its bounds are known only under AddressSanitizer.
  Record* next = nullptr;
  Record* prev = nullptr;

  void* result = PTHREAD_CANCELED;  // Unless it calls pthread_exit().
  int destructor_rounds = 0;
  // Of one that we have created.
  void* (*fn)(void*) = nullptr;
  void* arg = nullptr;
};

struct Shard {
  std::mutex mutex;
  Record* records = nullptr;
};

std::array<Shard, 61> g_shards;
BTHREAD_THREAD_LOCAL Record* tls_record = nullptr;
pthread_key_t g_last_key;  // Its destructor is the last thing that a thread does.
bool g_has_key = false;

Shard& ShardOf(pthread_t glibc_id) { return g_shards[glibc_id % g_shards.size()]; }

void AfterKeyDestructors(void* value) {
  // It asks for another round until the destructors of other keys, and so of bthread keys, have
  // run.
  constexpr int kRounds = 3;
  auto* record = static_cast<Record*>(value);
  if (record->stack.limit != nullptr) ForgetUnwoundFrames(record->stack);  // If it was cancelled.
  const bool is_awaited = record->fn != nullptr || IsMainThread();
  if (is_awaited && ++record->destructor_rounds < kRounds) {
    pthread_setspecific(g_last_key, record);
    return;
  }
  if (IsMainThread()) OutliveOtherThreads(record->result);
  {
    const std::lock_guard<std::mutex> lock(ShardOf(record->id).mutex);
    RingRemove(&ShardOf(record->id).records, record);
  }
  tls_record = nullptr;
  delete record;
  if (is_awaited) CountKernelThreads(-1);
}

BTHREAD_AT_LOAD void Subscribe() {
  g_has_key = pthread_key_create(&g_last_key, AfterKeyDestructors) == 0;
  AtForkInChild([] {
    for (Shard& shard : g_shards) new (&shard) Shard();
    if (tls_record != nullptr) RingPushBack(&ShardOf(tls_record->id).records, tls_record);
  });
}

// Makes it the calling thread's. False if that cannot be arranged.
bool Adopt(Record* record) {
  if (!g_has_key || pthread_setspecific(g_last_key, record) != 0) return false;
  record->id = pthread_self();
  record->stack = ThisThreadsStack();
  record->stand_in.stack_type.set(BTHREAD_STACKTYPE_PTHREAD);
  record->cancellation.Reset(0, kNever, 0);
  record->target.Reset(&record->cancellation, nullptr);
  record->target.Bind(&record->stand_in);
  tls_record = record;
  const std::lock_guard<std::mutex> lock(ShardOf(record->id).mutex);
  RingPushBack(&ShardOf(record->id).records, record);
  return true;
}

// For a plain thread. Null if there is no memory.
Record* OwnRecord() {
  if (tls_record != nullptr) return tls_record;
  const ErrnoGuard keep_errno;
  auto* record = new (std::nothrow) Record();
  if (record != nullptr && !Adopt(record)) delete record;
  return tls_record;
}

// Held by a creator until it has stored the new thread's id, which that thread may read at once.
std::mutex g_creating;

BTHREAD_AT_LOAD void SubscribeCreation() {
  AtForkInChild([] { new (&g_creating) std::mutex(); });
}

void* Run(void* value) {
  auto* record = static_cast<Record*>(value);
  { const std::lock_guard<std::mutex> wait_for_id(g_creating); }
  void* (*fn)(void*) = record->fn;
  void* arg = record->arg;
  if (!Adopt(record)) {
    delete record;
    CountKernelThreads(-1);
  }
  return CallOnGivenStack(fn, arg);
}

}  // namespace

bool IsKernelThread(pthread_t id) {
  return (id & kKernelThreadBit) != 0 || (id != INVALID_BTHREAD && id == MainThreadsAlias());
}

pthread_t GlibcId(pthread_t id) {
  return id == MainThreadsAlias() ? MainThread() : id & ~kKernelThreadBit;
}

pthread_t IdOfKernelThread(pthread_t glibc_id) {
  const bool has_alias = glibc_id == MainThread() && MainThreadsAlias() != INVALID_BTHREAD;
  return has_alias ? MainThreadsAlias() : glibc_id | kKernelThreadBit;
}

bool HasEndedUnjoined(pthread_t id) {
  if (LightThread::Of(FindRunningTask(id)) != nullptr) return true;  // It is in its last steps.
  return FindRunningTask(id) == nullptr && HasUnclaimedResult(id);
}

int StartKernelThread(pthread_t* id, const pthread_attr_t& attr, void* (*fn)(void*), void* arg) {
  auto* record = new (std::nothrow) Record();
  if (record == nullptr) return EAGAIN;
  record->fn = fn;
  record->arg = arg;
  CountKernelThreads(1);
  pthread_t glibc_id{};
  const std::lock_guard<std::mutex> lock(g_creating);
  if (const int error = CreateWithRoom(&glibc_id, attr, Run, record)) {
    delete record;
    CountKernelThreads(-1);
    return error;
  }
  *id = glibc_id | kKernelThreadBit;
  return 0;
}

void NoteThreadCreated() {
  CountCreation();
  if (IsMainThread()) OwnRecord();  // In case it is cancelled.
}

void ExitKernelThread(void* result) {
  Record* record = IsMainThread() ? OwnRecord() : nullptr;
  if (record != nullptr) record->result = result;
  if (record == nullptr && IsMainThread()) OutliveOtherThreads(result);
  pthread_exit(result);
}

int CancelKernelThread(pthread_t glibc_id) {
  CancelBatch batch;
  Shard& shard = ShardOf(glibc_id);
  const std::lock_guard<std::mutex> lock(shard.mutex);
  // Under the lock, or the thread might end and a new one be found under its id.
  const int error = pthread_cancel(glibc_id);
  for (Record* each = shard.records; each != nullptr; each = RingNext(shard.records, each)) {
    if (each->id == glibc_id && each->cancellation.Cancel()) batch.Add(&each->target);
  }
  return error;
}

TaskMeta* UncancelledStandIn() {
  Record* record = OwnRecord();
  return record != nullptr && record->cancellation.cause() == 0 ? &record->stand_in : nullptr;
}

}  // namespace bthread::internal
