// What belongs to a bthread follows it to another worker, however much the optimiser can see. Each
// case uses the state on both sides of a move within one function, where a compiler would keep a
// thread-local's address.

#include <bthread/bthread.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <atomic>
#include <cfenv>
#include <exception>

#include "support/check.h"

namespace {

std::atomic<uintptr_t> g_moves{0};

// Keeps a worker busy, and different in every respect, until the bthread that it displaced has
// resumed on another.
void* Occupy(void* moves_before) {
  REQUIRE(std::current_exception() == nullptr && std::uncaught_exceptions() == 0);
  fesetround(FE_TOWARDZERO);
  errno = EDOM;
  while (g_moves == reinterpret_cast<uintptr_t>(moves_before)) usleep(50);
  return nullptr;
}

__attribute__((always_inline)) inline void MoveToAnotherWorker() {
  const auto first_thread = syscall(SYS_gettid);
  bthread_t occupier = 0;
  void* moves_before = reinterpret_cast<void*>(g_moves.load());
  REQUIRE(bthread_start_urgent(&occupier, nullptr, Occupy, moves_before) == 0);
  ++g_moves;
  REQUIRE(syscall(SYS_gettid) != first_thread);
}

void* ErrnoAndId(void* /*arg*/) {
  const bthread_t self = bthread_self();
  errno = ERANGE;
  MoveToAnotherWorker();
  REQUIRE(errno == ERANGE && bthread_self() == self);
  REQUIRE(close(-1) == -1 && errno == EBADF);
  return nullptr;
}

void* RoundingMode(void* /*arg*/) {
  const volatile float three = 3;
  REQUIRE(fegetround() == FE_TONEAREST);
  fesetround(FE_UPWARD);
  const volatile float third = 1 / three;
  MoveToAnotherWorker();
  REQUIRE(fegetround() == FE_UPWARD && 1 / three == third);
  return nullptr;
}

struct MovesWhileUnwinding {
  ~MovesWhileUnwinding() {
    REQUIRE(std::uncaught_exceptions() == 1);
    MoveToAnotherWorker();
    REQUIRE(std::uncaught_exceptions() == 1);
  }
};

void* Exceptions(void* /*arg*/) {
  try {
    try {
      const MovesWhileUnwinding moves;
      throw bthread_self();
    } catch (bthread_t) {
      const std::exception_ptr handled = std::current_exception();
      MoveToAnotherWorker();
      REQUIRE(std::current_exception() == handled);
      throw;
    }
  } catch (bthread_t thrown) {
    REQUIRE(thrown == bthread_self());
  }
  REQUIRE(std::current_exception() == nullptr && std::uncaught_exceptions() == 0);
  return nullptr;
}

bthread_key_t g_key;
std::atomic<int> g_values_destroyed{0};

void DestroyValue(void* /*value*/) {
  MoveToAnotherWorker();
  ++g_values_destroyed;
}

void* Keys(void* value) {
  REQUIRE(bthread_getspecific(g_key) == nullptr);
  MoveToAnotherWorker();
  REQUIRE(bthread_setspecific(g_key, value) == 0);
  MoveToAnotherWorker();
  REQUIRE(bthread_getspecific(g_key) == value);
  bthread_exit(nullptr);
}

}  // namespace

int main() {
  constexpr int kRounds = 20;
  REQUIRE(bthread_key_create(&g_key, DestroyValue) == 0);
  for (int round = 0; round < kRounds; ++round) {
    for (auto* test : {ErrnoAndId, RoundingMode, Exceptions, Keys}) {
      bthread_t id = 0;
      REQUIRE(bthread_start_background(&id, nullptr, test, &id) == 0);
      REQUIRE(bthread_join(id, nullptr) == 0);
    }
  }
  REQUIRE(g_values_destroyed == kRounds);
}
