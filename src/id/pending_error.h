#pragma once

#include <bthread/types.h>

#include <cstdint>
#include <memory>
#include <string>

namespace bthread::internal {

// An error that was sent to a locked id, and waits for an unlock.
struct PendingError {
  struct Deleter {
    void operator()(PendingError* error) const;
  };
  using Owner = std::unique_ptr<PendingError, Deleter>;

  // Copies the text, which may be null. Null if there is no memory.
  static Owner Create(bthread_id_t id, int code, const std::string* text, const char* location);

  // For SlotPool. No id names an error, so it needs no version.
  static uint64_t LastVersion() { return 0; }
  void InitSlot(uint32_t index, uint64_t /*last_version*/) { slot = index; }

  bthread_id_t id;  // The very value that it was sent to.
  int code;
  uint32_t slot;
  std::string* text;  // Null for none, or for an empty one.
  const char* location;
  PendingError* next;
};

}  // namespace bthread::internal
