// The values that one bthread or plain thread holds under keys.
//
// A table is a directory of small pages, of which the first is inline and the others are made when
// one of their keys is set. Only its holder touches it.
//
// A pooled table changes hands with its values alive. If a holder sets a key without having read
// the value that it inherited, nobody knows of that value any more. The table sets it aside, to be
// destroyed when that holder ends: setting a key never runs a destructor.
#pragma once

#include <bthread/types.h>

#include <array>
#include <cstdint>
#include <utility>

#include "base/compiler.h"

namespace bthread::internal {

class alignas(kCacheLine) KeyTable {
 public:
  // Null if there is no memory.
  static KeyTable* Create();

  // Stands for the table of a bthread that has found its pool empty. It may only be read.
  static KeyTable* Empty() { return &empty_; }

  // Destroys the values of the table at *holder, which destructors may use meanwhile, and then the
  // table, and clears *holder. If a destructor leaves by bthread_exit(), a second call carries on.
  static void Destroy(KeyTable** holder);

  // Readies the table at *holder for its next holder. It runs destructors as Destroy() does, but
  // only for the values that were set aside, in a table of their own that stands at *holder.
  static void PrepareForReuse(KeyTable** holder);

  // Both are for a key that exists. Set() is false if there is no memory.
  void* Get(bthread_key_t key) {
    Entry* entry = Find(key.index);
    if (entry == nullptr || entry->version != key.version) return nullptr;
    entry->unseen = false;
    return entry->value;
  }
  bool Set(bthread_key_t key, void* value) {
    Entry* entry = Find(key.index);
    if (BTHREAD_UNLIKELY(entry == nullptr || entry->unseen)) return SetSlowly(key, value);
    *entry = {value, key.version, false};
    return true;
  }

  // After this has returned true, the first Set() of the key cannot fail.
  bool MakeRoomFor(bthread_key_t key) { return FindOrAdd(key.index) != nullptr; }

  // For SlotPool. No id names a table, so it needs no version.
  static uint64_t LastVersion() { return 0; }
  void InitSlot(uint32_t index, uint64_t /*last_version*/) { slot_ = index; }

  KeyTable* next = nullptr;  // In a pool.

 private:
  static constexpr uint32_t kPageEntries = 8;

  struct Entry {
    void* value;
    uint32_t version;  // Of the key that the value was set under.
    bool unseen;       // An earlier holder set the value, and this one has not read it.
  };
  using Page = std::array<Entry, kPageEntries>;

  Entry* Find(uint32_t index) const {
    Page* page = index / kPageEntries < page_count_ ? pages_[index / kPageEntries] : nullptr;
    return page == nullptr ? nullptr : &(*page)[index % kPageEntries];
  }
  template <typename Visitor>
  void ForEachEntry(Visitor visit) {
    for (uint32_t page = 0; page < page_count_; ++page) {
      if (pages_[page] == nullptr) continue;
      for (Entry& entry : *pages_[page]) visit(entry);
    }
  }
  bool SetSlowly(bthread_key_t key, void* value);
  Entry* FindOrAdd(uint32_t index);
  bool SetAside(bthread_key_t key, void* value);
  void DestroyValues();
  void DestroySetAsideValues(KeyTable** holder);
  void Free();

  static KeyTable empty_;

  Page** pages_ = nullptr;  // Starts as &first_page_link_.
  uint32_t page_count_ = 0;
  uint32_t slot_ = 0;
  Page* first_page_link_ = nullptr;
  KeyTable* set_aside_ = nullptr;  // Kept once made, so that the steady state allocates nothing.

  // How far DestroyValues() has got.
  struct Progress {
    int round;
    uint32_t next_index;
    bool ran_destructor;  // In this round.
  } progress_{};

  Page first_page_{};
};

// Makes another table stand as the caller's for a scope.
class StandIn {
 public:
  StandIn(KeyTable** holder, KeyTable* table)
      : holder_(holder), own_(std::exchange(*holder, table)) {}
  ~StandIn() { *holder_ = own_; }
  StandIn(const StandIn&) = delete;
  StandIn& operator=(const StandIn&) = delete;

 private:
  KeyTable** const holder_;
  KeyTable* const own_;
};

}  // namespace bthread::internal
