// The order in which callbacks that are due take their turns.
#pragma once

#include <cstdint>
#include <utility>

#include "callback/callback_timer.h"

namespace bthread::internal {

// Timers that have left their wheels, earliest first and equal ones in the order of Push(). A wheel
// cannot do this: it does not tell apart deadlines that it has already passed.
//
// A pairing heap, in which `prev` is a node's first child and `next` its next sibling.
class DueTimers {
 public:
  bool empty() const { return root_ == nullptr; }
  Nanos earliest() const { return root_->deadline; }

  void Push(CallbackTimer* timer) {
    timer->arrival = arrivals_++;
    timer->prev = nullptr;
    root_ = Meld(root_, timer);
  }

  CallbackTimer* Pop() {
    auto* top = static_cast<CallbackTimer*>(root_);
    // Melds the children two by two, and then the pairs from last to first.
    TimerNode* pairs = nullptr;
    for (TimerNode* first = top->prev; first != nullptr;) {
      TimerNode* second = first->next;
      TimerNode* rest = second == nullptr ? nullptr : second->next;
      TimerNode* pair = Meld(second, first);
      pair->next = std::exchange(pairs, pair);
      first = rest;
    }
    root_ = nullptr;
    while (pairs != nullptr) {
      TimerNode* pair = std::exchange(pairs, pairs->next);
      root_ = Meld(root_, pair);
    }
    return top;
  }

 private:
  static bool Before(const TimerNode* a, const TimerNode* b) {
    if (a->deadline != b->deadline) return a->deadline < b->deadline;
    return static_cast<int32_t>(static_cast<const CallbackTimer*>(a)->arrival -
                                static_cast<const CallbackTimer*>(b)->arrival) < 0;
  }

  // Only `a` may be null. The result's `next` is left for the caller.
  static TimerNode* Meld(TimerNode* a, TimerNode* b) {
    if (a == nullptr) return b;
    if (Before(b, a)) std::swap(a, b);
    b->next = std::exchange(a->prev, b);
    return a;
  }

  TimerNode* root_ = nullptr;
  uint32_t arrivals_ = 0;  // It may wrap.
};

}  // namespace bthread::internal
