// bthread_blocking().

#include <pthread.h>

#include "io/io_support.h"

namespace bthread::test {
namespace {

using BlockingTest = EveryCaller;
FOR_EVERY_CALLER(BlockingTest);

TEST_P(BlockingTest, ResultAndErrnoComeBack) {
  RunAsCaller([] {
    int value = 0;
    errno = EDOM;
    EXPECT_EQ(bthread_blocking([](void* arg) { return arg; }, &value), &value);
    EXPECT_EQ(errno, EDOM);
    Blocking([] { close(-1); });
    EXPECT_EQ(errno, EBADF);
    EXPECT_EQ(bthread_blocking(nullptr, &value), nullptr);
    EXPECT_EQ(errno, EINVAL);
  });
}

TEST_P(BlockingTest, CallsNestAndMayUseBthreads) {
  int depth = 0;
  RunAsCaller([&] {
    Blocking([&] { Blocking([&] { InBthread([&] { Blocking([&] { depth = 3; }); }); }); });
  });
  EXPECT_EQ(depth, 3);
}

TEST(BlockingCallTest, MoreCallsThanWorkersBlockAtOnceOutsideAnyBthread) {
  constexpr int kCalls = 40;
  pthread_barrier_t barrier;
  pthread_barrier_init(&barrier, nullptr, kCalls);
  Join(SpawnMany(kCalls, [&](int) {
    Blocking([&] {
      EXPECT_EQ(bthread_self(), 0U);
      pthread_barrier_wait(&barrier);
    });
  }));
  pthread_barrier_destroy(&barrier);
}

TEST(BlockingCallTest, InterruptIsLeftPending) {
  InBthread([] {
    Blocking([caller = bthread_self()] { EXPECT_EQ(bthread_interrupt(caller), 0); });
    EXPECT_ERRNO(bthread_usleep(int64_t{3600} * 1000000), EINTR);
  });
}

}  // namespace
}  // namespace bthread::test
