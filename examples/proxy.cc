// A proxy that sends each request to several back ends, returns the first answer and drops the
// rest. A request is one line and so is its answer. Everything is on the loopback address.
//
// usage: proxy PORT TIMEOUT_MS BACKEND_PORT...        (a PORT of 0 picks a free one)
//
// The scopes form a tree: the server's, and under it one for each request. So SIGTERM, which
// cancels the server's, ends every wait in the program, and each bthread closes its own socket.

#include <arpa/inet.h>
#include <bthread/channel.h>
#include <bthread/io.h>
#include <bthread/scope.h>
#include <bthread/signals.h>
#include <bthread/unstable.h>

#include <charconv>
#include <chrono>
#include <cstdio>
#include <cstring>
#include <optional>
#include <string>
#include <utility>
#include <vector>

namespace {

using Line = std::optional<std::string>;  // Empty after a failure or a cancellation.

struct Settings {
  std::chrono::milliseconds timeout;
  std::vector<int> backends;
};

class Socket {
 public:
  explicit Socket(int fd = socket(AF_INET, SOCK_STREAM, 0)) : fd_(fd) {}
  Socket(Socket&& other) noexcept : fd_(std::exchange(other.fd_, -1)) {}
  ~Socket() {
    if (fd_ >= 0) bthread_close(fd_);
  }

  int fd() const { return fd_; }

  Line ReadLine() {
    constexpr size_t kLongestLine = 65536;
    while (unread_.find('\n') == std::string::npos) {
      char bytes[1024];
      const ssize_t size = bthread_read(fd_, bytes, sizeof bytes);
      if (size <= 0 || unread_.size() > kLongestLine) return std::nullopt;
      unread_.append(bytes, size);
    }
    std::string line = unread_.substr(0, unread_.find('\n') + 1);
    unread_.erase(0, line.size());
    return line;
  }

  bool Write(const std::string& text) const {
    const ssize_t sent = bthread_send(fd_, text.data(), text.size(), MSG_NOSIGNAL);
    return sent == static_cast<ssize_t>(text.size());
  }

 private:
  int fd_;
  std::string unread_;
};

sockaddr_in Loopback(int port) {
  return {AF_INET, htons(static_cast<uint16_t>(port)), {htonl(INADDR_LOOPBACK)}, {}};
}

// It knows nothing of deadlines or cancellation: its calls simply fail.
Line Ask(int port, const std::string& request) {
  Socket backend;
  const sockaddr_in address = Loopback(port);
  if (bthread_connect(backend.fd(), reinterpret_cast<const sockaddr*>(&address), sizeof address)) {
    return std::nullopt;
  }
  return backend.Write(request) ? backend.ReadLine() : std::nullopt;
}

Line AskAll(const Settings& settings, const std::string& request) {
  const auto deadline = bthread::deadline_after(settings.timeout);
  bthread::Channel<Line> answers(settings.backends.size());
  bthread::Scope askers(deadline);
  for (const int port : settings.backends) {
    askers.start([&, port] { answers.send(Ask(port, request)); });
  }
  Line answer;
  for (size_t left = settings.backends.size(); left > 0 && !answer; --left) {
    if (answers.receive_until(&answer, deadline) != bthread::ChannelStatus::kOk) break;
  }
  askers.cancel();  // Drops the rest. The destructor waits until they have closed their sockets.
  return answer;
}

void Serve(const Settings& settings, Socket client) {
  while (const Line request = client.ReadLine()) {
    if (!client.Write(AskAll(settings, *request).value_or("no answer\n"))) return;
  }
}

void AcceptClients(const Settings& settings, const Socket& listener, bthread::Scope* server) {
  while (bthread_cancelled() == 0) {
    Socket client(bthread_accept(listener.fd(), nullptr, nullptr));
    if (client.fd() >= 0) {
      server->start(Serve, std::cref(settings), std::move(client));
    } else {
      bthread::sleep_for(std::chrono::milliseconds(10));  // Descriptors may have run out.
    }
  }
}

// Returns the port, or -1 with errno set.
int Listen(const Socket& listener, int port) {
  sockaddr_in address = Loopback(port);
  auto* generic = reinterpret_cast<sockaddr*>(&address);
  socklen_t size = sizeof address;
  const int on = 1;
  setsockopt(listener.fd(), SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
  const bool listening = bind(listener.fd(), generic, size) == 0 &&
                         listen(listener.fd(), SOMAXCONN) == 0 &&
                         getsockname(listener.fd(), generic, &size) == 0;
  return listening ? ntohs(address.sin_port) : -1;
}

// Empty unless every argument is a number from 0 to 65535.
std::vector<int> ParseNumbers(int argc, char** argv) {
  std::vector<int> numbers;
  for (int i = 1; i < argc; ++i) {
    const char* end = argv[i] + strlen(argv[i]);
    uint16_t number = 0;
    const auto [rest, error] = std::from_chars(argv[i], end, number);
    if (error != std::errc() || rest != end) return {};
    numbers.push_back(number);
  }
  return numbers;
}

}  // namespace

int main(int argc, char** argv) {
  const std::vector<int> numbers = ParseNumbers(argc, argv);
  if (numbers.size() < 3) {
    fputs("usage: proxy PORT TIMEOUT_MS BACKEND_PORT...  (each from 0 to 65535)\n", stderr);
    return 2;
  }
  const Settings settings{std::chrono::milliseconds(numbers[1]),
                          {numbers.begin() + 2, numbers.end()}};
  const Socket listener;
  const int port = Listen(listener, numbers[0]);
  if (port < 0) {
    perror("proxy: cannot listen");
    return 1;
  }
  // Before anyone is told that we are up, so that an early signal is kept for the wait below.
  for (const int signal : {SIGTERM, SIGINT}) bthread_signal_catch(signal);
  printf("listening on 127.0.0.1:%d\n", port);
  fflush(stdout);

  bthread::Scope server;
  server.start(AcceptClients, std::cref(settings), std::cref(listener), &server);
  server.start([&server] {
    bthread::wait_for_signal({SIGTERM, SIGINT});
    server.cancel();
  });
  server.join();
  puts("stopped");
}
