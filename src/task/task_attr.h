// A bthread's attributes, on their way into its TaskMeta and out again.
#pragma once

#include <bthread/types.h>

#include <cstddef>

#include "task/task_meta.h"

namespace bthread::internal {

inline uint32_t SealFor(size_t stack_size) {
  return static_cast<uint32_t>(stack_size) ^ 0x5ea1ed5bU;
}

// The size given to bthread_attr_setstacksize(), or 0.
inline size_t RequestedStackSize(const bthread_attr_t& attr) {
  const size_t size = attr.opaque_stack_size;
  return attr.opaque_stack_seal == SealFor(size) && size <= kMaxStackBytes ? size : 0;
}

inline bool IsValidStackType(bthread_stacktype_t type) {
  return type >= BTHREAD_STACKTYPE_PTHREAD && type <= BTHREAD_STACKTYPE_LARGE;
}

// For a type with stacks of its own.
inline StackClass NamedClassOf(bthread_stacktype_t type) {
  return static_cast<StackClass>(type - BTHREAD_STACKTYPE_SMALL + kSmallStack);
}

// Copies the name, the key-table pool and the stack size.
void StoreExtras(const bthread_attr_t& attr, TaskMeta* task);

// Safe on any slot from any thread, but the result may be torn unless the bthread is still running
// afterwards.
bthread_attr_t LoadAttributes(const TaskMeta& task);

}  // namespace bthread::internal
