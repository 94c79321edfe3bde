// Disk calls, lookups and helper threads where they meet the whole process.

#include <dlfcn.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <netdb.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>

#include <cfenv>
#include <climits>
#include <filesystem>
#include <fstream>

#include "offload/disk_support.h"
#include "offload/uring.h"
#include "scope/scope_support.h"
#include "task/task_table.h"

namespace bthread::test {
namespace {

void UseOneHelper() { ASSERT_EQ(bthread_set_flag("bthread_max_blocking_threads", "1"), 0); }

bool HasThread(const std::string& name) {
  for (const auto& task : std::filesystem::directory_iterator("/proc/self/task")) {
    std::string found;
    if (std::ifstream(task.path() / "comm") >> found && found == name) return true;
  }
  return false;
}

bool WaitsForDisk(bthread_t tid) {
  const internal::TaskMeta* task = internal::FindRunningTask(tid);
  return task != nullptr && task->wait_reason.get() == internal::WaitReason::kDisk;
}

// Gives each test a process of its own, with a file that is really on a disk.
class DiskLifeTest : public BothWays {
 protected:
  static void WithFile(size_t blocks, const std::function<void(const DiskFile&)>& body) {
    RunIsolated([&] {
      const DiskFile file(blocks);
      if (!file.has_storage()) GTEST_SKIP() << "the working directory is held in memory";
      body(file);
    });
  }
};
RUN_BOTH_WAYS(DiskLifeTest);

// Bthreads that write and read back a block each, over and over, for as long as this exists.
class Traffic {
 public:
  explicit Traffic(const DiskFile& file)
      : tids_(SpawnMany(8, [this, &file](int me) {
          for (size_t round = 0; !over_; ++round, ++rounds_) {
            Block block(LetterOf(round));
            ASSERT_EQ(bthread_pwrite(file.fd(), block.data(), kBlock, me * kBlock), kBlock);
            ASSERT_TRUE(file.BlockIsAll(me, LetterOf(round)));
          }
        })) {}
  ~Traffic() {
    over_ = true;
    Join(tids_);
  }

  void AwaitProgress() const {
    WaitUntil([this, goal = rounds_ + 16] { return rounds_ >= goal; });
  }

