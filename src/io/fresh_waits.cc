#include "io/fresh_waits.h"

#include <algorithm>
#include <array>
#include <new>

#include "io/descriptor_table.h"
#include "io/system_poll.h"
#include "worker/task_group.h"

namespace bthread::internal {
namespace {

constexpr uint32_t kCapacity = 256;

// It names a wait without pointing to it, so a wait that ends some other way leaves it behind.
struct Note {
  uint64_t ticket;
  int fd;
  uint16_t events;
  uint16_t polls;
};
static_assert(kAllEvents <= UINT16_MAX);

using Notes = std::array<Note, kCapacity>;

// Only the worker adds notes. Anyone may take them all.
struct FreshList {
  // Acquire: pairs with RoomIn().
  static FreshList* Of(FreshDescriptorWaits* waits) {
    return static_cast<FreshList*>(waits->state.load(memory_order_acquire));
  }

  SpinLock lock;  // Guards the notes, and writes to their count and to `unpolled_since`.
  Relaxed<uint32_t> count;
  Notes notes;
};

// There must be room.
void Append(FreshDescriptorWaits* waits, const Note* notes, uint32_t count) {
  FreshList* list = FreshList::Of(waits);
  const SpinGuard guard(list->lock);
  if (list->count.get() == 0) waits->unpolled_since.set(Now());
  std::copy_n(notes, count, list->notes.begin() + list->count.get());
  list->count.add(count);
}

uint32_t TakeAll(FreshDescriptorWaits* waits, Notes* notes) {
  FreshList* list = FreshList::Of(waits);
  if (list == nullptr) return 0;
  const SpinGuard guard(list->lock);
  const uint32_t count = list->count.get();
  std::copy_n(list->notes.begin(), count, notes->begin());
  list->count.set(0);
  waits->unpolled_since.set(kNever);
  return count;
}

// How many more notes the calling worker's own list can take.
uint32_t RoomIn(FreshDescriptorWaits* waits) {
  if (BTHREAD_UNLIKELY(FreshList::Of(waits) == nullptr)) {
    auto* list = new (std::nothrow) FreshList();
    if (list == nullptr) return 0;
    waits->state.store(list, memory_order_release);
  }
  return kCapacity - FreshList::Of(waits)->count.get();
}

}  // namespace

bool AddFreshWait(FreshDescriptorWaits* waits, int fd, uint32_t events, uint64_t ticket) {
  if (RoomIn(waits) == 0) return false;
  const Note note{ticket, fd, static_cast<uint16_t>(events), 0};
  Append(waits, &note, 1);
  return true;
}

void PollFreshDescriptors(FreshDescriptorWaits* waits, bool hand_over) {
  Notes notes;
  const uint32_t count = TakeAll(waits, &notes);
  if (count == 0) return;

  std::array<pollfd, kCapacity> requests;
  for (uint32_t i = 0; i < count; ++i) requests[i] = PollRequest(notes[i].fd, notes[i].events);
  // It fails if there are more notes than RLIMIT_NOFILE, or for want of kernel memory.
  const bool failed = PollUntil(requests.data(), count, kExpired) < 0;
  // What is left stays with the caller. Another worker may have gone to sleep meanwhile.
  TaskGroup* keeper = hand_over || failed ? nullptr : TaskGroup::Current();
  const uint32_t room = keeper == nullptr ? 0 : RoomIn(&keeper->fresh_waits());

  Wakeups wakeups;
  uint32_t kept = 0;
  for (uint32_t i = 0; i < count; ++i) {
    Note& note = notes[i];
    if (const uint32_t found = failed ? 0 : EventsFound(requests[i])) {
      FindDescriptor(waits->tag, note.fd)->Report(found, note.ticket, &wakeups);
    } else if (kept == room || ++note.polls == kPollsBeforeEpoll) {
      FindDescriptor(waits->tag, note.fd)->Watch({waits->tag, note.fd}, note.ticket, &wakeups);
    } else {
      notes[kept++] = note;
    }
  }
  if (kept != 0) Append(&keeper->fresh_waits(), notes.data(), kept);
}

}  // namespace bthread::internal
