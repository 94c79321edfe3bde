// Every model holds, and some model fails whenever a fence or an order that they reach is weakened.
// BTHREAD_MODEL_EFFORT multiplies the number of executions.

#include <gtest/gtest.h>

#include <algorithm>
#include <cstdlib>
#include <cstring>
#include <map>
#include <set>
#include <string>
#include <vector>

#include "checker.h"

namespace bthread::model {
namespace {

// Weakenings that no model notices, by the reason why not.
const std::set<std::string> kUnnoticed = {
    // They keep a load from reading a store that runs later, which Relacy never lets it.
    "cancellation.cc Add load acquire>relaxed",
    "cancellation.cc Bind store release>relaxed",
    "wait_state.h ClaimDirect cas acq_rel>acquire",
    "work_stealing_queue.h Push load acquire>relaxed",
    "work_stealing_queue.h TakeTop cas seq_cst>acquire",

    // A fence or another access close by gives the same order.
    "life_state.h Set cas acq_rel>release",
    "rwlock.cc MaybeBias cas acq_rel>acquire",
    "rwlock.cc MaybeBias cas acq_rel>release",
    "rwlock.cc MaybeBias load acquire>relaxed",
    "wait_state.h ClaimDirect cas acq_rel>release",
    "work_stealing_queue.h PopNewest store release>relaxed #2",
    "work_stealing_queue.h Steal load acquire>relaxed",
    "work_stealing_queue.h TakeTop cas seq_cst>release",

    // Without it a task waits for the surplus worker's alarm, which in a model rings at any time.
    "parking_lot.cc NoteFreeCpu fence seq_cst>acq_rel",

    // What needs them is outside the models.
    "reader_table.cc Collect load seq_cst>relaxed",    // A thread's first use of its row.
    "worker_state.h has_errand load acquire>relaxed",  // The compat layer's errand.
    "slot_pool.h SegmentOf load acquire>relaxed",      // A new segment.

    // It takes a reader that comes in just as the lock is handed to another, which is too rare.
    "rwlock.cc HandToStarving cas acq_rel>acquire",
};

int Effort() {
  const char* effort = getenv("BTHREAD_MODEL_EFFORT");
  return effort == nullptr ? 1 : std::max(1, static_cast<int>(strtol(effort, nullptr, 10)));
}

// A weakening, and the models that reach its site.
struct Trial {
  Weakening weakening;
  std::vector<const Spec*> models;
};

std::vector<Trial> AllTrials() {
  constexpr int kExecutionsToReachAll = 1000;
  std::vector<Trial> trials;
  for (const Spec& spec : AllModels()) {
    const Verdict verdict = Check(spec, 1, kExecutionsToReachAll);
    EXPECT_EQ(verdict.failure, "");
    for (const Weakening& weakening : verdict.reached) {
      auto trial = std::find_if(trials.begin(), trials.end(),
                                [&](const Trial& other) { return other.weakening == weakening; });
      if (trial == trials.end()) trial = trials.insert(trial, {weakening, {}});
      trial->models.push_back(&spec);
    }
  }
  std::stable_sort(trials.begin(), trials.end(), [](const Trial& a, const Trial& b) {
    const int files = strcmp(a.weakening.site.file, b.weakening.site.file);
    return files != 0 ? files < 0 : a.weakening.site.line < b.weakening.site.line;
  });
  return trials;
}

// Such as "wait_state.h Arm cas acq_rel>release". It has no line number, so that it lasts.
std::string Label(const Weakening& weakening) {
  return std::string(strrchr(weakening.site.file, '/') + 1) + " " + FunctionOf(weakening.site) +
         " " + NameOf(weakening.operation) + " " + NameOf(weakening.from) + ">" +
         NameOf(weakening.to);
}

// The first line of a failure, or nothing. The models take turns, since most fail soon or never.
// Only executions that ModelTest passes are tried, so it is the weakening that fails.
std::string FindFailure(const Trial& trial) {
  bool more = true;
  for (int done = 0; more; done = 2 * done + 100) {
    more = false;
    for (const Spec* spec : trial.models) {
      const int count = std::min(done + 100, spec->executions - done);
      if (count <= 0) continue;
      more = true;
      const std::string failure = Check(*spec, done + 1, count, &trial.weakening).failure;
      if (!failure.empty()) return failure.substr(0, failure.find('\n'));
    }
  }
  return "";
}

using ModelTest = testing::TestWithParam<Spec>;
INSTANTIATE_TEST_SUITE_P(, ModelTest, testing::ValuesIn(AllModels()),
                         [](const auto& spec) { return spec.param.name; });

TEST_P(ModelTest, Holds) {
  const std::string failure = Check(GetParam(), 1, GetParam().executions * Effort()).failure;
  EXPECT_TRUE(failure.empty()) << failure;
}

TEST(WeakeningTest, EveryFenceAndOrderIsNeeded) {
  const std::vector<Trial> trials = AllTrials();
  ASSERT_GT(trials.size(), 2 * kUnnoticed.size());
  std::map<std::string, int> namesakes;
  for (const Trial& trial : trials) {
    std::string name = Label(trial.weakening);
    if (const int ordinal = ++namesakes[name]; ordinal > 1) name += " #" + std::to_string(ordinal);
    if (kUnnoticed.count(name) != 0) continue;
    const std::string failure = FindFailure(trial);
    EXPECT_FALSE(failure.empty()) << "no model needs " << name
                                  << ": weaken it, model what needs it, or add it to kUnnoticed";
    printf("%-66s %s\n", name.c_str(), failure.c_str());
  }
}

}  // namespace
}  // namespace bthread::model
