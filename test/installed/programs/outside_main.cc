// Uses the library from a static constructor and destructor. In a static link this file's run
// before and after those of the library, gflags and glog.

#include <bthread/bthread.h>
#include <bthread/countdown_event.h>
#include <bthread/unstable.h>

#include "support/check.h"

namespace {

void Signal(void* event) { static_cast<bthread::CountdownEvent*>(event)->signal(); }

void* SignalAtExit(void* event) {
  bthread_key_t key;
  REQUIRE(bthread_key_create(&key, Signal) == 0 && bthread_setspecific(key, event) == 0);
  REQUIRE(bthread_usleep(1000) == 0);
  return nullptr;
}

void Use(const char* when) {
  bthread::CountdownEvent event(2);
  bthread_t id = 0;
  bthread_timer_t timer = 0;
  REQUIRE(bthread_start_background(&id, nullptr, SignalAtExit, &event) == 0);
  REQUIRE(bthread_timer_add(&timer, timespec(), Signal, &event) == 0);
  REQUIRE(event.wait() == 0 && bthread_join(id, nullptr) == 0);
  REQUIRE(bthread_set_flag("tc_stack_small", "16") == 0);
  printf("%s %d\n", when, bthread_getconcurrency());
}

struct User {
  User() { Use("before"); }
  ~User() { Use("after"); }
} g_user;

}  // namespace

int main() { Use("main"); }
