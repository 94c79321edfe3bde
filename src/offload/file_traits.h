// What decides where a call on a file is best made.
#pragma once

namespace bthread::internal {

struct FileTraits {
  bool has_storage;  // Unlike the files of tmpfs and /proc, pipes and sockets.
  bool direct;       // O_DIRECT.
  bool synchronous;  // O_SYNC or O_DSYNC.
};

// Asking the kernel would double the cost of a cached read, so each thread trusts its last answer
// for a few milliseconds. That is a hint: if the number has passed to another file meanwhile, a
// call may block its worker or be sent elsewhere for nothing, but its result must be the same.
FileTraits RecentTraitsOf(int fd);

}  // namespace bthread::internal
