// Guards, very many stacks, running out of them, and getting their memory back.

#include <sys/resource.h>
#include <sys/wait.h>

#include <array>
#include <atomic>
#include <csignal>
#include <fstream>
#include <set>

#include "context/stack_pool.h"
#include "support/test_support.h"

namespace bthread::test {
namespace {

// Holds bthreads parked until it is opened.
class Gate {
 public:
  void Pass() {
    bthread_mutex_lock(&mutex_);
    ++arrived_;
    while (!open_) bthread_cond_wait(&opened_, &mutex_);
    bthread_mutex_unlock(&mutex_);
  }
  void Open() {
    bthread_mutex_lock(&mutex_);
    open_ = true;
    bthread_cond_broadcast(&opened_);
    bthread_mutex_unlock(&mutex_);
  }
  int arrived() const { return arrived_; }

 private:
  bthread_mutex_t mutex_ = BTHREAD_MUTEX_INITIALIZER;
  bthread_cond_t opened_ = BTHREAD_COND_INITIALIZER;
  std::atomic<int> arrived_{0};
  bool open_ = false;
};

// Returns the number of mappings with all of them parked.
int ParkTogether(int count) {
  Gate gate;
  const auto tids = SpawnMany(
      count, [&](int) { gate.Pass(); }, &BTHREAD_ATTR_SMALL);
  WaitUntil([&] { return gate.arrived() == count; });
  std::ifstream maps("/proc/self/maps");
  int mappings = 0;
  for (std::string line; std::getline(maps, line);) ++mappings;
  gate.Open();
  Join(tids);
  return mappings;
}

__attribute__((noinline)) int Recurse(int depth) {
  std::array<volatile char, 512> frame;
  for (volatile char& byte : frame) byte = 1;
  return (depth == 0 ? 0 : Recurse(depth - 1)) + frame[0];
}

void ExpectOverflowToKill(const Body& configure) {
  const ChildOutcome outcome = RunInChild([&] {
    configure();
    // With stacks below it, only a guard or a canary can notice.
    ParkTogether(40);
    Gate gate;
    SpawnMany(
        9, [&](int) { gate.Pass(); }, &BTHREAD_ATTR_SMALL);
    WaitUntil([&] { return gate.arrived() == 9; });
    InBthread([] { Recurse(64); }, &BTHREAD_ATTR_SMALL);
  });
  ASSERT_TRUE(WIFSIGNALED(outcome.status)) << outcome.errors;
  EXPECT_EQ(WTERMSIG(outcome.status), SIGSEGV) << outcome.errors;
}

void UseMprotect() { ASSERT_EQ(bthread_set_flag("bthread_use_guard_regions", "false"), 0); }

class Overflow : public testing::Test {
  void SetUp() override {
    if (UnderSanitizer()) GTEST_SKIP() << "the sanitizer takes the fault";
  }
};

TEST_F(Overflow, HitsTheBestGuardThatTheKernelHas) {
  ExpectOverflowToKill([] {});
}
TEST_F(Overflow, HitsAProtectedGuard) { ExpectOverflowToKill(UseMprotect); }
TEST_F(Overflow, BreaksTheCanary) {
  ExpectOverflowToKill([] {
    UseMprotect();
    ASSERT_EQ(bthread_set_flag("bthread_max_protected_guards", "0"), 0);
  });
}

ISOLATED_TEST(ManyStacks, MoreThanMaxMapCountHasRoomFor) {
  if (UnderSanitizer() || UnderEmulator()) GTEST_SKIP();
  EXPECT_LT(ParkTogether(70000), 40000);
}

ISOLATED_TEST(ManyStacks, FallbackSpendsItsShareOfMappingsAndWarnsOnce) {
  UseMprotect();
  ASSERT_EQ(bthread_set_flag("bthread_max_protected_guards", "20"), 0);
  const int count = UnderSanitizer() ? 200 : 5000;
  EXPECT_LT(ParkTogether(count), UnderSanitizer() ? 5000 : 500);
  EXPECT_EQ(CountInErrors("vm.max_map_count"), 1);
}

ISOLATED_TEST(StackFlags, SizeChangedAtRunTimeAppliesToLaterBthreads) {
  InBthread([] { EXPECT_EQ(Recurse(4), 5); }, &BTHREAD_ATTR_SMALL);
  ASSERT_EQ(bthread_set_flag("stack_size_small", "300000"), 0);
  InBthread([] { EXPECT_EQ(Recurse(300), 301); }, &BTHREAD_ATTR_SMALL);
}

ISOLATED_TEST(StackFlags, NoGuardAndNoCacheStillWork) {
  ASSERT_EQ(bthread_set_flag("guard_page_size", "0"), 0);
  ASSERT_EQ(bthread_set_flag("tc_stack_small", "0"), 0);
  ParkTogether(100);
  ParkTogether(100);
  EXPECT_EQ(ErrorsSoFar(), "");
}

ISOLATED_TEST(StackCache, RefillsInBatchesAndLosesNoStack) {
  using namespace internal;
  const StackClass stack_class = ResolveStackClass(kNormalStack);
  StackCache cache;
  for (int round = 0; round < 2; ++round) {  // Fresh stacks, and then warm ones.
    std::set<Stack*> taken;
    int refills = 0;
    for (int i = 0; i < 200; ++i) {
      Stack* stack = cache.TakeCached(stack_class);
      refills += stack == nullptr ? 1 : 0;
      taken.insert(stack != nullptr ? stack : cache.Take(stack_class));
      EXPECT_LE(GetStackStats().in_use, taken.size() + StackCacheLimit(stack_class));
    }
    EXPECT_EQ(taken.size(), 200U);
    EXPECT_LT(refills, 100);
    for (Stack* stack : taken) cache.Put(stack);
    cache.Flush();
    EXPECT_EQ(GetStackStats().in_use, 0U);
  }
}

ISOLATED_TEST(StackMemory, ComesBackAfterABurst) {
  const int count = Scaled(1000);
  Gate gate;
  const auto tids = SpawnMany(count, [&](int) {
    Recurse(100);
    gate.Pass();
  });
  WaitUntil([&] { return gate.arrived() == count; });
  const int64_t peak_kib = ProcessStatus("VmRSS");
  gate.Open();
  Join(tids);
  WaitUntil([] { return internal::GetStackStats().mapped_bytes == 0; });
  if (!UnderSanitizer() && !UnderEmulator()) {
    EXPECT_LT(ProcessStatus("VmRSS"), peak_kib - count * 40);
  }
  Join(tids);  // Their slots have been zeroed too, or soon will be.
}

ISOLATED_TEST(StackShortage, AcceptedTasksWaitAndNewStartsFail) {
  if (UnderSanitizer() || UnderEmulator()) GTEST_SKIP() << "address space cannot be limited";
  Join(SpawnMany(
      100, [](int) { bthread_usleep(1000); }, &BTHREAD_ATTR_SMALL));
  const rlimit limit{static_cast<rlim_t>(ProcessStatus("VmSize") + 300000) * 1024, RLIM_INFINITY};
  ASSERT_EQ(setrlimit(RLIMIT_AS, &limit), 0);

  static Gate gate;
  const auto pass = [](void*) -> void* {
    gate.Pass();
    return nullptr;
  };
  std::vector<bthread_t> accepted;
  accepted.reserve(10000);
  int error = 0;
  for (bthread_t tid = 0;
       (error = bthread_start_background(&tid, &BTHREAD_ATTR_LARGE, pass, nullptr)) == 0;) {
    accepted.push_back(tid);
    if (accepted.size() > 100) bthread_usleep(1000);
  }
  EXPECT_EQ(error, ENOMEM);
  EXPECT_LT(gate.arrived(), static_cast<int>(accepted.size()));

  gate.Open();
  Join(accepted);
  EXPECT_EQ(gate.arrived(), static_cast<int>(accepted.size()));
  InBthread([] {});
  EXPECT_EQ(CountInErrors("cannot map a stack"), 1);
  EXPECT_EQ(CountInErrors("cannot go on"), 1);
}

}  // namespace
}  // namespace bthread::test
