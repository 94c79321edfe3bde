#pragma once

namespace bthread::internal {

// The library's view of a public struct's opaque storage.
template <typename Inner, typename Public>
Inner* Unwrap(Public* object) {
  static_assert(sizeof(Inner) <= sizeof(Public));
  static_assert(alignof(Inner) <= alignof(Public));
  return reinterpret_cast<Inner*>(object);
}

}  // namespace bthread::internal
