#pragma once

#include <cstdint>

#include "base/clock.h"

namespace bthread::internal {

inline constexpr Nanos kLookPeriod = 80 * kMicrosecond;
inline constexpr Nanos kTickPeriod = 20 * kMicrosecond;
inline constexpr int kMostPicksPerTick = 127;
inline constexpr Nanos kHandoffSlice = 40 * kMicrosecond;
inline constexpr uint32_t kTurnsPerFreshTurn = 4;
inline constexpr int kCallsPerTurn = 128;
inline constexpr Nanos kBusySweepPeriod = 200 * kMicrosecond;
inline constexpr Nanos kIdleSweepPeriod = 20 * kMicrosecond;
inline constexpr int kStartsPerTick = 8;
inline constexpr int64_t kManyFresh = 128;
inline constexpr Nanos kRationedStartPeriod = kMillisecond;
inline constexpr Nanos kBuriedAfter = 200 * kMicrosecond;
inline constexpr Nanos kShortestAgingPause = kMillisecond;
inline constexpr Nanos kLongestAgingPause = 64 * kMillisecond;
inline constexpr int kStealBatch = 32;
inline constexpr int kCpusPerInjectQueue = 16;
inline constexpr Nanos kLongestSpin = 20 * kMicrosecond;
inline constexpr Nanos kShortIdleness = 70 * kMicrosecond;
inline constexpr Nanos kSpinStep = 500;
inline constexpr int kBusyWorkersPerSpinner = 16;
inline constexpr int kVictimsOfAQuickLook = 4;
inline constexpr int kWakeFanOut = 5;
inline constexpr Nanos kLoneTaskGrace = 1500;
inline constexpr Nanos kCostOfStealing = 2 * kMicrosecond;
inline constexpr Nanos kCostOfStolenTask = 200;
inline constexpr int kVainStealsBeforeBackOff = 2;
inline constexpr Nanos kBackOff = 2 * kMillisecond;
inline constexpr Nanos kLongestBriskTurn = 20 * kMicrosecond;
inline constexpr Nanos kHoldUp = 500 * kMicrosecond;
inline constexpr Nanos kLongestSurplusSleep = kMillisecond;
inline constexpr int kSleepersPassedOver = 3;
inline constexpr uint16_t kPollsBeforeEpoll = 6;
inline constexpr Nanos kMonitorFastPeriod = 800 * kMicrosecond;
inline constexpr Nanos kMonitorSlowPeriod = 10 * kMillisecond;
inline constexpr int kMonitorQuietLooks = 10;
inline constexpr int kThreadsSampled = 8;
inline constexpr int kLooksBetweenSamples = 4;
inline constexpr Nanos kSpinWaitSuspectedAfter = 20 * kMillisecond;
inline constexpr Nanos kSpinWaitDelayPerSpare = 2 * kMillisecond;
inline constexpr Nanos kHousekeepingPeriod = 750 * kMillisecond;
inline constexpr Nanos kIdleBeforeTrimming = 500 * kMillisecond;
inline constexpr Nanos kShortestRoundedSleep = kMillisecond;
inline constexpr Nanos kSleepRoundingDivisor = 32;
inline constexpr Nanos kMostSleepRounding = Nanos{1} << 19;
inline constexpr Nanos kLongestLockSpin = 2 * kMicrosecond;
inline constexpr Nanos kQuickCollisions = 6 * kMicrosecond;
inline constexpr Nanos kShortestStandBack = 32;
inline constexpr Nanos kLongestStandBack = 16 * kMicrosecond;
inline constexpr Nanos kStarvation = kMillisecond;

}  // namespace bthread::internal
