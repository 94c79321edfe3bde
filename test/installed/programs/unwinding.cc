// Every way of unwinding a stack, in a bthread and in a plain thread. These crash if libunwind,
// which comes with glog, gets ahead of libgcc.

#include <bthread/bthread.h>

#include <stdexcept>

#include "support/check.h"

extern "C" int call_through_c(void (*function)());

namespace {

int g_destroyed = 0;

struct Counted {
  ~Counted() { ++g_destroyed; }
};

void Throw() {
  const Counted counted;
  throw std::runtime_error("thrown");
}

template <bool kAsPthread>
void* CatchThenExit(void* /*arg*/) {
  const Counted counted;
  try {
    call_through_c(Throw);
  } catch (const std::runtime_error&) {
    bthread_yield();
  }
  call_through_c([] {
    const Counted inner;
    if (kAsPthread) pthread_exit(&g_destroyed);
    bthread_exit(&g_destroyed);
  });
  return nullptr;
}

}  // namespace

int main() {
  for (const bthread_attr_t& kind : {BTHREAD_ATTR_NORMAL, BTHREAD_ATTR_PTHREAD}) {
    const bthread_attr_t attr = kind | BTHREAD_JOINABLE;
    bthread_t id = 0;
    void* result = nullptr;
    REQUIRE(bthread_start_background(&id, &attr, CatchThenExit<false>, nullptr) == 0);
    REQUIRE(bthread_join(id, &result) == 0 && result == &g_destroyed);
  }
  for (auto* body : {CatchThenExit<false>, CatchThenExit<true>}) {
    pthread_t thread;
    void* result = nullptr;
    REQUIRE(pthread_create(&thread, nullptr, body, nullptr) == 0);
    REQUIRE(pthread_join(thread, &result) == 0 && result == &g_destroyed);
  }
  REQUIRE(g_destroyed == 4 * 3);
}