 private:
  std::atomic<bool> over_{false};
  std::atomic<int> rounds_{0};
  const std::vector<bthread_t> tids_;
};

TEST_P(DiskLifeTest, FlagChoosesWhoMakesTheCall) {
  WithFile(1, [](const DiskFile& file) {
    internal::Uring probe;
    const bool by_ring = GetParam() && probe.Open(1);
    if (by_ring) probe.Close();
    InBthread([&] { EXPECT_EQ(bthread_fsync(file.fd()), 0); });
    EXPECT_EQ(HasThread("bthread_disk"), by_ring);
    EXPECT_FALSE(by_ring && HasThread("bthread_helper"));
  });
}

TEST_P(DiskLifeTest, CachedReadsAndBufferedWritesStartNoThread) {
  WithFile(1, [](const DiskFile& file) {
    Block block;
    const iovec part{block.data(), kBlock};
    if (preadv2(file.fd(), &part, 1, 0, RWF_NOWAIT) < 0) GTEST_SKIP() << "there is no RWF_NOWAIT";
    InBthread([&] {
      EXPECT_EQ(bthread_write(file.fd(), block.data(), kBlock), kBlock);
      EXPECT_EQ(bthread_pread(file.fd(), block.data(), kBlock, 0), kBlock);
    });
    EXPECT_FALSE(HasThread("bthread_disk") || HasThread("bthread_helper"));
  });
}

// The only worker can run the watcher during a call only if that has parked. A call may be over
// before it gets to park, so it is repeated until it has been seen.
TEST_P(DiskLifeTest, EveryCallLeavesTheOnlyWorkerFree) {
  WithFile(1, [](const DiskFile& file) {
    UseWorkers(1);
    Block block;
    const iovec part{block.data(), kBlock};
    const Fd direct = file.Reopen(O_RDWR | O_DIRECT);
    const Fd synchronous = file.Reopen(O_RDWR | O_DSYNC);
    std::vector<std::function<bool()>> calls{
        [&] { return bthread_pwrite(file.fd(), block.data(), kBlock, 0) == kBlock; },
        [&] { return bthread_pwritev(file.fd(), &part, 1, 0) == kBlock; },
        [&] { return bthread_write(synchronous, "x", 1) == 1; },
        [&] { return bthread_fsync(file.fd()) == 0; },
        [&] { return bthread_fdatasync(file.fd()) == 0; },
        [&] {
          return direct < 0 ? bthread_fsync(file.fd()) == 0
                            : bthread_preadv(direct, &part, 1, 0) == kBlock;
        },
        [&] {
          file.Evict();
          return bthread_pread(file.fd(), block.data(), kBlock, 0) == kBlock;
        }};
    for (const auto& call : calls) {
      InBthread([&] {
        std::atomic<bool> seen{false};
        const bthread_t watcher = Spawn([&, caller = bthread_self()] {
          while (!WaitsForDisk(caller)) bthread_yield();
          seen = true;
        });
        while (!seen) EXPECT_TRUE(call());
        Join(watcher);
      });
    }
  });
}

TEST_P(DiskLifeTest, CancellationAndInterruptLeaveACallThatHasBegunToFinish) {
  WithFile(0, [](const DiskFile& file) {
    UseWorkers(1);
    off_t written = 0;
    InBthread([&] {
      Scope scope;
      const bthread_t writer = scope.start([&] {
        // The cancellation comes during one of these, which must not be the one that fails.
        while (bthread_cancelled() == 0) {
          ASSERT_EQ(bthread_pwrite(file.fd(), "x", 1, written++), 1);
          ASSERT_EQ(file.size(), written);
        }
      });
      while (!WaitsForDisk(writer)) bthread_yield();
      EXPECT_EQ(bthread_interrupt(writer), 0);
      scope.cancel();
    });
    EXPECT_GT(written, 0);
  });
}

TEST_P(DiskLifeTest, RetiringWorkersLoseNoCompletion) {
  WithFile(0, [](const DiskFile& file) {
    UseWorkers(4);
    const Traffic traffic(file);
    for (const int workers : {1, 6, 2, 4, 1}) {
      traffic.AwaitProgress();
      UseWorkers(workers);
    }
    traffic.AwaitProgress();
  });
}

TEST_P(DiskLifeTest, ParentAndChildOfAForkEachGetTheirOwnCompletions) {
  if (!CanForkWithThreads()) GTEST_SKIP() << "the child could start no thread";
  WithFile(0, [](const DiskFile& file) {
    UseWorkers(2);
    const Traffic traffic(file);
    for (int round = 0; round < 3; ++round) {
      traffic.AwaitProgress();
      RunIsolated([] {
        const DiskFile own;
        Traffic(own).AwaitProgress();
      });
    }
    traffic.AwaitProgress();
  });
}

TEST_P(DiskLifeTest, StopWorldWaitsForEveryCallThatHasBegun) {
  WithFile(0, [](const DiskFile& file) {
    const int count = Scaled(100);
    UseWorkers(1);
    UseOneHelper();
    const Fd synchronous = file.Reopen(O_WRONLY | O_DSYNC);
    std::atomic<int> begun{0};
    SpawnMany(count, [&](int i) {
      Block block(LetterOf(i));
      ++begun;
      bthread_pwrite(synchronous, block.data(), kBlock, i * kBlock);
    });
    WaitUntil([&] { return begun == count; });
    bthread_stop_world();
    for (int i = 0; i < count; ++i) EXPECT_TRUE(file.BlockIsAll(i, LetterOf(i))) << i;
    WaitUntil([] { return !HasThread("bthread_disk") && !HasThread("bthread_helper"); });
    EXPECT_EQ(bthread_fsync(file.fd()), 0);
  });
}

// A worker takes the pipe for the file that had its number, so the ring's thread has to refuse it.
TEST_P(DiskLifeTest, StopWorldEndsWhileCallsAreBeingRefused) {
  for (int round = 0; round < Scaled(40); ++round) {
    WithFile(1, [](const DiskFile& file) {
      UseWorkers(1);
      const Link pipe = Pipe();
      const Fd shifting(dup(file.fd()));
      std::atomic<int> refused{0};
      SpawnMany(64, [&](int /*me*/) {
        for (;;) {
          dup2(file.fd(), shifting);
          internal::RecentTraitsOf(shifting);
          dup2(pipe.writer, shifting);
          if (ErrorOf(bthread_pwrite(shifting, "x", 1, 0)) == ESPIPE) ++refused;
          bthread_yield();
        }
      });
      WaitUntil([&] { return refused > 64; });
      bthread_stop_world();
      WaitUntil([] { return !HasThread("bthread_disk"); });
    });
  }
}

TEST_P(DiskLifeTest, FileSizeLimitGivesAShortCountAndThenAnErrorWithoutASignal) {
  WithFile(0, [](const DiskFile& file) {
    const rlimit limit{kBlock, kBlock};
    ASSERT_EQ(setrlimit(RLIMIT_FSIZE, &limit), 0);
    InBthread([&] {
      EXPECT_EQ(bthread_pwrite(file.fd(), "abc", 3, kBlock - 2), 2);
      EXPECT_ERRNO(bthread_pwrite(file.fd(), "c", 1, kBlock), EFBIG);
    });
  });
}

// As a container's profile does.
bool ForbidIoUring() {
  std::array<sock_filter, 4> code{{
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr)),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_io_uring_setup, 0, 1),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
  }};
  const sock_fprog program{code.size(), code.data()};
  return prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
         prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) == 0;
}

