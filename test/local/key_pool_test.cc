// Key-table pools.

#include <bthread/unstable.h>

#include <array>
#include <atomic>
#include <climits>
#include <set>
#include <utility>

#include "local/key_support.h"

namespace bthread::test {
namespace {

// A pool, and a key whose values are counted from their making to their destruction.
class PoolTest : public testing::Test {
 protected:
  void SetUp() override {
    ASSERT_EQ(bthread_keytable_pool_init(&pool_), 0);
    attr_.keytable_pool = &pool_;
  }
  void TearDown() override {
    EXPECT_EQ(bthread_keytable_pool_destroy(&pool_), 0);
    EXPECT_EQ(live_, 0);
  }

  void* NewValue() const {
    ++live_;
    return new int;
  }
  void Reserve(size_t n) {
    const auto make = [](const void* self) {
      return static_cast<const PoolTest*>(self)->NewValue();
    };
    bthread_keytable_pool_reserve(&pool_, n, key_.handle(), make, this);
  }
  size_t FreeTables() {
    bthread_keytable_pool_stat_t stat{SIZE_MAX};
    EXPECT_EQ(bthread_keytable_pool_getstat(&pool_, &stat), 0);
    return stat.nfree;
  }
  void InPool(Body body) { InBthread(std::move(body), &attr_); }

