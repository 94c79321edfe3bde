/* POSIX cases that are built twice, against glibc and against the compat headers, with one set of
 * expectations. Each DIFFERS() is a row of the table in docs/porting.md. */
#ifndef BTHREAD_TEST_COMPAT_POSIX_CASES_H
#define BTHREAD_TEST_COMPAT_POSIX_CASES_H

#include <errno.h>
#include <pthread.h>
#include <semaphore.h>
#include <stdint.h>
#include <time.h>

/* A case runs in a process of its own: once in the main thread, and once in a created thread. */
struct posix_case {
  const char* name;
  void (*run)(void);
};
#define CASE(function) \
  { #function, function }

/* Each ends with a null name. */
extern const struct posix_case thread_cases[];
extern const struct posix_case sync_cases[];
extern const struct posix_case time_cases[];
extern const struct posix_case limit_cases[];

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

pthread_t start(void* (*run)(void*), void* arg);
/* The thread's result. */
void* finish(pthread_t thread);
/* What call(object) returns in another thread. */
int elsewhere(int (*call)(void*), void* object);
/* Runs that many threads, up to 64, and joins them. */
void run_many(int count, void* (*run)(void*), void* arg);
/* A thread that waits for the sem_t, and returns its address. */
void* wait_for_post(void* sem);

struct timespec millis_from_now(clockid_t clock, long millis);
int has_passed(clockid_t clock, struct timespec time);

/* Forks, and expects main_function to write that text to stdout and exit with 0. Only for the main
 * thread, before it has made others. */
void expect_program_output(void (*main_function)(void), const char* expected);
int in_main_thread(void);

#endif /* BTHREAD_TEST_COMPAT_POSIX_CASES_H */
