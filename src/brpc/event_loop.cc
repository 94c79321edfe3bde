// brpc's event loop is a bthread that blocks in epoll_wait() and hands each event to an urgent
// start. Blocked, it holds a worker, so every event has to pass from one thread to another. Parked,
// it is a task like any other, which one worker can run in turn with the handlers.

#include "event_loop.h"

#include <bthread/bthread.h>
#include <bthread/unstable.h>
#include <gflags/gflags.h>
#include <sys/epoll.h>

#include <array>
#include <cstring>

#include "base/populate.h"
#include "debug/private_abi.h"

DEFINE_bool(bthread_brpc_park_event_loop, true,
            "Let brpc's event loop park, instead of blocking a worker in epoll_wait");

// NOLINTBEGIN(bugprone-reserved-identifier): the linker's names.
extern "C" {
int __real_epoll_wait(int epoll_fd, epoll_event* events, int capacity, int timeout_ms);
int __real_epoll_ctl(int epoll_fd, int operation, int fd, epoll_event* event);
}
// NOLINTEND(bugprone-reserved-identifier)

namespace bthread::adapter {
namespace {

struct Descriptor : LoopSocket {
  std::atomic<bool> is_loops_epoll;
};

// Entries are made a page at a time, and never freed. Higher numbers go without.
constexpr int kPageSize = 1024;
using Page = std::array<Descriptor, kPageSize>;
std::array<std::atomic<Page*>, 1024> g_pages{};

alignas(64) std::atomic<uint32_t> g_round{1};

Descriptor* Find(int fd, bool add = false) {
  if (fd < 0 || fd / kPageSize >= static_cast<int>(g_pages.size())) return nullptr;
  std::atomic<Page*>& link = g_pages[fd / kPageSize];
  Page* page = add ? internal::Populate(link) : link.load(std::memory_order_acquire);
  return page == nullptr ? nullptr : &(*page)[fd % kPageSize];
}

int WaitAsLoop(int epoll_fd, epoll_event* events, int capacity) {
  if (Descriptor* epoll = Find(epoll_fd, true)) {
    epoll->is_loops_epoll.store(true, std::memory_order_relaxed);
  }
  while (FLAGS_bthread_brpc_park_event_loop && !bthread_private_on_thread_stack()) {
    // Waiting first costs no more system calls, and lets the handlers finish before the next look.
    if (bthread_fd_wait(epoll_fd, EPOLLIN) != 0) break;
    if (const int count = __real_epoll_wait(epoll_fd, events, capacity, 0)) return count;
  }
  return __real_epoll_wait(epoll_fd, events, capacity, -1);
}

void NoteControl(int epoll_fd, int operation, int fd, const epoll_event* event) {
  const Descriptor* epoll = Find(epoll_fd);
  if (epoll == nullptr || !epoll->is_loops_epoll.load(std::memory_order_relaxed)) return;
  // brpc adds a socket for reading when it has taken it over, and removes it before it closes it.
  const bool adds =
      operation == EPOLL_CTL_ADD && event != nullptr && (event->events & EPOLLIN) != 0;
  Descriptor* socket = operation == EPOLL_CTL_MOD ? nullptr : Find(fd, adds);
  if (socket == nullptr) return;
  if (adds) {
    socket->declined_bytes = 0;
    socket->holds_byte = socket->multiplexed = false;
  }
  socket->watched.store(adds, std::memory_order_release);  // Pairs with FindLoopSocket().
}

}  // namespace

bool CallerIsNamed(const char* name) {
  const bthread_t self = bthread_self();
  bthread_attr_t attr;
  return self != INVALID_BTHREAD && bthread_getattr(self, &attr) == 0 &&
         strcmp(attr.name, name) == 0;
}

uint32_t LoopRound() { return g_round.load(std::memory_order_relaxed); }

LoopSocket* FindLoopSocket(int fd) {
  Descriptor* socket = Find(fd);
  return socket != nullptr && socket->watched.load(std::memory_order_acquire) ? socket : nullptr;
}

}  // namespace bthread::adapter

using namespace bthread::adapter;

// Weak, in case the program has wrappers of its own.
// NOLINTBEGIN(bugprone-reserved-identifier)
extern "C" [[gnu::weak]] int __wrap_epoll_wait(int epoll_fd, epoll_event* events, int capacity,
                                               int timeout_ms) {
  if (timeout_ms >= 0 || !CallerIsNamed("EventDispatcher::RunThis")) {
    return __real_epoll_wait(epoll_fd, events, capacity, timeout_ms);
  }
  const int count = WaitAsLoop(epoll_fd, events, capacity);
  g_round.fetch_add(1, std::memory_order_relaxed);
  return count;
}

extern "C" [[gnu::weak]] int __wrap_epoll_ctl(int epoll_fd, int operation, int fd,
                                              epoll_event* event) {
  NoteControl(epoll_fd, operation, fd, event);
  return __real_epoll_ctl(epoll_fd, operation, fd, event);
}
// NOLINTEND(bugprone-reserved-identifier)
