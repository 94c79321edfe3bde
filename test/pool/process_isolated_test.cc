// Stuck workers, limits on threads, idleness, fork, exit and the end of the world.

#include <bthread/unstable.h>
#include <sys/resource.h>
#include <sys/wait.h>

#include <atomic>
#include <csignal>
#include <filesystem>
#include <fstream>

#include "pool/task_control.h"
#include "support/test_support.h"

namespace bthread::test {
namespace {

int Spares() { return internal::TaskControl::IfStarted()->pool(0)->spares(); }

// A sanitizer may start a thread of its own along with the program's first.
int64_t ThreadsBeforeTheRuntime() {
  int64_t threads = 0;
  std::thread([&] { threads = ProcessStatus("Threads") - 1; }).join();
  return threads;
}

void BlockUntil(const std::atomic<bool>& flag) {
  while (!flag) usleep(500);
}

ISOLATED_TEST(StuckWorkers, SparesArriveQuietlyAndRetire) {
  const int64_t threads = ThreadsBeforeTheRuntime() + 3;  // Two workers and the monitor.
  ASSERT_EQ(bthread_resize_workers(0, 2), 0);
  std::atomic<int> arrived{0};
  std::atomic<bool> release{false};
  const auto tids = SpawnMany(20, [&](int me) {
    for (++arrived; !release;) me % 10 == 0 ? sched_yield() : usleep(500);
  });
  // A spare may retire as soon as its bthread has ended, so they are counted before that.
  WaitUntil([&] { return arrived == 20 && Spares() >= 18; });
  EXPECT_EQ(bthread_getconcurrency(), 2);
  release = true;
  Join(tids);
  WaitUntil([&] { return Spares() == 0 && ProcessStatus("Threads") == threads; });
  EXPECT_EQ(ErrorsSoFar(), "");
}

ISOLATED_TEST(StuckWorkers, SparesStopAtTheCapAndSayItOnce) {
  ASSERT_EQ(bthread_set_flag("bthread_max_spare_workers", "3"), 0);
  ASSERT_EQ(bthread_resize_workers(0, 1), 0);
  std::atomic<int> running{0};
  std::atomic<bool> release{false};
  const auto tids = SpawnMany(10, [&](int) {
    ++running;
    BlockUntil(release);
  });
  WaitUntil([&] { return running == 4; });
  WaitUntil([] { return CountInErrors("spare workers") != 0; });
  usleep(100000);  // Time for the monitor to do the wrong thing.
  EXPECT_EQ(running, 4);
  EXPECT_EQ(CountInErrors("spare workers"), 1);
  release = true;
  Join(tids);
}

ISOLATED_TEST(StuckWorkers, ParkingUnderAThreadOwnedLockDoesNotDeadlock) {
  ASSERT_EQ(bthread_resize_workers(0, 2), 0);
  std::atomic<bool> locked{false};  // Blocks threads as std::mutex does, but any may unlock it.
  int count = 0;
  Join(SpawnMany(12, [&](int) {
    while (locked.exchange(true)) usleep(200);
    bthread_usleep(1000);
    ++count;
    locked = false;
  }));
  EXPECT_EQ(count, 12);
}

// The sleeper's timer is on the one worker, which nothing else would wake anybody for.
ISOLATED_TEST(StuckWorkers, TheirTimersStillFire) {
  for (const int workers : {1, 4}) {
    ASSERT_EQ(bthread_resize_workers(0, workers), 0);
    std::atomic<bool> woke{false};
    InBthread([&] {
      usleep(60000);  // Long enough for the monitor to go dormant.
      const bthread_attr_t quiet = BTHREAD_ATTR_NORMAL | BTHREAD_NOSIGNAL;
      const bthread_t blocker = Spawn([&] { BlockUntil(woke); }, &quiet);
      EXPECT_EQ(bthread_usleep(1000), 0);
      woke = true;
      Join(blocker);
    });
  }
}

ISOLATED_TEST(StuckWorkers, TheirTasksGoToWorkersThatAreBusyButMoving) {
  ASSERT_EQ(bthread_set_flag("bthread_max_spare_workers", "0"), 0);
  ASSERT_EQ(bthread_resize_workers(0, 2), 0);
  std::atomic<bool> ran{false};
  const auto yielders = SpawnMany(8, [&](int) {
    while (!ran) bthread_yield();
  });
  InBthread([&] {
    const bthread_t child = Spawn([&] { ran = true; });
    BlockUntil(ran);
    EXPECT_EQ(bthread_join(child, nullptr), 0);
  });
  Join(yielders);
}

void LimitAddressSpace(int64_t spare_kib) {
  const rlimit limit{static_cast<rlim_t>(ProcessStatus("VmSize") + spare_kib) * 1024,
                     RLIM_INFINITY};
  ASSERT_EQ(setrlimit(RLIMIT_AS, &limit), 0);
}

ISOLATED_TEST(OutOfThreads, StartFailsCleanlyThenThePoolIsSmallerAndWorks) {
  if (UnderSanitizer() || UnderEmulator()) GTEST_SKIP() << "address space cannot be limited";
  pthread_attr_t attr;
  pthread_attr_init(&attr);
  pthread_attr_setstacksize(&attr, 64 << 20);
  ASSERT_EQ(pthread_setattr_default_np(&attr), 0);
  const auto nothing = [](void*) -> void* { return nullptr; };
  bthread_t tid = 0;
  LimitAddressSpace(16 << 10);
  EXPECT_EQ(bthread_start_background(&tid, nullptr, nothing, nullptr), EAGAIN);

  LimitAddressSpace((4 * 64 + 40) << 10);
  InBthread([] { EXPECT_EQ(bthread_usleep(1000), 0); });
  EXPECT_GE(bthread_getconcurrency(), 1);
  EXPECT_LE(bthread_getconcurrency(), 3);
  EXPECT_EQ(bthread_setconcurrency(20), EAGAIN);
  EXPECT_EQ(CountInErrors("cannot create a thread"), 1);

  LimitAddressSpace(int64_t{100} << 20);
  EXPECT_EQ(bthread_setconcurrency(6), 0);
  EXPECT_EQ(bthread_getconcurrency(), 6);
}

// How often the process's other threads have gone to sleep.
int64_t OtherThreadsSleeps() {
  int64_t total = 0;
  for (const auto& task : std::filesystem::directory_iterator("/proc/self/task")) {
    if (task.path().filename() == std::to_string(gettid())) continue;
    std::ifstream status(task.path() / "status");
    for (std::string word; status >> word;) {
      if (word == "voluntary_ctxt_switches:" && status >> word) total += std::stoll(word);
    }
  }
  return total;
}

ISOLATED_TEST(Idle, NoThreadWakesEvenWithSleepersAndABlockedBthread) {
  if (UnderSanitizer() || UnderEmulator()) GTEST_SKIP() << "they have threads of their own";
  Join(SpawnMany(200, [](int) { bthread_usleep(1000); }));
  SpawnMany(10, [](int) { bthread_usleep(uint64_t{3600} * 1000000); });
  Spawn([] { pause(); });
  // Housekeeping goes on for a while. Anything periodic would keep this from ever ending.
  for (int64_t before = -1, now = 0; (now = OtherThreadsSleeps()) != before; before = now) {
    usleep(1200000);
  }
  EXPECT_EQ(Spares(), 0);
}

ISOLATED_TEST(Fork, ChildGetsAFreshRuntimeAndTheParentIsUntouched) {
  if (!CanForkWithThreads()) GTEST_SKIP();
  std::atomic<bool> stop{false};
  const auto busy = SpawnMany(16, [&](int) {
    while (!stop) Join(SpawnMany(50, [](int i) { bthread_usleep(i); }));
  });
  for (int round = 0; round < 10; ++round) {
    RunIsolated([&] {
      EXPECT_EQ(ProcessStatus("Threads"), 1);
      Join(busy);  // They do not exist here.
      EXPECT_EQ(bthread_interrupt(busy[0]), EINVAL);
      Join(SpawnMany(100, [](int i) { EXPECT_EQ(bthread_usleep(i), 0); }));
    });
  }
  EXPECT_EQ(bthread_stopped(busy[0]), 0);
  stop = true;
  Join(busy);
}

// For a process whose runtime has yet to start.
void ExpectWorkersToInheritABlockedSignal() {
  sigset_t mask;
  sigemptyset(&mask);
  sigaddset(&mask, SIGUSR1);
  pthread_sigmask(SIG_BLOCK, &mask, nullptr);
  InBthread([&] { pthread_sigmask(SIG_SETMASK, nullptr, &mask); });
  EXPECT_EQ(sigismember(&mask, SIGUSR1), 1);
}

ISOLATED_TEST(SignalMask, IsNotFixedByAThreadThatRunsNoneOfTheProgram) {
  ASSERT_EQ(bthread_set_flag("bthread_dump_signal", "SIGUSR2"), 0);
  ExpectWorkersToInheritABlockedSignal();
}

ISOLATED_TEST(Fork, ChildsWorkersTakeTheChildsSignalMask) {
  if (!CanForkWithThreads()) GTEST_SKIP();
  InBthread([] {});
  RunIsolated(ExpectWorkersToInheritABlockedSignal);
}

ISOLATED_TEST(Fork, ABthreadThatForksIsTheChildsMainThread) {
  if (!CanForkWithThreads()) GTEST_SKIP();
  InBthread([] {
    fflush(nullptr);
    const pid_t child = fork();
    if (child == 0) {
      InBthread([] { bthread_usleep(100); });
      if (bthread_self() != INVALID_BTHREAD) _exit(1);
      return;
    }
    int status = -1;
    ASSERT_EQ(waitpid(child, &status, 0), child);
    EXPECT_EQ(status, 0);
  });
}

TEST(ProcessExit, IsCleanWithLiveBthreads) {
  for (const bool from_bthread : {false, true}) {
    const ChildOutcome outcome = RunInChild([from_bthread] {
      SpawnMany(20, [](int me) {
        for (;;) me % 2 == 0 ? bthread_yield() : bthread_usleep(100);
      });
      InBthread([from_bthread] {
        if (from_bthread) exit(42);
      });
      exit(42);
    });
    EXPECT_TRUE(WIFEXITED(outcome.status) && WEXITSTATUS(outcome.status) == 42) << outcome.errors;
  }
}

TEST(UncaughtException, TerminatesBeforeUnwinding) {
  const ChildOutcome outcome = RunInChild([] {
    struct Tells {
      ~Tells() { fputs("unwound", stderr); }
    };
    InBthread([] {
      const Tells tells;
      throw std::runtime_error("nobody catches this");
    });
  });
  EXPECT_TRUE(WIFSIGNALED(outcome.status) && WTERMSIG(outcome.status) == SIGABRT);
  EXPECT_NE(outcome.errors.find("nobody catches this"), std::string::npos);
  EXPECT_EQ(outcome.errors.find("unwound"), std::string::npos);
}

ISOLATED_TEST(StopWorld, JoinsEveryThreadAndRefusesStarts) {
  const int64_t threads = ThreadsBeforeTheRuntime();
  SpawnMany(20, [](int me) {
    for (;;) me % 2 == 0 ? bthread_yield() : bthread_usleep(100);
  });
  InBthread([] {});
  bthread_stop_world();
  bthread_stop_world();
  WaitUntil([&] { return ProcessStatus("Threads") == threads; });
  bthread_t tid = 0;
  EXPECT_EQ(bthread_start_background(
                &tid, nullptr, [](void* arg) { return arg; }, nullptr),
            ESTOP);
  EXPECT_EQ(bthread_resize_workers(0, 4), ESTOP);
}

ISOLATED_TEST(StopWorld, WorksFromABthread) {
  std::atomic<bool> returned{false};
  InBthread([&] {
    bthread_stop_world();
    bthread_t tid = 0;
    EXPECT_EQ(bthread_start_background(
                  &tid, nullptr, [](void* arg) { return arg; }, nullptr),
              ESTOP);
    returned = true;
  });
  EXPECT_TRUE(returned);
}

}  // namespace
}  // namespace bthread::test
