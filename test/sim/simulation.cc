#include "simulation.h"

#include <bthread/io.h>
#include <glog/logging.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cstring>

#include "base/flags.h"
#include "fixed_memory.h"
#include "format.h"
#include "machine.h"
#include "referee.h"
#include "tasks.h"

BTHREAD_DECLARE_INT32(task_group_ntags);

namespace bthread {
BTHREAD_DECLARE_INT32(bthread_concurrency);
BTHREAD_DECLARE_INT32(bthread_max_spare_workers);
}  // namespace bthread

namespace bthread::sim {
namespace {

constexpr Nanos kLongestRun = 3 * internal::kSecond;
constexpr unsigned kLongestRealSeconds = 300;

Outcome* g_outcome = nullptr;  // Shared with the parent.
bool g_stalls = false;

template <size_t kSize>
void Append(std::array<char, kSize>* to, const std::string& text) {
  const size_t used = strlen(to->data());
  text.copy(to->data() + used, kSize - 1 - used);
}

void Record(int promise, const Workload& workload, const Setup& setup, const std::string& report) {
  g_outcome->broken |= 1U << promise;
  Append(&g_outcome->violations,
         Format("--cpus %d%s --seed %lu%s %s %s ", setup.cpus,
                setup.workers == 0 ? "" : Format(" --workers %d", setup.workers).c_str(),
                setup.seed, setup.stalls ? " --stalls" : "", workload.name,
                promise == 0 ? "fails" : Format("breaks promise %d", promise).c_str()) +
             report);
}

// The counters run from the start, so measuring takes their difference.
void AddCounters(int sign) {
  const Machine* machine = Machine::Get();
  g_outcome->elapsed += sign * machine->now();
  g_outcome->system_calls += sign * machine->system_calls();
  g_outcome->work += sign * machine->spent(Account::kWork);
  g_outcome->library += sign * machine->spent(Account::kLibrary);
  g_outcome->searching += sign * machine->spent(Account::kSearching);
  g_outcome->kernel += sign * machine->spent(Account::kKernel);
}

void RunInThisProcess(const Workload& workload, const Setup& setup) {
  UseFixedAddresses();
  FLAGS_minloglevel = google::GLOG_ERROR;  // Warnings carry the real time.
  g_stalls = setup.stalls;
  FLAGS_task_group_ntags = workload.tags;
  FLAGS_bthread_concurrency = workload.tags * (setup.workers != 0 ? setup.workers : setup.cpus);
  Machine machine(setup.cpus, setup.seed, setup.stalls);
  Referee referee(&machine, FLAGS_bthread_concurrency + FLAGS_bthread_max_spare_workers);
  const auto main = [&] {
    Join(Start([] {}));
    Settle();
    workload.run();
  };
  if (!machine.Run(
          main, [&] { referee.Sample(); }, kLongestRun)) {
    referee.Complain(0, "it has not finished");
  }
  for (int promise = 0; promise <= kPromises; ++promise) {
    const std::string& report = referee.violations()[promise];
    if (!report.empty()) Record(promise, workload, setup, report);
  }
  _exit(0);  // Simulated threads are still in the middle of things.
}

}  // namespace

std::vector<Workload> AllWorkloads() {
  std::vector<Workload> all = Patterns();
  for (const Workload& trial : Trials()) all.push_back(trial);
  return all;
}

Outcome Simulate(const Workload& workload, const Setup& setup) {
  if (g_outcome == nullptr) {
    g_outcome = static_cast<Outcome*>(
        mmap(nullptr, sizeof(Outcome), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0));
  }
  *g_outcome = {};
  fflush(nullptr);
  const pid_t child = fork();
  if (child == 0) {
    alarm(kLongestRealSeconds);
    RunInThisProcess(workload, setup);
  }
  int status = -1;
  if (child > 0) waitpid(child, &status, 0);
  if (status != 0) Record(0, workload, setup, Format("with the wait status %d\n", status));
  return *g_outcome;
}

// ---- world.h ----

int Cpus() { return Machine::Get()->cpus(); }
Nanos Clock() { return Machine::Get()->now(); }
int64_t Random(int64_t count) { return static_cast<int64_t>(Machine::Get()->Random(count)); }

void Compute(Nanos time) { Machine::Get()->Spend(time, Account::kWork); }

void BlockInKernel(Nanos time) {
  Referee::Get()->OnBlockInKernel();
  Machine::Get()->Block(nullptr, Clock() + time);
}

void Sleep(Nanos time) {
  // As documented, a sleep of a millisecond or more may be rounded up by 1/32.
  Referee::Get()->OnSleep(time + (time < kMillisecond ? 0 : time / 32));
  bthread_usleep(time / kMicrosecond);
}

void WaitUntil(Nanos time) { Machine::Get()->IdleUntil(time); }

void RunOutsideThreads(int count, const std::function<void(int)>& body) {
  std::vector<Thread*> threads(count);
  for (int i = 0; i < count; ++i) threads[i] = Machine::Get()->Start([&body, i] { body(i); }, true);
  for (Thread* thread : threads) Machine::Get()->Join(thread);
}

Connection::Connection() : fd_(internal::OpenEvent()), peer_(fd_) {}

void Connection::Send() const { internal::RaiseEvent(peer_); }

void Connection::Receive() const {
  char message = 0;
  Referee::Get()->OnReceive(fd_);
  if (bthread_recv(fd_, &message, 1, 0) != 1) internal::Die("a receive failed");
}

void Connection::ReceiveInKernel() const {
  char message = 0;
  pollfd request{fd_, POLLIN, 0};
  while (recv(fd_, &message, 1, 0) != 1) {
    Referee::Get()->OnBlockInKernel();
    internal::PollDescriptors(&request, 1, internal::kNever);
  }
}

void BeginMeasuring() {
  *g_outcome = {};
  AddCounters(-1);
  ResetTraffic();
  Referee::Get()->delays().clear();
}

void EndMeasuring(int64_t operations) {
  AddCounters(1);
  g_outcome->operations = operations;
  const std::vector<Nanos>& delays = Referee::Get()->delays();
  g_outcome->median_delay = Quantile(delays, 0.5);
  g_outcome->p99_delay = Quantile(delays, 0.99);
  g_outcome->worst_delay = Quantile(delays, 1);
  const std::vector<LineTraffic> traffic = TrafficByWriter();
  for (const LineTraffic& lines : traffic) g_outcome->line_transfers += lines.transfers;
  std::copy_n(traffic.begin(), std::min(traffic.size(), g_outcome->busiest_lines.size()),
              g_outcome->busiest_lines.begin());
}

void Expect(int promise, const std::string& what, Nanos figure, Nanos limit) {
  const std::string text =
      Format("%s %.0f us (limit %.0f)", what.c_str(), Micros(figure), Micros(limit));
  Append(&g_outcome->figure, text);
  // Unlike the referee's own checks, a workload's figure includes the time of stalls.
  if (figure > limit && !g_stalls) Referee::Get()->Complain(promise, text);
}

}  // namespace bthread::sim
