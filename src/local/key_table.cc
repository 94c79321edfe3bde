#include "local/key_table.h"

#include <algorithm>
#include <climits>
#include <new>
#include <utility>

#include "base/errno_guard.h"
#include "base/log.h"
#include "base/thread_cached_pool.h"
#include "local/key_registry.h"

namespace bthread::internal {
namespace {

using Tables = ThreadCachedPool<KeyTable>;

// Returns null, for the caller to pass on.
BTHREAD_COLD std::nullptr_t ReportNoMemory() {
  static RateLimit limit;
  if (limit.Allow()) {
    LogError("cannot hold a key's value: address space or memory has run out (RLIMIT_AS)");
  }
  return nullptr;
}

}  // namespace

KeyTable KeyTable::empty_;

KeyTable* KeyTable::Create() {
  KeyTable* table = Tables::Allocate();
  if (table == nullptr) return ReportNoMemory();
  table->first_page_ = {};
  table->first_page_link_ = &table->first_page_;
  table->pages_ = &table->first_page_link_;
  table->page_count_ = 1;
  table->set_aside_ = nullptr;
  table->progress_ = {};
  return table;
}

void KeyTable::Free() {
  if (page_count_ > 1) {
    std::for_each(pages_ + 1, pages_ + page_count_, [](Page* page) { delete page; });
    delete[] pages_;
  }
  first_page_ = {};  // A leak checker takes any pointer that is left here for a reference.
  Tables::Free(slot_);
}

KeyTable::Entry* KeyTable::FindOrAdd(uint32_t index) {
  if (Entry* entry = Find(index)) return entry;
  const ErrnoGuard keep_errno;
  const uint32_t page = index / kPageEntries;
  if (page >= page_count_) {
    const uint32_t count = std::max(page + 1, std::min(2 * page_count_, kMaxKeys / kPageEntries));
    Page** pages = new (std::nothrow) Page*[count]();
    if (pages == nullptr) return ReportNoMemory();
    std::copy_n(pages_, page_count_, pages);
    if (page_count_ > 1) delete[] pages_;
    pages_ = pages;
    page_count_ = count;
  }
  pages_[page] = new (std::nothrow) Page();
  return pages_[page] == nullptr ? ReportNoMemory() : Find(index);
}

bool KeyTable::SetSlowly(bthread_key_t key, void* value) {
  if (value == nullptr && Find(key.index) == nullptr) return true;
  Entry* entry = FindOrAdd(key.index);
  if (entry == nullptr) return false;
  const bool orphans_value = entry->unseen && entry->version == key.version &&
                             entry->value != value && g_keys.DestructorOf(key);
  if (orphans_value && !SetAside(key, entry->value)) return false;
  *entry = {value, key.version, false};
  return true;
}

// A holder sets aside at most one value for each key, so a second table has room for them all.
bool KeyTable::SetAside(bthread_key_t key, void* value) {
  if (set_aside_ == nullptr) set_aside_ = Create();
  Entry* entry = set_aside_ == nullptr ? nullptr : set_aside_->FindOrAdd(key.index);
  if (entry != nullptr) *entry = {value, key.version, false};
  return entry != nullptr;
}

// A destructor may add pages, so each entry is looked up afresh.
void KeyTable::DestroyValues() {
  while (progress_.round < PTHREAD_DESTRUCTOR_ITERATIONS) {
    while (progress_.next_index < page_count_ * kPageEntries) {
      const uint32_t index = progress_.next_index;
      Entry* entry = Find(index);
      progress_.next_index += entry == nullptr ? kPageEntries : 1;
      if (entry == nullptr || entry->value == nullptr) continue;
      // A value with no destructor stays, for the destructors of other keys to read.
      const KeyDestructor destructor = g_keys.DestructorOf({index, entry->version});
      if (!destructor) continue;
      progress_.ran_destructor = true;
      destructor(std::exchange(entry->value, nullptr));
    }
    if (!progress_.ran_destructor) break;
    progress_ = {progress_.round + 1, 0, false};
  }
}

void KeyTable::DestroySetAsideValues(KeyTable** holder) {
  if (set_aside_ == nullptr) return;
  const StandIn stand_in(holder, set_aside_);
  set_aside_->DestroyValues();
  set_aside_->ForEachEntry([](Entry& entry) { entry = {}; });
  set_aside_->progress_ = {};
}

void KeyTable::PrepareForReuse(KeyTable** holder) {
  KeyTable* table = *holder;
  table->DestroySetAsideValues(holder);
  table->ForEachEntry([](Entry& entry) { entry.unseen = entry.value != nullptr; });
}

void KeyTable::Destroy(KeyTable** holder) {
  KeyTable* table = *holder;
  table->DestroySetAsideValues(holder);
  // A destructor answers for any value that it overwrites, as it does in a table of no pool.
  table->ForEachEntry([](Entry& entry) { entry.unseen = false; });
  table->DestroyValues();
  *holder = nullptr;
  if (table->set_aside_ != nullptr) table->set_aside_->Free();
  table->Free();
}

}  // namespace bthread::internal
