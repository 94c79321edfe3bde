// What the adapter knows of an RPC layer: an event loop and background writers with the names that
// brpc gives its own, and sockets that one bthread at a time writes to. For tests and benchmarks.
#pragma once

#include <bthread/bthread.h>
#include <bthread/unstable.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/uio.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <cstdlib>
#include <functional>
#include <memory>
#include <mutex>
#include <string>
#include <utility>

namespace mock {

using Body = std::function<void()>;

inline bthread_t Start(const char* name, Body body, bthread_attr_t attr = BTHREAD_ATTR_NORMAL) {
  const auto run = [](void* arg) -> void* {
    (*std::unique_ptr<Body>(static_cast<Body*>(arg)))();
    return nullptr;
  };
  bthread_attr_set_name(&attr, name);
  bthread_t tid = 0;
  if (bthread_start_background(&tid, &attr, run, new Body(std::move(body))) != 0) abort();
  return tid;
}

// Calls a descriptor's handler, in the loop, each time that it becomes readable.
class Loop {
 public:
  Loop() {
    Add(wake_, &count_wake_);
    tid_ = Start("EventDispatcher::RunThis", [this] { Run(); });
    Wake();
  }
  ~Loop() {
    stopping_ = true;
    eventfd_write(wake_, 1);
    bthread_join(tid_, nullptr);
    close(wake_);
    close(epoll_);
  }
  Loop(const Loop&) = delete;
  Loop& operator=(const Loop&) = delete;

  void Add(int fd, Body* handler) const {
    epoll_event event{EPOLLIN | EPOLLET, {handler}};
    if (epoll_ctl(epoll_, EPOLL_CTL_ADD, fd, &event) != 0) abort();
  }
  void Remove(int fd) const { epoll_ctl(epoll_, EPOLL_CTL_DEL, fd, nullptr); }

  // Returns once the loop has come round.
  void Wake() {
    const int before = wakes_;
    eventfd_write(wake_, 1);
    while (wakes_ == before) bthread_usleep(100);
  }
  bthread_t tid() const { return tid_; }

 private:
  void Run() const {
    while (!stopping_) {
      epoll_event event;
      if (epoll_wait(epoll_, &event, 1, -1) == 1) (*static_cast<Body*>(event.data.ptr))();
    }
  }

  const int epoll_ = epoll_create1(EPOLL_CLOEXEC);
  const int wake_ = eventfd(0, EFD_CLOEXEC);
  std::atomic<int> wakes_{0};
  std::atomic<bool> stopping_{false};
  Body count_wake_ = [this] { ++wakes_; };
  bthread_t tid_;
};

// Sends on a non-blocking socket. A sender makes one attempt itself unless a writer is at work, and
// leaves the rest to a background writer, which takes up later messages after each of its attempts.
class Writer {
 public:
  explicit Writer(int fd) : fd_(fd) {}
  ~Writer() {
    while (busy()) bthread_usleep(100);
  }
  Writer(const Writer&) = delete;
  Writer& operator=(const Writer&) = delete;

  void Send(const std::string& message) {
    {
      const std::lock_guard lock(mutex_);
      if (std::exchange(busy_, true)) return void(later_ += message);
    }
    in_hand_ = message;
    if (!Attempt()) ++refusals_;
    if (!TakeUpMore()) return;
    Start("KeepWrite", [this] {
      do {
        if (!Attempt()) bthread_fd_wait(fd_, EPOLLOUT);
      } while (TakeUpMore());
    });
  }

  bool busy() {
    const std::lock_guard lock(mutex_);
    return busy_;
  }
  int refusals() const { return refusals_; }  // Of the senders' own attempts.
  size_t largest_write() const { return largest_write_; }

 private:
  bool Attempt() {
    const iovec part{in_hand_.data(), in_hand_.size()};
    const ssize_t sent = writev(fd_, &part, 1);
    if (sent < 0 && errno != EAGAIN) abort();
    if (sent < 0) return false;
    in_hand_.erase(0, sent);
    largest_write_ = std::max<size_t>(largest_write_, sent);
    return true;
  }

  bool TakeUpMore() {
    const std::lock_guard lock(mutex_);
    in_hand_ += std::exchange(later_, {});
    return busy_ = !in_hand_.empty();
  }

  const int fd_;
  std::mutex mutex_;
  bool busy_ = false;
  std::string later_;
  std::string in_hand_;  // The writer's.
  std::atomic<int> refusals_{0};
  std::atomic<size_t> largest_write_{0};
};

}  // namespace mock
