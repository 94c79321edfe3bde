// Descriptor waits, the calls that park, and bthread_blocking().

#include <bthread/io.h>
#include <bthread/unstable.h>
#include <sys/epoll.h>

#include <type_traits>

#include "bench_support.h"

namespace bthread::bench {
namespace {

template <typename Threads>
constexpr bool kParks = std::is_same_v<Threads, Bthreads>;

// A round trip of one word, on each of range(0) socket pairs at once.
template <typename Threads, typename Send, typename Receive>
void MeasureEcho(benchmark::State& state, int mode, Send send, Receive receive) {
  const auto pairs = static_cast<int>(state.range(0));
  std::vector<int> fds(size_t{2} * pairs);
  for (size_t i = 0; i < fds.size(); i += 2) {
    Require(socketpair(AF_UNIX, SOCK_STREAM | mode, 0, &fds[i]) == 0);
  }
  const int64_t rounds = (static_cast<int64_t>(state.max_iterations) + pairs - 1) / pairs;
  while (state.KeepRunningBatch(rounds * pairs)) {
    Together<Threads>(2 * pairs, [&](int me) {
      const bool client = me % 2 == 0;
      for (int64_t round = 0; round < rounds; ++round) {
        int64_t word = client ? round : -1;
        if (client) Require(send(fds[me], &word, sizeof(word)) == sizeof(word));
        Require(receive(fds[me], &word, sizeof(word)) == sizeof(word) && word == round);
        if (!client) Require(send(fds[me], &word, sizeof(word)) == sizeof(word));
      }
    });
  }
  for (const int fd : fds) close(fd);
}

// Non-blocking sockets, with bthread_fd_wait() or poll().
template <typename Threads>
void EchoByWaiting(benchmark::State& state) {
  MeasureEcho<Threads>(state, SOCK_NONBLOCK, write, [](int fd, void* buffer, size_t size) {
    for (;;) {
      const ssize_t got = read(fd, buffer, size);
      if (got >= 0 || errno != EAGAIN) return got;
      pollfd request{fd, POLLIN, 0};
      Require(kParks<Threads> ? bthread_fd_wait(fd, EPOLLIN) == 0 : poll(&request, 1, -1) == 1);
    }
  });
}
BTHREAD_BENCHMARK_BOTH(EchoByWaiting, ->Arg(1)->Arg(64));

// Blocking sockets, with bthread_read() or read().
template <typename Threads>
void EchoByReading(benchmark::State& state) {
  MeasureEcho<Threads>(state, 0, kParks<Threads> ? bthread_write : write,
                       kParks<Threads> ? bthread_read : read);
}
BTHREAD_BENCHMARK_BOTH(EchoByReading, ->Arg(1)->Arg(64));

// range(0) callers each have another thread sleep for range(1) microseconds: a helper, or a new
// one.
template <typename Threads>
void BlockingCall(benchmark::State& state) {
  auto microseconds = static_cast<useconds_t>(state.range(1));
  const auto block = [](void* arg) -> void* {
    if (const useconds_t time = *static_cast<useconds_t*>(arg)) usleep(time);
    return arg;
  };
  MeasureTogether<Threads>(state, static_cast<int>(state.range(0)), [&](int, int64_t rounds) {
    for (int64_t round = 0; round < rounds; ++round) {
      if constexpr (kParks<Threads>) {
        Require(bthread_blocking(block, &microseconds) == &microseconds);
      } else {
        Threads::Join(Threads::Start(block, &microseconds));
      }
    }
  });
}
BTHREAD_BENCHMARK_BOTH(BlockingCall, ->Args({1, 0})->Args({64, 200}));

}  // namespace
}  // namespace bthread::bench
