// The event loop of an RPC server: a bthread that blocks in epoll_wait() for good, and hands each
// event to bthread_start_urgent(). Each case times one request, from its sending to its answer.

#include <sys/epoll.h>
#include <sys/eventfd.h>

#include <atomic>

#include "bench_support.h"

namespace bthread::bench {
namespace {

enum class Handling {
  kInLoop,  // By a plain thread's loop, which is the least that it can cost.
  kUrgent,
  kUrgentWithGlobalPriority,
  kFromPthreadStack,
};

class Server {
 public:
  // With `handlers_stay`, a handler that has answered keeps its worker busy until the loop has
  // taken the next request, which it can do only by resuming elsewhere.
  Server(Handling handling, bool handlers_stay) : handling_(handling), stay_(handlers_stay) {
    epoll_event event{EPOLLIN, {}};
    Require(epoll_ctl(epoll_, EPOLL_CTL_ADD, requests_, &event) == 0);
    if (handling == Handling::kInLoop) {
      thread_ = Pthreads::Start(Loop, this);
      return;
    }
    bthread_attr_t attr =
        handling == Handling::kFromPthreadStack ? BTHREAD_ATTR_PTHREAD : BTHREAD_ATTR_NORMAL;
    if (handling == Handling::kUrgentWithGlobalPriority) attr = attr | BTHREAD_GLOBAL_PRIORITY;
    Require(bthread_start_background(&bthread_, &attr, Loop, this) == 0);
  }

  ~Server() {
    stopping_ = true;
    Require(eventfd_write(requests_, 1) == 0);
    handling_ == Handling::kInLoop ? Pthreads::Join(thread_) : Bthreads::Join(bthread_);
    while (handlers_ != 0) sched_yield();
    for (const int fd : {epoll_, requests_, answers_}) close(fd);
  }
  Server(const Server&) = delete;
  Server& operator=(const Server&) = delete;

  void Call() const {
    eventfd_t answer = 0;
    Require(eventfd_write(requests_, 1) == 0 && eventfd_read(answers_, &answer) == 0);
  }

 private:
  static void* Loop(void* server) {
    auto* self = static_cast<Server*>(server);
    for (;;) {
      epoll_event event;
      if (epoll_wait(self->epoll_, &event, 1, -1) != 1) continue;
      eventfd_t request = 0;
      Require(eventfd_read(self->requests_, &request) == 0);
      ++self->taken_;
      if (self->stopping_) return nullptr;
      ++self->handlers_;
      bthread_t tid = 0;
      if (self->handling_ == Handling::kInLoop) {
        Handle(self);
      } else {
        Require(bthread_start_urgent(&tid, nullptr, Handle, self) == 0);
      }
    }
  }

  static void* Handle(void* server) {
    auto* self = static_cast<Server*>(server);
    const uint64_t mine = self->taken_;
    Require(eventfd_write(self->answers_, 1) == 0);
    while (self->stay_ && self->taken_ == mine) sched_yield();
    --self->handlers_;
    return nullptr;
  }

  const Handling handling_;
  const bool stay_;
  const int epoll_ = epoll_create1(EPOLL_CLOEXEC);
  const int requests_ = eventfd(0, EFD_CLOEXEC);
  const int answers_ = eventfd(0, EFD_CLOEXEC);
  std::atomic<uint64_t> taken_{0};
  std::atomic<int> handlers_{0};
  std::atomic<bool> stopping_{false};
  pthread_t thread_{};
  bthread_t bthread_ = 0;
};

void EventLoop(benchmark::State& state, Handling handling, bool handlers_stay) {
  const Server server(handling, handlers_stay);
  while (state.KeepRunning()) server.Call();
}
BENCHMARK_CAPTURE(EventLoop, Pthread, Handling::kInLoop, false)->UseRealTime();
BENCHMARK_CAPTURE(EventLoop, Bthread, Handling::kUrgent, false)->UseRealTime();
BENCHMARK_CAPTURE(EventLoop, GlobalPriority, Handling::kUrgentWithGlobalPriority, false)
    ->UseRealTime();
BENCHMARK_CAPTURE(EventLoop, PthreadStack, Handling::kFromPthreadStack, false)->UseRealTime();
BENCHMARK_CAPTURE(EventLoop, BthreadBusyHandlers, Handling::kUrgent, true)->UseRealTime();
BENCHMARK_CAPTURE(EventLoop, GlobalPriorityBusyHandlers, Handling::kUrgentWithGlobalPriority, true)
    ->UseRealTime();
BENCHMARK_CAPTURE(EventLoop, PthreadStackBusyHandlers, Handling::kFromPthreadStack, true)
    ->UseRealTime();

}  // namespace
}  // namespace bthread::bench
