// Dumps a bthread for each way in which the C++ headers can start one.

#include <bthread/debug.h>
#include <bthread/future.h>
#include <bthread/scope.h>
#include <bthread/thread.h>
#include <unistd.h>

#include <array>
#include <cstdio>
#include <cstring>
#include <functional>

#include "support/check.h"

namespace {

bthread_sem_t g_release;

__attribute__((noinline)) int UserFunction(int value) {
  REQUIRE(bthread_sem_wait(&g_release) == 0);
  return value;
}

struct UserClass {
  __attribute__((noinline)) void Method() { calls += UserFunction(1); }
  int calls = 0;
};

void DumpOnceParked(bthread_t tid) {
  for (std::array<char, 256> line{}; strstr(line.data(), "waiting for sem") == nullptr;
       usleep(1000)) {
    FILE* file = tmpfile();
    REQUIRE(file != nullptr && bthread_dump_one(fileno(file), tid) == 0);
    rewind(file);
    REQUIRE(fgets(line.data(), line.size(), file) != nullptr);
    fclose(file);
  }
  REQUIRE(bthread_dump_one(STDOUT_FILENO, tid) == 0);
  bthread_sem_post(&g_release);
  bthread_join(tid, nullptr);
}

}  // namespace

int main() {
  alarm(100);
  UserClass object;
  const auto lambda = [] { REQUIRE(UserFunction(1) == 1); };
  DumpOnceParked(bthread::Thread(UserFunction, 1).id());
  DumpOnceParked(bthread::Thread(std::function<int(int)>(UserFunction), 1).id());
  DumpOnceParked(bthread::async(UserFunction, 1).id());
  DumpOnceParked(bthread::Scope().start(UserFunction, 1));
  DumpOnceParked(bthread::Thread(&UserClass::Method, &object).id());
  DumpOnceParked(bthread::Thread(lambda).id());
  DumpOnceParked(bthread::Thread(std::ref(lambda)).id());
  DumpOnceParked(bthread::async(lambda).id());
  DumpOnceParked(bthread::Scope().start(lambda));
}
