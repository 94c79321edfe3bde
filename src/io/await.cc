#include "io/await.h"

#include <bthread/bthread.h>

#include <algorithm>

#include "base/log.h"
#include "base/per_thread.h"
#include "base/small_array.h"
#include "io/descriptor_table.h"
#include "io/fresh_waits.h"
#include "io/system_poll.h"
#include "worker/cancellation.h"

namespace bthread::internal {
namespace {

void LogIfShortage(int error) {
  static RateLimit descriptors;
  static RateLimit watches;
  static RateLimit memory;
  if ((error == EMFILE || error == ENFILE) && descriptors.Allow()) {
    LogError("a descriptor wait needs a descriptor of its own, and they have run out (%s)",
             error == EMFILE ? "RLIMIT_NOFILE" : "fs.file-max");
  } else if (error == ENOSPC && watches.Allow()) {
    LogError("cannot wait for a descriptor: out of epoll watches (fs.epoll.max_user_watches)");
  } else if (error == ENOMEM && memory.Allow()) {
    LogError("cannot wait for a descriptor: address space or memory has run out (RLIMIT_AS)");
  }
}

// The descriptors that one call waits for.
class InterestSet {
 public:
  InterestSet(Interest* interests, size_t count, EndedBy ended_by)
      : interests_(interests), count_(count), only_closing_(ended_by == EndedBy::kClosing) {}

  int Await(Nanos deadline) {
    const int tag = bthread_self_tag();
    for (Interest& each : *this) {
      if (const int error = Attach(tag, &each)) return error;
    }
    if (AnyClosed(interests_, count_)) return DescriptorWait::kClosed;
    const int result = CallerCanPark() ? Park(deadline) : Block(deadline);
    return result != ECANCELED && AnyClosed(interests_, count_) ? DescriptorWait::kClosed : result;
  }

  Interest* begin() const { return interests_; }
  Interest* end() const { return interests_ + count_; }

 private:
  struct ThreadsDoorbell : Doorbell {
    ~ThreadsDoorbell() { Close(); }
  };

  int first_fd() const { return count_ == 0 ? -1 : interests_->fd; }

  void LeaveAll() const {
    for (Interest& each : *this) each.descriptor->Leave(&each);
  }

  int Park(Nanos deadline) const {
    DescriptorWait wait(first_fd(), deadline);
    if (BTHREAD_UNLIKELY(!wait.armed())) return ECANCELED;
    TaskGroup* group = TaskGroup::Current();
    for (Interest& each : *this) {
      if (only_closing_) {
        each.descriptor->JoinAsBystander(&each, &wait);
        continue;
      }
      const uint64_t ticket = each.descriptor->Join(&each, &wait);
      if (AddFreshWait(&group->fresh_waits(), each.fd, each.events, ticket)) continue;
      Wakeups wakeups;
      each.descriptor->Watch({group->tag(), each.fd}, ticket, &wakeups);
    }
    group->AnnounceWait();
    const int result = wait.Wait();
    LeaveAll();
    return result;
  }

  int Block(Nanos deadline) const {
    SmallArray<pollfd> requests(count_ + 1);  // The last is for the doorbell.
    Doorbell* doorbell = PerThread<ThreadsDoorbell>::Get();
    if (requests.data() == nullptr || doorbell == nullptr) return ENOMEM;
    std::transform(begin(), end(), requests.data(), [this](const Interest& each) {
      return PollRequest(only_closing_ ? -1 : each.fd, each.events);
    });
    if (doorbell->fd() < 0) {
      // Look first, or the doorbell might take the number of a descriptor that is closed.
      const int result = Poll(requests.data(), count_, kExpired);
      if (result != ETIMEDOUT) return result;
      LogIfShortage(doorbell->Open());
    }
    const auto is_doorbell = [doorbell](const Interest& each) { return each.fd == doorbell->fd(); };
    if (std::any_of(begin(), end(), is_doorbell)) return EBADF;  // It took that number earlier.
    requests[count_] = PollRequest(doorbell->fd(), POLLIN);

    CancelTarget* target = ExposedTarget();
    if (target == nullptr) return PollAsBystander(requests.data(), *doorbell, deadline);
    target->set_doorbell(doorbell->fd());
    const int result = PollAsBystander(requests.data(), *doorbell,
                                       std::min(deadline, target->source()->deadline()));
    target->set_doorbell(-1);
    return result == ETIMEDOUT && CallerIsCancelled() ? ECANCELED : result;
  }

  int PollAsBystander(pollfd* requests, const Doorbell& doorbell, Nanos deadline) const {
    DescriptorWait wait(first_fd(), kNever, &doorbell);
    if (!wait.armed()) return ECANCELED;
    for (Interest& each : *this) each.descriptor->JoinAsBystander(&each, &wait);
    TaskMeta* task = CurrentTask();
    if (task != nullptr) PrepareWorkerToBlock(task);
    const int result = doorbell.fd() >= 0 ? Poll(requests, count_ + 1, deadline)
                                          : PollInSlices(requests, wait, deadline);
    if (task != nullptr) task->wait_reason.set(WaitReason::kNone);
    LeaveAll();
    if (wait.Withdraw()) return result;
    const int ending = wait.Wait();  // Until the doorbell has rung, and any closing is over.
    doorbell.Silence();
    return ending;
  }

  // For a bthread that cannot park: others must see to what its worker has queued.
  void PrepareWorkerToBlock(TaskMeta* task) const {
    if (TaskGroup* group = TaskGroup::Current()) {
      PollFreshDescriptors(&group->fresh_waits(), true);
      group->Flush();
    }
    task->wait_object.set(DescriptorWait::AsObject(first_fd()));
    task->wait_reason.set(WaitReason::kDescriptor);
  }

  // Without a doorbell, a thread has to look up now and then to notice bthread_close() or a
  // cancellation.
  int PollInSlices(pollfd* requests, const DescriptorWait& wait, Nanos deadline) const {
    constexpr Nanos kSlice = 20 * kMillisecond;
    for (;;) {
      const Nanos end = std::min(deadline, Now() + kSlice);
      const int result = Poll(requests, count_, end);
      if (result != ETIMEDOUT || end == deadline || wait.claimed() || CallerIsCancelled())
        return result;
    }
  }

  static int Poll(pollfd* requests, size_t count, Nanos deadline) {
    const int ready = PollUntil(requests, count, deadline);
    if (ready <= 0) return ready == 0 ? ETIMEDOUT : errno;
    const auto invalid = [](const pollfd& each) { return (EventsFound(each) & POLLNVAL) != 0; };
    return std::any_of(requests, requests + count, invalid) ? EBADF : 0;
  }

  Interest* const interests_;
  const size_t count_;
  const bool only_closing_;
};

}  // namespace

int AwaitAny(Interest* interests, size_t count, Nanos deadline, EndedBy ended_by) {
  if (deadline == kExpired) return ETIMEDOUT;
  for (;;) {
    const int result = InterestSet(interests, count, ended_by).Await(deadline);
    if (BTHREAD_UNLIKELY(result > 0)) LogIfShortage(result);
    if (result != DescriptorWait::kLookAgain) return result;
  }
}

int AwaitDescriptor(int fd, uint32_t events, Nanos deadline) {
  Interest interest{fd, events};
  const int result = AwaitAny(&interest, 1, deadline);
  if (result <= 0 || result == EBADF || result == ECANCELED) return result;
  const uint32_t found = PollNow(fd, events);
  if (found == 0) return result;
  return (found & POLLNVAL) != 0 ? EBADF : 0;
}

}  // namespace bthread::internal
