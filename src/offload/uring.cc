#include "offload/uring.h"

#ifndef BTHREAD_HAS_LIBURING

namespace bthread::internal {

// Nothing else is called after this.
bool Uring::Open(int /*most_threads*/) { return ring_ != nullptr; }
void Uring::Close() {}
void Uring::Abandon() const {}
void Uring::Add(const DiskOperation& /*operation*/, void* /*owner*/) {}
void Uring::Submit(bool /*wait*/) {}
bool Uring::Take(Completion* /*completion*/) { return false; }

}  // namespace bthread::internal

#else

#include <dlfcn.h>
#include <liburing.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <array>
#include <memory>
#include <new>
#include <utility>

#include "base/platform.h"

namespace bthread::internal {
namespace {

// liburing is loaded on first use, so that no program has to link it or have it installed. These
// are the functions that its header does not define.
struct Liburing {
  template <typename Function>
  bool Find(const char* name, Function** function) const {
    *function = reinterpret_cast<Function*>(dlsym(handle, name));
    return *function != nullptr;
  }

  bool Load() {
    if (complete) return true;
    handle = dlopen("liburing.so.2", RTLD_NOW);
    complete = handle != nullptr && Find("io_uring_queue_init_params", &init) &&
               Find("io_uring_queue_exit", &exit) && Find("io_uring_ring_dontfork", &dont_fork) &&
               Find("io_uring_register_iowq_max_workers", &limit_threads) &&
               Find("io_uring_submit_and_wait", &submit_and_wait);
    return complete;
  }

  bool complete;
  void* handle;
  decltype(io_uring_queue_init_params)* init;
  decltype(io_uring_queue_exit)* exit;
  decltype(io_uring_ring_dontfork)* dont_fork;
  decltype(io_uring_register_iowq_max_workers)* limit_threads;
  decltype(io_uring_submit_and_wait)* submit_and_wait;
};

Liburing g_liburing;  // Rings are opened one at a time.

bool Init(io_uring* ring, unsigned flags) {
  io_uring_params parameters{};
  parameters.flags = flags;
  return g_liburing.init(Uring::kCapacity, ring, &parameters) == 0;
}

}  // namespace

bool Uring::Open(int most_threads) {
  std::unique_ptr<io_uring> ring(new (std::nothrow) io_uring());
  // From Linux 6.1 on, completions can wait for our next call instead of interrupting us.
  constexpr unsigned kDeferred = IORING_SETUP_SINGLE_ISSUER | IORING_SETUP_DEFER_TASKRUN;
  if (ring == nullptr || !g_liburing.Load() ||
      (!Init(ring.get(), kDeferred) && !Init(ring.get(), 0))) {
    return false;
  }
  ring_ = ring.release();
  // The default of four a CPU would keep syncs from sharing a commit. The call also needs Linux
  // 5.15, by which time io_uring had learnt to finish short transfers as the system calls do.
  std::array<unsigned, 2> limits{static_cast<unsigned>(most_threads), 0};
  if (g_liburing.limit_threads(ring_, limits.data()) != 0) Close();
  if (ring_ != nullptr) g_liburing.dont_fork(ring_);
  return ring_ != nullptr;
}

void Uring::Close() {
  const std::unique_ptr<io_uring> ring(std::exchange(ring_, nullptr));
  g_liburing.exit(ring.get());
}

void Uring::Abandon() const {
  if (ring_ != nullptr) close(ring_->ring_fd);
}

void Uring::Add(const DiskOperation& operation, void* owner) {
  io_uring_sqe* entry = io_uring_get_sqe(ring_);
  const auto count = static_cast<unsigned>(operation.parts.count);
  const iovec* parts = operation.parts.first;
  const bool reads = operation.kind == DiskOperation::kRead;
  if (reads && count == 1 && parts != nullptr && parts->iov_len <= INT32_MAX) {  // It is cheaper.
    io_uring_prep_read(entry, operation.fd, parts->iov_base, parts->iov_len, operation.offset);
  } else if (reads || operation.kind == DiskOperation::kWrite) {
    (reads ? io_uring_prep_readv : io_uring_prep_writev)(entry, operation.fd, parts, count,
                                                         operation.offset);
  } else {
    const bool only_data = operation.kind == DiskOperation::kSyncData;
    io_uring_prep_fsync(entry, operation.fd, only_data ? IORING_FSYNC_DATASYNC : 0);
  }
  io_uring_sqe_set_data(entry, owner);
}

void Uring::Submit(bool wait) {
  // What the kernel has no memory for stays in the ring, for the next call.
  if (g_liburing.submit_and_wait(ring_, wait ? 1 : 0) < 0) YieldThread();
}

bool Uring::Take(Completion* completion) {
  // The kernel posts only a few completions at each call, however many operations are over.
  // liburing has a function for this only from 2.3 on, and an older one may be installed.
  if (io_uring_cq_ready(ring_) == 0) {
    syscall(SYS_io_uring_enter, ring_->ring_fd, 0, 0, IORING_ENTER_GETEVENTS, nullptr, size_t{0});
  }
  unsigned head = 0;
  io_uring_cqe* entry = nullptr;
  io_uring_for_each_cqe(ring_, head, entry) {
    *completion = {io_uring_cqe_get_data(entry), entry->res};
    io_uring_cq_advance(ring_, 1);
    return true;
  }
  return false;
}

}  // namespace bthread::internal

#endif
