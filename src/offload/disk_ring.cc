#include "offload/disk_ring.h"

#include <sys/eventfd.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <climits>
#include <memory>
#include <mutex>
#include <new>
#include <optional>
#include <utility>

#include "base/flags.h"
#include "base/intrusive_list.h"
#include "base/lifecycle.h"
#include "base/sanitizers.h"
#include "offload/helper_pool.h"
#include "offload/uring.h"

namespace bthread {

BTHREAD_DEFINE_BOOL(bthread_use_io_uring, true,
                    "Make disk calls through io_uring where it works, and not on helper threads");

namespace internal {
namespace {

// It lives on the stack of the parked caller.
struct Request {
  const DiskOperation& operation;
  Waiter waiter{WaitReason::kDisk, reinterpret_cast<const void*>(intptr_t{operation.fd})};
  ssize_t result = -ECANCELED;  // It stays so if the ring does not take the request.
  Request* next = nullptr;
};

// io_uring ignores an offset on a pipe or a socket, where the system call fails, and a descriptor
// may be one of those whatever RecentTraitsOf() has said. A caller's descriptor stays open for the
// whole of its call, so one answer serves every request that was queued before the question.
class OffsetCheck {
 public:
  bool Passes(const DiskOperation& operation) {
    if (!operation.transfers() || passed_ == std::pair(operation.fd, operation.kind)) return true;
    // The kernel looks at the descriptor before it finds this count invalid, and moves nothing. To
    // ask lseek() would not do: it accepts an eventfd, and waits for calls at the file's position.
    const long call = operation.kind == DiskOperation::kRead ? SYS_preadv : SYS_pwritev;
    if (syscall(call, operation.fd, nullptr, IOV_MAX + 1, 0, 0) >= 0 || errno != EINVAL)
      return false;
    passed_ = {operation.fd, operation.kind};
    return true;
  }

 private:
  std::optional<std::pair<int, DiskOperation::Kind>> passed_;
};

class Ring {
 public:
  // Null if there can be none.
  static Ring* Open();

  // False once the ring has been stopped.
  bool Submit(Request* request);
  // Returns when every request that was submitted is over.
  void Stop();
  // In the child of a fork, where the requests and the kernel's ring are still the parent's.
  void Abandon();

 private:
  static void* Main(void* self);
  void Serve();
  bool TakeQueued();
  void AddBacklog();
  void ResumeCompleted();

  pthread_t thread_{};
  int doorbell_ = -1;  // An eventfd, of which a read is always in the ring.
  enum : uint32_t { kStarting, kServing, kRefused };
  Atomic<uint32_t> state_{kStarting};

  // These belong to the ring's thread.
  alignas(kCacheLine) Uring uring_;
  IntrusiveQueue<Request> backlog_;  // Taken from the queue, and not yet in the ring.
  int in_flight_ = 0;
  bool listening_ = false;  // The read of the doorbell has not completed.
  eventfd_t rings_ = 0;

