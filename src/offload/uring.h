// One io_uring, for the thread that opens it. This is all that knows of liburing.
#pragma once

#include "offload/disk_operation.h"

struct io_uring;

namespace bthread::internal {

class Uring {
 public:
  // How many operations may be between Add() and Take().
  static constexpr int kCapacity = 1024;

  struct Completion {
    void* owner;
    int result;
  };

  // False if the library was built without liburing, or that is not installed, or the kernel is too
  // old or refuses. The kernel may start that many threads, for operations that have to block.
  bool Open(int most_threads);
  void Close();
  // In the child of a fork.
  void Abandon() const;

  void Add(const DiskOperation& operation, void* owner);
  // With `wait` it usually, but not always, goes on until something has completed.
  void Submit(bool wait);
  // False if nothing more has completed.
  bool Take(Completion* completion);

 private:
  io_uring* ring_ = nullptr;
};

}  // namespace bthread::internal
