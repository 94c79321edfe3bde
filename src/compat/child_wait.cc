// Waiting for a child process: asking with WNOHANG until there is an answer.

#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/may_unwind.h"
#include "base/scope_exit.h"
#include "compat/calls.h"
#include "io/await.h"
#include "io/retries.h"
#include "worker/system_result.h"

namespace bthread::internal {
namespace {

// A pidfd tells of one child's exit. Nothing tells of anything else without taking SIGCHLD from the
// program, so for that `child` is not positive, and the caller naps.
template <typename Ask>
ssize_t KeepAsking(pid_t child, Ask ask) {
  ssize_t answer = ask();
  if (answer != 0) return answer;
  const int fd = child > 0 ? static_cast<int>(syscall(SYS_pidfd_open, child, 0)) : -1;
  const ScopeExit close_it([fd] { syscall(SYS_close, fd); });
  bool told = fd < 0;
  for (Retries naps(nullptr, 0); (answer = ask()) == 0;) {
    // A tracer is told of stops without having asked.
    const int ending = told ? naps.Nap(kNever) : AwaitDescriptor(fd, POLLIN, Now() + kSecond);
    if (ending == ECANCELED) return -ECANCELED;
    told |= ending != ETIMEDOUT;
  }
  return answer;
}

pid_t WaitForChild(pid_t child, int* status, int options, rusage* usage) {
  const auto libc = [&] { return MayUnwind(wait4)(child, status, options, usage); };
  TestCancel();
  if ((options & WNOHANG) != 0) return libc();
  const bool only_exit = (options & (WUNTRACED | WCONTINUED)) == 0;
  const auto ask = [&] {
    return FromLibc(MayUnwind(wait4)(child, status, options | WNOHANG, usage));
  };
  return BlockingCall(Manner::kRestartable)
      .Make([&] { return KeepAsking(only_exit ? child : 0, ask); }, libc);
}

}  // namespace
}  // namespace bthread::internal

using namespace bthread::internal;

BTHREAD_COMPAT_API pid_t bthread_compat_wait(int* status) {
  return WaitForChild(-1, status, 0, nullptr);
}

BTHREAD_COMPAT_API pid_t bthread_compat_waitpid(pid_t child, int* status, int options) {
  return WaitForChild(child, status, options, nullptr);
}

BTHREAD_COMPAT_API pid_t bthread_compat_wait3(int* status, int options, rusage* usage) {
  return WaitForChild(-1, status, options, usage);
}

BTHREAD_COMPAT_API pid_t bthread_compat_wait4(pid_t child, int* status, int options,
                                              rusage* usage) {
  return WaitForChild(child, status, options, usage);
}

BTHREAD_COMPAT_API int bthread_compat_waitid(idtype_t type, id_t id, siginfo_t* info, int options) {
  const auto libc = [&] { return waitid(type, id, info, options); };
  TestCancel();
  if ((options & WNOHANG) != 0) return libc();
  siginfo_t own{};
  siginfo_t* found = info != nullptr ? info : &own;
  const auto ask = [&]() -> ssize_t {
    return waitid(type, id, found, options | WNOHANG) != 0 ? -errno : found->si_pid;
  };
  const bool only_exit = type == P_PID && (options & (WSTOPPED | WCONTINUED)) == 0;
  return BlockingCall(Manner::kRestartable)
      .Make(
          [&] {
            return std::min<ssize_t>(KeepAsking(only_exit ? static_cast<pid_t>(id) : 0, ask), 0);
          },
          libc);
}
