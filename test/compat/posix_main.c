/* Runs the cases: all of them, or those named on the command line. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "posix_cases.h"

#ifdef BTHREAD_COMPAT
#include <bthread/bthread.h>
#include <bthread/unstable.h>
#endif

static pthread_t main_thread;

/* ThreadSanitizer would otherwise idle for a second at the end of each case's process, and refuse
 * threads in the child of one that has threads. */
/* NOLINTNEXTLINE(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */
const char* __tsan_default_options(void) { return "atexit_sleep_ms=0:die_after_fork=0"; }

int in_main_thread(void) { return pthread_equal(pthread_self(), main_thread); }

static void* run_case(void* entry) {
  ((const struct posix_case*)entry)->run();
  return entry;
}

static int passes(struct posix_case entry, int second_run) {
  const int in_thread = second_run && !entry.needs_main_thread;
  const pid_t child = fork_with_timeout();
  if (child == 0) {
#ifdef BTHREAD_COMPAT
    const char* workers = getenv("BTHREAD_TEST_WORKERS");
    if (workers != NULL && second_run) {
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
  const struct posix_case* const tables[] = {
      thread_cases,        attribute_cases, sync_cases,    time_cases,           cancel_cases,
      mask_cases,          signal_cases,    handler_cases, process_signal_cases, io_cases,
      kernel_thread_cases, fork_cases,      shared_cases,  race_cases,           scale_cases,
      stress_cases,        limit_cases};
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
