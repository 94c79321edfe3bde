// Seeded runs of the simulator. Time is virtual here, so delays and speed-ups can be asserted.

#include <gtest/gtest.h>

#include <tuple>

#include "base/flags.h"
#include "simulation.h"
#include "tasks.h"

namespace bthread {
BTHREAD_DECLARE_INT32(bthread_max_spare_workers);
}  // namespace bthread

namespace bthread::sim {
namespace {

Outcome RunNamed(const std::string& name, const Setup& setup) {
  const std::vector<Workload> all = AllWorkloads();
  const auto named = [&](const Workload& workload) { return workload.name == name; };
  return Simulate(*std::find_if(all.begin(), all.end(), named), setup);
}

void ExpectPromisesKept(const Outcome& outcome) {
  EXPECT_EQ(outcome.broken, 0U) << outcome.violations.data();
  EXPECT_GT(outcome.operations, 0);
}

// ---- The scheduler ----

using Promises = testing::TestWithParam<Setup>;
INSTANTIATE_TEST_SUITE_P(, Promises, testing::Values(Setup{2}, Setup{2, 9}, Setup{8}, Setup{64}),
                         [](const auto& setup) {
                           return std::to_string(setup.param.cpus) + "Cpus" +
                                  (setup.param.workers == 0 ? "" : "WithSurplusWorkers");
                         });

TEST_P(Promises, HoldInEveryWorkload) {
  for (const Workload& workload : AllWorkloads())
    ExpectPromisesKept(Simulate(workload, GetParam()));
}

TEST_P(Promises, HoldInRandomMixesWhileThreadsStall) {
  sim::Setup setup = GetParam();
  setup.stalls = true;
  for (setup.seed = 1; setup.seed <= 40; ++setup.seed) ExpectPromisesKept(RunNamed("mix", setup));
}

TEST(On128Cpus, TreesAndServersRunAHundredTimesAsFastAsOnOne) {
  for (const char* name : {"tree", "server_overload"}) {
    const Outcome many = RunNamed(name, {128});
    ExpectPromisesKept(many);
    EXPECT_GE(many.throughput(), 100 * RunNamed(name, {1}).throughput()) << name;
  }
}

TEST(On128Cpus, ABurstReachesEveryCpuInTime) { ExpectPromisesKept(RunNamed("burst", {128})); }

TEST(On128Cpus, SearchingIsCheapAtLightLoad) {
  const Outcome outcome = RunNamed("server_30", {128});
  ExpectPromisesKept(outcome);
  EXPECT_LT(outcome.searching, outcome.work / 10);
}

TEST(On128Cpus, ARequestCostsAboutWhatItDoesOnEight) {
  const auto cost = [](int cpus) {
    const Outcome outcome = RunNamed("server_overload", {cpus});
    return (outcome.library + outcome.searching + outcome.kernel) / outcome.operations;
  };
  EXPECT_LE(cost(128), cost(8) * 3 / 2);
}

// ---- The simulator itself ----

TEST(Simulator, RepeatsARunFromItsSeedAlone) {
  const Outcome first = RunNamed("connections", {8, 0, 5, true});
  const auto unrelated = std::make_unique<std::array<char, 1000>>();  // It moves the real heap.
  const Outcome again = RunNamed("connections", {8, 0, 5, true});
  const auto summary = [](const Outcome& run) {
    return std::tuple(run.operations, run.worst_delay, run.system_calls, run.line_transfers,
                      run.searching);
  };
  EXPECT_EQ(summary(first), summary(again));
  EXPECT_NE(summary(first), summary(RunNamed("connections", {8, 0, 6, true})));
}

// Runs a body in a bthread, and expects it to break exactly that promise.
template <void (*kBody)()>
void ExpectBroken(int promise, const char* complaint) {
  const Outcome outcome = Simulate({"fault", [] { Join(Start(kBody)); }, false}, {2, 0, 7});
  const std::string report = outcome.violations.data();
  EXPECT_EQ(outcome.broken, 1U << promise) << report;
  for (const char* part : {"--seed 7", complaint, "thread 1 runs task"}) {
    EXPECT_NE(report.find(part), std::string::npos) << part << " is not in\n" << report;
  }
}

void StartWithoutSignal() {
  Compute(kMillisecond);
  const bthread_attr_t quiet = BTHREAD_ATTR_NORMAL | BTHREAD_NOSIGNAL;
  const bthread_t child = Start([] {}, &quiet);
  Compute(500 * kMicrosecond);
  Join(child);
}

TEST(Referee, NoticesATaskBesideAnIdleWorker) {
  ExpectBroken<StartWithoutSignal>(1, "beside an idle CPU and an idle worker");
}

void BlockWithoutSpares() {
  FLAGS_bthread_max_spare_workers = 0;
  Join(StartMany(3, [](int /*me*/) { BlockInKernel(30 * kMillisecond); }));
}

TEST(Referee, NoticesWorkersThatDoNotCome) {
  ExpectBroken<BlockWithoutSpares>(5, "beside an idle CPU for over");
}

void WaitForEver() { Connection().Receive(); }

TEST(Referee, NoticesARunThatNeverEnds) { ExpectBroken<WaitForEver>(0, "has not finished"); }

}  // namespace
}  // namespace bthread::sim
