// Calls over one connection of an RPC layer like brpc's, with and without the adapter's shortcuts.

#include <benchmark/benchmark.h>
#include <bthread/countdown_event.h>
#include <gflags/gflags.h>
#include <sys/socket.h>

#include <array>

#include "../test/brpc/mock_rpc.h"

DECLARE_bool(bthread_brpc_park_event_loop);
DECLARE_bool(bthread_brpc_merge_writes);

namespace {

constexpr size_t kMessageSize = 64;

// One end of the connection. It calls `on_message` from the loop for each whole message.
class End {
 public:
  End(const mock::Loop* loop, int fd, mock::Body on_message)
      : loop_(loop), fd_(fd), on_message_(std::move(on_message)), writer_(fd) {
    loop->Add(fd, &read_);
  }
  void Send() { writer_.Send(std::string(kMessageSize, 'x')); }
  void Leave() const { loop_->Remove(fd_); }

 private:
  void Read() {
    std::array<char, 16384> buffer;
    for (ssize_t count = 0; (count = read(fd_, buffer.data(), buffer.size())) > 0;) {
      for (unread_ += count; unread_ >= kMessageSize; unread_ -= kMessageSize) on_message_();
    }
  }

  const mock::Loop* const loop_;
  const int fd_;
  const mock::Body on_message_;
  mock::Body read_ = [this] { Read(); };
  mock::Writer writer_;
  size_t unread_ = 0;
};

void Calls(benchmark::State& state) {
  const auto callers = static_cast<int>(state.range(0));
  FLAGS_bthread_brpc_park_event_loop = state.range(1) != 0;
  FLAGS_bthread_brpc_merge_writes = state.range(2) != 0;
  std::array<int, 2> ends{};
  if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends.data()) != 0) abort();
  {
    mock::Loop loop;
    bthread::CountdownEvent replies(0);
    End client(&loop, ends[0], [&] { replies.signal(); });
    End server(&loop, ends[1], [&] { mock::Start("handler", [&] { server.Send(); }); });
    const auto call = [&] {
      while (state.KeepRunningBatch(callers)) {
        replies.reset(callers);
        for (int i = 0; i < callers; ++i) mock::Start("caller", [&] { client.Send(); });
        replies.wait();
      }
    };
    bthread_join(mock::Start("driver", call), nullptr);
    client.Leave();
    server.Leave();
    loop.Wake();
  }
  for (const int end : ends) close(end);
}
BENCHMARK(Calls)
    ->ArgNames({"callers", "park", "merge"})
    ->ArgsProduct({{1, 50}, {0, 1}, {0, 1}})
    ->UseRealTime();

}  // namespace

BENCHMARK_MAIN();
