/* The butex: a 32-bit word to wait on, as with the kernel's futex, shared by bthreads and plain
 * threads. Waiters are woken first come first, and no wake ever switches the caller out. */
#ifndef BTHREAD_BUTEX_H
#define BTHREAD_BUTEX_H

#include <bthread/errno.h>
#include <bthread/types.h>
#include <time.h>

#ifdef __cplusplus
extern "C" {
#endif

struct timespec;

/* A word that holds 0, or null with errno ENOMEM. */
BTHREAD_API void* bthread_butex_create(void);

/* The memory only ever holds butexes, so a wake that races with this is harmless: at worst it wakes
 * a waiter on a later butex, who looks at its word again. Null is ignored. */
BTHREAD_API void bthread_butex_destroy(void* butex);

/* Parks until woken, provided that the word holds `expected`. A null abstime waits for ever, and
 * `prepend` goes ahead of those already waiting. Returns 0, or -1 with errno EWOULDBLOCK if the
 * word differs, ETIMEDOUT, EINTR if the bthread is interrupted, or EINVAL. */
BTHREAD_API int bthread_butex_wait(void* butex, int expected, const struct timespec* abstime,
                                   int prepend);

/* The rest return how many they woke, or -1 with errno EINVAL for a null butex. With `nosignal`, no
 * worker need be woken to run them until bthread_flush(). */
BTHREAD_API int bthread_butex_wake(void* butex, int nosignal);
/* At most n; 0 means all. */
BTHREAD_API int bthread_butex_wake_n(void* butex, size_t n, int nosignal);
BTHREAD_API int bthread_butex_wake_all(void* butex, int nosignal);
/* All but one bthread. */
BTHREAD_API int bthread_butex_wake_except(void* butex, bthread_t excluded);
/* Wakes the longest waiter on `from`, and moves the others behind those that wait on `to`. */
BTHREAD_API int bthread_butex_requeue(void* from, void* to);

#ifdef __cplusplus
} /* extern "C" */

namespace bthread {

/* A wait shorter than this many microseconds is not worth parking for. */
BTHREAD_CONSTANT(int64_t, MIN_SLEEP_US, 2);

/* Each is the C call of the same name. */
BTHREAD_API void* butex_create();
BTHREAD_API void butex_destroy(void* butex);
BTHREAD_API int butex_wait(void* butex, int expected, const timespec* abstime,
                           bool prepend = false);
BTHREAD_API int butex_wake(void* butex, bool nosignal = false);
BTHREAD_API int butex_wake_n(void* butex, size_t n, bool nosignal = false);
BTHREAD_API int butex_wake_all(void* butex, bool nosignal = false);
BTHREAD_API int butex_wake_except(void* butex, bthread_t excluded);
BTHREAD_API int butex_requeue(void* from, void* to);

/* butex_create() with a type, such as std::atomic<int>. */
template <typename T>
T* butex_create_checked() {
  static_assert(sizeof(T) == sizeof(int), "a butex is 4 bytes");
  return static_cast<T*>(butex_create());
}

} /* namespace bthread */
#endif

#endif /* BTHREAD_BUTEX_H */
