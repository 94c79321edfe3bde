// Measures, on this machine, the entries of costs.h that can be measured. It needs two idle CPUs.

#include <sched.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstdio>
#include <thread>
#include <vector>

#include "base/clock.h"
#include "base/compiler.h"
#include "base/spin_lock.h"
#include "costs.h"

namespace bthread::sim {
namespace {

using namespace internal;

void Print(const char* name, Nanos in_table, double measured) {
  printf("%-18s %8ld %10.1f\n", name, in_table, measured);
}

double Median(std::vector<double> values) {
  std::sort(values.begin(), values.end());
  return values[values.size() / 2];
}

template <typename Step>
double TimeEach(int count, Step step) {
  std::vector<double> rounds(9);
  for (double& round : rounds) {
    const Nanos start = Now();
    for (int i = 0; i < count; ++i) step();
    round = static_cast<double>(Now() - start) / count;
  }
  return Median(rounds);
}

void MeasureInstructions() {
  Atomic<uint32_t> word{0};
  Print("kAtomicUpdate", kAtomicUpdate, TimeEach(100000, [&] { word.fetch_add(1); }));
  Print("kClockRead", kClockRead, TimeEach(100000, Now));
  Print("kCpuRelax", kCpuRelax, TimeEach(100000, CpuRelax));
  Print("kSystemCall", kSystemCall, TimeEach(10000, [&] { FutexWake(&word); }));
}

// Two threads take turns at one word. Each turn moves the line twice: to be read, then written.
void MeasureLineTransfer() {
  alignas(kCacheLine) Atomic<int> turn{0};
  std::thread partner([&] {
    for (int seen = 0; (seen = turn.load()) >= 0;) {
      if (seen == 1) turn.compare_exchange_strong(seen, 0);
    }
  });
  const double round_trip = TimeEach(100000, [&] {
    turn.store(1);
    while (turn.load() != 0) {
    }
  });
  turn.store(-1);
  partner.join();
  Print("kLineTransfer", kLineTransfer, round_trip / 4);
}

void BindTo(int cpu) {
  cpu_set_t only;
  CPU_ZERO(&only);
  CPU_SET(cpu, &only);
  sched_setaffinity(0, sizeof only, &only);
}

// One thread wakes another, whose CPU has been idle for 50 us.
void MeasureWake() {
  constexpr int kTries = 2000;
  Atomic<uint32_t> woken{0};
  Atomic<Nanos> ran_at{0};
  double cpu_each = 0;
  std::thread sleeper([&] {
    BindTo(1);
    const Nanos cpu_before = ReadClock(CLOCK_THREAD_CPUTIME_ID);
    for (uint32_t round = 0; round < kTries; ++round) {
      while (woken.load() == round) FutexWait(&woken, round);
      ran_at.store(Now());
    }
    cpu_each = static_cast<double>(ReadClock(CLOCK_THREAD_CPUTIME_ID) - cpu_before) / kTries;
  });
  BindTo(0);
  std::vector<double> calls;
  std::vector<double> latencies;
  for (int round = 0; round < kTries; ++round) {
    SpinUntil(Now() + 50 * kMicrosecond);
    const Nanos start = Now();
    woken.fetch_add(1);
    FutexWake(&woken);
    calls.push_back(static_cast<double>(Now() - start));
    while (ran_at.load() < start) CpuRelax();
    latencies.push_back(static_cast<double>(ran_at.load() - start));
  }
  sleeper.join();
  Print("kWakeCall", kWakeCall, Median(calls));
  Print("kWakeLatency", kWakeLatency, Median(latencies));
  Print("kSleepAndResume", kSleepAndResume, cpu_each);
}

void MeasureDescriptors() {
  std::array<pollfd, 65> requests{};
  for (pollfd& request : requests) request = {socket(AF_UNIX, SOCK_DGRAM, 0), POLLIN, 0};
  const auto poll = [&](size_t count) {
    return TimeEach(2000, [&] { PollDescriptors(requests.data(), count, 0); });
  };
  Print("kPollEach", kPollEach, (poll(65) - poll(1)) / 64);
  const int epoll_fd = OpenEpoll();
  const epoll_event event{EPOLLIN | EPOLLONESHOT, {}};
  ControlEpoll(epoll_fd, EPOLL_CTL_ADD, requests[0].fd, event);
  const double rearm =
      TimeEach(2000, [&] { ControlEpoll(epoll_fd, EPOLL_CTL_MOD, requests[0].fd, event); });
  Print("kEpollControl", kEpollControl, rearm);
}

void MeasureThreadStart() {
  std::vector<std::thread> threads;
  const double each = TimeEach(20, [&] { threads.emplace_back([] { usleep(50000); }); });
  for (std::thread& thread : threads) thread.join();
  const pid_t main_thread = CurrentThreadId();
  std::thread([main_thread] {
    const double query = TimeEach(200, [main_thread] { IsThreadBlocked(main_thread); });
    Print("kThreadStateQuery", kThreadStateQuery, query);
  }).join();
  Print("kThreadStart", kThreadStart, each);
}

}  // namespace
}  // namespace bthread::sim

int main() {
  using namespace bthread::sim;
  printf("%-18s %8s %10s\n", "nanoseconds", "in table", "measured");
  MeasureInstructions();
  MeasureLineTransfer();
  MeasureDescriptors();
  MeasureThreadStart();
  MeasureWake();
}
