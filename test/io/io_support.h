// Descriptors for the tests of io/. Sockets are Unix ones or on loopback.
#pragma once

#include <arpa/inet.h>
#include <bthread/io.h>
#include <bthread/unstable.h>
#include <fcntl.h>
#include <sys/epoll.h>
#include <sys/un.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <string>
#include <utility>

#include "io/descriptor_table.h"
#include "support/test_support.h"

namespace bthread::test {

// Expects -1 with that errno.
#define EXPECT_ERRNO(call, error) EXPECT_EQ(ErrorOf(call), error)
inline int ErrorOf(ssize_t result) { return result == -1 ? errno : 0; }

class Fd {
 public:
  explicit Fd(int fd = -1) : fd_(fd) {}
  Fd(Fd&& other) noexcept : fd_(other.Release()) {}
  Fd& operator=(Fd&& other) noexcept {
    std::swap(fd_, other.fd_);
    return *this;
  }
  ~Fd() { Close(); }

  operator int() const { return fd_; }  // NOLINT(google-explicit-constructor)
  int Release() { return std::exchange(fd_, -1); }
  void Close() {
    if (fd_ >= 0) close(Release());
  }

 private:
  int fd_;
};

// What is written to one end is read from the other.
struct Link {
  Fd reader;
  Fd writer;
};

inline Link SocketPair(int type = SOCK_STREAM | SOCK_NONBLOCK) {
  std::array<int, 2> fds{-1, -1};
  EXPECT_EQ(socketpair(AF_UNIX, type, 0, fds.data()), 0);
  return {Fd(fds[0]), Fd(fds[1])};
}

inline Link Pipe() {
  std::array<int, 2> fds{-1, -1};
  EXPECT_EQ(pipe(fds.data()), 0);
  return {Fd(fds[0]), Fd(fds[1])};
}

inline bool IsBlocking(int fd) { return (fcntl(fd, F_GETFL) & O_NONBLOCK) == 0; }
inline void SetBlocking(int fd, bool blocking) {
  const int mode = fcntl(fd, F_GETFL) & ~O_NONBLOCK;
  EXPECT_EQ(fcntl(fd, F_SETFL, blocking ? mode : mode | O_NONBLOCK), 0);
}

// A stream socket with an address of the kernel's choosing. A negative backlog only binds it.
class Listener {
 public:
  explicit Listener(sa_family_t family, int backlog = 128) : fd(socket(family, SOCK_STREAM, 0)) {
    sockaddr_in any{};
    any.sin_family = family;
    any.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
    const socklen_t size = family == AF_UNIX ? sizeof(family) : sizeof(any);
    EXPECT_EQ(bind(fd, reinterpret_cast<sockaddr*>(&any), size), 0);
    EXPECT_EQ(getsockname(fd, address(), &size_), 0);
    EXPECT_EQ(backlog < 0 ? 0 : listen(fd, backlog), 0);
  }

  Fd NewClient() const { return Fd(socket(address_.ss_family, SOCK_STREAM, 0)); }
  int Connect(int client, const timespec* abstime = nullptr) {
    return abstime == nullptr ? bthread_connect(client, address(), size_)
                              : bthread_timed_connect(client, address(), size_, abstime);
  }
  Fd Dial() {
    Fd client = NewClient();
    EXPECT_EQ(Connect(client), 0);
    return client;
  }

  Fd fd;

 private:
  sockaddr* address() { return reinterpret_cast<sockaddr*>(&address_); }

  sockaddr_storage address_{};
  socklen_t size_ = sizeof(address_);
};

inline Link TcpPair() {
  Listener listener(AF_INET);
  Fd client = listener.Dial();
  return {Fd(accept(listener.fd, nullptr, nullptr)), std::move(client)};
}

inline void Put(int fd, const std::string& text = "x") {
  EXPECT_EQ(write(fd, text.data(), text.size()), static_cast<ssize_t>(text.size()));
}

// Reads without waiting until nothing is left.
inline void Drain(int fd) {
  std::array<char, 4096> bytes;
  while (recv(fd, bytes.data(), bytes.size(), MSG_DONTWAIT) > 0) {
  }
}

// Writes until nothing more fits.
inline void Fill(int fd) {
  const bool blocking = IsBlocking(fd);
  SetBlocking(fd, false);
  const std::string bytes(4096, 'f');
  while (write(fd, bytes.data(), bytes.size()) > 0) {
  }
  SetBlocking(fd, blocking);
}

inline int WaitAtMost(int fd, unsigned events, int64_t microseconds) {
  const timespec deadline = MicrosFromNow(microseconds);
  return bthread_fd_timedwait(fd, events, &deadline);
}

// Long enough for a bthread's wait to reach the poller.
inline constexpr int64_t kBriefMicros = 10000;

inline void WaitUntilAwaited(int fd, size_t waiters = 1) {
  WaitUntil([=] {
    internal::Descriptor* descriptor = internal::FindDescriptor(0, fd);
    return descriptor != nullptr && descriptor->CountInterests() >= waiters;
  });
}

inline void Blocking(Body body) {
  const auto run = [](void* arg) -> void* {
    (*static_cast<Body*>(arg))();
    return nullptr;
  };
  bthread_blocking(run, &body);
}

// Whether the poller watches any descriptor with a low number.
inline bool WatchingDescriptors() {
  for (int fd = 0; fd < 1024; ++fd) {
    internal::Descriptor* descriptor = internal::FindDescriptor(0, fd);
    if (descriptor != nullptr && descriptor->IsWatched()) return true;
  }
  return false;
}

inline void WaitUntilWatched() { WaitUntil(WatchingDescriptors); }

}  // namespace bthread::test
