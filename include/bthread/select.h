// Waiting for the first of several sends, receives, futures and deadlines.
//
//   switch (bthread::select(bthread::on_receive(replies, &reply),
//                           bthread::on_timeout(std::chrono::seconds(1))).index) { ... }
#ifndef BTHREAD_SELECT_H
#define BTHREAD_SELECT_H

#include <bthread/channel.h>
#include <bthread/channel_core.h>
#include <bthread/chrono.h>
#include <bthread/future.h>

#include <algorithm>
#include <chrono>
#include <climits>
#include <cstddef>
#include <cstring>
#include <future>
#include <type_traits>
#include <utility>
#include <vector>

namespace bthread {

struct SelectResult {
  int index;  // Of the case that was completed, from 0; or -1 if the caller is cancelled.
  // kOk; kClosed if that case's channel is closed; kTimedOut for a deadline; or kCancelled.
  ChannelStatus status;
};

// One thing for select() to wait for. It refers to the arguments that it was made from, which must
// outlast the select: a temporary does only if the case is made in the call itself. A case may be
// used again, by one select at a time.
class SelectCase : private header_detail::GuardedOperation {
 private:
  friend struct header_detail::Cases;

  explicit SelectCase(GuardedOperation&& operation) : GuardedOperation(std::move(operation)) {}

  // For a deadline: the time on its own clock, and how to ask that clock how far off it is. The
  // time is the bytes of a WideNanos, since setting a long double would slow every other case.
  unsigned char time_[sizeof(header_detail::WideNanos)] = {};
  std::chrono::nanoseconds (*time_left_)(const SelectCase&) = nullptr;
  int index_ = 0;
};

namespace header_detail {

// Makes cases, and runs them.
struct Cases {
  template <typename T, typename U>
  static SelectCase Send(Channel<T>& channel, U&& value) {
    return SelectCase(channel.Sending(std::forward<U>(value)));
  }
  template <typename T>
  static SelectCase Receive(Channel<T>& channel, T* value) {
    return SelectCase(channel.Receiving(value));
  }
  static SelectCase End(bthread_t id) {
    return SelectCase({Operation::Kind::kJoin, id, 0, nullptr});
  }
  template <typename Clock>
  static SelectCase Time(WideNanos since_epoch) {
    SelectCase made({Operation::Kind::kDeadline, 0, 0, nullptr});
    const WideNanos::rep count = since_epoch.count();
    std::memcpy(made.time_, &count, sizeof count);
    made.time_left_ = [](const SelectCase& self) -> std::chrono::nanoseconds {
      WideNanos::rep time = 0;
      std::memcpy(&time, self.time_, sizeof time);
      return TimeLeft(std::chrono::time_point<Clock, WideNanos>(WideNanos(time)));
    };
    return made;
  }

  static Operation* OperationOf(SelectCase& each) { return &each; }

  // `operations` are those of the cases, in the caller's order.
  static SelectResult Select(Operation** operations, std::size_t count) {
    Operation** const end = operations + count;
    Operation** deadlines = operations;  // They are moved behind the rest.
    for (Operation** each = operations; each != end; ++each) {
      CaseOf(*each)->index_ = static_cast<int>(each - operations);
      if ((*each)->kind != Operation::Kind::kDeadline) std::swap(*each, *deadlines++);
    }
    Operation* chosen = nullptr;
    const auto wait = [&](Deadline until) {
      return PerformAny(operations, static_cast<std::size_t>(deadlines - operations), until,
                        &chosen);
    };
    const Outcome outcome =
        deadlines == end
            ? wait(kWaitForEver)
            : WaitWhileTimeIsLeft([&] { return FindEarliest(deadlines, end, &chosen); }, wait);
    if (outcome == Outcome::kCancelled) return {-1, GuardedOperation::ReportCancelled()};
    return {CaseOf(chosen)->index_, CaseOf(chosen)->Report(outcome)};
  }

  static SelectCase* CaseOf(Operation* operation) { return static_cast<SelectCase*>(operation); }

  // Returns the time left until the earliest. Of those that have passed, that is the first listed.
  static std::chrono::nanoseconds FindEarliest(Operation** first, Operation** end,
                                               Operation** earliest) {
    auto least = std::make_pair(std::chrono::nanoseconds::max(), INT_MAX);
    for (; first != end; ++first) {
      const SelectCase* each = CaseOf(*first);
      const auto rank = std::make_pair(each->time_left_(*each), each->index_);
      if (least < rank) continue;
      least = rank;
      *earliest = *first;
    }
    return least.first;
  }
};

}  // namespace header_detail

// Ready when channel.send(value) would not park. The value is left alone unless this case sends it.
template <typename T, typename U = T>
SelectCase on_send(Channel<T>& channel, U&& value) {
  return header_detail::Cases::Send(channel, std::forward<U>(value));
}

// Ready when channel.receive(value) would not park.
template <typename T>
SelectCase on_receive(Channel<T>& channel, T* value) {
  return header_detail::Cases::Receive(channel, value);
}

// Ready when future.get() would not park. Throws std::future_error unless the future is valid.
template <typename T>
SelectCase on_ready(const Future<T>& future) {
  if (!future.valid()) throw std::future_error(std::future_errc::no_state);
  return header_detail::Cases::End(future.id());
}

// Chosen once the time has come, and only if no other case is ready. So a time-out of zero makes a
// select that never waits. The time-out counts from this call.
template <typename Clock, typename Duration>
SelectCase on_deadline(const std::chrono::time_point<Clock, Duration>& deadline) {
  return header_detail::Cases::Time<Clock>(deadline.time_since_epoch());
}
template <typename Rep, typename Period>
SelectCase on_timeout(const std::chrono::duration<Rep, Period>& timeout) {
  return on_deadline(deadline_after(timeout));
}

// Parks until a case is ready, and completes exactly that one. Of several that are ready, each is
// as likely as the others. Throws what the chosen send or receive throws. A cancelled member of a
// scope completes none, and gets kCancelled and errno ECANCELED.
template <typename First, typename... Rest,
          typename = typename std::enable_if<
              std::is_same<header_detail::Decay<First>, SelectCase>::value>::type>
SelectResult select(First&& first, Rest&&... rest) {
  using header_detail::Cases;
  header_detail::Operation* operations[] = {Cases::OperationOf(first), Cases::OperationOf(rest)...};
  return Cases::Select(operations, 1 + sizeof...(Rest));
}

// The same for any number of cases; this form allocates. With none, only cancellation ends it.
inline SelectResult select(std::vector<SelectCase>& cases) {
  std::vector<header_detail::Operation*> operations(cases.size());
  std::transform(cases.begin(), cases.end(), operations.begin(), header_detail::Cases::OperationOf);
  return header_detail::Cases::Select(operations.data(), operations.size());
}

}  // namespace bthread

#endif  // BTHREAD_SELECT_H
