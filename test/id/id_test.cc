#include <bthread/id.h>

#include <array>
#include <atomic>
#include <memory>
#include <set>
#include <string>
#include <tuple>

#include "id/id_list.h"
#include "id/id_slot.h"
#include "support/test_support.h"

namespace bthread::test {
namespace {

using Error = std::tuple<uint64_t, int, std::string>;  // The id's value, the code and the text.
using Errors = std::vector<Error>;

bthread_id_t Plus(bthread_id_t id, int64_t offset) { return {id.value + offset}; }

// Both record the error in the id's data, keep the lock, and return the code + 100.
int RecordText(bthread_id_t id, void* errors, int code, const std::string& text) {
  EXPECT_EQ(bthread_id_trylock(id, nullptr), EBUSY);
  static_cast<Errors*>(errors)->emplace_back(id.value, code, text);
  return code + 100;
}
int Record(bthread_id_t id, void* errors, int code) { return RecordText(id, errors, code, "none"); }

bthread_id_t NewLockedId(Errors* errors = nullptr) {
  bthread_id_t id{};
  EXPECT_EQ(bthread_id_create2(&id, errors, RecordText), 0);
  EXPECT_EQ(bthread_id_lock(id, nullptr), 0);
  return id;
}

void WaitUntilQueued(bthread_id_t id, size_t lockers, size_t joiners) {
  WaitUntil([=] {
    const auto status = internal::IdSlot::Find(id)->Inspect(id);
    return status && status->lockers == lockers && status->joiners == joiners;
  });
}

void ExpectNamesNothing(bthread_id_t id) {
  void* data = &id;
  for (const int result :
       {bthread_id_lock(id, &data), bthread_id_lock_and_reset_range(id, &data, 2),
        bthread_id_trylock(id, &data), bthread_id_unlock(id), bthread_id_error(id, 1),
        bthread_id_error2(id, 1, "text"), bthread_id_unlock_and_destroy(id),
        bthread_id_about_to_destroy(id), bthread_id_cancel(id)}) {
    EXPECT_EQ(result, EINVAL) << id;
  }
  EXPECT_EQ(data, &id);
}

using IdTest = EveryCaller;
FOR_EVERY_CALLER(IdTest);

TEST_P(IdTest, EachCallNeedsTheIdLockedOrUnlocked) {
  RunAsCaller([] {
    errno = EDOM;
    int payload = 0;
    bthread_id_t id;
    ASSERT_EQ(bthread_id_create(&id, &payload, nullptr), 0);
    EXPECT_EQ(bthread_id_unlock(id), EPERM);
    EXPECT_EQ(bthread_id_unlock_and_destroy(id), EPERM);
    EXPECT_EQ(bthread_id_about_to_destroy(id), EPERM);
    void* data = nullptr;
    EXPECT_EQ(bthread_id_lock(id, &data), 0);
    EXPECT_EQ(data, &payload);
    EXPECT_EQ(bthread_id_trylock(id, nullptr), EBUSY);
    EXPECT_EQ(bthread_id_cancel(id), EPERM);
    EXPECT_EQ(bthread_id_unlock(id), 0);
    data = nullptr;
    EXPECT_EQ(bthread_id_trylock(id, &data), 0);
    EXPECT_EQ(data, &payload);
    EXPECT_EQ(bthread_id_unlock_and_destroy(id), 0);
    ExpectNamesNothing(id);
    EXPECT_EQ(bthread_id_join(id), 0);
    EXPECT_EQ(errno, EDOM);
  });
}

// ---- Values and ranges ----

TEST(IdValueTest, InventedIdsAndBadArgumentsAreRefused) {
  const bthread_id_t live = NewLockedId();
  for (const bthread_id_t id : {INVALID_BTHREAD_ID, bthread_id_t{1}, bthread_id_t{UINT64_MAX},
                                Plus(live, 1), Plus(live, int64_t{1} << 60)}) {
    ExpectNamesNothing(id);
    EXPECT_EQ(bthread_id_join(id), EINVAL) << id;
  }
  EXPECT_EQ(bthread_id_create(nullptr, nullptr, nullptr), EINVAL);
  EXPECT_EQ(bthread_id_create2(nullptr, nullptr, nullptr), EINVAL);
  bthread_id_t untouched = INVALID_BTHREAD_ID;
  for (const int range : {-1, 0, 1025}) {
    EXPECT_EQ(bthread_id_create_ranged(&untouched, nullptr, nullptr, range), EINVAL);
    EXPECT_EQ(bthread_id_create2_ranged(&untouched, nullptr, nullptr, range), EINVAL);
  }
  EXPECT_EQ(untouched, INVALID_BTHREAD_ID);
  EXPECT_EQ(bthread_id_unlock(live), 0);
  EXPECT_EQ(bthread_id_lock_and_reset_range(live, nullptr, -1), EINVAL);
  EXPECT_EQ(bthread_id_lock_and_reset_range(live, nullptr, 1025), EINVAL);
  EXPECT_EQ(bthread_id_cancel(live), 0);
}

TEST(IdValueTest, EveryValueOfARangeNamesTheIdAndNoOtherDoes) {
  for (const int range : {1, 2, 1024}) {
    bthread_id_t id;
    ASSERT_EQ(bthread_id_create_ranged(&id, nullptr, nullptr, range), 0);
    for (int k = 0; k < range; ++k) {
      EXPECT_EQ(bthread_id_lock(Plus(id, k), nullptr), 0);
      EXPECT_EQ(bthread_id_unlock(Plus(id, range - 1 - k)), 0);
    }
    ExpectNamesNothing(Plus(id, -1));
    ExpectNamesNothing(Plus(id, range));
    EXPECT_EQ(bthread_id_cancel(Plus(id, range - 1)), 0);
    ExpectNamesNothing(id);
    EXPECT_EQ(bthread_id_join(Plus(id, range - 1)), 0);
  }
}

TEST(IdValueTest, RangeOnlyGrows) {
  bthread_id_t id;
  ASSERT_EQ(bthread_id_create_ranged(&id, nullptr, nullptr, 2), 0);
  for (const auto& [asked, range] : {std::pair{0, 2}, {5, 5}, {3, 5}, {0, 5}, {1024, 1024}}) {
    EXPECT_EQ(bthread_id_lock_and_reset_range(Plus(id, 1), nullptr, asked), 0);
    EXPECT_EQ(bthread_id_unlock(Plus(id, range)), EINVAL);
    EXPECT_EQ(bthread_id_unlock(Plus(id, range - 1)), 0);
  }
  EXPECT_EQ(bthread_id_cancel(id), 0);
}

TEST(IdValueTest, NoValueIsIssuedTwiceByAReusedSlot) {
  std::set<uint64_t> issued;
  for (int round = 0; round < 300; ++round) {
    const int range = 1 + round % 7;
    bthread_id_t id;
    ASSERT_EQ(bthread_id_create(&id, nullptr, nullptr), 0);
    ASSERT_EQ(bthread_id_lock_and_reset_range(id, nullptr, range), 0);
    if (!issued.empty()) ExpectNamesNothing({*issued.rbegin()});
    for (int k = 0; k < range; ++k) EXPECT_TRUE(issued.insert(id.value + k).second);
    ASSERT_EQ(bthread_id_unlock_and_destroy(id), 0);
  }
}

TEST(IdValueTest, SlotWithNoVersionsLeftIsRetired) {
  bthread_id_t id = NewLockedId();
  ASSERT_EQ(bthread_id_unlock_and_destroy(id), 0);
  const uint32_t slot = internal::SlotOf(id);
  internal::IdSlot::Find(id)->InitSlot(slot, internal::kLastIdVersion - internal::kMaxIdRange);

  ASSERT_EQ(bthread_id_create_ranged(&id, nullptr, nullptr, 1024), 0);
  EXPECT_EQ(Plus(id, 1023), internal::MakeId(slot, internal::kLastIdVersion));
  EXPECT_EQ(bthread_id_cancel(Plus(id, 1023)), 0);
  const bthread_id_t next = NewLockedId();
  EXPECT_NE(internal::SlotOf(next), slot);
  EXPECT_EQ(bthread_id_unlock_and_destroy(next), 0);
  EXPECT_EQ(bthread_id_join(id), 0);
}

// ---- Errors ----

TEST_P(IdTest, ErrorRunsTheHandlerAtOnceOrFromLaterUnlocksOldestFirst) {
  Errors errors;
  bthread_id_t id;
  ASSERT_EQ(bthread_id_create2_ranged(&id, &errors, RecordText, 3), 0);
  const std::string long_text(1000, 'x');
  RunAsCaller([&] {
    EXPECT_EQ(bthread_id_error2(Plus(id, 2), 0, "first"), 100);
    EXPECT_EQ(bthread_id_error2(Plus(id, 1), 1, std::string(1000, 'x')), 0);
    EXPECT_EQ(bthread_id_error(id, 2), 0);
  });
  EXPECT_EQ(errors.size(), 1U);
  RunAsCaller([&] {
    EXPECT_EQ(bthread_id_unlock(id), 101);
    EXPECT_EQ(bthread_id_unlock(Plus(id, 2)), 102);
    EXPECT_EQ(bthread_id_unlock(id), 0);
  });
  EXPECT_EQ(errors,
            (Errors{{id.value + 2, 0, "first"}, {id.value + 1, 1, long_text}, {id.value, 2, ""}}));
  EXPECT_EQ(bthread_id_cancel(id), 0);
}

TEST(IdErrorTest, ErrorWithTextReachesAHandlerWithout) {
  Errors errors;
  bthread_id_t id;
  ASSERT_EQ(bthread_id_create(&id, &errors, Record), 0);
  EXPECT_EQ(bthread_id_error2(id, 1, "at once"), 101);
  EXPECT_EQ(bthread_id_error2(id, 2, "queued"), 0);
  EXPECT_EQ(bthread_id_unlock(id), 102);
  EXPECT_EQ(errors, (Errors{{id.value, 1, "none"}, {id.value, 2, "none"}}));
  EXPECT_EQ(bthread_id_unlock_and_destroy(id), 0);
}

TEST(IdErrorTest, NullHandlerDestroysTheId) {
  bthread_id_t id;
  ASSERT_EQ(bthread_id_create(&id, nullptr, nullptr), 0);
  EXPECT_EQ(bthread_id_error(id, 0), 0);
  ExpectNamesNothing(id);

  ASSERT_EQ(bthread_id_create2(&id, nullptr, nullptr), 0);
  EXPECT_EQ(bthread_id_lock(id, nullptr), 0);
  EXPECT_EQ(bthread_id_error(id, 1), 0);
  EXPECT_EQ(bthread_id_unlock(id), 0);
  ExpectNamesNothing(id);
}

TEST(IdErrorTest, DestructionDropsQueuedErrorsAndTheNextIdHasNone) {
  Errors errors;
  const bthread_id_t id = NewLockedId(&errors);
  EXPECT_EQ(bthread_id_error(id, 1), 0);
  EXPECT_EQ(bthread_id_error2(id, 2, std::string(100, 'x')), 0);
  EXPECT_EQ(bthread_id_unlock_and_destroy(id), 0);
  const bthread_id_t next = NewLockedId(&errors);
  EXPECT_EQ(bthread_id_error(next, 3), 0);
  EXPECT_EQ(bthread_id_unlock(next), 103);
  EXPECT_EQ(bthread_id_unlock(next), 0);
  EXPECT_EQ(errors.size(), 1U);
  EXPECT_EQ(bthread_id_cancel(next), 0);
}

// ---- Waits ----

// The main thread holds the lock, since a PTHREAD-stack waiter may block the only worker.
TEST_P(IdTest, LockerWaitsBehindQueuedErrorsAndThenWidensTheRange) {
  Errors errors;
  const bthread_id_t id = NewLockedId(&errors);
  const Actor locker = Start([&] {
    void* data = nullptr;
    EXPECT_EQ(bthread_id_lock_and_reset_range(id, &data, 3), 0);
    EXPECT_EQ(static_cast<Errors*>(data)->size(), 1U);
    EXPECT_EQ(bthread_id_unlock_and_destroy(Plus(id, 2)), 0);
  });
  WaitUntilQueued(id, 1, 0);
  EXPECT_EQ(bthread_id_error(id, 1), 0);
  EXPECT_EQ(bthread_id_unlock(id), 101);
  WaitUntilQueued(id, 1, 0);
  EXPECT_EQ(bthread_id_unlock(id), 0);
  EXPECT_EQ(bthread_id_join(id), 0);
}

TEST_P(IdTest, DestructionWakesLockersAndJoiners) {
  const bthread_id_t id = NewLockedId();
  int result = 0;
  std::vector<Actor> waiters;
  for (const Caller caller : {Caller::kBthread, Caller::kPlainThread, GetParam()}) {
    waiters.emplace_back(caller, [&] {
      EXPECT_EQ(bthread_id_join(id), 0);
      EXPECT_EQ(result, 7);
    });
    WaitUntilQueued(id, waiters.size() / 2, (waiters.size() + 1) / 2);
    if (caller == Caller::kPthreadStack) break;  // It may hold the only worker.
    waiters.emplace_back(caller, [&] { EXPECT_EQ(bthread_id_lock(id, nullptr), EINVAL); });
    WaitUntilQueued(id, waiters.size() / 2, waiters.size() / 2);
  }
  result = 7;
  EXPECT_EQ(bthread_id_unlock_and_destroy(id), 0);
  waiters.clear();
}

TEST_P(IdTest, CancelWakesJoiners) {
  bthread_id_t id;
  ASSERT_EQ(bthread_id_create(&id, nullptr, nullptr), 0);
  const Actor joiner = Start([&] { EXPECT_EQ(bthread_id_join(id), 0); });
  WaitUntilQueued(id, 0, 1);
  EXPECT_EQ(bthread_id_lock(id, nullptr), 0);
  EXPECT_EQ(bthread_id_unlock(id), 0);
  WaitUntilQueued(id, 0, 1);
  EXPECT_EQ(bthread_id_cancel(id), 0);
}

TEST_P(IdTest, AboutToDestroyRefusesPresentAndFutureLockersUntilAnUnlock) {
  const bthread_id_t id = NewLockedId();
  Actor present = Start([&] { EXPECT_EQ(bthread_id_lock(id, nullptr), EPERM); });
  WaitUntilQueued(id, 1, 0);
  EXPECT_EQ(bthread_id_about_to_destroy(id), 0);
  EXPECT_EQ(bthread_id_unlock(id), 0);
  present.Join();

  EXPECT_EQ(bthread_id_lock(id, nullptr), 0);
  EXPECT_EQ(bthread_id_about_to_destroy(id), 0);
  EXPECT_EQ(bthread_id_about_to_destroy(id), 0);
  RunAsCaller([&] {
    EXPECT_EQ(bthread_id_lock(id, nullptr), EPERM);
    EXPECT_EQ(bthread_id_trylock(id, nullptr), EBUSY);
    EXPECT_EQ(bthread_id_error(id, 1), 0);
  });
  EXPECT_EQ(bthread_id_unlock_and_destroy(id), 0);
}

TEST(IdWaitTest, StopOutlivesALockAndAJoin) {
  const bthread_id_t id = NewLockedId();
  const std::vector<bthread_t> waiters = SpawnMany(2, [&](int me) {
    EXPECT_EQ(me == 0 ? bthread_id_join(id) : bthread_id_lock(id, nullptr), me == 0 ? 0 : EINVAL);
    EXPECT_EQ(bthread_usleep(uint64_t{3600} * 1000000), -1);
    EXPECT_EQ(errno, ESTOP);
  });
  WaitUntilQueued(id, 1, 1);
  for (const bthread_t tid : waiters) EXPECT_EQ(bthread_stop(tid), 0);
  WaitUntilQueued(id, 1, 1);
  EXPECT_EQ(bthread_id_unlock_and_destroy(id), 0);
  Join(waiters);
}

TEST(IdWaitTest, WaiterIsNotStarvedByAHolderThatRelocksAtOnce) {
  const bthread_id_t id = NewLockedId();
  bool served = false;
  Join(SpawnMany(2, [&](int me) {
    if (me == 0) {
      EXPECT_EQ(bthread_id_lock(id, nullptr), 0);
      served = true;
    }
    while (!served) {
      bthread_yield();
      EXPECT_EQ(bthread_id_unlock(id), 0);
      EXPECT_EQ(bthread_id_lock(id, nullptr), 0);
    }
    EXPECT_EQ(bthread_id_unlock(id), 0);
  }));
  EXPECT_EQ(bthread_id_cancel(id), 0);
}

// ---- Races ----

TEST_P(IdTest, LocksAndHandlersExcludeEachOtherAndNoErrorIsLost) {
  int count = 0;
  const auto increment = [](bthread_id_t id, void* data, int /*code*/) {
    ++*static_cast<int*>(data);
    return bthread_id_unlock(id);
  };
  bthread_id_t id;
  ASSERT_EQ(bthread_id_create(&id, &count, increment), 0);
  const int rounds = Scaled(4000);
  const Body work = [&] {
    for (int round = 0; round < rounds; ++round) {
      EXPECT_EQ(bthread_id_error(id, 0), 0);
      ASSERT_EQ(bthread_id_lock(id, nullptr), 0);
      if (round % 64 == 0) sched_yield();
      EXPECT_EQ(increment(id, &count, 0), 0);
    }
  };
  {
    const std::array<Actor, 4> actors{Start(work), Start(work), Actor(Caller::kBthread, work),
                                      Actor(Caller::kPlainThread, work)};
  }
  EXPECT_EQ(count, 8 * rounds);
  EXPECT_EQ(bthread_id_cancel(id), 0);
}

TEST_P(IdTest, ExactlyOneOfReplyTimeoutAndCancelCompletesACall) {
  struct Call {
    bthread_id_t id;
    int completions;
  };
  std::vector<Call> calls(Scaled(3000));
  const auto complete = [](bthread_id_t id, void* call, int /*code*/) {
    ++static_cast<Call*>(call)->completions;
    EXPECT_EQ(bthread_id_about_to_destroy(id), 0);
    return bthread_id_unlock_and_destroy(id);
  };
  for (Call& call : calls) ASSERT_EQ(bthread_id_create_ranged(&call.id, &call, complete, 2), 0);

  // Each rival joins a call before it goes on to the next, which keeps them in step.
  const auto rival = [&](const std::function<void(bthread_id_t)>& act) {
    return [&calls, act] {
      for (const Call& call : calls) {
        act(call.id);
        EXPECT_EQ(bthread_id_join(call.id), 0);
        EXPECT_LE(call.completions, 1);
      }
    };
  };
  std::atomic<size_t> cancelled{0};
  {
    const Actor reply = Start(rival([&](bthread_id_t id) {
      void* call = nullptr;
      if (bthread_id_lock(Plus(id, 1), &call) != 0) return;
      sched_yield();
      EXPECT_EQ(complete(id, call, 0), 0);
    }));
    const Actor timeout(Caller::kPlainThread,
                        rival([](bthread_id_t id) { bthread_id_error2(id, ETIMEDOUT, "late"); }));
    const Actor cancel(Caller::kBthread, rival([&](bthread_id_t id) {
                         if (bthread_id_cancel(id) == 0) ++cancelled;
                       }));
  }
  size_t completed = 0;
  for (const Call& call : calls) completed += call.completions;
  EXPECT_EQ(completed + cancelled, calls.size());
}

// ---- Lists ----

class IdListTest : public testing::Test {
 protected:
  void SetUp() override { ASSERT_EQ(bthread_id_list_init(&list_, 0, 0), 0); }
  void TearDown() override { bthread_id_list_destroy(&list_); }

