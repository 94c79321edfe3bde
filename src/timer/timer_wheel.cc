#include "timer/timer_wheel.h"

#include <algorithm>

#include "base/intrusive_list.h"

namespace bthread::internal {

void TimerWheel::Insert(TimerNode* node) {
  ++size_;
  File(node);
}

void TimerWheel::File(TimerNode* node) {
  const Nanos due = std::max(node->deadline, time_);
  const int level = (63 - __builtin_clzll((due ^ time_) | 1)) / kDigitBits;
  const int digit = static_cast<int>((due >> (level * kDigitBits)) % kSlotsPerLevel);
  node->slot = static_cast<uint16_t>(level * kSlotsPerLevel + digit);
  Slot& slot = slots_[node->slot];
  if ((occupied_slots_[level] >> digit & 1) == 0) slot = {nullptr, due};
  slot.earliest = std::min(slot.earliest, due);
  RingPushBack(&slot.first, node);
  occupied_slots_[level] |= uint64_t{1} << digit;
  occupied_levels_ |= 1U << level;
}

void TimerWheel::Remove(TimerNode* node) {
  --size_;
  RingRemove(&slots_[node->slot].first, node);
  if (slots_[node->slot].first == nullptr) MarkEmpty(node->slot);
  node->slot = TimerNode::kUnlinked;
}

void TimerWheel::MarkEmpty(int slot) {
  const int level = slot / kSlotsPerLevel;
  occupied_slots_[level] &= ~(uint64_t{1} << slot % kSlotsPerLevel);
  if (occupied_slots_[level] == 0) occupied_levels_ &= ~(1U << level);
}

int TimerWheel::FirstOccupiedSlot() const {
  const int level = __builtin_ctz(occupied_levels_);
  return level * kSlotsPerLevel + __builtin_ctzll(occupied_slots_[level]);
}

Nanos TimerWheel::Earliest() const {
  return size_ == 0 ? kNever : slots_[FirstOccupiedSlot()].earliest;
}

TimerNode* TimerWheel::PopDue(Nanos now) {
  while (size_ != 0) {
    const int index = FirstOccupiedSlot();
    Slot& slot = slots_[index];
    if (slot.earliest > now) break;
    TimerNode* node = slot.first;
    if (node->deadline <= slot.earliest) {
      Remove(node);
      return node;
    }
    // Moving the wheel's time into this slot sends each of its entries to a lower level.
    time_ = slot.earliest;
    MarkEmpty(index);
    node->prev->next = nullptr;
    while (node != nullptr) {
      TimerNode* next = node->next;
      File(node);
      node = next;
    }
  }
  return nullptr;
}

TimerNode* TimerWheel::PopAny() {
  if (size_ == 0) return nullptr;
  TimerNode* node = slots_[FirstOccupiedSlot()].first;
  Remove(node);
  return node;
}

}  // namespace bthread::internal
