#include "local/key_table_pool.h"

#include <bthread/unstable.h>

#include <new>
#include <utility>

#include "base/errno_guard.h"
#include "base/lifecycle.h"
#include "base/spin_lock.h"
#include "local/key_registry.h"
#include "local/task_locals.h"
#include "worker/task_group.h"

namespace bthread::internal {
namespace {

struct alignas(kCacheLine) ShelfLock : SpinLock {};

std::array<ShelfLock, KeyTablePool::kShelves> g_shelf_locks;

// Pools outlive a fork. A shelf that another thread was changing has its count off by one.
BTHREAD_AT_LOAD void Subscribe() {
  AtForkInChild([] {
    for (ShelfLock& lock : g_shelf_locks) lock.unlock();
  });
}

size_t HomeShelf() {
  constexpr size_t kTagStride = 7;  // Keeps the first workers of different tags apart.
  const TaskGroup* group = TaskGroup::Current();
  if (group == nullptr) return 0;
  return (group->index() + kTagStride * group->tag()) % KeyTablePool::kShelves;
}

// For the one writer that a lock admits. Release: pairs with the loads in FindStockedShelf().
void Increment(Atomic<uint64_t>* count) {
  count->store(count->load(memory_order_relaxed) + 1, memory_order_release);
}

// Adds a table that holds make(argument) under the key. False if memory or values have run out.
bool AddTable(KeyTablePool* pool, bthread_key_t key, void* (*make)(const void*),
              const void* argument) {
  KeyTable* table = KeyTable::Create();
  if (table == nullptr) return false;
  // The room comes first, so that no value is made and then has nowhere to go.
  void* value = table->MakeRoomFor(key) ? make(argument) : nullptr;
  table->Set(key, value);

  KeyTable** holder = &CurrentLocals()->key_table;
  const StandIn stand_in(holder, table);
  if (value == nullptr) {
    KeyTable::Destroy(holder);
    return false;
  }
  pool->HandBack(holder);
  return true;
}

}  // namespace

int KeyTablePool::Init() {
  const ErrnoGuard keep_errno;
  auto* shelves = new (std::nothrow) Shelves();
  // Release: pairs with the acquire loads of shelves_. A bthread that was started before the pool
  // was last destroyed may still name it, and has no other way to see the new shelves.
  shelves_.store(shelves, memory_order_release);
  return shelves == nullptr ? ENOMEM : 0;
}

void KeyTablePool::Destroy() {
  const ErrnoGuard keep_errno;
  Shelves* shelves = shelves_.exchange(nullptr, memory_order_acquire);  // Pairs with Init().
  if (shelves == nullptr) return;
  // Whoever saw the shelves did so under one of the locks, and has finished when we have had it.
  std::array<KeyTable*, kShelves> tops;
  for (size_t index = 0; index < kShelves; ++index) {
    const SpinGuard guard(g_shelf_locks[index]);
    tops[index] = (*shelves)[index].top;
  }
  delete shelves;

  KeyTable** holder = &CurrentLocals()->key_table;
  for (KeyTable* table : tops) {
    while (table != nullptr) {
      const StandIn stand_in(holder, std::exchange(table, table->next));
      KeyTable::Destroy(holder);
    }
  }
}

KeyTable* KeyTablePool::TakeFrom(size_t index) {
  const SpinGuard guard(g_shelf_locks[index]);
  Shelves* shelves = shelves_.load(memory_order_acquire);
  if (shelves == nullptr) return nullptr;
  Shelf& shelf = (*shelves)[index];
  KeyTable* table = shelf.top;
  if (table == nullptr) {
    // This changes nothing, unless a fork has left the counts wrong and Take() would never end.
    shelf.departures.store(shelf.arrivals.load(memory_order_relaxed), memory_order_release);
    return nullptr;
  }
  shelf.top = table->next;
  Increment(&shelf.departures);
  return table;
}

// Returns a shelf that had a table, or kShelves if all were empty at one moment. Tables move
// between shelves during a pass, so it takes two passes that find nothing, with no arrival in
// between, to show that.
size_t KeyTablePool::FindStockedShelf(size_t home) const {
  const SpinGuard guard(g_shelf_locks[home]);
  const Shelves* shelves = shelves_.load(memory_order_acquire);
  if (shelves == nullptr) return kShelves;
  for (uint64_t earlier_total = 0;;) {
    uint64_t total = 0;
    for (size_t step = 1; step <= kShelves; ++step) {
      const size_t index = (home + step) % kShelves;
      const uint64_t departures = (*shelves)[index].departures.load(memory_order_acquire);
      const uint64_t arrivals = (*shelves)[index].arrivals.load(memory_order_acquire);
      if (arrivals != departures) return index;
      total += arrivals;
    }
    if (std::exchange(earlier_total, total) == total) return kShelves;
  }
}

KeyTable* KeyTablePool::Take() {
  const size_t home = HomeShelf();
  for (size_t index = home; index != kShelves; index = FindStockedShelf(home)) {
    if (KeyTable* table = TakeFrom(index)) return table;
  }
  return nullptr;
}

bool KeyTablePool::Put(KeyTable* table) {
  const size_t home = HomeShelf();
  const SpinGuard guard(g_shelf_locks[home]);
  Shelves* shelves = shelves_.load(memory_order_acquire);
  if (shelves == nullptr) return false;
  Shelf& shelf = (*shelves)[home];
  table->next = shelf.top;
  Increment(&shelf.arrivals);
  shelf.top = table;
  return true;
}

void KeyTablePool::HandBack(KeyTable** holder) {
  if (!destroyed()) {
    KeyTable::PrepareForReuse(holder);
    if (Put(*holder)) {
      *holder = nullptr;
      return;
    }
  }
  KeyTable::Destroy(holder);
}

size_t KeyTablePool::CountFree() const {
  const SpinGuard guard(g_shelf_locks[HomeShelf()]);
  const Shelves* shelves = shelves_.load(memory_order_acquire);
  if (shelves == nullptr) return 0;
  size_t count = 0;
  for (const Shelf& shelf : *shelves) {
    // Departures first: each has an arrival before it, so the difference is never negative.
    const uint64_t departures = shelf.departures.load(memory_order_acquire);
    count += shelf.arrivals.load(memory_order_acquire) - departures;
  }
  return count;
}

}  // namespace bthread::internal