  // Adds an id that runs `on_error` and is then destroyed.
  void Add(const std::function<void(int, const std::string&)>& on_error) {
    using Handler = std::function<void(int, const std::string&)>;
    const auto run = [](bthread_id_t id, void* handler, int code, const std::string& text) {
      (*std::unique_ptr<Handler>(static_cast<Handler*>(handler)))(code, text);
      return bthread_id_unlock_and_destroy(id);
    };
    bthread_id_t id;
    EXPECT_EQ(bthread_id_create2(&id, new Handler(on_error), run), 0);
    EXPECT_EQ(bthread_id_list_add(&list_, id), 0);
  }
  bthread_id_list_t* list() { return &list_; }

 private:
  bthread_id_list_t list_{};
};

TEST_F(IdListTest, EveryResetSendsTheErrorToEachOutsideTheMutex) {
  pthread_mutex_t pthread_mutex = PTHREAD_MUTEX_INITIALIZER;
  bthread_mutex_t bthread_mutex = BTHREAD_MUTEX_INITIALIZER;
  const std::array<std::function<int()>, 6> resets{
      [&] { return bthread_id_list_reset(list(), 5); },
      [&] { return bthread_id_list_reset_pthreadsafe(list(), 5, &pthread_mutex); },
      [&] { return bthread_id_list_reset_bthreadsafe(list(), 5, &bthread_mutex); },
      [&] { return bthread_id_list_reset2(list(), 5, "why"); },
      [&] { return bthread_id_list_reset2_pthreadsafe(list(), 5, "why", &pthread_mutex); },
      [&] { return bthread_id_list_reset2_bthreadsafe(list(), 5, "why", &bthread_mutex); }};
  for (size_t form = 0; form < resets.size(); ++form) {
    int sent = 0;
    for (int i = 0; i < 100; ++i) {
      Add([&](int code, const std::string& text) {
        ++sent;
        EXPECT_EQ(code, 5);
        EXPECT_EQ(text, form < 3 ? "" : "why");
        ASSERT_EQ(pthread_mutex_trylock(&pthread_mutex), 0);
        pthread_mutex_unlock(&pthread_mutex);
        ASSERT_EQ(bthread_mutex_trylock(&bthread_mutex), 0);
        bthread_mutex_unlock(&bthread_mutex);
      });
    }
    EXPECT_EQ(resets[form](), 0);
    EXPECT_EQ(sent, 100);
  }
}

TEST_F(IdListTest, ResetEmptiesTheListAndAHandlerMayAddToIt) {
  Errors errors;
  bthread_id_t survivor;
  ASSERT_EQ(bthread_id_create(&survivor, &errors, Record), 0);
  EXPECT_EQ(bthread_id_list_add(list(), survivor), 0);
  int second_code = 0;
  Add([&](int /*code*/, const std::string& /*text*/) {
    Add([&](int code, const std::string& /*text*/) { second_code = code; });
  });
  EXPECT_EQ(bthread_id_list_reset(list(), 1), 0);
  EXPECT_EQ(bthread_id_list_reset(list(), 2), 0);
  EXPECT_EQ(second_code, 2);
  EXPECT_EQ(bthread_id_unlock(survivor), 0);
  EXPECT_EQ(errors.size(), 1U);
  EXPECT_EQ(bthread_id_cancel(survivor), 0);
}

TEST_F(IdListTest, EntriesOfDestroyedIdsAreReusedAndLiveOnesKept) {
  int sent = 0;
  for (int i = 0; i < 10000; ++i) {
    if (i % 1000 == 0) Add([&](int /*code*/, const std::string& /*text*/) { ++sent; });
    const bthread_id_t id = NewLockedId();
    EXPECT_EQ(bthread_id_list_add(list(), id), 0);
    EXPECT_EQ(bthread_id_unlock_and_destroy(id), 0);
  }
  EXPECT_LT(reinterpret_cast<internal::IdList*>(list())->capacity(), 100U);
  EXPECT_EQ(bthread_id_list_reset(list(), 1), 0);
  EXPECT_EQ(sent, 10);
}

TEST_F(IdListTest, SwapMovesTheIdsAndBadArgumentsChangeNothing) {
  int sent = 0;
  Add([&](int /*code*/, const std::string& /*text*/) { ++sent; });
  EXPECT_EQ(bthread_id_list_add(list(), INVALID_BTHREAD_ID), 0);
  EXPECT_EQ(bthread_id_list_init(nullptr, 0, 0), EINVAL);
  EXPECT_EQ(bthread_id_list_add(nullptr, INVALID_BTHREAD_ID), EINVAL);
  EXPECT_EQ(bthread_id_list_reset(nullptr, 1), EINVAL);
  EXPECT_EQ(bthread_id_list_reset_pthreadsafe(list(), 1, nullptr), EINVAL);
  EXPECT_EQ(bthread_id_list_reset_bthreadsafe(list(), 1, nullptr), EINVAL);
  EXPECT_EQ(bthread_id_list_reset2_pthreadsafe(list(), 1, "", nullptr), EINVAL);
  EXPECT_EQ(bthread_id_list_reset2_bthreadsafe(list(), 1, "", nullptr), EINVAL);
  bthread_id_list_swap(list(), nullptr);
  bthread_id_list_destroy(nullptr);

  bthread_id_list_t other{};
  bthread_id_list_swap(list(), &other);
  EXPECT_EQ(bthread_id_list_reset(list(), 1), 0);
  EXPECT_EQ(sent, 0);
  EXPECT_EQ(bthread_id_list_reset(&other, 1), 0);
  EXPECT_EQ(sent, 1);
  bthread_id_list_destroy(&other);
}

}  // namespace
}  // namespace bthread::test
