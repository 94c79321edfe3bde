// What ids cost the process, and what is left of them after a fork.

#include <bthread/id.h>
#include <sys/resource.h>

#include <string>

#include "id/id_slot.h"
#include "support/allocation_count.h"
#include "support/test_support.h"

namespace bthread::test {
namespace {

int Unlock(bthread_id_t id, void* /*data*/, int /*code*/) { return bthread_id_unlock(id); }

// One call's worth of work, with an error that has to be queued.
bthread_id_t MakeCall() {
  bthread_id_t id{};
  EXPECT_EQ(bthread_id_create_ranged(&id, nullptr, Unlock, 3), 0);
  EXPECT_EQ(bthread_id_lock(id, nullptr), 0);
  EXPECT_EQ(bthread_id_error(id, 1), 0);
  EXPECT_EQ(bthread_id_unlock(id), 0);
  EXPECT_EQ(bthread_id_cancel(id), 0);
  EXPECT_EQ(bthread_id_join(id), 0);
  return id;
}

ISOLATED_TEST(IdCostTest, SteadyStateAllocatesNothingAndStartsNoThread) {
  MakeCall();
  const int64_t threads = ProcessStatus("Threads");
  const int64_t allocations = g_allocations;
  const uint32_t slots = internal::IdSlot::Pool::slots().end();
  for (int i = 0; i < 10000; ++i) MakeCall();
  EXPECT_EQ(g_allocations, allocations);
  EXPECT_EQ(internal::IdSlot::Pool::slots().end(), slots);
  EXPECT_EQ(ProcessStatus("Threads"), threads);
}

ISOLATED_TEST(IdCostTest, MemoryComesBackAfterABurstAndItsIdsStayStale) {
  if (UnderSanitizer() || UnderEmulator()) GTEST_SKIP();
  std::vector<bthread_id_t> ids(300000);
  InBthread([] {});
  const int64_t before = ProcessStatus("VmRSS");
  for (bthread_id_t& id : ids) ASSERT_EQ(bthread_id_create(&id, nullptr, nullptr), 0);
  const int64_t burst = ProcessStatus("VmRSS") - before;
  for (const bthread_id_t id : ids) ASSERT_EQ(bthread_id_cancel(id), 0);
  WaitUntil([&] { return ProcessStatus("VmRSS") - before < burst / 4; });

  for (const bthread_id_t id : ids) ASSERT_EQ(bthread_id_join(id), 0);
  bthread_id_t newer;
  for (size_t i = 0; i < ids.size(); ++i) ASSERT_EQ(bthread_id_create(&newer, nullptr, nullptr), 0);
  for (const bthread_id_t id : ids) ASSERT_EQ(bthread_id_trylock(id, nullptr), EINVAL);
}

ISOLATED_TEST(IdCostTest, RunningOutOfAddressSpaceGivesEnomemAndOneMessage) {
  if (UnderSanitizer() || UnderEmulator()) GTEST_SKIP();
  bthread_id_t id = MakeCall();
  rlimit limit{};
  getrlimit(RLIMIT_AS, &limit);
  limit.rlim_cur = (ProcessStatus("VmSize") + 4096) * 1024;
  ASSERT_EQ(setrlimit(RLIMIT_AS, &limit), 0);
  int error = 0;
  while (error == 0) error = bthread_id_create(&id, nullptr, nullptr);
  EXPECT_EQ(error, ENOMEM);
  EXPECT_EQ(bthread_id_create(&id, nullptr, nullptr), ENOMEM);
  EXPECT_EQ(bthread_id_cancel(id), 0);
  EXPECT_EQ(bthread_id_create(&id, nullptr, nullptr), 0);
  limit.rlim_cur = limit.rlim_max;
  ASSERT_EQ(setrlimit(RLIMIT_AS, &limit), 0);
  EXPECT_EQ(CountInErrors("RLIMIT_AS"), 1);
}

ISOLATED_TEST(IdCostTest, ErrorWhoseTextCannotBeCopiedIsRefused) {
  if (!kControlsAllocation) GTEST_SKIP();
  MakeCall();
  bthread_id_t id;
  ASSERT_EQ(bthread_id_create(&id, nullptr, nullptr), 0);
  ASSERT_EQ(bthread_id_lock(id, nullptr), 0);
  const std::string text = "no room for this";
  g_allocations_fail = true;
  const int result = bthread_id_error2(id, 1, text);
  g_allocations_fail = false;
  EXPECT_EQ(result, ENOMEM);
  EXPECT_EQ(bthread_id_unlock(id), 0);
  EXPECT_EQ(bthread_id_cancel(id), 0);  // A queued error would have destroyed it.
}

ISOLATED_TEST(IdForkTest, ChildCanFinishAnIdThatTheParentsBthreadsWaitFor) {
  if (!CanForkWithThreads()) GTEST_SKIP();
  bthread_id_t id;
  ASSERT_EQ(bthread_id_create(&id, nullptr, nullptr), 0);
  ASSERT_EQ(bthread_id_lock(id, nullptr), 0);
  const bthread_t locker = Spawn([&] { EXPECT_EQ(bthread_id_lock(id, nullptr), EINVAL); });
  WaitUntilParked(locker);
  const ChildOutcome child = RunInChild([&] {
    EXPECT_EQ(bthread_id_unlock(id), 0);
    InBthread([&] { EXPECT_EQ(bthread_id_cancel(id), 0); });
    EXPECT_NE(MakeCall(), id);
    EXPECT_EQ(bthread_id_join(id), 0);
  });
  EXPECT_EQ(child.status, 0) << child.errors;
  EXPECT_EQ(bthread_id_unlock_and_destroy(id), 0);
  Join(locker);
}

}  // namespace
}  // namespace bthread::test
