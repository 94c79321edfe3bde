// Runs the simulator's workloads on the real machine, with one worker for each CPU, and prints the
// time of an operation, to compare with `tools/dev sim --cpus N`.

#include <bthread/io.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cstdio>
#include <random>
#include <thread>

#include "format.h"
#include "tasks.h"

namespace bthread::sim {
namespace {

Nanos g_began = 0;
Nanos g_each = 0;

// The median of several runs, of which the first also makes the stacks.
void Report(const Workload& workload) {
  bthread_resize_workers(BTHREAD_TAG_DEFAULT, Cpus());
  std::vector<Nanos> times(21);
  for (Nanos& time : times) {
    Settle();
    workload.run();
    time = g_each;
  }
  printf("%-24s %10.2f\n", workload.name, Micros(Quantile(times, 0.5)));
}

}  // namespace

int Cpus() {
  static const int kCount = internal::UsableCpuCount();
  return kCount;
}

Nanos Clock() { return internal::Now(); }

int64_t Random(int64_t count) {
  thread_local std::minstd_rand generator(gettid());
  return static_cast<int64_t>(generator() % count);
}

void Compute(Nanos time) {
  for (const Nanos end = Clock() + time; Clock() < end;) {
  }
}

void BlockInKernel(Nanos time) { usleep(time / kMicrosecond); }
void Sleep(Nanos time) { bthread_usleep(time / kMicrosecond); }

void WaitUntil(Nanos time) {
  const timespec until = internal::ToTimespec(time);
  if (time > Clock()) clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &until, nullptr);
}

void RunOutsideThreads(int count, const std::function<void(int)>& body) {
  std::vector<std::thread> threads(count);
  for (int i = 0; i < count; ++i) threads[i] = std::thread(body, i);
  for (std::thread& thread : threads) thread.join();
}

Connection::Connection() {
  std::array<int, 2> fds{};
  if (socketpair(AF_UNIX, SOCK_STREAM, 0, fds.data()) != 0) internal::Die("out of descriptors");
  fd_ = fds[0];
  peer_ = fds[1];
}

void Connection::Send() const { send(peer_, "", 1, MSG_DONTWAIT); }

void Connection::Receive() const {
  char message = 0;
  bthread_recv(fd_, &message, 1, 0);
}

void Connection::ReceiveInKernel() const {
  char message = 0;
  recv(fd_, &message, 1, 0);
}

void BeginMeasuring() { g_began = Clock(); }
void EndMeasuring(int64_t operations) { g_each = (Clock() - g_began) / std::max(operations, 1L); }

void Expect(int /*promise*/, const std::string& /*what*/, Nanos /*figure*/, Nanos /*limit*/) {}

}  // namespace bthread::sim

int main() {
  using namespace bthread::sim;
  printf("Real, on %d CPUs\n%-24s %10s\n", Cpus(), "workload", "us each");
  for (const Workload& workload : Patterns()) {
    // In the simulator, a server's clients have CPUs of their own.
    const std::string name = workload.name;
    if (name.find("server") == 0 || name == "connections" || name == "event_loop") continue;
    if (name == "mix") continue;  // It is different every time.
    fflush(stdout);
    const pid_t child = fork();
    if (child == 0) {
      alarm(60);
      Report(workload);
      return 0;
    }
    int status = -1;
    if (child < 0 || waitpid(child, &status, 0) != child || status != 0) return 1;
  }
}
