// The tools where they meet the whole process: signals, faults, flags, fork and the end.

#include <bthread/unstable.h>
#include <fcntl.h>
#include <glog/logging.h>
#include <sys/resource.h>
#include <sys/wait.h>

#include <array>
#include <atomic>
#include <csignal>

#include "base/sanitizers.h"
#include "debug/report_support.h"
#include "pool/task_control.h"

namespace bthread::test {
namespace {

void SetFlag(const char* name, const char* value) { ASSERT_EQ(bthread_set_flag(name, value), 0); }

void SleepForEver() { bthread_usleep(3600000000); }

// ---- Dumps and counters ----

ISOLATED_TEST(Tools, StartNeitherTheRuntimeNorAThread) {
  const int64_t threads = ProcessStatus("Threads");
  EXPECT_EQ(ReportOf(bthread_dump), "0 bthreads: 0 running, 0 runnable, 0 waiting\n");
  EXPECT_HAS(ReportOf(bthread_write_metrics), "bthread_workers{tag=\"0\"} 0\n");
  EXPECT_EQ(Stats().workers, 0);
  EXPECT_EQ(bthread_contention_profile_start("/dev/null"), 0);
  EXPECT_EQ(bthread_timeline_start("/dev/null", 0), 0);
  EXPECT_EQ(bthread_contention_profile_stop(), 0);
  EXPECT_EQ(bthread_timeline_stop(), 0);
  EXPECT_EQ(internal::TaskControl::IfStarted(), nullptr);
  EXPECT_EQ(ProcessStatus("Threads"), threads);
}

ISOLATED_TEST(Tools, UnwritableDescriptorsGiveErrorsAndNoSignal) {
  signal(SIGPIPE, SIG_DFL);
  std::array<int, 2> ends{};
  ASSERT_EQ(pipe(ends.data()), 0);
  close(ends[0]);
  const ScratchFile limited;
  ASSERT_EQ(lseek(limited.fd(), 1 << 20, SEEK_SET), 1 << 20);
  const rlimit limit{1 << 20, 1 << 20};
  ASSERT_EQ(setrlimit(RLIMIT_FSIZE, &limit), 0);
  for (auto* write : {bthread_dump, bthread_dump_brief, bthread_write_metrics}) {
    EXPECT_EQ(write(-1), EBADF);
    EXPECT_EQ(write(open("/dev/null", O_RDONLY)), EBADF);
    EXPECT_EQ(write(open("/dev/full", O_WRONLY)), ENOSPC);
    EXPECT_EQ(write(ends[1]), EPIPE);
    EXPECT_EQ(write(limited.fd()), EFBIG);
  }
}

ISOLATED_TEST(Dump, WorksWithEveryWorkerStuckAndTellsWokenFromWaiting) {
  UseWorkers(1);
  static bthread_sem_t semaphore;
  const bthread_t woken = Spawn([] { bthread_sem_wait(&semaphore); });
  WaitUntilParked(woken);
  static std::atomic<bool> stuck;
  const bthread_t hog = Spawn([] {
    for (stuck = true;;) pause();
  });
  WaitUntil([] { return stuck.load(); });
  bthread_sem_post(&semaphore);
  const bthread_t unstarted = Spawn([] {});

  EXPECT_HAS(ReportOf(bthread_dump), "3 bthreads: 1 running, 2 runnable, 0 waiting\n");
  EXPECT_HAS(DumpOf(hog), "running on worker 0 (thread ");
  EXPECT_HAS(DumpOf(woken), Concat("runnable after semaphore ", &semaphore, "\n    #0 "));
  EXPECT_HAS(DumpOf(unstarted), "runnable, not started\n    function ");
  const bthread_stats_t stats = Stats();
  EXPECT_EQ(stats.busy_workers, 1);
  EXPECT_EQ(stats.queued_local + stats.queued_remote, 2);
  EXPECT_EQ(stats.longest_queue, 2);
}

ISOLATED_TEST(Dump, ListsEveryOneOfAGreatMany) {
  const int count = internal::UnderThreadSanitizer() ? 200 : Scaled(100000);
  for (const bthread_t tid : SpawnMany(
           count, [](int) { SleepForEver(); }, &BTHREAD_ATTR_SMALL)) {
    WaitUntilParked(tid);
  }
  const std::string dump = ReportOf(bthread_dump);
  EXPECT_EQ(Occurrences(dump, Concat("\n", count, " bthreads with this stack:\n")), 1);
  EXPECT_EQ(Occurrences(dump, "waiting for sleep\n"), count);
}

ISOLATED_TEST(Dump, GetsSymbolsOnceDescriptorsAreToBeHadAgain) {
  const bthread_t tid = Spawn([] { SleepForEver(); });
  WaitUntilParked(tid);
  const ScratchFile file;
  rlimit limit{};
  getrlimit(RLIMIT_NOFILE, &limit);
  const rlimit none{0, limit.rlim_max};
  if (UnderSanitizer() || setrlimit(RLIMIT_NOFILE, &none) != 0) GTEST_SKIP();
  EXPECT_EQ(bthread_dump(file.fd()), 0);
  setrlimit(RLIMIT_NOFILE, &limit);
  EXPECT_HAS(file.text(), "waiting for sleep");
  EXPECT_HAS(DumpOf(tid), "SleepForEver");
}

ISOLATED_TEST(Stats, DelayHistogramSeesAWaitForAWorker) {
  UseWorkers(1);
  InBthread([] {
    const std::vector<bthread_t> tids = SpawnMany(600, [](int) {});
    usleep(5000);
    Join(tids);
  });
  const bthread_stats_t stats = Stats();
  uint64_t over_4_ms = 0;
  for (int bucket = 13; bucket < BTHREAD_DELAY_BUCKETS; ++bucket) {
    over_4_ms += stats.delay_buckets[bucket];
  }
  EXPECT_GE(over_4_ms, 2);
  EXPECT_GE(stats.delay_samples, over_4_ms);
  EXPECT_GE(stats.delay_sum_ns, over_4_ms * 5000000);
  EXPECT_GE(stats.worker_busy_ns, 5000000);
}

ISOLATED_TEST(Stats, SparesAndStealsAreCounted) {
  ASSERT_EQ(bthread_resize_workers(BTHREAD_TAG_DEFAULT, 1), 0);
  const Body await_spare = [] { WaitUntil([] { return Stats().spare_workers != 0; }); };
  InBthread([&] { InBthread(await_spare); }, &BTHREAD_ATTR_PTHREAD);
  EXPECT_EQ(Stats().workers, 1);
  EXPECT_GE(Stats().steals, 1);
}

ISOLATED_TEST(Stats, MetricsAndDumpsKeepTagsApart) {
  SetFlag("task_group_ntags", "2");
  bthread_attr_t attr = BTHREAD_ATTR_NORMAL;
  attr.tag = 1;
  EXPECT_HAS(DumpOf(Spawn(SleepForEver, &attr)), " tag 1: ");
  EXPECT_HAS(ReportOf(bthread_write_metrics),
             "bthread_live{tag=\"0\"} 0\nbthread_live{tag=\"1\"} 1\n");
}

ISOLATED_TEST(Tools, WorkAfterTheWorldHasStopped) {
  SetFlag("bthread_dump_signal", "USR2");
  WaitUntilParked(Spawn([] { SleepForEver(); }));
  const ScratchFile file;
  ASSERT_EQ(bthread_timeline_start(file.path(), 0), 0);
  bthread_stop_world();
  if (!UnderSanitizer() && !UnderEmulator()) {
    WaitUntil([] { return ProcessStatus("Threads") == 1; });
  }
  raise(SIGUSR2);
  EXPECT_HAS(ReportOf(bthread_dump), "SleepForEver");
  EXPECT_EQ(Stats().workers, 0);
  EXPECT_EQ(bthread_timeline_stop(), 0);
  EXPECT_HAS(file.text(), "]}\n");
}

ISOLATED_TEST(Tools, ChildOfAForkStartsAfresh) {
  if (!CanForkWithThreads()) GTEST_SKIP();
  SetFlag("bthread_dump_signal", "SIGUSR2");
  WaitUntilParked(SpawnNamed("parent's", SleepForEver));
  const ScratchFile file;
  ASSERT_EQ(bthread_timeline_start(file.path(), 0), 0);
  ASSERT_EQ(bthread_contention_profile_start("/dev/null"), 0);
  RunIsolated([] {
    EXPECT_EQ(Stats().live_bthreads, 0);
    EXPECT_EQ(Stats().switches, 0);
    EXPECT_EQ(bthread_timeline_stop(), EINVAL);
    EXPECT_EQ(bthread_contention_profile_stop(), EINVAL);
    WaitUntilParked(SpawnNamed("child's", SleepForEver));
    raise(SIGUSR2);
    WaitUntil([] { return CountInErrors("child's") == 1; });
    EXPECT_EQ(CountInErrors("parent's"), 0);
  });
  EXPECT_EQ(file.text(), "");
  EXPECT_EQ(bthread_timeline_stop(), 0);
  EXPECT_EQ(bthread_contention_profile_stop(), 0);
}

// ---- The dump signal ----

ISOLATED_TEST(DumpSignal, WritesADumpEachTimeAndGivesTheSignalBack) {
  static std::atomic<int> programs_calls;
  signal(SIGUSR1, [](int) { ++programs_calls; });
  WaitUntilParked(SpawnNamed("idler", SleepForEver));
  SetFlag("bthread_dump_signal", "SIGUSR1");
  for (int dumps = 1; dumps <= 2; ++dumps) {
    raise(SIGUSR1);
    WaitUntil([dumps] { return CountInErrors("\"idler\" tag 0: waiting for sleep") == dumps; });
  }
  EXPECT_EQ(programs_calls, 0);
  SetFlag("bthread_dump_signal", "");
  raise(SIGUSR1);
  EXPECT_EQ(programs_calls, 1);
}

ISOLATED_TEST(DumpSignal, ComesFromTheEnvironmentAndReachesAProgramThatBlocksIt) {
  sigset_t blocked;
  sigemptyset(&blocked);
  sigaddset(&blocked, SIGQUIT);
  pthread_sigmask(SIG_BLOCK, &blocked, nullptr);
  setenv("FLAGS_bthread_dump_signal", "3", 1);
  WaitUntilParked(SpawnNamed("idler", SleepForEver));
  kill(getpid(), SIGQUIT);
  WaitUntil([] { return CountInErrors("\"idler\"") == 1; });
}

ISOLATED_TEST(DumpSignal, UnfitSignalsAreRefused) {
  for (const char* value : {"KILL", "9", "SIGSEGV", "SIG", "-1", "12x", "99999999999", "often"}) {
    EXPECT_EQ(bthread_set_flag("bthread_dump_signal", value), EINVAL) << value;
  }
}

// ---- Deadlocks ----

void TakeSecondLock(bthread_mutex_t* mutex) { bthread_mutex_lock(mutex); }

ISOLATED_TEST(Deadlock, CycleIsReportedOnceWithEachStack) {
  SetFlag("bthread_detect_deadlocks", "true");
  static std::array<bthread_mutex_t, 3> mutexes;
  static std::atomic<int> holders;
  const auto link = [](int index) {
    bthread_mutex_lock(&mutexes[index]);
    ++holders;
    WaitUntil([] { return holders == 3; });
    TakeSecondLock(&mutexes[(index + 1) % 3]);
  };
  const bthread_t first = SpawnNamed(
      "first", [=] { link(0); }, BTHREAD_ATTR_SMALL);
  const bthread_t second = SpawnNamed(
      "second", [=] { link(1); }, BTHREAD_ATTR_SMALL);
  std::thread(link, 2).detach();
  WaitUntil([] { return CountInErrors("TakeSecondLock") == 3; });
  EXPECT_HAS(ErrorsSoFar(), Concat("bthread ", first, " \"first\" waits for mutex ", &mutexes[1],
                                   ", held by bthread ", second, " \"second\"\n"));
  EXPECT_HAS(ErrorsSoFar(), Concat(&mutexes[2], ", held by thread "));

  const bthread_t bystander = Spawn([] { bthread_mutex_lock(mutexes.data()); });
  WaitUntilParked(bystander);
  EXPECT_HAS(DumpOf(bystander), Concat("held by bthread ", first, " \"first\"\n"));
  EXPECT_EQ(CountInErrors("bthread: deadlock"), 1);
}

ISOLATED_TEST(Deadlock, OrderlyLockingAndTimedWaitsAreNotReported) {
  SetFlag("bthread_detect_deadlocks", "true");
  std::array<bthread_mutex_t, 3> mutexes{};
  Join(SpawnMany(16, [&](int index) {
    for (int round = 0; round < Scaled(200); ++round) {
      const std::lock_guard<bthread_mutex_t> outer(mutexes[index % 2]);
      const std::lock_guard<bthread_mutex_t> inner(mutexes[index % 2 + 1]);
      bthread_yield();
    }
  }));
  bthread_mutex_lock(mutexes.data());
  const timespec soon = MicrosFromNow(1000);
  EXPECT_EQ(bthread_mutex_timedlock(mutexes.data(), &soon), ETIMEDOUT);
  EXPECT_LACKS(ErrorsSoFar(), "deadlock");
}

ISOLATED_TEST(Deadlock, HoldersAreForgottenWhileDetectionIsOff) {
  static bthread_mutex_t mutex;
  SetFlag("bthread_detect_deadlocks", "true");
  WaitUntilParked(Spawn([] {
    bthread_mutex_lock(&mutex);
    SetFlag("bthread_detect_deadlocks", "false");
    bthread_mutex_unlock(&mutex);
    std::thread(bthread_mutex_lock, &mutex).join();
    SetFlag("bthread_detect_deadlocks", "true");
    bthread_mutex_lock(&mutex);
  }));
  EXPECT_LACKS(ErrorsSoFar(), "deadlock");
}

// ---- Stack overflow, and other faults ----

int Recurse(int depth, void (*at_each_level)()) {
  std::array<volatile char, 40> frame;
  for (volatile char& byte : frame) byte = 1;
  at_each_level();
  return depth == 0 ? 0 : Recurse(depth - 1, at_each_level) + frame[1];
}

void Overflow() {
  Recurse(INT32_MAX, [] {});
}

void OverflowSmallStack() { Join(SpawnNamed("deep", Overflow, BTHREAD_ATTR_SMALL)); }

// Returns what the child wrote.
std::string ExpectDeathBySegv(const Body& body) {
  const ChildOutcome outcome = RunInChild([&] {
    const rlimit no_core{};
    setrlimit(RLIMIT_CORE, &no_core);
    body();
  });
  EXPECT_TRUE(WIFSIGNALED(outcome.status) && WTERMSIG(outcome.status) == SIGSEGV)
      << outcome.status << outcome.errors;
  return outcome.errors;
}

void TouchForbiddenPage() {
  *static_cast<volatile char*>(mmap(nullptr, 1, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0)) = 1;
}

TEST(StackOverflow, NamesTheBthreadItsSizeAndTheRemedy) {
  const std::string errors = ExpectDeathBySegv([] {
    Join(SpawnNamed("de\nep", [] {
      dprintf(STDERR_FILENO, "%s\n", std::to_string(bthread_self()).c_str());
      Overflow();
    }));
  });
  EXPECT_HAS(errors, "stack overflow in bthread " + errors.substr(0, errors.find('\n')) +
                         " \"de\\nep\": its stack is 1048576 bytes; "
                         "raise that with the flag stack_size_normal\n");
  EXPECT_HAS(ExpectDeathBySegv(OverflowSmallStack),
             "32768 bytes; raise that with the flag stack_size_small");
  EXPECT_HAS(ExpectDeathBySegv([] {
               bthread_attr_t attr = BTHREAD_ATTR_NORMAL;
               bthread_attr_setstacksize(&attr, 65536);
               InBthread(Overflow, &attr);
             }),
             "65536 bytes; raise that with bthread_attr_setstacksize()");
}

TEST(StackOverflow, IsReportedOnAWorkersOwnStack) {
  if (internal::UnderThreadSanitizer()) GTEST_SKIP() << "its own record of calls overflows first";
  EXPECT_HAS(ExpectDeathBySegv([] { InBthread(Overflow, &BTHREAD_ATTR_PTHREAD); }), "ulimit -s");
}

TEST(StackOverflow, IsReportedInAProgramThatBlocksSignals) {
  const std::string errors = ExpectDeathBySegv([] {
    sigset_t all;
    sigfillset(&all);
    sigdelset(&all, SIGALRM);  // The time-out.
    pthread_sigmask(SIG_BLOCK, &all, nullptr);
    OverflowSmallStack();
  });
  EXPECT_HAS(errors, "stack overflow");
}

TEST(StackOverflow, IsReportedWithEachKindOfGuard) {
  EXPECT_HAS(ExpectDeathBySegv([] {
               SetFlag("bthread_use_guard_regions", "false");
               OverflowSmallStack();
             }),
             "stack overflow");
  EXPECT_HAS(ExpectDeathBySegv([] {
               SetFlag("bthread_use_guard_regions", "false");
               SetFlag("bthread_max_protected_guards", "0");
               SetFlag("guard_page_size", "1048576");
               Join(SpawnNamed(
                   "canary", [] { Recurse(1000, [] {}); }, BTHREAD_ATTR_SMALL));
             }),
             "\"canary\": its stack is 32768 bytes");
}

// The last bytes are then pushed by the switch itself, when the next bthread is current already.
TEST(StackOverflow, DuringASwitchBlamesTheBthreadThatIsLeaving) {
  if (UnderSanitizer()) GTEST_SKIP() << "the sanitizer's own frames are the deepest";
  for (int padding = 0; padding < 128; padding += 16) {
    const std::string errors = ExpectDeathBySegv([padding] {
      UseWorkers(1);
      Spawn([] {
        for (;;) bthread_yield();
      });
      const Body dive = [padding] {
        *static_cast<volatile char*>(alloca(padding + 1)) = 0;
        Recurse(INT32_MAX, [] { bthread_yield(); });
      };
      Join(SpawnNamed("deep", dive, BTHREAD_ATTR_SMALL));
    });
    EXPECT_HAS(errors, "\"deep\": its stack");
  }
}

TEST(StackOverflow, FlagTurnsTheReportOffAndLeavesTheSignalAlone) {
  EXPECT_LACKS(ExpectDeathBySegv([] {
                 signal(SIGSEGV, SIG_DFL);
                 SetFlag("bthread_report_stack_overflow", "false");
                 InBthread([] {});
                 if (signal(SIGSEGV, SIG_DFL) != SIG_DFL) _exit(1);
                 if (bthread_set_flag("bthread_report_stack_overflow", "true") != EINVAL) _exit(2);
                 if (UnderSanitizer()) raise(SIGSEGV);
                 OverflowSmallStack();
               }),
               "stack overflow");
}

TEST(OtherFaults, KillAsTheyWouldWithoutUs) {
  for (void (*fault)() : {TouchForbiddenPage, +[] { raise(SIGSEGV); }}) {
    EXPECT_LACKS(ExpectDeathBySegv([fault] {
                   signal(SIGSEGV, SIG_DFL);
                   InBthread(fault);
                 }),
                 "stack overflow");
  }
}

TEST(OtherFaults, ReachGlogWhetherItCameFirstOrLast) {
  for (const bool runtime_first : {false, true}) {
    const std::string errors = ExpectDeathBySegv([runtime_first] {
      if (runtime_first) InBthread([] {});
      google::InstallFailureSignalHandler();
      InBthread(TouchForbiddenPage);
    });
    EXPECT_HAS(errors, "*** SIGSEGV");
    EXPECT_LACKS(errors, "stack overflow");
  }
}

std::atomic<int> g_repairs{0};

void RepairPage(int /*signal*/, siginfo_t* info, void* /*context*/) {
  ++g_repairs;
  mprotect(info->si_addr, 1, PROT_READ | PROT_WRITE);
}

struct sigaction InstallHandler(void (*handler)(int, siginfo_t*, void*)) {
  struct sigaction action {};
  action.sa_sigaction = handler;
  action.sa_flags = SA_SIGINFO;
  struct sigaction old {};
  sigaction(SIGSEGV, &action, &old);
  return old;
}

TEST(OtherFaults, ChainOfHandlersRunsOnceEachAndOverflowIsStillReported) {
  const std::string errors = ExpectDeathBySegv([] {
    InstallHandler(RepairPage);
    InBthread(TouchForbiddenPage);
    static struct sigaction earlier;
    static std::atomic<int> later_calls;
    earlier = InstallHandler([](int signal, siginfo_t* info, void* context) {
      ++later_calls;
      earlier.sa_sigaction(signal, info, context);
    });
    WaitUntil([] {
      InBthread([] {});
      struct sigaction current {};
      sigaction(SIGSEGV, nullptr, &current);
      return (current.sa_flags & SA_ONSTACK) != 0;
    });
    InBthread(TouchForbiddenPage);
    TouchForbiddenPage();
    if (g_repairs != 3 || later_calls != 2) _exit(1);
    OverflowSmallStack();
  });
  EXPECT_HAS(errors, "stack overflow");
}

}  // namespace
}  // namespace bthread::test
