#include "timer/timer_wheel.h"

#include <gtest/gtest.h>

#include <map>
#include <memory>
#include <random>
#include <vector>

#include "timer/timer_queue.h"

namespace bthread::internal {
namespace {

// Drives a wheel and a sorted map with the same random operations.
TEST(TimerWheel, AgreesWithASortedMapAtEveryScale) {
  std::mt19937_64 random(1);  // NOLINT(cert-msc32-c,cert-msc51-cpp): repeatable on purpose.
  const auto wheel = std::make_unique<TimerWheel>();
  std::vector<TimerNode> nodes(500);
  std::map<std::pair<Nanos, int>, TimerNode*> expected;  // By deadline, then by order of insertion.
  std::map<TimerNode*, std::pair<Nanos, int>> keys;
  Nanos now = 0;
  for (int step = 0; step < 40000; ++step) {
    TimerNode* node = &nodes[random() % nodes.size()];
    if (node->linked()) {
      wheel->Remove(node);
      expected.erase(keys[node]);
    } else {
      node->deadline = now + static_cast<Nanos>(random() >> (14 + random() % 50));
      wheel->Insert(node);
      expected[keys[node] = {node->deadline, step}] = node;
    }
    if (step % 8 != 0) continue;
    now += static_cast<Nanos>(random() >> (24 + random() % 40));
    for (; !expected.empty() && expected.begin()->first.first <= now;
         expected.erase(expected.begin())) {
      ASSERT_EQ(wheel->PopDue(now), expected.begin()->second);
    }
    ASSERT_EQ(wheel->PopDue(now), nullptr);
    ASSERT_EQ(wheel->size(), expected.size());
    ASSERT_GT(wheel->Earliest(), now);
    ASSERT_LE(wheel->Earliest(), expected.empty() ? kNever : expected.begin()->first.first);
  }
}

TEST(TimerWheel, DeadlineBehindTheWheelIsDueAtOnce) {
  const auto wheel = std::make_unique<TimerWheel>();
  std::vector<TimerNode> nodes(3);
  nodes[0].deadline = 5001;
  nodes[1].deadline = 5000;
  nodes[2].deadline = 10;
  wheel->Insert(nodes.data());
  wheel->Insert(&nodes[1]);
  EXPECT_EQ(wheel->PopDue(5000), &nodes[1]);
  wheel->Insert(&nodes[2]);
  EXPECT_EQ(wheel->PopDue(5000), &nodes[2]);
  EXPECT_EQ(wheel->Earliest(), 5001);
}

TEST(TimerQueue, TimerCanBeCancelledBeforeOrAfterItExpires) {
  const auto queue = std::make_unique<TimerQueue>();
  std::vector<Timer> timers(2);
  timers[0].deadline = 100;
  timers[1].deadline = 9000;
  for (Timer& timer : timers) queue->Add(&timer);
  EXPECT_EQ(queue->earliest(), 100);

  TimerQueue::Cancel(timers.data());
  std::vector<Timer*> expired;
  queue->Expire(9000, 10, [&](Timer* timer) { expired.push_back(timer); });
  EXPECT_EQ(expired, std::vector<Timer*>{&timers[1]});
  TimerQueue::Cancel(&timers[1]);
  EXPECT_EQ(queue->size(), 0U);
  EXPECT_EQ(queue->earliest(), kNever);
}

}  // namespace
}  // namespace bthread::internal
