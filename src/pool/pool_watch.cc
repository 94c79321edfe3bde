#include "pool/pool_watch.h"

#include <algorithm>
#include <utility>

#include "base/flags.h"
#include "base/log.h"
#include "sched/thief.h"

namespace bthread {

BTHREAD_DEFINE_INT32(bthread_max_spare_workers, internal::kDefaultMostSpares,
                     "Workers that may be added to a pool whose own are blocked; 0 for none", 0,
                     internal::kMaxWorkers);

namespace internal {

void LiftDefaultLimitOnSpares() {
  LoadFlags();
  if (ReadFlag(FLAGS_bthread_max_spare_workers) != kDefaultMostSpares) return;
  WriteFlag(FLAGS_bthread_max_spare_workers, kMaxWorkers);
}

MonitorPace::Level PoolWatch::Look(Nanos now) {
  const bool progress = NoteProgress(now);
  const bool has_idle_worker = pool_->lot().counts().idle() != 0;
  const int64_t backlog = has_idle_worker ? 0 : GatherBacklog(now);
  looks_without_progress_ = progress || backlog == 0 ? 0 : looks_without_progress_ + 1;
  if (backlog != 0) {
    AddWorkers(backlog, now);
  } else {
    wave_ = 1;
  }
  if (!has_idle_worker) return MonitorPace::kFast;
  // Only a task that was queued with BTHREAD_NOSIGNAL, and never flushed, can need this.
  if (MonitorPace::Current() != MonitorPace::kFast || now >= next_flush_) {
    next_flush_ = now + kMonitorSlowPeriod;
    pool_->lot().Notify(pool_->NextLook(now));
  }
  return MonitorPace::kDormant;
}

// Returns whether any worker has switched since the last call.
bool PoolWatch::NoteProgress(Nanos now) {
  for (; known_ < pool_->worker_count(); ++known_) seen_[known_] = {0, 0, true};
  bool progress = false;
  for (int index = 0; index < known_; ++index) {
    const uint64_t switches = pool_->worker(index)->switches();
    if (switches == seen_[index].switches) continue;
    // A new worker's first switch is only the start of a task that may never end.
    progress |= switches - seen_[index].switches > 1 || seen_[index].switches != 0;
    seen_[index] = {switches, now, false};
  }
  progress_since_housekeeping_ |= progress;
  return progress;
}

// Requests a tick of each worker that has had none lately, and if no worker is sweeping, queues
// what is due. Returns how many tasks wait.
int64_t PoolWatch::GatherBacklog(Nanos now) {
  const bool neglected = now - pool_->last_sweep().get() > 2 * kBusySweepPeriod;
  if (neglected && pool_->PollerIsUnattended()) PollWatchedDescriptors(pool_->tag());
  int64_t backlog = 0;
  for (int index = 0; index < known_; ++index) {
    WorkerState* worker = pool_->worker(index);
    if (now - worker->heartbeat() > kLookPeriod) worker->RequestTick();
    if (neglected) ServeOverdue(worker, nullptr, now, kBusySweepPeriod);
    backlog += worker->queues().stealable_size();
  }
  return backlog + pool_->injected();
}

// Work waits and no worker is idle. More workers help at once if some are blocked, and come in
// waves that double for as long as that holds. If all are computing, more would only share the same
// CPUs. But they may be spinning until a queued task has run, so spares still come, ever slower.
void PoolWatch::AddWorkers(int64_t backlog, Nanos now) {
  const int wave = static_cast<int>(std::min<int64_t>(wave_, backlog));
  int added = pool_->GrowOnDemand(wave);
  if (const int idle_cpus = added == 0 ? CpusIdleBehindBlockedWorkers(now) : 0; idle_cpus > 0) {
    added =
        AddSpares(static_cast<int>(std::min<int64_t>(std::max(wave_, idle_cpus), backlog)), true);
  }
  wave_ = added == 0 ? 1 : std::min(2 * added, kMaxWorkers);

  const Nanos patience = kSpinWaitSuspectedAfter + pool_->spares() * kSpinWaitDelayPerSpare;
  if (looks_without_progress_ * kMonitorFastPeriod < patience) return;
  looks_without_progress_ = 0;
  AddSpares(1, false);
}

// Asking the kernel about a thread takes microseconds, so this goes by a sample of the workers that
// are not brisk, and asks less often once it has found the CPUs in use.
int PoolWatch::CpusIdleBehindBlockedWorkers(Nanos now) {
  if (looks_until_sample_ > 0 && --looks_until_sample_ > 0) return 0;
  int brisk = 0;
  int others = 0;
  int sampled = 0;
  int blocked = 0;
  for (int i = 0, first = next_to_sample_; i < known_; ++i) {
    const int index = (first + i) % known_;
    if (!pool_->worker(index)->awake()) continue;
    if (pool_->worker(index)->IsBrisk(now)) {
      ++brisk;
    } else if (++others <= kThreadsSampled) {
      ++sampled;
      const pid_t thread = pool_->thread_id(index);
      blocked += thread != 0 && IsThreadBlocked(thread) ? 1 : 0;
      next_to_sample_ = index + 1;
    }
  }
  const int running = brisk + (sampled == 0 ? 0 : others * (sampled - blocked) / sampled);
  // If workers sleep for want of one of the library's own locks, more would only join them.
  const int idle = blocked == 0 || Backoff::Sleepers() != 0 ? 0 : pool_->cpus() - running;
  if (idle <= 0) looks_until_sample_ = kLooksBetweenSamples;
  return idle;
}

int PoolWatch::AddSpares(int count, bool blocked) {
  const int cap = ReadFlag(FLAGS_bthread_max_spare_workers);
  static RateLimit limit;
  if (blocked && cap != 0 && pool_->spares() >= cap && limit.Allow()) {
    LogWarning(
        "work waits while the workers of tag %d are stuck in blocking calls, and all %d spare "
        "workers are in use (flag bthread_max_spare_workers): consider bthread_blocking()",
        pool_->tag(), cap);
  }
  return pool_->AddSpares(std::clamp(cap - pool_->spares(), 0, count));
}

// ---- Housekeeping ----

bool PoolWatch::FlushSleepersCaches(Nanos idle_since) {
  bool passed_over = false;
  for (int index = 0; index < known_; ++index) {
    Seen& seen = seen_[index];
    TaskGroup* group = pool_->group(index);
    if (seen.flushed || group->awake() || group->retired()) continue;
    seen.flushed = seen.changed_at <= idle_since &&
                   pool_->lot().WhileAsleep(group, [group] { group->FlushCaches(); });
    passed_over |= !seen.flushed;
  }
  return passed_over;
}

bool PoolWatch::KeepHouse(Nanos now) {
  const Nanos idle_since = now - kIdleBeforeTrimming;
  const bool more_spares = pool_->TrimSpares([&](TaskGroup* group) {
    return group->index() < known_ && seen_[group->index()].changed_at <= idle_since;
  });
  const bool busy = std::exchange(progress_since_housekeeping_, false);
  return FlushSleepersCaches(idle_since) || more_spares || busy;
}

}  // namespace internal
}  // namespace bthread
