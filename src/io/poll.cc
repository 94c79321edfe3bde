// poll(), select() and epoll_wait(). The results always come from the kernel's own call, made with
// no time-out; the wait only says when to make it.

#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <string_view>

#include "base/small_array.h"
#include "io/calls.h"
#include "io/retries.h"
#include "io/system_poll.h"
#include "worker/system_result.h"

namespace bthread::internal {
namespace {

// The first look. Returns whether its result is the call's.
bool IsFinal(ssize_t found, Nanos deadline) {
  if (found > 0 && deadline != kExpired) SpendBudget();
  return found != 0 || deadline == kExpired;
}

// Repeats `look`, which has found nothing, until it does or the time is up. If bthread_close() ends
// the wait, the result is on_closed().
template <typename Look, typename OnClosed>
ssize_t KeepLooking(Interest* interests, size_t count, Nanos deadline, Look look,
                    OnClosed on_closed) {
  for (Retries retries(interests, count);;) {
    const int ending = retries.AwaitChance(deadline);
    if (ending == ETIMEDOUT) return 0;
    if (AnyClosed(interests, count)) return ending == ECANCELED ? -ECANCELED : on_closed();
    if (const ssize_t found = look()) return found;
    if (ending != 0) return -ending;
  }
}

ssize_t BadDescriptor() { return -EBADF; }

void MarkInvalid(int fd, pollfd* requests, size_t count) {
  for (pollfd* each = requests; each != requests + count; ++each) {
    if (each->fd == fd) each->revents = POLLNVAL;
  }
}

// The kernel reads no further in a set than its table of descriptors goes, and programs rely on
// that when they pass a limit such as getdtablesize() with sets of the usual size.
int CutToTableSize(int limit) {
  FILE* status = limit <= FD_SETSIZE ? nullptr : fopen("/proc/self/status", "rce");
  if (status == nullptr) return limit;
  constexpr std::string_view kField = "FDSize:";
  for (std::array<char, 256> line; fgets(line.data(), line.size(), status) != nullptr;) {
    if (kField.compare(0, kField.size(), line.data(), kField.size()) != 0) continue;
    limit = static_cast<int>(std::min<long>(limit, strtol(&line[kField.size()], nullptr, 10)));
  }
  fclose(status);
  return limit;
}

// The three sets of a select(), which the kernel overwrites at each look.
class Selection {
 public:
  using Word = unsigned long;

  Selection(int limit, std::array<fd_set*, 3> sets)
      : limit_(limit),
        words_((limit + kWordBits - 1) / kWordBits),
        sets_(sets),
        asked_(3 * words_) {
    for (size_t i = 0; i < sets_.size() && valid(); ++i) {
      Word* copy = asked_.data() + i * words_;
      sets_[i] == nullptr ? memset(copy, 0, bytes()) : memcpy(copy, sets_[i], bytes());
    }
  }

  bool valid() { return asked_.data() != nullptr; }

  void Restore() {
    for (size_t i = 0; i < sets_.size(); ++i) {
      if (sets_[i] != nullptr) memcpy(sets_[i], asked_.data() + i * words_, bytes());
    }
  }

  ssize_t Look() {
    for (;;) {
      Restore();
      timespec none{};
      const ssize_t found =
          FromLibc(syscall(SYS_pselect6, limit_, sets_[0], sets_[1], sets_[2], &none, nullptr));
      if (found != -EINTR) return found;
    }
  }

  // Returns how many there are, and lists them unless `interests` is null.
  size_t ListInterests(Interest* interests) {
    constexpr std::array<uint32_t, 3> kEvents{POLLIN | POLLRDNORM | POLLRDBAND,
                                              POLLOUT | POLLWRNORM | POLLWRBAND, POLLPRI};
    size_t count = 0;
    for (int fd = 0; fd < limit_; ++fd) {
      uint32_t events = 0;
      for (size_t i = 0; i < kEvents.size(); ++i) {
        if ((asked_[i * words_ + fd / kWordBits] >> fd % kWordBits & 1) != 0) events |= kEvents[i];
      }
      if (events != 0 && interests != nullptr) interests[count] = {fd, events};
      count += events != 0 ? 1 : 0;
    }
    return count;
  }

 private:
  static constexpr size_t kWordBits = 8 * sizeof(Word);
  size_t bytes() const { return words_ * sizeof(Word); }

  const int limit_;
  const size_t words_;
  const std::array<fd_set*, 3> sets_;
  SmallArray<Word> asked_;
};

}  // namespace

ssize_t Poll(pollfd* requests, size_t count, Nanos deadline) {
  const auto look = [=] { return FromLibc(PollUntil(requests, count, kExpired)); };
  if (const ssize_t found = look(); IsFinal(found, deadline)) return found;

  SmallArray<Interest> interests(count);
  if (interests.data() == nullptr) return -ENOMEM;
  size_t listed = 0;
  for (const pollfd* each = requests; each != requests + count; ++each) {
    const uint32_t events = (static_cast<uint16_t>(each->events) & kAllEvents) | kFailureEvents;
    if (each->fd >= 0) interests[listed++] = {each->fd, events};
  }
  return KeepLooking(interests.data(), listed, deadline, look, [&]() -> ssize_t {
    look();
    // It is marked as invalid even if its number has been reused.
    for (size_t i = 0; i < listed; ++i) {
      if (interests[i].closed()) MarkInvalid(interests[i].fd, requests, count);
    }
    return std::count_if(requests, requests + count, [](auto& each) { return each.revents != 0; });
  });
}

ssize_t Select(int limit, fd_set* readable, fd_set* writable, fd_set* exceptional, Nanos deadline) {
  if (limit < 0) return -EINVAL;
  Selection selection(CutToTableSize(limit), {readable, writable, exceptional});
  if (!selection.valid()) return -ENOMEM;
  const auto look = [&] { return selection.Look(); };
  if (const ssize_t found = look(); IsFinal(found, deadline)) return found;

  SmallArray<Interest> interests(selection.ListInterests(nullptr));
  const ssize_t found =
      interests.data() == nullptr
          ? -ENOMEM
          : KeepLooking(interests.data(), selection.ListInterests(interests.data()), deadline, look,
                        BadDescriptor);
  if (found < 0) selection.Restore();
  return found;
}

ssize_t WaitForEpoll(int epoll_fd, epoll_event* events, int capacity, Nanos deadline) {
  const auto look = [=] { return FromLibc(WaitEpoll(epoll_fd, events, capacity, 0)); };
  if (const ssize_t found = look(); IsFinal(found, deadline)) return found;
  Interest interest{epoll_fd, POLLIN};
  return KeepLooking(&interest, 1, deadline, look, BadDescriptor);
}

SelectTimeout::SelectTimeout(timeval* timeout)
    : timeout_(timeout),
      valid_(timeout == nullptr || (timeout->tv_sec >= 0 && timeout->tv_usec >= 0)) {
  if (timeout == nullptr || !valid_ || timeout->tv_sec > INT32_MAX) return;
  const uint64_t micros = timeout->tv_sec * uint64_t{1000000} + timeout->tv_usec;
  deadline_ = micros == 0 ? kExpired : DeadlineAfterMicros(micros);
}

SelectTimeout::~SelectTimeout() {
  if (deadline_ == kNever || deadline_ == kExpired) return;
  const timespec left = ToTimespec(std::max<Nanos>(deadline_ - Now(), 0));
  *timeout_ = {left.tv_sec, left.tv_nsec / kMicrosecond};
}

}  // namespace bthread::internal
