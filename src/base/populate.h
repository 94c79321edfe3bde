#pragma once

#include <atomic>
#include <new>
#include <type_traits>

namespace bthread::internal {

// For tables whose nodes are made on first use and never freed. Returns the node behind an atomic
// link, new if need be, or null if there is no memory. Other readers must load it with acquire.
template <typename Link>
auto Populate(Link& link) {
  auto* found = link.load(std::memory_order_acquire);
  if (found != nullptr) return found;
  auto* made = new (std::nothrow) std::remove_pointer_t<decltype(found)>();
  // Release: publishes the empty node to those loads.
  if (made == nullptr || link.compare_exchange_strong(found, made, std::memory_order_acq_rel)) {
    return made;
  }
  delete made;
  return found;
}

}  // namespace bthread::internal