using namespace bthread::internal;

int bthread_keytable_pool_init(bthread_keytable_pool_t* pool) {
  return pool == nullptr ? EINVAL : KeyTablePool::From(pool)->Init();
}

int bthread_keytable_pool_destroy(bthread_keytable_pool_t* pool) {
  if (pool == nullptr) return EINVAL;
  KeyTablePool::From(pool)->Destroy();
  return 0;
}

int bthread_keytable_pool_getstat(bthread_keytable_pool_t* pool,
                                  bthread_keytable_pool_stat_t* stat) {
  if (pool == nullptr || stat == nullptr) return EINVAL;
  stat->nfree = KeyTablePool::From(pool)->CountFree();
  return 0;
}

void bthread_keytable_pool_reserve(bthread_keytable_pool_t* pool, size_t n, bthread_key_t key,
                                   void* ctor(const void*), const void* ctor_arg) {
  if (pool == nullptr || ctor == nullptr) return;
  const ErrnoGuard keep_errno;
  KeyTablePool* tables = KeyTablePool::From(pool);
  for (size_t count = tables->CountFree(); count < n; ++count) {
    if (tables->destroyed() || !g_keys.Exists(key) || !AddTable(tables, key, ctor, ctor_arg)) {
      return;
    }
  }
}

// No thread keeps tables to itself: any bthread can take any free one.
int get_thread_local_keytable_list_length(bthread_keytable_pool_t* pool) {
  return pool == nullptr ? EINVAL : 0;
}
