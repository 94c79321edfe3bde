/* POSIX cases that are built twice, against glibc and against the compat headers, with one set of
 * expectations. Each DIFFERS() is one of the differences in docs/porting.md. */
#ifndef BTHREAD_TEST_COMPAT_POSIX_CASES_H
#define BTHREAD_TEST_COMPAT_POSIX_CASES_H

#include <errno.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdint.h>
#include <sys/types.h>
#include <time.h>

/* A case runs twice, each time in a process of its own: in the main thread with the default number
 * of workers, and then with BTHREAD_TEST_WORKERS in a created thread. A MAIN_CASE has the main
 * thread both times. */
struct posix_case {
  const char* name;
  void (*run)(void);
  int needs_main_thread;
};
#define CASE(function) \
  { #function, function, 0 }
#define MAIN_CASE(function) \
  { #function, function, 1 }
#define END_OF_CASES \
  { NULL, NULL, 0 }

extern const struct posix_case attribute_cases[], cancel_cases[], fork_cases[], handler_cases[],
    io_cases[], kernel_thread_cases[], limit_cases[], mask_cases[], process_signal_cases[],
    race_cases[], scale_cases[], shared_cases[], signal_cases[], stress_cases[], sync_cases[],
    thread_cases[], time_cases[];

#define COUNT_OF(array) ((int)(sizeof(array) / sizeof(array)[0]))

/* ---- The limits of the tools that the cases also run under ---- */

int under_asan(void);
int under_tsan(void);
int under_emulator(void);

/* Leaves the case. */
#define SKIP_IF(condition, reason) \
  if (condition) return

/* ---- Expectations ---- */

/* For a case that loops over a table: named in a failure's message, and to find a hang, printed
 * at once if BTHREAD_TEST_VERBOSE is set. */
void set_subject(const char* name, int variant);
void expect_equal(long actual, long expected, const char* text, const char* file, int line);
#define EXPECT(actual, expected) \
  expect_equal((long)(actual), (long)(expected), #actual, __FILE__, __LINE__)
#define OK(call) EXPECT(call, 0)
#define HOLDS(condition) EXPECT((condition) ? 1 : 0, 1)
/* For a call that returns -1 and sets errno. */
#define ERRNO_OF(call) ((call) == -1 ? errno : 0)

#ifdef BTHREAD_COMPAT
#define DIFFERS(actual, in_glibc, in_compat) EXPECT(actual, in_compat)
#else
#define DIFFERS(actual, in_glibc, in_compat) EXPECT(actual, in_glibc)
#endif

/* ---- Threads ---- */

/* Under the flag: a bthread, one that has moved to a kernel thread, and one of glibc's. */
enum thread_kind { kLight, kSettled, kKernel, kThreadKinds };
/* ThreadSanitizer stops following a thread that is unwound out of a blocking call of libc's. */
#define UNWINDABLE_KINDS (under_tsan() ? 1 : kThreadKinds)
/* Makes the caller kSettled, if it is kLight. */
void use_kernel_thread(void);
pthread_t start_as(int kind, void* (*run)(void*), void* arg);
pthread_t start(void* (*run)(void*), void* arg);
/* The thread's result. */
void* finish(pthread_t thread);
/* What call(object) returns in another thread. */
int elsewhere(int (*call)(void*), void* object);
/* Runs that many threads, up to 64, and joins them. */
void run_many(int count, void* (*run)(void*), void* arg);
/* A thread that waits for the sem_t, and returns its address. */
void* wait_for_post(void* sem);

void cancel_and_finish(pthread_t thread);
int in_main_thread(void);
int count_kernel_threads(void);

/* ---- Waiting ---- */

void await_count(atomic_int* count, int least);
/* Returns once every other kernel thread sleeps. After a handshake, a thread is then all but sure
 * to be blocked in its next call. That steers a case, which must also be right if it is not. */
void await_quiet(void);

struct timespec millis_from_now(clockid_t clock, long millis);
int has_passed(clockid_t clock, struct timespec time);

/* ---- Signals ---- */

sigset_t only(int number);
void change_mask(int how, int number);
int is_blocked(int number);
int is_pending(int number);
void handle(int number, void (*handler)(int), int flags);

/* What note_signal() has seen. The count changes last. */
extern atomic_int signals_handled;
extern _Atomic pthread_t handling_thread;
void note_signal(int number);

/* ---- Processes ---- */

/* The child dies with the case. */
pid_t fork_with_timeout(void);
int status_of(pid_t child);
/* Forks, and expects main_function to write that text to stdout and exit with 0. */
void expect_program_output(void (*main_function)(void), const char* expected);

#endif /* BTHREAD_TEST_COMPAT_POSIX_CASES_H */