  bthread_keytable_pool_t pool_{};
  bthread_attr_t attr_ = BTHREAD_ATTR_NORMAL;
  mutable std::atomic<int> live_{0};
  const Key key_{[this](void* value) {
    delete static_cast<int*>(value);
    --live_;
  }};
};

TEST_F(PoolTest, LaterBthreadsOfEitherStackTypeFindTheValuesAlive) {
  void* value = NewValue();
  InPool([&] { key_.Set(value); });
  for (const bthread_stacktype_t type : {BTHREAD_STACKTYPE_NORMAL, BTHREAD_STACKTYPE_PTHREAD}) {
    EXPECT_EQ(FreeTables(), 1U);
    attr_.stack_type = type;
    InPool([&] {
      EXPECT_EQ(key_.Get(), value);
      EXPECT_EQ(FreeTables(), 0U);
      EXPECT_EQ(get_thread_local_keytable_list_length(&pool_), 0);
    });
  }
  InBthread([&] { EXPECT_EQ(key_.Get(), nullptr); });
  EXPECT_EQ(live_, 1);
}

TEST_F(PoolTest, BthreadsThatSetNothingMakeNoTable) {
  InPool([] {});
  InPool([&] { EXPECT_EQ(key_.Get(), nullptr); });
  InPool([&] { key_.Set(nullptr); });
  EXPECT_EQ(FreeTables(), 0U);
}

TEST_F(PoolTest, KeyThatWasReadAsNullStaysNull) {
  InPool([&] {
    EXPECT_EQ(key_.Get(), nullptr);
    Reserve(1);
    EXPECT_EQ(key_.Get(), nullptr);
    key_.Set(NewValue());
  });
  EXPECT_EQ(FreeTables(), 2U);
  EXPECT_EQ(live_, 2);
}

TEST_F(PoolTest, ValueOverwrittenUnreadIsDestroyedWhenItsBthreadEnds) {
  Reserve(1);
  void* value = NewValue();
  InPool([&] {
    key_.Set(value);
    EXPECT_EQ(live_, 2);
  });
  EXPECT_EQ(live_, 1);
  InPool([&] { key_.Set(value); });  // The same value again is not a second one.
  EXPECT_EQ(live_, 1);
  InPool([&] { key_.Set(nullptr); });
  EXPECT_EQ(live_, 0);
  EXPECT_EQ(FreeTables(), 1U);
}

TEST_F(PoolTest, ValueThatWasReadIsItsReadersToDestroy) {
  Reserve(1);
  InPool([&] {
    delete static_cast<int*>(key_.Get());
    --live_;
    key_.Set(NewValue());
  });
  EXPECT_EQ(live_, 1);
}

TEST_F(PoolTest, DestructorOfAnOverwrittenValueCannotDisturbTheNewOne) {
  int runs = 0;
  const Key key([&](void* value) {
    ++runs;
    EXPECT_EQ(key.Get(), nullptr);
    key.Set(nullptr);
    if (value == &g_first) bthread_exit(nullptr);
  });
  InPool([&] { key.Set(&g_first); });
  InPool([&] { key.Set(&g_second); });
  EXPECT_EQ(runs, 1);
  InPool([&] { EXPECT_EQ(key.Get(), &g_second); });
}

TEST_F(PoolTest, PooledValueOfADeletedKeyIsNotItsSuccessors) {
  const auto must_not_run = [](void* /*value*/) { ADD_FAILURE(); };
  {
    const Key deleted(must_not_run);
    InPool([&] { deleted.Set(&g_first); });
  }
  const Key successor(must_not_run);
  InPool([&] {
    EXPECT_EQ(successor.Get(), nullptr);
    successor.Set(nullptr);
  });
}

TEST_F(PoolTest, TablesNeverOutnumberThePeakOfUsersWhoOnlySet) {
  constexpr int kPeak = 20;
  const Body only_set = [&] {
    key_.Set(NewValue());
    bthread_yield();
  };
  Join(SpawnMany(kPeak, [&](int /*me*/) {
    for (int round = 0; round < Scaled(1000); ++round) InPool(only_set);
  }));
  EXPECT_LE(FreeTables(), size_t{kPeak});
  EXPECT_EQ(static_cast<size_t>(live_), FreeTables());
}

TEST_F(PoolTest, ReserveFillsUpToTheNumberAndEachUserGetsItsOwnValue) {
  Reserve(3);
  Reserve(2);
  EXPECT_EQ(FreeTables(), 3U);
  Reserve(5);
  EXPECT_EQ(live_, 5);
  EXPECT_EQ(key_.Get(), nullptr);

  std::array<void*, 5> values{};
  std::atomic<int> arrived{0};
  Join(SpawnMany(
      5,
      [&](int me) {
        values[me] = key_.Get();
        ++arrived;
        WaitUntil([&] { return arrived == 5; });
      },
      &attr_));
  std::set<void*> distinct(values.begin(), values.end());
  distinct.erase(nullptr);
  EXPECT_EQ(distinct.size(), 5U);
  EXPECT_EQ(FreeTables(), 5U);
}

TEST_F(PoolTest, DyingTableStandsAsTheDestroyersOwn) {
  for (const Caller caller : {Caller::kBthread, Caller::kPthreadStack, Caller::kPlainThread}) {
    bthread_key_t plain;
    ASSERT_EQ(bthread_key_create(&plain, nullptr), 0);
    int rounds = 0;
    const Key key([&](void* value) {
      bthread_usleep(100);
      EXPECT_EQ(key.Get(), nullptr);
      EXPECT_EQ(bthread_getspecific(plain), &g_first);
      if (++rounds < 3) key.Set(value);
    });
    InPool([&] {
      EXPECT_EQ(bthread_setspecific(plain, &g_first), 0);
      key.Set(&g_first);
    });
    Actor(caller, [&] {
      EXPECT_EQ(bthread_setspecific(plain, &g_second), 0);
      EXPECT_EQ(bthread_keytable_pool_destroy(&pool_), 0);
      EXPECT_EQ(rounds, 3);
      EXPECT_EQ(bthread_getspecific(plain), &g_second);
    }).Join();
    EXPECT_EQ(bthread_key_delete(plain), 0);
    ASSERT_EQ(bthread_keytable_pool_init(&pool_), 0);
  }
}

TEST_F(PoolTest, BthreadsThatOutliveThePoolDestroyTheirOwnValues) {
  Reserve(2);
  InPool([&] {
    key_.Set(NewValue());
    EXPECT_EQ(bthread_keytable_pool_destroy(&pool_), 0);
    EXPECT_EQ(live_, 2);
  });
  EXPECT_EQ(live_, 0);
  InPool([&] { key_.Set(NewValue()); });
  Reserve(1);
  EXPECT_EQ(live_, 0);
  EXPECT_EQ(FreeTables(), 0U);
}

TEST_F(PoolTest, DestroyRacesWithUsersAndNoValueLeaks) {
  for (int round = 0; round < Scaled(200); ++round) {
    const std::vector<bthread_t> users = SpawnMany(
        30,
        [&](int me) {
          if (me % 2 == 0 || key_.Get() == nullptr) key_.Set(NewValue());
          if (me == 15) bthread_keytable_pool_destroy(&pool_);
          bthread_yield();
        },
        &attr_);
    Join(users);
    ASSERT_EQ(live_, 0);
    ASSERT_EQ(bthread_keytable_pool_init(&pool_), 0);
  }
}

TEST_F(PoolTest, BadArgumentsChangeNothing) {
  bthread_keytable_pool_stat_t stat;
  EXPECT_EQ(bthread_keytable_pool_init(nullptr), EINVAL);
  EXPECT_EQ(bthread_keytable_pool_destroy(nullptr), EINVAL);
  EXPECT_EQ(bthread_keytable_pool_getstat(nullptr, &stat), EINVAL);
  EXPECT_EQ(bthread_keytable_pool_getstat(&pool_, nullptr), EINVAL);
  EXPECT_EQ(get_thread_local_keytable_list_length(nullptr), EINVAL);
  const auto must_not_run = [](const void* /*arg*/) -> void* { abort(); };
  bthread_keytable_pool_reserve(nullptr, 1, key_.handle(), must_not_run, nullptr);
  bthread_keytable_pool_reserve(&pool_, 1, INVALID_BTHREAD_KEY, must_not_run, nullptr);
  bthread_keytable_pool_reserve(&pool_, 1, key_.handle(), nullptr, nullptr);
  bthread_keytable_pool_reserve(
      &pool_, SIZE_MAX, key_.handle(), [](const void* /*arg*/) -> void* { return nullptr; },
      nullptr);
  EXPECT_EQ(FreeTables(), 0U);
}

}  // namespace
}  // namespace bthread::test
