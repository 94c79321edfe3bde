#include "io/poller.h"

#include <algorithm>
#include <array>
#include <new>

#include "base/errno_guard.h"
#include "base/lifecycle.h"
#include "io/descriptor_table.h"
#include "io/doorbell.h"
#include "io/system_poll.h"
#include "sched/hooks.h"

namespace bthread::internal {
namespace {

// An event's data is a tag above a descriptor number, or this.
constexpr uint64_t kDoorbellData = UINT64_MAX;
constexpr int kTagShift = 32;

class EventBatch {
 public:
  void Collect(int epoll_fd, bool block) {
    count_ = std::max(WaitEpoll(epoll_fd, events_.data(), kCapacity, block), 0);
  }

  // Returns whether the doorbell was among them.
  bool Deliver() {
    Wakeups wakeups;
    bool rung = false;
    for (int i = 0; i < count_; ++i) {
      const uint64_t data = events_[i].data.u64;
      rung |= data == kDoorbellData;
      if (data == kDoorbellData) continue;
      const auto fd = static_cast<int>(data & INT32_MAX);
      FindDescriptor(fd)->OnEvent(fd, events_[i].events, data >> kTagShift, &wakeups);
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
  static Poller* Get() { return instance_.load(memory_order_acquire); }

  // Returns 0 or an error number, and then a later call tries again.
  static int Open() {
    AtForkInChild(Abandon);
    const SpinGuard guard(opening_);
    if (Get() != nullptr) return 0;
    auto* poller = new (std::nothrow) Poller();
    const int error = poller == nullptr ? ENOMEM : poller->OpenDescriptors();
    error == 0 ? instance_.store(poller, memory_order_release) : delete poller;
    return error;
  }

  ~Poller() {
    if (epoll_fd_ >= 0) close(epoll_fd_);
    doorbell_.Close();
  }

  int Arm(int fd, uint32_t events, uint32_t tag, bool known) const {
    // The caller's descriptor was closed, and its number has come to us.
    if (fd == epoll_fd_ || fd == doorbell_.fd()) return EBADF;
    const uint64_t data = uint64_t{tag} << kTagShift | static_cast<uint32_t>(fd);
    const auto control = [&](bool modify) {
      return Control(modify ? EPOLL_CTL_MOD : EPOLL_CTL_ADD, fd, events | EPOLLONESHOT, data);
    };
    const int error = control(known);
    return error == (known ? ENOENT : EEXIST) ? control(!known) : error;
  }

  // The doorbell is level-triggered and left alone here, so that it still reaches the sitter.
  void Poll() const {
    EventBatch batch;
    batch.Collect(epoll_fd_, false);
    batch.Deliver();
  }

  void Block(Nanos deadline) {
    if (deadline == kNever) return sitters_batch_.Collect(epoll_fd_, true);
    // epoll_wait() counts in milliseconds, and epoll_pwait2() needs Linux 5.11.
    pollfd request = PollRequest(epoll_fd_, POLLIN);
    if (PollUntil(&request, 1, deadline) > 0) sitters_batch_.Collect(epoll_fd_, false);
  }

  // A ring that this swallows was meant for the sitter that is now leaving.
  void Deliver() {
    if (sitters_batch_.Deliver()) doorbell_.Silence();
  }

  void Interrupt() const { doorbell_.Ring(); }

  static inline Atomic<int> watched{0};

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
    delete instance_.exchange(nullptr, memory_order_relaxed);
    watched.store(0, memory_order_relaxed);
    opening_.unlock();
  }

  static inline Atomic<Poller*> instance_{nullptr};
  static inline SpinLock opening_;

  int epoll_fd_ = -1;
  Doorbell doorbell_;
  EventBatch sitters_batch_;  // Guarded by the PollerSeat.
};

}  // namespace

int ArmPoller(int fd, uint32_t events, uint32_t tag, bool known) {
  if (BTHREAD_UNLIKELY(Poller::Get() == nullptr)) {
    if (const int error = Poller::Open()) return error;
  }
  return Poller::Get()->Arm(fd, events, tag, known);
}

// Release and acquire: whoever sees a watched descriptor finds the poller open.
bool AddWatchedDescriptor() { return Poller::watched.fetch_add(1, memory_order_release) == 0; }
void RemoveWatchedDescriptor() { Poller::watched.fetch_sub(1, memory_order_relaxed); }
bool WatchingDescriptors() { return Poller::watched.load(memory_order_acquire) != 0; }

void PollWatchedDescriptors() {
  if (const Poller* poller = Poller::Get()) poller->Poll();
}

void BlockInPoller(Nanos deadline) { Poller::Get()->Block(deadline); }
void DeliverPollerEvents() { Poller::Get()->Deliver(); }

void InterruptPoller() {
  const ErrnoGuard keep_errno;
  if (const Poller* poller = Poller::Get()) poller->Interrupt();
}

}  // namespace bthread::internal
