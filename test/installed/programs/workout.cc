// A correct program that does what upsets memory checkers: it reuses stacks, moves between workers,
// unwinds, and exits while a parked bthread holds the only pointer to a block.

#include <bthread/bthread.h>
#include <bthread/countdown_event.h>
#include <bthread/unstable.h>
#include <sys/epoll.h>
#include <unistd.h>

#include <memory>
#include <stdexcept>
#include <string>
#include <vector>

#include "support/check.h"

namespace {

bthread::Mutex g_mutex;
bthread_key_t g_key;
int g_finished = 0;

bthread_t Start(void* (*fn)(void*), void* arg, const bthread_attr_t* attr = nullptr) {
  bthread_t id = 0;
  REQUIRE(bthread_start_urgent(&id, attr, fn, arg) == 0);
  return id;
}

// Leaves frames of several sizes by an exception or an exit, so that their red zones are stale.
void Descend(int depth, bool exit) {
  char text[100];
  snprintf(text, sizeof text, "at depth %d, in a string too long to be stored inline", depth);
  const std::string copy = text;
  bthread_yield();
  if (depth == 0 && exit) bthread_exit(nullptr);
  if (depth == 0) throw std::runtime_error(copy);
  if (depth > 0) Descend(depth - 1, exit);
}

void* WriteByte(void* fd) {
  REQUIRE(write(*static_cast<int*>(fd), "x", 1) == 1);
  return nullptr;
}

void* Work(void* number) {
  const auto depth = static_cast<int>(reinterpret_cast<intptr_t>(number) % 7);
  REQUIRE(bthread_setspecific(g_key, malloc(16)) == 0);
  try {
    Descend(depth, false);
  } catch (const std::runtime_error&) {
    bthread_usleep(100);
  }
  int ends[2];
  REQUIRE(pipe(ends) == 0);
  const bthread_t writer = Start(WriteByte, &ends[1], &BTHREAD_ATTR_SMALL);
  REQUIRE(bthread_fd_wait(ends[0], EPOLLIN) == 0 && bthread_join(writer, nullptr) == 0);
  REQUIRE(bthread_close(ends[0]) == 0 && bthread_close(ends[1]) == 0);
  {
    const std::lock_guard<bthread::Mutex> lock(g_mutex);
    bthread_yield();
    ++g_finished;
  }
  Descend(depth, true);
  return nullptr;
}

void* HoldBlockForEver(void* holding) {
  const std::vector<char> block(1000);
  static_cast<bthread::CountdownEvent*>(holding)->signal();
  bthread_usleep(UINT64_MAX);
  return nullptr;
}

}  // namespace

int main() {
  // A checker makes workers slow enough to be taken for stuck, which would print a message.
  REQUIRE(bthread_set_flag("bthread_max_spare_workers", "0") == 0);
  REQUIRE(bthread_key_create(&g_key, free) == 0);
  bthread::CountdownEvent holding;
  Start(HoldBlockForEver, &holding);
  holding.wait();
  for (int round = 0; round < 4; ++round) {
    std::vector<bthread_t> ids(50);
    for (size_t i = 0; i < ids.size(); ++i) ids[i] = Start(Work, reinterpret_cast<void*>(i));
    for (const bthread_t id : ids) REQUIRE(bthread_join(id, nullptr) == 0);
  }
  REQUIRE(g_finished == 200);
}
