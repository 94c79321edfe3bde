// Every number that shapes the scheduler's policy, each with what suffers without it.
//
// The figures compare the value here with the mechanism switched off. Those marked "simulated" name
// a workload of `tools/dev sim`, on 128 CPUs unless they say otherwise. The rest are from virtual
// machines with two cores.
#pragma once

#include <cstdint>

#include "base/clock.h"

namespace bthread::internal {

// ---- Ticks ----

// How often a busy worker looks beyond its local queues. A tick at every pick makes a yield cost
// 54 ns instead of 23.
inline constexpr Nanos kTickPeriod = 20 * kMicrosecond;
inline constexpr int kMostPicksPerTick = 127;

// How often some worker goes round the whole pool. Without the busy sweep the child of a blocked
// worker waits for as long as that is blocked (simulated, child_of_blocked_worker). If every idle
// worker sweeps, searching costs three times as much (simulated, sleepers).
inline constexpr Nanos kBusySweepPeriod = 200 * kMicrosecond;
inline constexpr Nanos kIdleSweepPeriod = 20 * kMicrosecond;

// ---- Whose turn it is. Without any one of these, some kind of task can starve. ----

// When there are both woken and fresh tasks, a fresh one gets one turn in this many.
inline constexpr uint32_t kTurnsPerFreshTurn = 4;

// Lock waiters and other tasks take slices this long. Without them, others do not run while a lock
// is busy (simulated, lock_starves_nobody). A slice must fit in kLookPeriod with room to spare.
inline constexpr Nanos kHandoffSlice = 40 * kMicrosecond;

// Calls that could have parked, in one turn. Without a limit, connections that are always ready
// keep the rest from running (simulated, always_ready).
inline constexpr int kCallsPerTurn = 128;

// When the oldest fresh task counts as buried, and how long Aging pauses after opening a branch.
// The Fairness tests hang without aging, and TaskTree runs out of bounds without the pauses.
inline constexpr Nanos kBuriedAfter = 200 * kMicrosecond;
inline constexpr Nanos kShortestAgingPause = kMillisecond;
inline constexpr Nanos kLongestAgingPause = 64 * kMillisecond;

// A busy worker admits this many unstarted tasks from outside at a tick, but only one in each
// slow period while it has many fresh ones of its own. That bounds the stacks that a flood of
// starts can hold.
inline constexpr int kStartsPerTick = 8;
inline constexpr int64_t kManyFresh = 128;
inline constexpr Nanos kSlowTickPeriod = kMillisecond;

// A lock's waiter that has kept losing for this long is handed the lock.
inline constexpr Nanos kStarvation = kMillisecond;

// ---- Stealing ----

// How long a busy worker is given to see to its own timers, descriptors and tiny tasks before an
// idle one does. It is the 100 us of the first promise, less the time of a search.
inline constexpr Nanos kLookPeriod = 80 * kMicrosecond;

// Taking one task at a time, a fan-out speeds up 18 times instead of 65 (simulated, fan_out).
inline constexpr int kStealBatch = 32;

// A steal gains the time for which its tasks ran, less what moving them cost. Without backing off
// from steals that lose, tiny tasks take three times as long (simulated, tiny_tasks on 8 CPUs).
// Backing off after one such steal makes a fork and join of two 50 us halves take 62 us instead of
// 58. The last steals of any loop are small and lose, so earlier gains count against them: without
// that, fifty tasks of 1 us take 51 us instead of 44.
inline constexpr Nanos kCostOfStealing = 2 * kMicrosecond;
inline constexpr Nanos kCostOfStolenTask = 200;
inline constexpr Nanos kLossBeforeBackOff = 2 * kCostOfStealing;
inline constexpr Nanos kMostStealGains = 8 * kCostOfStealing;
inline constexpr Nanos kBackOff = 2 * kMillisecond;

// Long enough for thieves to take the tasks that have had to wait. Without it, one mix in fifty
// breaks the first promise (simulated, on 64 CPUs with stalls).
inline constexpr Nanos kNoBackOff = 2 * kLookPeriod;

// With longer turns a worker is never left alone, since a few would use up kLookPeriod. At 2 us, a
// sender and a receiver on one channel are split across CPUs and take half as long again.
inline constexpr Nanos kLongestTurnLeftAlone = 8 * kMicrosecond;

// How long a worker is given to switch to its only queued task. Without it, idle workers use twice
// the CPU time beside tiny tasks (simulated, tiny_tasks on 8 CPUs).
inline constexpr Nanos kLoneTaskGrace = 1500;

// With one inject queue for all, the median start delay at 95% load is 54 us instead of 9
// (simulated, server_95).
inline constexpr int kCpusPerInjectQueue = 16;

// ---- Spinning, sleeping and waking ----

// Without spinning, a fork and join of two 50 us halves takes 84 us instead of 56. Spinning even
// after long idleness makes a trickle of tasks cost 66 us of CPU time each instead of 43.
inline constexpr Nanos kLongestSpin = 20 * kMicrosecond;
inline constexpr Nanos kShortIdleness = 70 * kMicrosecond;  // The spin, and a wake-up.

// The pause between a spinner's looks. Without it, starts from a plain thread cost 5% more.
inline constexpr Nanos kSpinStep = 500;

// How often a spinner offers its CPU instead. If it never does, a lone RPC caller and its server
// make 30% fewer calls. If it does every fourth time, fifty tasks of 1 us take a sixth longer.
inline constexpr int kLooksPerOffer = 8;

// How long it rests from spinning after an offer has held it up. Without rests, ten callers
// beside two busy processes make half as many calls. Unless some rest is forgiven, the stray stalls
// of a virtual machine cost half of the gain.
inline constexpr int kRestPerLoss = 64;
inline constexpr Nanos kRestForgiven = 250 * kMillisecond;
inline constexpr Nanos kLongestRest = kSecond;

// At 30% load, searching takes 7% as long as the work. With a spinner for each busy worker it takes
// up to 9.5%, and with one for sixteen the median delay triples (simulated, server_30).
inline constexpr int kBusyWorkersPerSpinner = 2;

// How many more a woken worker may wake, and how many holders it counts the tasks of. A burst
// reaches every CPU in 264 us; with two it takes 322 us, and with none 2,510 (simulated, burst).
inline constexpr int kWakeFanOut = 5;
inline constexpr int kHoldersSampled = 4;

// Sleepers that a waker passes over because they left its own CPU. With none, the fork and join
// above takes 4% longer.
inline constexpr int kSleepersPassedOver = 3;

// A descriptor's share of this many polls costs about as much as one epoll_ctl(). Going to the
// poller after the first makes an echo over sockets 18% slower.
inline constexpr uint16_t kPollsBeforeEpoll = 6;

// Sleeps of at least this length are rounded up by at most this fraction and this much. Without
// it, 5,000 sleepers use 16% more CPU time.
inline constexpr Nanos kShortestRoundedSleep = kMillisecond;
inline constexpr Nanos kSleepRoundingDivisor = 32;
inline constexpr Nanos kMostSleepRounding = Nanos{1} << 19;

// ---- More workers than CPUs. The figures are simulated, for nine workers on two CPUs. ----

// With no worker ever counted as surplus, the p99 delay at 70% load is 694 us instead of 422.
inline constexpr Nanos kLongestBriskTurn = 20 * kMicrosecond;

// A worker that has not ticked for this long asks whether it has become surplus. If none asks, the
// p99 delay at 95% load is 7.3 ms instead of 3.1.
inline constexpr Nanos kHoldUp = 500 * kMicrosecond;

// It is also how long a CPU can stay idle after a brisk worker blocks. Looking every kLookPeriod
// instead costs real busy workers 5%.
inline constexpr Nanos kLongestSurplusSleep = kMillisecond;

// ---- Locks ----

// Without it, a read-mostly lock speeds up 4.3 times instead of 6.3 (simulated, read_mostly on 8
// CPUs).
inline constexpr Nanos kLongestLockSpin = 2 * kMicrosecond;

// Collisions further apart than the first leave enough work in between for a second CPU to pay.
// Without standing back, 64 tasks on one mutex take 17% longer.
inline constexpr Nanos kQuickCollisions = 6 * kMicrosecond;
inline constexpr Nanos kShortestStandBack = 32;
inline constexpr Nanos kLongestStandBack = 16 * kMicrosecond;

// ---- The monitor ----

// The fast period is the 1 ms of the second promise, less a wake-up. Without those looks, a sleep
// is 58 ms late when turns grow long (simulated, turns_grow_long on 2 CPUs).
inline constexpr Nanos kMonitorFastPeriod = 800 * kMicrosecond;
inline constexpr Nanos kMonitorSlowPeriod = 10 * kMillisecond;
inline constexpr int kMonitorQuietLooks = 10;

// Asking the kernel about one thread takes microseconds, so these bound the cost of a look.
inline constexpr int kThreadsSampled = 8;
inline constexpr int kLooksBetweenSamples = 4;

// When no worker has switched for this long, a spare comes in case they are in a spin-wait. The
// delay grows with each, so that a program of long computations does not collect hundreds.
inline constexpr Nanos kSpinWaitSuspectedAfter = 20 * kMillisecond;
inline constexpr Nanos kSpinWaitDelayPerSpare = 2 * kMillisecond;

inline constexpr Nanos kHousekeepingPeriod = 750 * kMillisecond;
inline constexpr Nanos kIdleBeforeTrimming = 500 * kMillisecond;

}  // namespace bthread::internal