TEST_P(DiskLifeTest, HelpersTakeOverWhenTheKernelRefusesIoUring) {
  WithFile(0, [](const DiskFile& file) {
    if (!ForbidIoUring()) GTEST_SKIP() << "there is no seccomp";
    const Traffic traffic(file);
    traffic.AwaitProgress();
    WaitUntil([] { return HasThread("bthread_helper") && !HasThread("bthread_disk"); });
  });
}

std::atomic<int> g_lookups{0};
std::atomic<int> g_answers{0};  // How many of them may end.

int LookUp(const timespec* abstime) {
  const auto host = std::make_unique<std::string>("localhost");
  const auto hints = std::make_unique<addrinfo>();
  hints->ai_family = AF_INET;
  addrinfo* found = nullptr;
  const int status = bthread_timed_getaddrinfo(host->c_str(), "80", hints.get(), &found, abstime);
  EXPECT_EQ(found != nullptr, status == 0);
  if (found != nullptr) freeaddrinfo(found);
  return status == EAI_SYSTEM ? errno : status;
}

ISOLATED_TEST(LookupLifeTest, AbandonedLookupFinishesOnCopiesOrIsNeverMade) {
  UseOneHelper();
  Scope under_way;
  under_way.start([] { EXPECT_EQ(LookUp(nullptr), ECANCELED); });
  WaitUntil([] { return g_lookups == 1; });
  under_way.cancel();
  under_way.join();

  // These are queued behind it.
  for (const Caller caller : {Caller::kBthread, Caller::kPthreadStack, Caller::kPlainThread}) {
    const timespec soon = MicrosFromNow(1000);
    Actor(caller, [&] { EXPECT_EQ(LookUp(&soon), ETIMEDOUT); }).Join();
  }
  InCancelledMember([] { EXPECT_EQ(LookUp(nullptr), ECANCELED); });
  Scope queued;
  StartAndPark(&queued, [] { EXPECT_EQ(LookUp(nullptr), ECANCELED); });
  queued.cancel();
  queued.join();

  g_answers = INT_MAX;
  InBthread([] { EXPECT_EQ(LookUp(nullptr), 0); });
  EXPECT_EQ(g_lookups, 2);
}

// Through both the x87 unit and SSE, where there are two.
bool RoundsToNearest() {
  volatile float one = 1;
  volatile float tiny = 1e-20F;
  return fegetround() == FE_TONEAREST && one + tiny == one && one - tiny == one;
}

ISOLATED_TEST(FloatingPointTest, HelperStartsWithTheDefaultsAndGetsThemBackAfterEachCall) {
  UseOneHelper();
  InBthread([] {
    fesetround(FE_UPWARD);
    for (int call = 0; call < 3; ++call) {
      Blocking([] {
        EXPECT_TRUE(RoundsToNearest());
        EXPECT_EQ(fegetexcept(), 0);
        fesetround(FE_DOWNWARD);
        feenableexcept(FE_DIVBYZERO);
      });
      EXPECT_EQ(fegetround(), FE_UPWARD);
    }
  });
}

ISOLATED_TEST(FloatingPointTest, TimerThreadStartsWithTheDefaults) {
  fesetround(FE_UPWARD);
  static std::atomic<bool> fired{false};
  const auto check = [](void* /*arg*/) {
    EXPECT_TRUE(RoundsToNearest());
    fired = true;
  };
  bthread_timer_t timer = 0;
  ASSERT_EQ(bthread_timer_add(&timer, MicrosFromNow(0), check, nullptr), 0);
  WaitUntil([] { return fired.load(); });
}

}  // namespace
}  // namespace bthread::test

// A name server that answers when the test says so.
// NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name): libc's are reserved.
extern "C" int getaddrinfo(const char* host, const char* service, const addrinfo* hints,
                           addrinfo** found) {
  using namespace bthread::test;
  WaitUntil([number = ++g_lookups] { return g_answers >= number; });
  const auto libc = reinterpret_cast<decltype(&getaddrinfo)>(dlsym(RTLD_NEXT, "getaddrinfo"));
  return libc(host, service, hints, found);
}
