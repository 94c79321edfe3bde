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
  status.handler = {plain_handler_.get(), text_handler_.get()};
  status.lock_location = lock_location_.get();
  for (const PendingError* error = errors_.front(); error != nullptr; error = error->next) {
    if (status.errors < status.oldest_errors.size()) {
      Status::Error& copy = status.oldest_errors[status.errors];
      copy = {error->code, error->location, {}};
      if (error->text != nullptr) error->text->copy(copy.text.data(), copy.text.size() - 1);
    }
    ++status.errors;
  }
  status.state = Load();
  if (!status.state.IsNamedBy(id)) return std::nullopt;
  return status;
}

// The capitalised names are brpc's.
std::string DescribeId(bthread_id_t id) {
  const std::optional<IdSlot::Status> status =
      IdSlot::Exists(id) ? IdSlot::Find(id)->Inspect(id) : std::nullopt;
  if (!status) return "Invalid id=" + std::to_string(id.value) + '\n';

  const IdState state = status->state;
  const auto place = [](const char* location) { return location != nullptr ? location : "?"; };
  std::ostringstream out;
  out << "First id: " << MakeId(SlotOf(id), state.first_version()) << "\nRange: " << state.range();
  if (state.Has(IdState::kLocked)) {
    const char* contention = status->lockers != 0 ? "CONTENDED" : "UNCONTENDED";
    out << "\nStatus: LOCKED at " << place(status->lock_location) << " ("
        << (state.Has(IdState::kDoomed) ? "ABOUT TO DESTROY" : contention) << ')';
  } else {
    out << "\nStatus: UNLOCKED";
  }
  out << "\nPendingQ:" << (status->errors == 0 ? " EMPTY" : "");
  for (size_t i = 0; i < status->errors && i < status->oldest_errors.size(); ++i) {
    const auto& [code, location, text] = status->oldest_errors[i];
    out << " (" << place(location) << "/E" << code << '/' << text.data() << ')';
  }
  if (status->handler.with_text != nullptr) {
    out << "\nOnError2: " << reinterpret_cast<void*>(status->handler.with_text);
  } else if (status->handler.plain != nullptr) {
    out << "\nOnError: " << reinterpret_cast<void*>(status->handler.plain);
  } else {
    out << "\nOnError: unlock_and_destroy";
  }
  out << "\nData: " << status->data << "\nwaiting lockers: " << status->lockers
      << "\nwaiting joiners: " << status->joiners << "\nqueued errors: " << status->errors << '\n';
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
  out << "item_num: " << end << "\ntotal_size: " << end * sizeof(IdSlot) << "\nlive ids: " << live
      << "\nlocked ids: " << locked << '\n';
  return out.str();
}

}  // namespace bthread::internal
