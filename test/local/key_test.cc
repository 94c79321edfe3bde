// Keys and assigned data, without pools.

#include <bthread/unstable.h>

#include <algorithm>
#include <array>
#include <climits>
#include <memory>

#include "local/key_support.h"

// As users declare them.
extern "C" void bthread_assign_data(void* data);
extern "C" void* bthread_get_assigned_data();

namespace bthread::test {
namespace {

using KeyTest = EveryCaller;
FOR_EVERY_CALLER(KeyTest);

TEST_P(KeyTest, EachCallerHasItsOwnValueAndDataAcrossWaits) {
  const Key key;
  key.Set(&g_first);
  bthread_assign_data(&g_second);
  std::vector<Actor> actors;
  actors.reserve(8);
  for (int i = 0; i < 8; ++i) {
    actors.push_back(Start([&] {
      EXPECT_EQ(key.Get(), nullptr);
      EXPECT_EQ(bthread_get_assigned_data(), nullptr);
      std::array<int, 2> mine{};
      key.Set(&mine.front());
      bthread_assign_data(&mine.back());
      for (int round = 0; round < 10; ++round) {
        bthread_usleep(50);
        EXPECT_EQ(key.Get(), &mine.front());
        EXPECT_EQ(bthread_get_assigned_data(), &mine.back());
      }
    }));
  }
  actors.clear();
  EXPECT_EQ(key.Get(), &g_first);
  EXPECT_EQ(bthread_get_assigned_data(), &g_second);
}

TEST_P(KeyTest, DeletedKeyIsRefusedAndItsIndexComesBackEmpty) {
  RunAsCaller([] {
    const auto must_not_run = [](void* /*value*/) { ADD_FAILURE(); };
    bthread_key_t old_key;
    ASSERT_EQ(bthread_key_create(&old_key, must_not_run), 0);
    const Key later;
    EXPECT_EQ(bthread_setspecific(old_key, &g_first), 0);
    EXPECT_EQ(bthread_key_delete(old_key), 0);
    EXPECT_EQ(bthread_getspecific(old_key), nullptr);
    EXPECT_EQ(bthread_setspecific(old_key, &g_first), EINVAL);
    EXPECT_EQ(bthread_key_delete(old_key), EINVAL);

    const Key reused;
    EXPECT_EQ(reused.handle().index, old_key.index);
    EXPECT_NE(reused.handle().version, old_key.version);
    EXPECT_EQ(reused.Get(), nullptr);
    reused.Set(&g_second);
    EXPECT_EQ(bthread_getspecific(old_key), nullptr);
    EXPECT_EQ(bthread_key_delete(old_key), EINVAL);
    EXPECT_EQ(reused.Get(), &g_second);
  });
}

TEST_P(KeyTest, InventedKeysAreRefused) {
  RunAsCaller([] {
    EXPECT_EQ(bthread_key_create(nullptr, nullptr), EINVAL);
    EXPECT_EQ(bthread_key_create2(nullptr, nullptr, nullptr), EINVAL);
    const bthread_key_t deleted = Key().handle();
    for (const bthread_key_t key : {INVALID_BTHREAD_KEY, bthread_key_t{UINT32_MAX, 1},
                                    bthread_key_t{deleted.index, deleted.version + 1},
                                    bthread_key_t{deleted.index, deleted.version + 2}}) {
      EXPECT_EQ(bthread_setspecific(key, &g_first), EINVAL) << key;
      EXPECT_EQ(bthread_getspecific(key), nullptr) << key;
      EXPECT_EQ(bthread_key_delete(key), EINVAL) << key;
    }
  });
}

TEST_P(KeyTest, ValueIsClearedThenDestroyedBeforeTheJoinReturns) {
  std::vector<void*> destroyed;
  bthread_t owner = 0;
  const Key key([&](void* value) {
    EXPECT_EQ(key.Get(), nullptr);
    bthread_usleep(1000);
    EXPECT_EQ(bthread_self(), owner);
    destroyed.push_back(value);
  });
  const Key cleared([](void* /*value*/) { ADD_FAILURE(); });
  RunAsCaller([&] {
    owner = bthread_self();
    key.Set(&g_first);
    key.Set(&g_second);
    cleared.Set(&g_first);
    cleared.Set(nullptr);
  });
  EXPECT_EQ(destroyed, std::vector<void*>{&g_second});
}

TEST_P(KeyTest, DestructorThatKeepsSettingGetsALimitedNumberOfRounds) {
  int rounds = 0;
  const Key key([&](void* value) {
    ++rounds;
    key.Set(value);
  });
  RunAsCaller([&] { key.Set(&g_first); });
  EXPECT_EQ(rounds, PTHREAD_DESTRUCTOR_ITERATIONS);
}

TEST_P(KeyTest, DestructorsMaySetAndDeleteKeys) {
  std::array<int, 100> destroyed{};
  std::vector<std::unique_ptr<Key>> others;
  const Key key([&](void* /*value*/) {
    for (size_t i = 0; i < others.size(); ++i) others[i]->Set(&destroyed[i]);
    EXPECT_EQ(bthread_key_delete(others.back()->handle()), 0);
    EXPECT_EQ(bthread_key_delete(key.handle()), 0);
  });
  while (others.size() < destroyed.size()) {
    others.push_back(std::make_unique<Key>([](void* count) { ++*static_cast<int*>(count); }));
  }
  RunAsCaller([&] { key.Set(&g_first); });
  EXPECT_EQ(std::count(destroyed.begin(), destroyed.end(), 1), 99);
  EXPECT_EQ(destroyed.back(), 0);
}

TEST_P(KeyTest, ValueWithoutDestructorStaysForOtherDestructors) {
  bthread_key_t plain;
  ASSERT_EQ(bthread_key_create(&plain, nullptr), 0);
  std::vector<void*> seen;
  const Key key([&](void* value) {
    seen.push_back(bthread_getspecific(plain));
    if (seen.size() == 1) key.Set(value);
  });
  RunAsCaller([&] {
    EXPECT_EQ(bthread_setspecific(plain, &g_first), 0);
    key.Set(&g_second);
  });
  EXPECT_EQ(seen, (std::vector<void*>{&g_first, &g_first}));
  EXPECT_EQ(bthread_key_delete(plain), 0);
}

TEST_P(KeyTest, SuccessLeavesErrnoAlone) {
  RunAsCaller([] {
    errno = EDOM;
    const Key key;
    key.Set(&g_first);
    EXPECT_EQ(key.Get(), &g_first);
    EXPECT_EQ(errno, EDOM);
  });
}

TEST(KeyExitTest, ExitFromTheBodyAndFromDestructorsLosesNoValue) {
  int runs = 0;
  const auto count_and_exit = [&](void* /*value*/) {
    ++runs;
    bthread_exit(nullptr);
  };
  const Key once(count_and_exit);
  const Key for_ever([&](void* value) {
    for_ever.Set(value);
    count_and_exit(value);
  });
  InBthread([&] {
    once.Set(&g_first);
    for_ever.Set(&g_second);
    bthread_exit(nullptr);
  });
  EXPECT_EQ(runs, 1 + PTHREAD_DESTRUCTOR_ITERATIONS);
}

TEST(KeyExitTest, ValueSetByAPthreadDestructorIsDestroyed) {
  int runs = 0;
  Key key([&](void* /*value*/) { ++runs; });
  std::thread([&] { key.Set(&g_first); }).join();  // The library's pthread key now comes first.
  pthread_key_t late;
  ASSERT_EQ(pthread_key_create(&late, [](void* ours) { static_cast<Key*>(ours)->Set(&g_first); }),
            0);
  std::thread([&] {
    key.Set(&g_second);
    pthread_setspecific(late, &key);
  }).join();
  EXPECT_EQ(runs, 3);
  pthread_key_delete(late);
}

TEST(KeyRaceTest, KeysComeAndGoWhileOthersAreInUse) {
  Join(SpawnMany(8, [](int /*me*/) {
    for (int round = 0; round < Scaled(500); ++round) {
      int runs = 0;
      const Key key([](void* count) { ++*static_cast<int*>(count); });
      InBthread([&] {
        EXPECT_EQ(key.Get(), nullptr);
        key.Set(&runs);
      });
      EXPECT_EQ(runs, 1);
    }
  }));
}

}  // namespace
}  // namespace bthread::test
