/* Waiting for a signal, such as SIGTERM, in a bthread or a plain thread.
 *
 * The library catches the signal with a handler of its own, so no signal mask has to be arranged:
 * it is enough that some thread of the process does not block it. */
#ifndef BTHREAD_SIGNALS_H
#define BTHREAD_SIGNALS_H

#include <bthread/errno.h>
#include <bthread/types.h>
#include <signal.h>
#include <stddef.h>
#include <time.h>

#ifdef __cplusplus
extern "C" {
#endif

struct timespec;

/* From now on the signal is kept for bthread_signal_wait(), in place of its former action. As in
 * the kernel, several that come before a wait count as one. Catching it again does nothing. EINVAL
 * for a signal that cannot be caught or that reports a fault; EMFILE, ENFILE or ENOMEM. */
BTHREAD_API int bthread_signal_catch(int number);

/* Gives the signal its former action back, and drops it if it was being kept. Waits for it go on.
 * EINVAL unless it is being caught. */
BTHREAD_API int bthread_signal_release(int number);

/* Catches `count` signals, parks until one has come, takes it, and stores its number in *received
 * if that is not null. Each signal ends one wait. ETIMEDOUT at `abstime`, an absolute
 * CLOCK_REALTIME time or null for never; ECANCELED in a cancelled member of a scope; EINVAL for no
 * signals; or an error of bthread_signal_catch(), and then none of them is newly caught. */
BTHREAD_API int bthread_signal_wait(const int* numbers, size_t count, int* received,
                                    const struct timespec* abstime);

#ifdef __cplusplus
} /* extern "C" */

extern "C++" {
#include <bthread/mutex.h>

#include <initializer_list>

namespace bthread {

// bthread_signal_wait() with no deadline. Returns the signal, or 0 if the caller is cancelled, and
// throws std::system_error for any other error.
inline int wait_for_signal(std::initializer_list<int> numbers) {
  int received = 0;
  const int error = bthread_signal_wait(numbers.begin(), numbers.size(), &received, nullptr);
  if (error != ECANCELED) header_detail::ThrowIfError(error, "bthread::wait_for_signal");
  return received;
}

}  // namespace bthread
} /* extern "C++" */
#endif

#endif /* BTHREAD_SIGNALS_H */
