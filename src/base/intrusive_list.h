#pragma once

namespace bthread::internal {

// A FIFO of objects that carry their own link, `T* T::next`. It never allocates.
template <typename T>
class IntrusiveQueue {
 public:
  bool empty() const { return head_ == nullptr; }
  T* front() const { return head_; }

  void PushBack(T* item) {
    item->next = nullptr;
    (empty() ? head_ : tail_->next) = item;
    tail_ = item;
  }

  void PushFront(T* item) {
    if (empty()) tail_ = item;
    item->next = head_;
    head_ = item;
  }

  // Null if empty. The queue does not touch the item again.
  T* PopFront() {
    T* item = head_;
    if (item != nullptr) head_ = item->next;
    return item;
  }

  // Moves all of `other` to the end.
  void Append(IntrusiveQueue* other) {
    if (other->empty()) return;
    (empty() ? head_ : tail_->next) = other->head_;
    tail_ = other->tail_;
    other->head_ = nullptr;
  }

 private:
  T* head_ = nullptr;
  T* tail_ = nullptr;  // Meaningless while empty.
};

// A ring of objects that carry `T* next` and `T* prev`, held by a pointer to its first member (null
// for an empty one), so that any member can leave in constant time.
template <typename T>
void RingPushBack(T** first, T* item) {
  if (*first == nullptr) {
    *first = item->next = item->prev = item;
    return;
  }
  item->next = *first;
  item->prev = (*first)->prev;
  item->prev->next = item;
  item->next->prev = item;
}

template <typename T>
void RingPushFront(T** first, T* item) {
  RingPushBack(first, item);
  *first = item;
}

// The member after `item`, or null if that is the last.
template <typename T>
T* RingNext(const T* first, const T* item) {
  return item->next == first ? nullptr : item->next;
}

template <typename T>
void RingRemove(T** first, T* item) {
  if (item->next == item) {
    *first = nullptr;
    return;
  }
  item->prev->next = item->next;
  item->next->prev = item->prev;
  if (*first == item) *first = item->next;
}

}  // namespace bthread::internal
