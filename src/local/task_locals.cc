// What belongs to the calling bthread or plain thread: its keys' values and its assigned data, and
// what becomes of them when it ends.

#include "local/task_locals.h"

#include <bthread/bthread.h>

#include <utility>

#include "base/errno_guard.h"
#include "base/lifecycle.h"
#include "base/log.h"
#include "local/key_registry.h"
#include "local/key_table.h"
#include "local/key_table_pool.h"
#include "local/span.h"
#include "worker/hooks.h"
#include "worker/task_group.h"

namespace bthread::internal {
namespace {

// Not a PerThread: these must stay in place while destructors run, and survive a fork.
BTHREAD_THREAD_LOCAL TaskLocals tls_locals;

BTHREAD_NOINLINE TaskLocals* ThreadLocals() {
  BTHREAD_READS_THREAD_STATE();
  return &tls_locals;
}

BTHREAD_ALWAYS_INLINE TaskLocals* LocalsOf(TaskMeta* task) {
  return BTHREAD_LIKELY(task != nullptr) ? &task->locals : ThreadLocals();
}

bool IsOwnTable(const KeyTable* table) { return table != nullptr && table != KeyTable::Empty(); }

// A bthread that forks is the child's main thread, and takes its values along. The priority puts
// this ahead of the scheduler's handler, which forgets the bthread.
__attribute__((constructor(101))) void Subscribe() {
  AtForkInChild([] {
    if (TaskMeta* task = CurrentTask()) *ThreadLocals() = std::exchange(task->locals, {});
  });
}

// Has the calling thread's table destroyed when the thread ends. If a later pthread destructor sets
// a key again, this is called again, and libc goes round once more.
bool DestroyTableAtThreadExit() {
  static pthread_once_t once = PTHREAD_ONCE_INIT;
  static pthread_key_t key;
  static bool has_key = false;
  const ErrnoGuard keep_errno;
  pthread_once(&once, [] {
    const auto destroy = [](void* holder) {
      auto** table = static_cast<KeyTable**>(holder);
      if (IsOwnTable(*table)) KeyTable::Destroy(table);
    };
    has_key = pthread_key_create(&key, destroy) == 0;
  });
  if (has_key && pthread_setspecific(key, &ThreadLocals()->key_table) == 0) return true;
  static RateLimit limit;
  if (limit.Allow()) {
    LogError("cannot hold a key's value: memory or pthread keys (PTHREAD_KEYS_MAX) have run out");
  }
  return false;
}

KeyTablePool* PoolOf(const TaskMeta* task) {
  return task == nullptr ? nullptr : KeyTablePool::From(task->keytable_pool.get());
}

// A bthread asks its pool for a table once, when it first uses a key. If there is none it stays
// without, so that a key which it has read as null cannot take on a value behind its back.
BTHREAD_NOINLINE KeyTable* BorrowTable(TaskMeta* task) {
  KeyTablePool* pool = PoolOf(task);
  if (pool == nullptr) return KeyTable::Empty();
  KeyTable* table = pool->Take();
  return task->locals.key_table = table != nullptr ? table : KeyTable::Empty();
}

BTHREAD_NOINLINE int SetFirstValue(TaskMeta* task, bthread_key_t key, void* value) {
  KeyTable* table = LocalsOf(task)->key_table;
  if (table == nullptr) table = BorrowTable(task);
  if (table == KeyTable::Empty()) {
    if (value == nullptr) return 0;
    if (task == nullptr && !DestroyTableAtThreadExit()) return ENOMEM;
    table = KeyTable::Create();
    if (table == nullptr) return ENOMEM;
    LocalsOf(task)->key_table = table;
  }
  return table->Set(key, value) ? 0 : ENOMEM;
}

}  // namespace

TaskLocals* CurrentLocals() { return LocalsOf(CurrentTask()); }

void FinishTaskLocals(TaskMeta* task) {
  FinishSpan(task);
  KeyTable** holder = &task->locals.key_table;
  if (!IsOwnTable(*holder)) return;
  if (KeyTablePool* pool = PoolOf(task)) {
    pool->HandBack(holder);
  } else {
    KeyTable::Destroy(holder);
  }
}

}  // namespace bthread::internal

using namespace bthread::internal;

void* bthread_getspecific(bthread_key_t key) {
  if (BTHREAD_UNLIKELY(!g_keys.Exists(key))) return nullptr;
  TaskMeta* task = CurrentTask();
  KeyTable* table = LocalsOf(task)->key_table;
  if (BTHREAD_UNLIKELY(table == nullptr)) table = BorrowTable(task);
  return table->Get(key);
}

int bthread_setspecific(bthread_key_t key, void* value) {
  if (BTHREAD_UNLIKELY(!g_keys.Exists(key))) return EINVAL;
  TaskMeta* task = CurrentTask();
  KeyTable* table = LocalsOf(task)->key_table;
  if (BTHREAD_UNLIKELY(!IsOwnTable(table))) return SetFirstValue(task, key, value);
  return table->Set(key, value) ? 0 : ENOMEM;
}

void bthread_assign_data(void* data) { CurrentLocals()->assigned_data = data; }

void* bthread_get_assigned_data() { return CurrentLocals()->assigned_data; }
