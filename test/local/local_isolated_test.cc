// Limits, memory, fork, and the span hooks, which are the whole process's.

#include <bthread/unstable.h>

#include <array>
#include <atomic>
#include <climits>
#include <string>

#include "base/thread_cached_pool.h"
#include "local/key_table.h"
#include "local/task_locals.h"
#include "support/allocation_count.h"
#include "support/test_support.h"

namespace bthread::test {
namespace {

int g_value = 0;

std::vector<bthread_key_t> CreateEveryKey(void (*destructor)(void*)) {
  std::vector<bthread_key_t> keys;
  bthread_key_t key;
  int error = 0;
  while ((error = bthread_key_create(&key, destructor)) == 0) keys.push_back(key);
  EXPECT_EQ(error, EAGAIN);
  return keys;
}

uint32_t TableSlots() { return internal::ThreadCachedPool<internal::KeyTable>::slots().end(); }

ISOLATED_TEST(KeyLimitTest, EveryKeyHoldsAValueAndIsDestroyedInOrderOfIndex) {
  static std::vector<bthread_key_t> destroyed;
  std::vector<bthread_key_t> keys =
      CreateEveryKey([](void* key) { destroyed.push_back(*static_cast<bthread_key_t*>(key)); });
  EXPECT_GT(keys.size(), size_t{PTHREAD_KEYS_MAX});
  InBthread([&] {
    for (bthread_key_t& key : keys) EXPECT_EQ(bthread_setspecific(key, &key), 0);
    for (bthread_key_t& key : keys) EXPECT_EQ(bthread_getspecific(key), &key);
  });
  EXPECT_EQ(destroyed, keys);

  EXPECT_EQ(bthread_key_delete(keys[7]), 0);
  EXPECT_EQ(bthread_key_delete(keys[900]), 0);
  const std::vector<bthread_key_t> again = CreateEveryKey(nullptr);
  ASSERT_EQ(again.size(), 2U);
  EXPECT_EQ(again[0].index, keys[900].index);
  EXPECT_EQ(again[1].index, keys[7].index);
}

ISOLATED_TEST(KeyMemoryTest, ReadingAllocatesNothing) {
  const std::vector<bthread_key_t> keys = CreateEveryKey(nullptr);
  const int64_t before = g_allocations;
  for (const bthread_key_t key : keys) EXPECT_EQ(bthread_getspecific(key), nullptr);
  EXPECT_EQ(g_allocations, before);
  InBthread([&] { EXPECT_EQ(bthread_getspecific(keys.back()), nullptr); });
  EXPECT_EQ(TableSlots(), 0U);
}

ISOLATED_TEST(KeyMemoryTest, SteadyStateWithAPoolAllocatesNothing) {
  ASSERT_EQ(bthread_resize_workers(BTHREAD_TAG_DEFAULT, 1), 0);
  static const bthread_key_t kKey = CreateEveryKey([](void* /*value*/) {}).back();
  bthread_keytable_pool_t pool;
  ASSERT_EQ(bthread_keytable_pool_init(&pool), 0);
  bthread_attr_t attr = BTHREAD_ATTR_NORMAL;
  attr.keytable_pool = &pool;
  const auto serve = [&](int requests) {
    std::array<char, 2> values{};
    for (int i = 0; i < requests; ++i) {
      const auto set = [](void* value) -> void* {
        EXPECT_EQ(bthread_setspecific(kKey, value), 0);
        return nullptr;
      };
      bthread_t tid = 0;
      ASSERT_EQ(bthread_start_background(&tid, &attr, set, &values[i % 2]), 0);
      Join(tid);
    }
  };
  InBthread([&] {
    serve(10);
    const int64_t allocations = g_allocations;
    const uint32_t slots = TableSlots();
    serve(Scaled(5000));
    EXPECT_EQ(g_allocations, allocations);
    EXPECT_EQ(TableSlots(), slots);
  });
}

ISOLATED_TEST(KeyMemoryTest, TablesOfADestroyedPoolGoBackToTheKernel) {
  if (UnderSanitizer() || UnderEmulator()) GTEST_SKIP();
  bthread_key_t key;
  ASSERT_EQ(bthread_key_create(&key, nullptr), 0);
  bthread_keytable_pool_t pool;
  ASSERT_EQ(bthread_keytable_pool_init(&pool), 0);
  InBthread([] {});
  const int64_t before = ProcessStatus("VmRSS");
  bthread_keytable_pool_reserve(
      &pool, 100000, key, [](const void* /*arg*/) -> void* { return &g_value; }, nullptr);
  const int64_t burst = ProcessStatus("VmRSS") - before;
  EXPECT_LT(burst, 25 * 1024);  // KiB: a table with one key is about 200 bytes.
  EXPECT_EQ(bthread_keytable_pool_destroy(&pool), 0);
  WaitUntil([&] { return ProcessStatus("VmRSS") - before < burst / 4; });
}

ISOLATED_TEST(KeyMemoryTest, SetWithoutMemoryFailsWithOneMessageAndKeepsTheOtherValues) {
  if (!kControlsAllocation) GTEST_SKIP();
  const std::vector<bthread_key_t> keys = CreateEveryKey(nullptr);
  ASSERT_EQ(bthread_setspecific(keys.front(), &g_value), 0);
  g_allocations_fail = true;
  const int first = bthread_setspecific(keys.back(), &g_value);
  const int second = bthread_setspecific(keys.back(), &g_value);
  g_allocations_fail = false;
  EXPECT_EQ(first, ENOMEM);
  EXPECT_EQ(second, ENOMEM);
  EXPECT_LE(CountInErrors("has run out"), 1);  // Logging needs memory too.
  EXPECT_EQ(bthread_getspecific(keys.back()), nullptr);
  EXPECT_EQ(bthread_getspecific(keys.front()), &g_value);
  EXPECT_EQ(bthread_setspecific(keys.back(), &g_value), 0);
}

ISOLATED_TEST(KeyForkTest, ChildKeepsTheKeysAndTheForkersValues) {
  if (!CanForkWithThreads()) GTEST_SKIP();
  bthread_key_t key;
  ASSERT_EQ(bthread_key_create(&key, nullptr), 0);
  for (const Caller caller : {Caller::kPlainThread, Caller::kBthread}) {
    Actor(caller, [&] {
      ASSERT_EQ(bthread_setspecific(key, &g_value), 0);
      bthread_assign_data(&key);
      const ChildOutcome child = RunInChild([&] {
        EXPECT_EQ(bthread_getspecific(key), &g_value);
        EXPECT_EQ(bthread_get_assigned_data(), &key);
        InBthread([&] { EXPECT_EQ(bthread_setspecific(key, &key), 0); });
        EXPECT_EQ(bthread_getspecific(key), &g_value);
      });
      EXPECT_EQ(child.status, 0) << child.errors;
    }).Join();
  }
}

void*& Span() { return internal::CurrentLocals()->span; }

std::string g_events;
bthread_t g_creator = 0;

void* CreateSpan() {
  g_events += "create ";
  g_creator = bthread_self();
  bthread_usleep(100);
  errno = EIO;
  return &g_value;
}
void EndSpan() {
  g_events += Span() == &g_value ? "end " : "end-without-span ";
  bthread_usleep(100);
}
void DestroySpan(void* span) { g_events += span == &g_value ? "destroy " : "destroy-other "; }

ISOLATED_TEST(SpanTest, HooksAreAllThreeOrNone) {
  for (int mask = 1; mask < 7; ++mask) {
    errno = 0;
    EXPECT_EQ(bthread_set_span_funcs((mask & 1) != 0 ? CreateSpan : nullptr,
                                     (mask & 2) != 0 ? DestroySpan : nullptr,
                                     (mask & 4) != 0 ? EndSpan : nullptr),
              -1);
    EXPECT_EQ(errno, EINVAL);
  }
  const bthread_attr_t inherit = BTHREAD_ATTR_NORMAL | BTHREAD_INHERIT_SPAN;
  InBthread([] { Span() = &g_value; }, &inherit);
  EXPECT_EQ(bthread_set_span_funcs(CreateSpan, DestroySpan, EndSpan), 0);
  EXPECT_EQ(bthread_set_span_funcs(nullptr, nullptr, nullptr), 0);
  InBthread([] { Span() = &g_value; }, &inherit);
  EXPECT_EQ(g_events, "");
}

ISOLATED_TEST(SpanTest, StarterCreatesAndTheEndRunsEndThenDestroyThenKeyDestructors) {
  ASSERT_EQ(bthread_set_span_funcs(CreateSpan, DestroySpan, EndSpan), 0);
  bthread_key_t key;
  ASSERT_EQ(bthread_key_create(&key, [](void* /*value*/) { g_events += "key"; }), 0);
  const bthread_attr_t inherit = BTHREAD_ATTR_NORMAL | BTHREAD_INHERIT_SPAN;
  for (const Caller caller : {Caller::kBthread, Caller::kPthreadStack, Caller::kPlainThread}) {
    g_events.clear();
    Actor(caller, [&] {
      errno = 0;
      InBthread(
          [&] {
            g_events += "body ";
            EXPECT_EQ(bthread_setspecific(key, &key), 0);
          },
          &inherit);
      EXPECT_EQ(errno, 0);
      EXPECT_EQ(g_creator, bthread_self());
    }).Join();
    EXPECT_EQ(g_events, "create body end destroy key");
  }
}

ISOLATED_TEST(SpanTest, EndNeedsTheFlagAndDestroyNeedsASpan) {
  ASSERT_EQ(bthread_set_span_funcs(CreateSpan, DestroySpan, EndSpan), 0);
  InBthread([] { bthread_assign_data(&g_value); });
  EXPECT_EQ(g_events, "");
  InBthread([] { Span() = &g_events; });
  EXPECT_EQ(g_events, "destroy-other ");
  g_events.clear();
  const bthread_attr_t inherit = BTHREAD_ATTR_NORMAL | BTHREAD_INHERIT_SPAN;
  InBthread([] { Span() = nullptr; }, &inherit);
  EXPECT_EQ(g_events, "create end-without-span ");
}

ISOLATED_TEST(SpanTest, WithoutHooksTheParentsSpanIsInheritedOnRequest) {
  const bthread_attr_t inherit = BTHREAD_ATTR_NORMAL | BTHREAD_INHERIT_SPAN;
  for (const Caller caller : {Caller::kBthread, Caller::kPthreadStack, Caller::kPlainThread}) {
    Actor(caller, [&] {
      Span() = &g_value;
      InBthread([] { EXPECT_EQ(Span(), &g_value); }, &inherit);
      InBthread([] { EXPECT_EQ(Span(), nullptr); });
      EXPECT_EQ(Span(), &g_value);
    }).Join();
  }
}

}  // namespace
}  // namespace bthread::test
