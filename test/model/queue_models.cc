// The work-stealing queue: every item is taken exactly once, and its taker sees what is in it.

#include <array>

#include "checker.h"
#include "sched/work_stealing_queue.h"

namespace bthread::model {
namespace {

class QueueHandsOutEachItemOnce : public Model {
 public:
  // A capacity of 2 makes the slots wrap and fill up.
  QueueHandsOutEachItemOnce() : thieves_(1 + Choose(3)) { queue_.Init(2 << Choose(2)); }

  void Run(int thread) override {
    if (thread == 0) Own();
    for (int i = 0; thread != 0 && thread <= thieves_ && i < 4; ++i) Take(queue_.thief().Steal());
  }

  void Finish() override {
    while (Take(queue_.PopNewest())) {
    }
    for (const Item& item : items_) Require(item.filled == 0, "an item was lost");
  }

 private:
  struct Item {
    int filled = 0;
  };

  void Own() {
    for (Item& item : items_) {
      item.filled = 1;
      if (!queue_.Push(&item)) Take(&item);
      while (Choose(3) == 0) Take(Choose(4) == 0 ? queue_.PopOldest() : queue_.PopNewest());
    }
    for (int left = Choose(3); left > 0; --left) Take(queue_.PopNewest());
  }

  static bool Take(Item* item) {
    if (item != nullptr) Require(item->filled-- == 1, "an item was taken twice");
    return item != nullptr;
  }

  const int thieves_;
  internal::WorkStealingQueue<Item*> queue_;
  std::array<Item, 6> items_{};
};
BTHREAD_MODEL(QueueHandsOutEachItemOnce, 120000);

}  // namespace
}  // namespace bthread::model
