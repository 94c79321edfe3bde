#include "sched/worker_state.h"

#include <algorithm>

#include "base/check.h"
#include "sched/scheduler.h"

namespace bthread::internal {

WorkerState::WorkerState(Scheduler* scheduler, int index)
    : Sleeper(index),
      scheduler_(scheduler),
      lot_(&scheduler->lot()),
      tag_(scheduler->tag()),
      fresh_waits_(tag_) {}

Nanos WorkerState::NextLook(Nanos now) const {
  Nanos look = kNever;
  // A worker that is being left alone is watched even while its queues are empty. Otherwise its
  // next push would find no alarm set, and pay for a wake-up.
  if (const Nanos after = steal_after(); after > now || queues_.stealable_size() != 0) look = after;
  // One that is awake will probably see to its own timers and descriptors, and is given time to.
  if (const Nanos timer = timers_.earliest(); timer != kNever) {
    look = std::min(look, awake() ? timer + kLookPeriod : timer);
  }
  if (const Nanos since = fresh_waits_.unpolled_since.get(); since != kNever) {
    look = std::min(look, since + kLookPeriod);
  }
  return look;
}

void WorkerState::AnnounceAll() {
  const Nanos look = FirstConcern();
  if (look == kNever) return;
  Advertise();
  lot_->Notify(look);
}

void WorkerState::AdvertiseOrWithdraw() {
  const bool holds = FirstConcern() != kNever;
  if (holds != advertised_) SetAdvertised(holds);
}

void WorkerState::SetAdvertised(bool advertised) {
  advertised_ = advertised;
  advertised ? scheduler_->holders().Add(index()) : scheduler_->holders().Remove(index());
}

void WorkerState::QueueWoken(TaskMeta* task) {
  BTHREAD_CHECK(task->tag.get() == tag_);
  if (task->has_flag(BTHREAD_PINNED)) return Scheduler::SendHome(task);
  SampleDelay(task);
  queues_.PushWoken(task);
}

void WorkerState::TakeSample(TaskMeta* task) {
  constexpr uint16_t kSamplePeriod = 251;  // Prime, so as not to fall in step with the program.
  until_sample_ = kSamplePeriod;
  task->ready_at.set(Now());
}

// Thieves race here with each other and with the tick. That can only put a look off by one period.
void WorkerState::NoteSteal(Nanos gain, Nanos now) {
  const Nanos before = steal_gains_.get();
  const Nanos gains = std::clamp(before + gain, -kLossBeforeBackOff, kMostStealGains);
  if (gains != before) steal_gains_.set(gains);
  if (gains == -kLossBeforeBackOff &&
      now >= std::max(back_off_until_.get(), no_back_off_before_.get())) {
    steal_gains_.set(0);
    back_off_until_.set(now + kBackOff);
    steal_after_.set(heartbeat() + kLookPeriod);
  }
}

void WorkerState::ForbidBackOff(Nanos now) {
  no_back_off_before_.set(now + kNoBackOff);
  back_off_until_.set(now);
  steal_after_.set(kExpired);
}

void WorkerState::ReportProgress(Nanos now, Nanos turn, Nanos oldest_since) {
  heartbeat_.set(now);
  mean_turn_.set((7 * mean_turn() + turn) / 8);
  if (now >= back_off_until_.get()) return;
  const bool keeps_up =
      mean_turn() <= kLongestTurnLeftAlone && queues_.stealable_size() * mean_turn() <= kLookPeriod;
  steal_after_.set(keeps_up ? oldest_since + kLookPeriod : kExpired);
}

}  // namespace bthread::internal
