// A program that treats bthread as butil does: it has a weak bthread_connect(), and weak references
// to the rest. It names nothing of the adapter, so only the link line can bring that in. It exits
// with 0 if it got the library's definitions.

#include <butil/errno.h>
#include <gflags/gflags.h>
#include <sys/socket.h>

#include <cstdint>
#include <cstdio>
#include <ctime>
#include <string>

struct bthread_id_list_t;
namespace bthread {
__attribute__((weak)) size_t get_sizes(const bthread_id_list_t* list, size_t* counts, size_t n);
}

constexpr int kFromWeakDefinition = 12345;

extern "C" {
__attribute__((weak)) int bthread_connect(int /*fd*/, const sockaddr* /*address*/,
                                          socklen_t /*length*/) {
  return kFromWeakDefinition;
}
__attribute__((weak)) int bthread_timed_connect(int fd, const sockaddr* address, socklen_t length,
                                                const timespec* abstime);
__attribute__((weak)) int bthread_usleep(uint64_t microseconds);
}

namespace {

int g_registrations = 0;
int g_registered_code = 0;
const char* g_registered_text = "";
int g_failures = 0;

void Check(bool ok, const char* what) {
  if (ok) return;
  fprintf(stderr, "wrong: %s\n", what);
  ++g_failures;
}

// Connects to a listener of our own, which the kernel gives an abstract address.
bool Connects(int (*connect_to)(int, const sockaddr*, socklen_t)) {
  const int listener = socket(AF_UNIX, SOCK_STREAM, 0);
  sockaddr_storage storage{};
  storage.ss_family = AF_UNIX;
  auto* address = reinterpret_cast<sockaddr*>(&storage);
  socklen_t length = sizeof storage;
  return bind(listener, address, sizeof(sa_family_t)) == 0 && listen(listener, 1) == 0 &&
         getsockname(listener, address, &length) == 0 &&
         connect_to(socket(AF_UNIX, SOCK_STREAM, 0), address, length) == 0;
}

}  // namespace

int RegisterErrorText(int code, const char* text) {
  g_registered_code = code;
  g_registered_text = text;
  return ++g_registrations;
}

int main() {
  Check(Connects(bthread_connect), "bthread_connect");
  Check(
      bthread_timed_connect != nullptr && Connects([](int fd, const sockaddr* to, socklen_t size) {
        return bthread_timed_connect(fd, to, size, nullptr);
      }),
      "bthread_timed_connect");
  Check(bthread_usleep != nullptr && bthread_usleep(1) == 0, "bthread_usleep");
  Check(bthread::get_sizes != nullptr && bthread::get_sizes(nullptr, nullptr, 0) == 0, "get_sizes");
  std::string loops;
  Check(gflags::GetCommandLineOption("event_dispatcher_num", &loops) && loops == "1", "the flag");
  Check(g_registrations == 1 && g_registered_code == -20 &&
            std::string(g_registered_text) == "stopping",
        "the text of ESTOP");
  return g_failures;
}
