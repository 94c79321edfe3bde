// The pool behind bthread_keytable_pool_t.
//
// Free tables lie on shelves. A worker has a home shelf, so workers seldom share a lock or a cache
// line, and it takes from the others when that one is empty. A table is therefore made only when
// none at all is free, and their number never passes the peak of the bthreads that use keys.
//
// Bthreads may still use a pool while it is destroyed, so the shelves' locks cannot be freed with
// them. They are static: lock i guards shelf i of every pool, and holding any of them keeps the
// shelves of a pool that was seen alive from being freed.
#pragma once

#include <bthread/types.h>

#include <array>
#include <cstddef>
#include <cstdint>

#include "base/atomic.h"
#include "base/compiler.h"
#include "base/opaque.h"
#include "local/key_table.h"

namespace bthread::internal {

// All-zero bytes are a destroyed pool.
class KeyTablePool {
 public:
  static constexpr size_t kShelves = 16;

  static KeyTablePool* From(bthread_keytable_pool_t* pool) { return Unwrap<KeyTablePool>(pool); }

  // 0 or ENOMEM.
  int Init();
  // Runs destructors, which may park.
  void Destroy();
  bool destroyed() const { return shelves_.load(memory_order_relaxed) == nullptr; }

  // Null if there is no free table.
  KeyTable* Take();

  // Moves the table at *holder, which is the caller's, to the pool; or destroys it if the pool has
  // been destroyed. Either may run destructors.
  void HandBack(KeyTable** holder);

  size_t CountFree() const;

 private:
  struct alignas(kCacheLine) Shelf {
    KeyTable* top = nullptr;
    // These only grow, and may be read without the shelf's own lock.
    Atomic<uint64_t> arrivals{0};
    Atomic<uint64_t> departures{0};
  };
  using Shelves = std::array<Shelf, kShelves>;

  KeyTable* TakeFrom(size_t index);
  size_t FindStockedShelf(size_t home) const;
  bool Put(KeyTable* table);

  Atomic<Shelves*> shelves_;
};

}  // namespace bthread::internal
