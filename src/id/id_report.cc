#include "id/id_report.h"

#include <sstream>

#include "id/id_slot.h"
#include "sync/wait_queue.h"

namespace bthread::internal {
namespace {

size_t CountWaiters(const WaitQueue& queue) {
  const QueuedWaiter* first = queue.front();
  size_t count = 0;
  for (const QueuedWaiter* waiter = first; waiter != nullptr; ++count) {
    waiter = RingNext(first, waiter);
  }
  return count;
}

}  // namespace

std::optional<IdSlot::Status> IdSlot::Inspect(bthread_id_t id) const {
  Status status{};
  status.joiners = CountWaiters(WaitQueue(joiners()));
  const WaitQueue queue(lockers());
  status.lockers = CountWaiters(queue);
  status.data = data_.get();
  status.has_handler = plain_handler_.get() != nullptr || text_handler_.get() != nullptr;
  status.lock_location = lock_location_.get();
  for (const PendingError* error = errors_.front(); error != nullptr; error = error->next) {
    if (status.errors < status.oldest_errors.size()) {
      status.oldest_errors[status.errors] = {error->code, error->location};
    }
    ++status.errors;
  }
  status.state = Load();
  if (!status.state.IsNamedBy(id)) return std::nullopt;
  return status;
}

std::string DescribeId(bthread_id_t id) {
  std::ostringstream out;
  out << "bthread_id " << id << ": ";
  const std::optional<IdSlot::Status> status =
      IdSlot::Exists(id) ? IdSlot::Find(id)->Inspect(id) : std::nullopt;
  if (!status) return out.str() + "destroyed, or never issued\n";

  const IdState state = status->state;
  const auto place = [](const char* location) { return location != nullptr ? location : "?"; };
  if (state.Has(IdState::kLocked)) {
    out << "locked at " << place(status->lock_location);
  } else {
    out << "unlocked";
  }
  if (state.Has(IdState::kDoomed)) out << ", about to be destroyed";
  out << "\nfirst value: " << MakeId(SlotOf(id), state.first_version())
      << "\nrange: " << state.range() << "\ndata: " << status->data
      << "\non_error: " << (status->has_handler ? "set" : "none, so an error destroys the id")
      << "\nwaiting lockers: " << status->lockers << "\nwaiting joiners: " << status->joiners
      << "\nqueued errors: " << status->errors << '\n';
  for (size_t i = 0; i < status->errors && i < status->oldest_errors.size(); ++i) {
    const auto& [code, location] = status->oldest_errors[i];
    out << "  code " << code << " from " << place(location) << '\n';
  }
  return out.str();
}

std::string DescribeIdPool() {
  const SlotPool<IdSlot>& slots = IdSlot::Pool::slots();
  const uint32_t end = slots.end();
  size_t live = 0;
  size_t locked = 0;
  for (uint32_t index = 0; index < end; ++index) {
    const IdState state = slots.At(index)->Load();
    live += state.range() != 0 ? 1 : 0;
    locked += state.Has(IdState::kLocked) ? 1 : 0;
  }
  std::ostringstream out;
  out << "live ids: " << live << "\nlocked ids: " << locked << "\nslots: " << end << " of "
      << sizeof(IdSlot) << " bytes\n";
  return out.str();
}

}  // namespace bthread::internal
