// A searcher's account of whether spinning and stealing have been worth their cost. It keeps each
// up only while it pays.
//
// Spinning pays if work turns up sooner than a sleep and a wake-up would have taken. A steal pays
// if the tasks ran for longer than the cache misses of moving them cost: tiny tasks finish sooner
// left where they are.
#pragma once

#include <algorithm>
#include <cstdint>
#include <utility>

#include "base/clock.h"

namespace bthread::internal {

class Payoff {
 public:
  // ---- Spinning ----

  Nanos spin_budget() const { return spin_budget_; }

  void NoteFoundBySpinning() { spin_budget_ = kLongestSpin; }

  void NoteSleep(Nanos length) {
    if (length < 2 * kLongestSpin) spin_budget_ = kLongestSpin;
  }

  // `saw_work` says that there were tasks, which their owners got to first.
  void NoteFailedSearch(bool saw_work) {
    spin_budget_ = spin_budget_ > kShortestSpin ? spin_budget_ / 2 : 0;
    futility_ = std::clamp(futility_ + (saw_work ? 1 : -1), 0, kMostFutility);
  }

  // ---- Stealing ----

  void NoteSteal(int64_t tasks, Nanos now) {
    steal_pays_at_ = now + kCostOfStealing + tasks * kCostOfStolenTask;
  }

  // Call on running out of work. False if that work was stolen, and did not pay.
  bool SettleSteal(Nanos now) {
    const Nanos pays_at = std::exchange(steal_pays_at_, 0);
    if (pays_at == 0) return true;
    const bool paid = now >= pays_at;
    futility_ = paid ? 0 : std::min(futility_ + 1, kMostFutility);
    return paid;
  }

  void GiveUpStealing() { futility_ = kMostFutility; }
  bool has_given_up() const { return futility_ == kMostFutility; }

  // How long to leave the other workers alone; 0 while searching seems to pay.
  Nanos nap_length() const {
    return futility_ < kNapFutility ? 0 : kShortestNap << (futility_ - kNapFutility);
  }

 private:
  static constexpr Nanos kShortestSpin = 2 * kMicrosecond;
  static constexpr Nanos kLongestSpin = 20 * kMicrosecond;
  static constexpr Nanos kCostOfStealing = 2 * kMicrosecond;
  static constexpr Nanos kCostOfStolenTask = 200;

  // Naps begin at this futility and double with each step above it.
  static constexpr int kNapFutility = 2;
  static constexpr int kMostFutility = 4;
  static constexpr Nanos kShortestNap = 50 * kMicrosecond;

  Nanos spin_budget_ = 0;
  Nanos steal_pays_at_ = 0;  // 0 unless the tasks that last ran were stolen.
  int futility_ = 0;         // Rises with searches that see work and gain nothing by it.
};

}  // namespace bthread::internal
