// The SIGSEGV handler beside other signals, and beside programs that use signal().

#include <alloca.h>
#include <pthread.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include <atomic>
#include <csignal>

#include "debug/report_support.h"
#include "worker/task_group.h"

namespace bthread::test {
namespace {

// Returns what the child wrote.
std::string ExpectDeathBySegv(const Body& body) {
  const ChildOutcome outcome = RunInChild([&] {
    const rlimit no_core{};
    setrlimit(RLIMIT_CORE, &no_core);
    signal(SIGSEGV, SIG_DFL);  // In place of a sanitizer's.
    body();
  });
  EXPECT_TRUE(WIFSIGNALED(outcome.status) && WTERMSIG(outcome.status) == SIGSEGV)
      << outcome.status << outcome.errors;
  return outcome.errors;
}

int Recurse(int depth) {
  volatile int frame = depth;
  return depth == 0 ? 0 : Recurse(depth - 1) + frame;
}

char* ForbiddenPage() {
  return static_cast<char*>(mmap(nullptr, 1, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
}

void Touch(volatile char* page) { *page = 1; }

// The monitor looks at the handler while bthreads run.
void WaitUntilOursIsInFront() {
  WaitUntil([] {
    InBthread([] {});
    struct sigaction present {};
    sigaction(SIGSEGV, nullptr, &present);
    return (present.sa_flags & SA_ONSTACK) != 0;
  });
}

TEST(SignalFrame, ThatDoesNotFitTheStackIsReportedAsAnOverflow) {
  if (UnderSanitizer() || UnderEmulator()) GTEST_SKIP() << "the kernel does not push the frame";
  const std::string errors = ExpectDeathBySegv([] {
    signal(SIGUSR1, [](int) {});
    const Body signal_near_the_limit = [] {
      constexpr size_t kLeft = 512;  // Enough for syscall(), and less than any signal's frame.
      const pid_t process = getpid();
      const long thread = syscall(SYS_gettid);
      const auto* limit = static_cast<const char*>(internal::CurrentTask()->stack.get()->limit);
      const auto* here = static_cast<const char*>(alloca(1));
      Touch(static_cast<char*>(alloca(here - limit - kLeft)));
      syscall(SYS_write, STDERR_FILENO, "there is room\n", 14);
      syscall(SYS_tgkill, process, thread, SIGUSR1);
    };
    Join(SpawnNamed("cramped", signal_near_the_limit, BTHREAD_ATTR_SMALL));
  });
  EXPECT_HAS(errors, "there is room\nbthread: stack overflow");
  EXPECT_HAS(errors, "\"cramped\"");
}

TEST(SavedHandler, ReportsOverflowsAgainAfterSignalPutsItBack) {
  const std::string errors = ExpectDeathBySegv([] {
    InBthread([] {});
    signal(SIGSEGV, signal(SIGSEGV, SIG_IGN));
    WaitUntilOursIsInFront();
    InBthread([] { Recurse(INT32_MAX); }, &BTHREAD_ATTR_SMALL);
  });
  EXPECT_HAS(errors, "stack overflow");
}

TEST(SavedHandler, LetsOtherFaultsKillAsSoonAsItIsPutBack) {
  for (void (*fault)() : {+[] { Touch(ForbiddenPage()); }, +[] { raise(SIGSEGV); }}) {
    const std::string errors = ExpectDeathBySegv([fault] {
      InBthread([fault] {
        signal(SIGSEGV, signal(SIGSEGV, SIG_IGN));
        fault();
      });
    });
    EXPECT_LACKS(errors, "stack overflow");
  }
}

// What stands in for the two arguments that a handler of signal()'s kind does not pass on.
void CallWithRubbish(sighandler_t handler, int number) {
  using Detailed = void (*)(int, void*, void*);
  reinterpret_cast<Detailed>(reinterpret_cast<void*>(handler))(number, nullptr, nullptr);
}

ISOLATED_TEST(SavedHandler, PassesAFaultOnWhenItIsCalledWithTheNumberAlone) {
  static char* const page = ForbiddenPage();
  static std::atomic<sighandler_t> saved;
  static std::atomic<int> repairs;
  signal(SIGSEGV, [](int) {
    ++repairs;
    mprotect(page, 1, PROT_READ | PROT_WRITE);
  });
  InBthread([] {});
  saved = signal(SIGSEGV, [](int number) { CallWithRubbish(saved, number); });
  WaitUntilOursIsInFront();
  InBthread([] { Touch(page); });
  EXPECT_EQ(repairs, 1);
}

}  // namespace
}  // namespace bthread::test
