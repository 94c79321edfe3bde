// What must follow a bthread through its switches.

#include <execinfo.h>

#include <array>
#include <cfenv>
#include <exception>

#include "support/test_support.h"

namespace bthread::test {
namespace {

// Parks in several ways, so that others run on this worker and this bthread may move.
void Wander() {
  bthread_yield();
  bthread_usleep(50);
  Join(Spawn([] {}));
}

// Not inlined or folded, so that it rounds at run time.
__attribute__((noinline)) float Third() {
  volatile float one = 1;
  volatile float three = 3;
  return one / three;
}

TEST(BthreadState, ErrnoIsItsOwn) {
  Join(SpawnMany(50, [](int me) {
    for (int round = 0; round < 10; ++round) {
      errno = me + 1;
      bthread_yield();
      bthread_usleep(50);
      ASSERT_EQ(errno, me + 1);
    }
  }));
}

TEST(BthreadState, RoundingModeIsItsOwnAndDoesNotOutliveIt) {
  const float nearest = Third();
  Join(SpawnMany(60, [nearest](int me) {
    ASSERT_EQ(fegetround(), FE_TONEAREST);
    ASSERT_EQ(Third(), nearest);
    const int mode = me % 2 == 0 ? FE_DOWNWARD : FE_UPWARD;
    fesetround(mode);
    const float rounded = Third();
    Join(Spawn([] { EXPECT_EQ(fegetround(), FE_TONEAREST); }));
    Wander();
    EXPECT_EQ(fegetround(), mode);
    EXPECT_EQ(Third(), rounded);
  }));
}

#if defined(__x86_64__)
constexpr uint16_t kX87DivideByZero = 1 << 2;  // In both the status word and the control word.

bool X87HasDividedByZero() {
  uint16_t status = 0;
  asm volatile("fnstsw %0" : "=m"(status));
  return (status & kX87DivideByZero) != 0;
}

void DivideByZeroOnX87() {
  volatile long double zero = 0;
  [[maybe_unused]] volatile long double infinity = 1 / zero;
}

// If the flag is set, the next x87 instruction that waits will trap.
void UnmaskX87DivideByZero() {
  uint16_t control = 0;
  asm volatile("fnstcw %0" : "=m"(control));
  control &= ~kX87DivideByZero;
  asm volatile("fldcw %0" : : "m"(control));
}

TEST(BthreadState, X87FlagsAreItsOwnAndDoNotOutliveIt) {
  Join(SpawnMany(60, [](int me) {
    ASSERT_FALSE(X87HasDividedByZero());
    const bool divides = me % 2 == 0;
    divides ? DivideByZeroOnX87() : UnmaskX87DivideByZero();
    Wander();
    asm volatile("fwait");
    EXPECT_EQ(X87HasDividedByZero(), divides);
  }));
}

TEST(BthreadState, PendingX87TrapHitsNoOtherBthread) {
  Join(SpawnMany(60, [](int me) {
    asm volatile("fwait");
    const bool pending = me % 2 == 0;
    if (pending) DivideByZeroOnX87();
    UnmaskX87DivideByZero();
    Wander();
    EXPECT_EQ(X87HasDividedByZero(), pending);
    if (!pending) asm volatile("fwait");
  }));
}
#endif

TEST(BthreadState, ExceptionBeingHandledIsItsOwn) {
  Join(SpawnMany(50, [](int me) {
    try {
      try {
        throw me;
      } catch (int) {
        Join(Spawn([] { EXPECT_EQ(std::current_exception(), nullptr); }));
        Wander();
        throw;
      }
    } catch (int thrown) {
      EXPECT_EQ(thrown, me);
    }
  }));
}

TEST(BthreadState, ExceptionBeingUnwoundIsItsOwn) {
  struct ParksWhileUnwinding {
    ~ParksWhileUnwinding() {
      Join(Spawn([] { EXPECT_EQ(std::uncaught_exceptions(), 0); }));
      Wander();
      EXPECT_EQ(std::uncaught_exceptions(), 1);
    }
  };
  Join(SpawnMany(50, [](int me) {
    try {
      const ParksWhileUnwinding parks;
      throw me;
    } catch (int thrown) {
      EXPECT_EQ(thrown, me);
    }
    EXPECT_EQ(std::uncaught_exceptions(), 0);
  }));
}

TEST(BthreadState, BacktraceEndsAtTheEntry) {
  InBthread([] {
    std::array<void*, 64> frames{};
    const int depth = backtrace(frames.data(), frames.size());
    EXPECT_GE(depth, 3);
    EXPECT_LT(depth, 20);
  });
}

// Touches about `bytes` of stack.
__attribute__((noinline)) size_t UseStack(size_t bytes) {
  std::array<volatile char, 2048> frame;
  for (volatile char& byte : frame) byte = 1;
  return (bytes <= frame.size() ? 0 : UseStack(bytes - frame.size())) + frame[0];
}

TEST(StackSize, EachTypeAndAnyRequestedSizeCanBeUsed) {
  InBthread([] { EXPECT_EQ(UseStack(16 << 10), 8U); }, &BTHREAD_ATTR_SMALL);
  InBthread([] { EXPECT_EQ(UseStack(768 << 10), 384U); });
  InBthread([] { EXPECT_EQ(UseStack(6 << 20), 3072U); }, &BTHREAD_ATTR_LARGE);
  bthread_attr_t attr = BTHREAD_ATTR_SMALL;
  ASSERT_EQ(bthread_attr_setstacksize(&attr, 20 << 20), 0);
  InBthread([] { EXPECT_EQ(UseStack(16 << 20), 8192U); }, &attr);
}

}  // namespace
}  // namespace bthread::test
