// Simulated descriptors: counters that are readable while above 0, and epolls over them. They stand
// for eventfds and for connections alike.

#include <fcntl.h>
#include <sys/socket.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <deque>
#include <map>
#include <utility>
#include <vector>

#include "base/check.h"
#include "machine.h"
#include "referee.h"

namespace bthread::sim {
namespace {

using internal::kNever;

struct File;

// One descriptor's entry in one epoll.
struct Watch {
  File* file;
  epoll_event event;
  bool listed = false;  // It is in the epoll's ready list.
};

struct File {
  uint64_t count = 0;
  std::vector<Thread*> pollers;
  std::vector<std::pair<File*, Watch*>> watchers;  // Epolls, and their entries for this file.

  // Of an epoll.
  std::map<int, Watch> watches;
  std::deque<Watch*> ready;
  Nanos busy_until = 0;
};

std::map<int, File> g_files;

// The number is really open, because the library checks that, but nothing is ever read from it.
int Open() {
  constexpr int kFirstNumber = 64;
  static const int kPlaceholder = open("/dev/null", O_RDONLY | O_CLOEXEC);
  Machine::Get()->SystemCall();
  const int fd = dup2(kPlaceholder, kFirstNumber + static_cast<int>(g_files.size()));
  BTHREAD_CHECK(fd >= 0);
  g_files[fd];
  return fd;
}

bool Fires(const Watch* watch) { return watch->file->count != 0 && watch->event.events != 0; }

bool IsReadable(const File& file) {
  return file.count != 0 || std::any_of(file.ready.begin(), file.ready.end(), Fires);
}

void WakePollers(const File& file) {
  for (Thread* poller : std::vector<Thread*>(file.pollers)) Machine::Get()->Wake(&poller->id, 1);
}

void List(File* epoll, Watch* watch) {
  if (!Fires(watch)) return;
  if (!std::exchange(watch->listed, true)) epoll->ready.push_back(watch);
  WakePollers(*epoll);
}

// Blocks until one of the files is readable.
void Await(const std::vector<File*>& files, Nanos deadline) {
  Thread* self = Machine::Self();
  for (File* file : files) file->pollers.push_back(self);
  Machine::Get()->Block(&self->id, deadline, [&] {
    return std::any_of(files.begin(), files.end(), [](File* file) { return IsReadable(*file); });
  });
  for (File* file : files) {
    file->pollers.erase(std::find(file->pollers.begin(), file->pollers.end(), self));
  }
}

// A call on an epoll holds its lock, for about as long as a line transfer and `extra`.
void CallEpoll(File* epoll, Nanos cost, Nanos extra = 0) {
  Machine* machine = Machine::Get();
  machine->CatchUp();
  const Nanos start = std::max(machine->now(), epoll->busy_until);
  epoll->busy_until = start + kLineTransfer + extra;
  machine->SystemCall(start - machine->now() + cost + extra);
}

}  // namespace

}  // namespace bthread::sim

namespace bthread::internal {

using namespace sim;

int PollDescriptors(pollfd* requests, size_t count, Nanos timeout) {
  Machine* machine = Machine::Get();
  const Nanos deadline = timeout == kNever ? kNever : machine->now() + timeout;
  machine->SystemCall(kSystemCall + static_cast<Nanos>(count) * kPollEach);
  for (;;) {
    std::vector<File*> files;
    int ready = 0;
    for (pollfd* request = requests; request != requests + count; ++request) {
      request->revents = 0;
      if (request->fd < 0) continue;
      files.push_back(&g_files.at(request->fd));
      if (IsReadable(*files.back())) request->revents = POLLIN;
      ready += request->revents != 0 ? 1 : 0;
    }
    if (ready != 0 || machine->now() >= deadline) return ready;
    Await(files, deadline);
  }
}

int OpenEpoll() { return Open(); }

int ControlEpoll(int epoll_fd, int operation, int fd, epoll_event event) {
  File* epoll = &g_files.at(epoll_fd);
  CallEpoll(epoll, kEpollControl);
  const bool known = epoll->watches.count(fd) != 0;
  if (known != (operation == EPOLL_CTL_MOD)) {
    errno = known ? EEXIST : ENOENT;
    return -1;
  }
  Watch* watch = &epoll->watches[fd];
  watch->file = &g_files.at(fd);
  watch->event = event;
  if (!known) watch->file->watchers.emplace_back(epoll, watch);
  List(epoll, watch);
  return 0;
}

int WaitEpoll(int epoll_fd, epoll_event* events, int capacity, int timeout_ms) {
  File* epoll = &g_files.at(epoll_fd);
  const Nanos deadline =
      timeout_ms < 0 ? kNever : Machine::Get()->now() + timeout_ms * kSecond / 1000;
  while (!IsReadable(*epoll) && Machine::Get()->now() < deadline) Await({epoll}, deadline);
  int count = 0;
  for (size_t left = epoll->ready.size(); left > 0 && count < capacity; --left) {
    Watch* watch = epoll->ready.front();
    epoll->ready.pop_front();
    const bool fires = Fires(watch);
    if (fires) events[count++] = {EPOLLIN, watch->event.data};
    if (fires && (watch->event.events & EPOLLONESHOT) != 0) watch->event.events = 0;
    watch->listed = Fires(watch);
    if (watch->listed) epoll->ready.push_back(watch);
  }
  CallEpoll(epoll, kSystemCall, count * kPollEach);
  return count;
}

int OpenEvent() { return Open(); }

void RaiseEvent(int fd) {
  Machine::Get()->SystemCall();
  File& file = g_files.at(fd);
  if (file.count++ == 0) Referee::Get()->OnReadable(fd);
  for (size_t i = 0; i < file.watchers.size();
       ++i) {  // The list may grow while a wake is paid for.
    List(file.watchers[i].first, file.watchers[i].second);
  }
  WakePollers(file);
}

void ClearEvent(int fd) {
  Machine::Get()->SystemCall();
  g_files.at(fd).count = 0;
}

}  // namespace bthread::internal

// A connection carries one-byte messages, and is sent one by RaiseEvent().
// NOLINTNEXTLINE(bugprone-reserved-identifier)
extern "C" ssize_t __wrap_recv(int fd, void* /*buffer*/, size_t /*size*/, int /*flags*/) {
  using namespace bthread::sim;
  Machine::Get()->SystemCall();
  File& file = g_files.at(fd);
  if (file.count == 0) {
    errno = EAGAIN;
    return -1;
  }
  --file.count;
  Referee::Get()->OnReceived(fd);
  return 1;
}