  alignas(kCacheLine) SpinLock lock_;  // Guards the rest.
  IntrusiveQueue<Request> queued_;
  bool needs_doorbell_ = false;  // The thread will not look at the queue again without it.
  bool stopping_ = false;
};

Ring* Ring::Open() {
  std::unique_ptr<Ring> ring(new (std::nothrow) Ring());
  if (ring == nullptr || (ring->doorbell_ = eventfd(0, EFD_CLOEXEC)) < 0) return nullptr;
  if (StartThread(&ring->thread_, Main, ring.get(), ThreadSignals::kBlocked, "io_uring") == 0) {
    // Acquire: pairs with Main().
    while (ring->state_.load(memory_order_acquire) == kStarting)
      FutexWait(&ring->state_, kStarting);
    if (ring->state_.load(memory_order_relaxed) == kServing) return ring.release();
    JoinThread(ring->thread_);
  }
  close(ring->doorbell_);
  return nullptr;
}

void* Ring::Main(void* self) {
  auto* ring = static_cast<Ring*>(self);
  pthread_setname_np(pthread_self(), "bthread_disk");
  const bool opened = ring->uring_.Open(MostHelpers());
  ring->state_.store(opened ? kServing : kRefused, memory_order_release);
  FutexWake(&ring->state_);
  if (opened) ring->Serve();
  return nullptr;
}

bool Ring::Submit(Request* request) {
  std::unique_lock<SpinLock> lock(lock_);
  if (stopping_) return false;
  queued_.PushBack(request);
  const bool rings = std::exchange(needs_doorbell_, false);
  lock.unlock();
  if (rings) RaiseEvent(doorbell_);
  return true;
}

// Returns whether more may come.
bool Ring::TakeQueued() {
  const SpinGuard guard(lock_);
  backlog_.Append(&queued_);
  needs_doorbell_ = true;
  return !stopping_;
}

void Ring::Serve() {
  const iovec count{&rings_, sizeof rings_};
  const DiskOperation listen{DiskOperation::kRead, doorbell_, {&count, 1}};
  for (;;) {
    const bool more_may_come = TakeQueued();
    AddBacklog();
    if (!more_may_come && in_flight_ == 0) break;  // A backlog is left only when the ring is full.
    if (!std::exchange(listening_, true)) uring_.Add(listen, nullptr);
    uring_.Submit(/*wait=*/true);
    {
      const SpinGuard guard(lock_);
      needs_doorbell_ = false;
    }
    ResumeCompleted();
  }
  uring_.Close();
}

void Ring::AddBacklog() {
  // The disk hears of a batch only when the kernel has prepared all of it. So a batch is no larger
  // than what the disk has to get on with meanwhile. With batches of 16 from the start, 64 readers
  // get a twentieth fewer reads, and with no limit up to a tenth fewer again.
  constexpr int kSmallestBatch = 4;
  constexpr int kLargestBatch = 16;
  OffsetCheck check;
  for (int added = 0; !backlog_.empty() && in_flight_ < Uring::kCapacity - 1;) {
    Request* request = backlog_.PopFront();
    if (!check.Passes(request->operation)) {
      request->waiter.Resume();
      continue;
    }
    if (added == std::clamp(in_flight_ - added, kSmallestBatch, kLargestBatch)) {
      uring_.Submit(/*wait=*/false);
      added = 0;
    }
    uring_.Add(request->operation, request);
    ++added;
    ++in_flight_;
  }
}

void Ring::ResumeCompleted() {
  TaskList callers;
  for (Uring::Completion done{}; uring_.Take(&done);) {
    auto* request = static_cast<Request*>(done.owner);
    listening_ &= request != nullptr;
    if (request == nullptr) continue;
    --in_flight_;
    request->result = done.result;
    callers.PushBack(request->waiter.task());
  }
  Scheduler::SendHome(callers);
}

void Ring::Stop() {
  {
    const SpinGuard guard(lock_);
    stopping_ = true;
  }
  RaiseEvent(doorbell_);
  JoinThread(thread_);
}

void Ring::Abandon() {
  uring_.Abandon();
  close(doorbell_);
}

// ---- The process's rings, each opened on first need ----

// One thread can serve several hundred thousand requests a second, and a large machine makes more.
constexpr int kWorkersPerRing = 16;

std::array<Atomic<Ring*>, 16> g_rings{};
Relaxed<bool> g_refused;
std::mutex g_opening;

BTHREAD_AT_LOAD void Subscribe() {
  AtStopWorld([] {
    const std::lock_guard<std::mutex> lock(g_opening);
    for (Atomic<Ring*>& link : g_rings) {
      if (Ring* ring = link.load(memory_order_relaxed)) ring->Stop();
    }
  });
  AtForkInChild([] {
    new (&g_opening) std::mutex();
    for (Atomic<Ring*>& link : g_rings) {
      if (Ring* ring = link.exchange(nullptr, memory_order_relaxed)) ring->Abandon();
    }
  });
}

Ring* RingOfCaller() {
  const TaskGroup* group = TaskGroup::Current();
  const int worker = group->index() % group->scheduler()->cpus();
  Atomic<Ring*>& link = g_rings[worker / kWorkersPerRing % g_rings.size()];
  if (Ring* ring = link.load(memory_order_acquire)) return ring;  // Pairs with the store below.
  // Valgrind would not see that the kernel has filled a buffer.
  if (g_refused.get() || UnderValgrind()) return nullptr;
  const std::lock_guard<std::mutex> lock(g_opening);
  if (link.load(memory_order_relaxed) == nullptr && !g_refused.get() && !WorldStopped()) {
    link.store(Ring::Open(), memory_order_release);
    g_refused.set(link.load(memory_order_relaxed) == nullptr);
  }
  return link.load(memory_order_relaxed);
}

}  // namespace

bool RunInRing(const DiskOperation& operation, ssize_t* result) {
  // io_uring takes no lock on a file's position.
  if (operation.transfers() && operation.offset == DiskOperation::kAtFilePosition) return false;
  Ring* ring = ReadFlag(FLAGS_bthread_use_io_uring) ? RingOfCaller() : nullptr;
  if (ring == nullptr) return false;
  Request request{operation};
  request.waiter.Arm();
  if (!ring->Submit(&request)) return false;
  request.waiter.Wait();
  *result = request.result;
  // These come from a file in non-blocking mode, and when the kernel cannot start a thread.
  return *result != -EAGAIN && *result != -EINTR && *result != -ECANCELED;
}

}  // namespace internal
}  // namespace bthread
