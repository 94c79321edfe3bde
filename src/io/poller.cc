#include "io/poller.h"

#include <algorithm>
#include <array>
#include <memory>
#include <new>

#include "base/errno_guard.h"
#include "base/lifecycle.h"
#include "io/descriptor_table.h"
#include "io/doorbell.h"
#include "io/system_poll.h"
#include "sched/scheduler.h"

namespace bthread::internal {
namespace {

// An event's data is a stamp above a descriptor number, or this.
constexpr uint64_t kDoorbellData = UINT64_MAX;
constexpr int kStampShift = 32;

class EventBatch {
 public:
  // Returns whether there is any.
  bool Collect(int epoll_fd, int timeout_ms) {
    count_ = std::max(WaitEpoll(epoll_fd, events_.data(), kCapacity, timeout_ms), 0);
    return count_ != 0;
  }

  // Returns whether the doorbell was among them.
  bool Deliver(int tag) {
    Wakeups wakeups;
    bool rung = false;
    for (int i = 0; i < count_; ++i) {
      const uint64_t data = events_[i].data.u64;
      rung |= data == kDoorbellData;
      if (data == kDoorbellData) continue;
      const auto fd = static_cast<int>(data & INT32_MAX);
      FindDescriptor(tag, fd)->OnEvent({tag, fd}, events_[i].events, data >> kStampShift, &wakeups);
    }
    count_ = 0;
    return rung;
  }

 private:
  static constexpr int kCapacity = 256;

  std::array<epoll_event, kCapacity> events_;
  int count_ = 0;
};

class Poller {
 public:
  // Null until it has been opened. Acquire: pairs with Open().
  static Poller* Of(int tag) { return by_tag_[tag].load(memory_order_acquire); }

  // Returns 0 or an error number, and then a later call tries again.
  static int Open(int tag) {
    AtForkInChild(Abandon);
    const SpinGuard guard(opening_);
    if (Of(tag) != nullptr) return 0;
    std::unique_ptr<Poller> poller(new (std::nothrow) Poller(tag));
    if (const int error = poller == nullptr ? ENOMEM : poller->OpenDescriptors()) return error;
    by_tag_[tag].store(poller.release(), memory_order_release);
    Scheduler::Of(tag)->NotePollerOpen();
    return 0;
  }

  explicit Poller(int tag) : tag_(tag) {}
  ~Poller() {
    if (epoll_fd_ >= 0) close(epoll_fd_);
    doorbell_.Close();
  }

  int Arm(int fd, uint32_t events, uint32_t stamp, bool known) const {
    // The caller's descriptor was closed, and its number has come to us.
    for (int tag = 0; tag < TagsWithDescriptors(); ++tag) {
      const Poller* any = Of(tag);
      if (any != nullptr && (fd == any->epoll_fd_ || fd == any->doorbell_.fd())) return EBADF;
    }
    const uint64_t data = uint64_t{stamp} << kStampShift | static_cast<uint32_t>(fd);
    const auto control = [&](bool modify) {
      return Control(modify ? EPOLL_CTL_MOD : EPOLL_CTL_ADD, fd, events | EPOLLONESHOT, data);
    };
    const int error = control(known);
    return error == (known ? ENOENT : EEXIST) ? control(!known) : error;
  }

  // The doorbell is level-triggered and left alone here, so that it still reaches the sleeper.
  void Poll() const {
    EventBatch batch;
    batch.Collect(epoll_fd_, 0);
    batch.Deliver(tag_);
  }

  void Block(Nanos deadline) {
    // epoll_wait() counts in milliseconds and may be late by 1/200 of its time-out, so it only
    // takes the sleeper near the deadline.
    for (Nanos left = 0; (left = deadline - Now()) > kShortPoll;) {
      const Nanos millis = std::min<Nanos>((left - left / 200) / kMillisecond - 1, INT32_MAX);
      const int timeout_ms = deadline == kNever ? -1 : static_cast<int>(millis);
      if (sleepers_batch_.Collect(epoll_fd_, timeout_ms)) return;
    }
    pollfd request = PollRequest(epoll_fd_, POLLIN);
    if (PollUntil(&request, 1, deadline) > 0) sleepers_batch_.Collect(epoll_fd_, 0);
  }

  // A ring that this swallows was meant for the sleeper that is now leaving.
  void Deliver() {
    if (sleepers_batch_.Deliver(tag_)) doorbell_.Silence();
  }

  void Interrupt() const { doorbell_.Ring(); }

 private:
  int OpenDescriptors() {
    epoll_fd_ = OpenEpoll();
    if (epoll_fd_ < 0) return errno;
    if (const int error = doorbell_.Open()) return error;
    return Control(EPOLL_CTL_ADD, doorbell_.fd(), EPOLLIN, kDoorbellData);
  }

  int Control(int operation, int fd, uint32_t events, uint64_t data) const {
    epoll_event event{};
    event.events = events;
    event.data.u64 = data;
    return ControlEpoll(epoll_fd_, operation, fd, event) == 0 ? 0 : errno;
  }

  // The child of a fork shares the parent's epoll, and would steal its events.
  static void Abandon() {
    for (Atomic<Poller*>& poller : by_tag_) delete poller.exchange(nullptr, memory_order_relaxed);
    opening_.unlock();
  }

  static inline std::array<Atomic<Poller*>, kMaxTags> by_tag_{};
  static inline SpinLock opening_;

  const int tag_;
  int epoll_fd_ = -1;
  Doorbell doorbell_;
  EventBatch sleepers_batch_;  // Belongs to whoever has the poller's seat.
};

}  // namespace

int ArmPoller(PolledFd fd, uint32_t events, uint32_t stamp, bool known) {
  if (BTHREAD_UNLIKELY(Poller::Of(fd.tag) == nullptr)) {
    if (const int error = Poller::Open(fd.tag)) return error;
  }
  return Poller::Of(fd.tag)->Arm(fd.number, events, stamp, known);
}

void PollWatchedDescriptors(int tag) { Poller::Of(tag)->Poll(); }
void BlockInPoller(int tag, Nanos deadline) { Poller::Of(tag)->Block(deadline); }
void DeliverPollerEvents(int tag) { Poller::Of(tag)->Deliver(); }

void InterruptPoller(int tag) {
  const ErrnoGuard keep_errno;
  Poller::Of(tag)->Interrupt();
}

}  // namespace bthread::internal
