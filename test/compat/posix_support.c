/* What the cases share. */
#include <dirent.h>
#include <fcntl.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "posix_cases.h"

enum { kTimeoutSeconds = 60, kMostThreads = 64 };

static const char* _Atomic subject;
static atomic_int subject_variant;

void __asan_init(void) __attribute__((weak));
void __tsan_init(void) __attribute__((weak));

int under_asan(void) { return __asan_init != NULL; }
int under_tsan(void) { return __tsan_init != NULL; }
int under_emulator(void) { return getenv("BTHREAD_TEST_EMULATED") != NULL; }

void set_subject(const char* name, int variant) {
  subject = name;
  subject_variant = variant;
  if (getenv("BTHREAD_TEST_VERBOSE") != NULL) fprintf(stderr, "%s, variant %d\n", name, variant);
}

void expect_equal(long actual, long expected, const char* text, const char* file, int line) {
  if (actual == expected) return;
  fprintf(stderr, "%s:%d: %s is %ld, not %ld\n", file, line, text, actual, expected);
  if (subject != NULL) fprintf(stderr, "  with %s, variant %d\n", subject, subject_variant);
  _exit(1);
}

/* ---- Threads ---- */

struct routine {
  void* (*run)(void*);
  void* arg;
};

void use_kernel_thread(void) {
  struct timespec used;
  OK(clock_gettime(CLOCK_THREAD_CPUTIME_ID, &used));
}

static void* settle_and_run(void* arg) {
  const struct routine routine = *(struct routine*)arg;
  free(arg);
  use_kernel_thread();
  return routine.run(routine.arg);
}

pthread_t start_as(int kind, void* (*run)(void*), void* arg) {
  if (kind == kLight) return start(run, arg);
  if (kind == kSettled) {
    struct routine* routine = malloc(sizeof *routine);
    *routine = (struct routine){run, arg};
    return start(settle_and_run, routine);
  }
  pthread_attr_t attr;
  pthread_t thread;
  cpu_set_t cpus;
  OK(sched_getaffinity(0, sizeof cpus, &cpus));
  OK(pthread_attr_init(&attr));
  OK(pthread_attr_setaffinity_np(&attr, sizeof cpus, &cpus));
  OK(pthread_create(&thread, &attr, run, arg));
  OK(pthread_attr_destroy(&attr));
  return thread;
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

void cancel_and_finish(pthread_t thread) {
  OK(pthread_cancel(thread));
  HOLDS(finish(thread) == PTHREAD_CANCELED);
}

static int is_running(const char* thread) {
  char text[300];
  snprintf(text, sizeof text, "/proc/self/task/%s/stat", thread);
  const int fd = open(text, O_RDONLY);
  const long size = syscall(SYS_read, fd, text, sizeof text - 1);
  syscall(SYS_close, fd);
  text[size > 0 ? size : 0] = '\0';
  return strstr(text, ") R ") != NULL;
}

/* It never parks, so the caller is one of those that run. */
static int count_tasks(int only_running) {
  int count = 0;
  DIR* tasks = opendir("/proc/self/task");
  HOLDS(tasks != NULL);
  for (const struct dirent* task; (task = readdir(tasks)) != NULL;) {
    count += task->d_name[0] != '.' && (!only_running || is_running(task->d_name));
  }
  closedir(tasks);
  return count;
}

int count_kernel_threads(void) { return count_tasks(0); }

/* ---- Waiting ---- */

void await_count(atomic_int* count, int least) {
  while (*count < least) usleep(50);
}

void await_quiet(void) {
  const struct timespec moment = {0, 50000};
  /* A sleep that parked would wake workers. */
  while (sched_yield() == 0 && count_tasks(1) > 1) syscall(SYS_nanosleep, &moment, NULL);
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

/* ---- Signals ---- */

sigset_t only(int number) {
  sigset_t set;
  sigemptyset(&set);
  if (number != 0) sigaddset(&set, number);
  return set;
}

void change_mask(int how, int number) {
  const sigset_t set = only(number);
  OK(pthread_sigmask(how, &set, NULL));
}

int is_blocked(int number) {
  sigset_t mask;
  OK(pthread_sigmask(SIG_BLOCK, NULL, &mask));
  return sigismember(&mask, number);
}

int is_pending(int number) {
  sigset_t pending;
  OK(sigpending(&pending));
  return sigismember(&pending, number);
}

void handle(int number, void (*handler)(int), int flags) {
  const struct sigaction action = {.sa_handler = handler, .sa_flags = flags};
  OK(sigaction(number, &action, NULL));
}

atomic_int signals_handled;
_Atomic pthread_t handling_thread;

void note_signal(int number) {
  (void)number;
  handling_thread = pthread_self();
  ++signals_handled;
}

/* ---- Processes ---- */

pid_t fork_with_timeout(void) {
  /* These tools would leave the child any lock of theirs that another thread held. */
  if (under_asan() || under_tsan() || under_emulator()) await_quiet();
  fflush(NULL);
  const pid_t parent = getpid();
  const pid_t child = fork();
  HOLDS(child >= 0);
  if (child == 0) {
    OK(prctl(PR_SET_PDEATHSIG, SIGKILL));
    if (getppid() != parent) _exit(1); /* Too late for that. */
    alarm(kTimeoutSeconds);
  }
  return child;
}

int status_of(pid_t child) {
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
