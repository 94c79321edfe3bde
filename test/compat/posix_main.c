/* Runs the cases: all of them, or those named on the command line. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "posix_cases.h"

#ifdef BTHREAD_COMPAT
#include <bthread/bthread.h>
#include <bthread/unstable.h>
#endif

enum { kTimeoutSeconds = 60, kMostThreads = 64 };

static pthread_t main_thread;

/* ThreadSanitizer would otherwise idle for a second at the end of each case's process. */
/* NOLINTNEXTLINE(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */
const char* __tsan_default_options(void) { return "atexit_sleep_ms=0"; }

void expect_equal(long actual, long expected, const char* text, const char* file, int line) {
  if (actual == expected) return;
  fprintf(stderr, "%s:%d: %s is %ld, not %ld\n", file, line, text, actual, expected);
  _exit(1);
}

pthread_t start(void* (*run)(void*), void* arg) {
  pthread_t thread;
  OK(pthread_create(&thread, NULL, run, arg));
  return thread;
}

void* finish(pthread_t thread) {
  void* result = NULL;
  OK(pthread_join(thread, &result));
  return result;
}

struct remote_call {
  int (*call)(void*);
  void* object;
  int result;
};

static void* run_remote_call(void* arg) {
  struct remote_call* remote = arg;
  remote->result = remote->call(remote->object);
  return NULL;
}

int elsewhere(int (*call)(void*), void* object) {
  struct remote_call remote = {call, object, 0};
  finish(start(run_remote_call, &remote));
  return remote.result;
}

void run_many(int count, void* (*run)(void*), void* arg) {
  pthread_t threads[kMostThreads];
  for (int i = 0; i < count; ++i) threads[i] = start(run, arg);
  for (int i = 0; i < count; ++i) finish(threads[i]);
}

void* wait_for_post(void* sem) {
  OK(sem_wait(sem));
  return sem;
}

struct timespec millis_from_now(clockid_t clock, long millis) {
  struct timespec time;
  clock_gettime(clock, &time);
  time.tv_nsec += millis * 1000000;
  time.tv_sec += time.tv_nsec / 1000000000;
  time.tv_nsec %= 1000000000;
  return time;
}

int has_passed(clockid_t clock, struct timespec time) {
  const struct timespec now = millis_from_now(clock, 0);
  return now.tv_sec != time.tv_sec ? now.tv_sec > time.tv_sec : now.tv_nsec >= time.tv_nsec;
}

int in_main_thread(void) { return pthread_equal(pthread_self(), main_thread); }

static pid_t fork_with_timeout(void) {
  fflush(NULL);
  const pid_t child = fork();
  HOLDS(child >= 0);
  if (child == 0) alarm(kTimeoutSeconds);
  return child;
}

static int status_of(pid_t child) {
  int status = -1;
  EXPECT(waitpid(child, &status, 0), child);
  return status;
}

void expect_program_output(void (*main_function)(void), const char* expected) {
  int ends[2];
  OK(pipe(ends));
  const pid_t child = fork_with_timeout();
  if (child == 0) {
    dup2(ends[1], STDOUT_FILENO);
    main_function();
    _exit(1);
  }
  close(ends[1]);
  EXPECT(status_of(child), 0);
  char output[256] = "";
  HOLDS(read(ends[0], output, sizeof output - 1) >= 0);
  if (strcmp(output, expected) != 0) fprintf(stderr, "the output was \"%s\"\n", output);
  OK(strcmp(output, expected));
}

static void* run_case(void* entry) {
  ((const struct posix_case*)entry)->run();
  return entry;
}

static int passes(struct posix_case entry, int in_thread) {
  const pid_t child = fork_with_timeout();
  if (child == 0) {
#ifdef BTHREAD_COMPAT
    const char* workers = getenv("BTHREAD_TEST_WORKERS");
    if (workers != NULL && in_thread) {
      OK(bthread_resize_workers(BTHREAD_TAG_DEFAULT, (int)strtol(workers, NULL, 10)));
    }
#endif
    HOLDS((in_thread ? finish(start(run_case, &entry)) : run_case(&entry)) == &entry);
#ifdef BTHREAD_COMPAT
    bthread_stop_world(); /* Joins the workers that the resizing dismissed. */
#endif
    _exit(0);
  }
  const int status = status_of(child);
  if (status != 0) {
    fprintf(stderr, "FAILED: %s in %s thread, with status %#x\n", entry.name,
            in_thread ? "a created" : "the main", (unsigned)status);
  }
  return status == 0;
}

static int is_selected(const char* name, int argc, char** argv) {
  for (int i = 1; i < argc; ++i) {
    if (strcmp(argv[i], name) == 0) return 1;
  }
  return argc == 1;
}

int main(int argc, char** argv) {
  const struct posix_case* const tables[] = {thread_cases, sync_cases, time_cases, limit_cases};
  int runs = 0;
  int passed = 0;
  main_thread = pthread_self();
  for (size_t i = 0; i < sizeof tables / sizeof tables[0]; ++i) {
    for (const struct posix_case* entry = tables[i]; entry->name != NULL; ++entry) {
      if (!is_selected(entry->name, argc, argv)) continue;
      passed += passes(*entry, 0) + passes(*entry, 1);
      runs += 2;
    }
  }
  printf("%d of %d runs passed\n", passed, runs);
  return runs > 0 && passed == runs ? 0 : 1;
}
