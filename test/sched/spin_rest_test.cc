#include "sched/spin_rest.h"

#include <gtest/gtest.h>

namespace bthread::internal {
namespace {

constexpr Nanos kStart = 100 * kSecond;
constexpr Nanos kTimeSlice = 3 * kMillisecond;

// The time lost in a minute by a worker that offers its CPU whenever it may, and after each loss
// goes on for `between` without one.
Nanos LostInAMinute(Nanos loss, Nanos between) {
  SpinRest rest;
  Nanos lost = 0;
  for (Nanos now = kStart; now < kStart + 60 * kSecond; now += between) {
    if (!rest.IsOver(now)) continue;
    rest.NoteOffer(now, now + loss);
    now += loss;
    lost += loss;
  }
  return lost;
}

TEST(SpinRest, BusyNeighbourGetsFewTimeSlices) {
  const Nanos lost = LostInAMinute(kTimeSlice, kMillisecond);
  EXPECT_GT(lost, 0);
  EXPECT_LT(lost, 60 * kSecond / 50);
}

TEST(SpinRest, ShortOffersAndRareStallsCostNoRest) {
  SpinRest rest;
  for (Nanos now = kStart; now < kStart + 10 * kSecond; now += kSecond) {
    for (int i = 0; i < 1000; ++i) rest.NoteOffer(now - kHoldUp, now);
    rest.NoteOffer(now - kTimeSlice, now);
    EXPECT_TRUE(rest.IsOver(now));
  }
}

TEST(SpinRest, ProcessThatWasStoppedSoonSpinsAgain) {
  SpinRest rest;
  const Nanos resumed = kStart + 3600 * kSecond;
  rest.NoteOffer(kStart, resumed);
  EXPECT_FALSE(rest.IsOver(resumed));
  EXPECT_TRUE(rest.IsOver(resumed + kLongestRest));
}

}  // namespace
}  // namespace bthread::internal
