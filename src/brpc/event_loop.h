// brpc's event loop, as the adapter sees it through the linker's --wrap of epoll_wait and
// epoll_ctl.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>

namespace bthread::adapter {

// Whether the caller is a bthread to which brpc has given that name.
bool CallerIsNamed(const char* name);

// Changes whenever a loop takes new events.
uint32_t LoopRound();

// What the adapter keeps about a socket that an event loop reads from. brpc lets one bthread at a
// time write to a socket and orders them itself, so only `watched` needs to be atomic.
struct LoopSocket {
  std::atomic<bool> watched;

  // For write_merging.cc.
  size_t declined_bytes;  // Of the inline write that the background writer is about to repeat.
  bool holds_byte;
  char held_byte;
  bool multiplexed;  // It seems to carry several messages at a time.
  uint32_t written_in_round;
};

// Null for any other descriptor.
LoopSocket* FindLoopSocket(int fd);

}  // namespace bthread::adapter
