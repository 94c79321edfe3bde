/* What only a kernel thread can have: a policy, CPUs, a CPU clock, a locale and stream locks. */
#include <locale.h>
#include <sched.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <unistd.h>

#include "posix_cases.h"

static const struct sched_param kNoPriority = {0};

static atomic_int stage;
static sem_t gate;
static cpu_set_t all_cpus;
static cpu_set_t one_cpu;

static void find_cpus(void) {
  int cpu = 0;
  OK(sched_getaffinity(0, sizeof all_cpus, &all_cpus));
  while (!CPU_ISSET(cpu, &all_cpus)) ++cpu;
  CPU_SET(cpu, &one_cpu);
}

static void expect_settings(pthread_t thread, int policy, const cpu_set_t* cpus) {
  struct sched_param param;
  cpu_set_t actual_cpus;
  int actual_policy = -1;
  OK(pthread_getschedparam(thread, &actual_policy, &param));
  EXPECT(actual_policy, policy);
  OK(pthread_getaffinity_np(thread, sizeof actual_cpus, &actual_cpus));
  HOLDS(CPU_EQUAL(&actual_cpus, cpus));

  pthread_attr_t attr;
  OK(pthread_getattr_np(thread, &attr));
  OK(pthread_attr_getaffinity_np(&attr, sizeof actual_cpus, &actual_cpus));
  HOLDS(CPU_EQUAL(&actual_cpus, cpus));
  OK(pthread_attr_destroy(&attr));
}

/* The kernel is asked too. A null argument expects the process's settings. */
static void* check_own_settings(void* changed) {
  const int policy = changed != NULL ? SCHED_BATCH : SCHED_OTHER;
  const cpu_set_t* cpus = changed != NULL ? &one_cpu : &all_cpus;
  for (int i = 0; i < 3; ++i, usleep(50)) {
    cpu_set_t actual;
    EXPECT(sched_getscheduler(0), policy);
    OK(sched_getaffinity(0, sizeof actual, &actual));
    HOLDS(CPU_EQUAL(&actual, cpus));
    expect_settings(pthread_self(), policy, cpus);
  }
  return NULL;
}

static void change_settings(pthread_t thread) {
  OK(pthread_setschedparam(thread, SCHED_BATCH, &kNoPriority));
  OK(pthread_setaffinity_np(thread, sizeof one_cpu, &one_cpu));
  OK(pthread_setschedprio(thread, 0));
  expect_settings(thread, SCHED_BATCH, &one_cpu);
}

static void* change_own_settings(void* unused) {
  change_settings(pthread_self());
  finish(start(check_own_settings, &one_cpu));
  check_own_settings(&one_cpu);
  return unused;
}

static void own_settings_are_inherited_and_touch_nobody_else(void) {
  find_cpus();
  for (int kind = 0; kind < kThreadKinds; ++kind) finish(start_as(kind, change_own_settings, NULL));
  run_many(8, check_own_settings, NULL);
  change_own_settings(NULL);
}

enum { kUnstarted, kParked, kComputing, kPlaces };

static void* wait_then_check(void* place) {
  stage = 1;
  while (*(int*)place == kComputing && stage == 1) {
  }
  OK(sem_wait(&gate));
  return check_own_settings(&one_cpu);
}

static void others_can_change_a_thread_wherever_it_is(void) {
  find_cpus();
  OK(sem_init(&gate, 0, 0));
  for (int place = 0; place < kPlaces; ++place) {
    set_subject("place", place);
    stage = 0;
    const pthread_t thread = start(wait_then_check, &place);
    if (place != kUnstarted) await_count(&stage, 1);
    if (place == kParked) await_quiet();
    expect_settings(thread, SCHED_OTHER, &all_cpus);
    change_settings(thread);
    stage = 2;
    OK(sem_post(&gate));
    finish(thread);
    run_many(8, check_own_settings, NULL);
  }
}

static void* change_own_kernel_thread(void* unused) {
  cpu_set_t cpus;
  OK(sched_setaffinity(0, sizeof one_cpu, &one_cpu));
  OK(sched_setscheduler(0, SCHED_BATCH, &kNoPriority));
  OK(sched_setparam(0, &kNoPriority));
  usleep(100);
  OK(sched_getaffinity(0, sizeof cpus, &cpus));
  HOLDS(CPU_EQUAL(&cpus, &one_cpu) && sched_getscheduler(0) == SCHED_BATCH);
  return unused;
}

static void sched_calls_act_on_the_caller_alone(void) {
  find_cpus();
  run_many(4, change_own_kernel_thread, NULL);
  run_many(8, check_own_settings, NULL);
}

static void bad_settings_are_refused(void) {
  const struct sched_param high = {1000};
  cpu_set_t none;
  CPU_ZERO(&none);
  find_cpus();
  OK(sem_init(&gate, 0, 0));
  const pthread_t threads[] = {start(wait_for_post, &gate), pthread_self()};
  for (int i = 0; i < 2; ++i) {
    EXPECT(pthread_getaffinity_np(threads[i], 1, &none), EINVAL);
    EXPECT(pthread_setschedparam(threads[i], 99, &kNoPriority), EINVAL);
    EXPECT(pthread_setschedparam(threads[i], SCHED_FIFO, &high), EINVAL);
    EXPECT(pthread_setschedprio(threads[i], 1000), EINVAL);
    EXPECT(pthread_setaffinity_np(threads[i], sizeof none, &none), EINVAL);
    expect_settings(threads[i], SCHED_OTHER, &all_cpus);
  }
  OK(sem_post(&gate));
  finish(threads[0]);
}

static void* expect_round_robin(void* unused) {
  struct sched_param param;
  int policy = -1;
  OK(pthread_getschedparam(pthread_self(), &policy, &param));
  HOLDS(policy == SCHED_RR && param.sched_priority == 2 && sched_getscheduler(0) == SCHED_RR);
  return unused;
}

static void explicit_policy_is_granted_or_refused_as_the_kernel_says(void) {
  pthread_attr_t attr;
  pthread_t thread;
  find_cpus();
  OK(pthread_attr_init(&attr));
  OK(pthread_attr_setschedpolicy(&attr, SCHED_RR));
  OK(pthread_attr_setschedparam(&attr, &(struct sched_param){2}));
  OK(pthread_create(&thread, &attr, check_own_settings, NULL));
  finish(thread);
  OK(pthread_attr_setinheritsched(&attr, PTHREAD_EXPLICIT_SCHED));
  const int error = pthread_create(&thread, &attr, expect_round_robin, NULL);
  HOLDS(error == 0 || error == EPERM);
  if (error == 0) finish(thread);
  OK(pthread_attr_destroy(&attr));
}

static void* expect_niceness(void* niceness) {
  for (int i = 0; i < 3; ++i, usleep(50)) EXPECT(getpriority(PRIO_PROCESS, 0), *(int*)niceness);
  return NULL;
}

static void* become_nicer(void* unused) {
  int niceness = getpriority(PRIO_PROCESS, 0) + 1;
  const int way = stage++ % 3;
  if (way == 0) {
    EXPECT(nice(1), niceness);
  } else {
    OK(setpriority(PRIO_PROCESS, way == 1 ? 0 : gettid(), niceness));
  }
  expect_niceness(&niceness);
  finish(start(expect_niceness, &niceness));
  return unused;
}

static void niceness_is_inherited_and_touches_nobody_else(void) {
  int niceness = getpriority(PRIO_PROCESS, 0);
  SKIP_IF(niceness == 19, "it can go no higher");
  run_many(4, become_nicer, NULL);
  run_many(8, expect_niceness, &niceness);
  become_nicer(NULL);
}

static void* keep_own_death_signal(void* unused) {
  const int own = SIGRTMIN + stage++;
  int found = -1;
  OK(prctl(PR_GET_PDEATHSIG, &found));
  EXPECT(found, 0);
  OK(prctl(PR_SET_PDEATHSIG, own));
  usleep(100);
  OK(prctl(PR_GET_PDEATHSIG, &found));
  EXPECT(found, own);
  EXPECT(ERRNO_OF(prctl(PR_SET_PDEATHSIG, 1000)), EINVAL);
  return unused;
}

static void prctl_acts_on_the_caller_alone(void) { run_many(8, keep_own_death_signal, NULL); }

static void* watch_own_usage(void* unused) {
  struct rusage usage;
  OK(getrusage(RUSAGE_THREAD, &usage));
  const pid_t counted = gettid();
  for (int i = 0; i < 20; ++i) {
    const long waits = usage.ru_nvcsw;
    usleep(50);
    OK(getrusage(RUSAGE_THREAD, &usage));
    HOLDS(usage.ru_nvcsw >= waits && gettid() == counted);
  }
  return unused;
}

static void usage_is_the_threads_own(void) { run_many(8, watch_own_usage, NULL); }

static long micros_on(clockid_t clock) {
  struct timespec time;
  OK(clock_gettime(clock, &time));
  return time.tv_sec * 1000000 + time.tv_nsec / 1000;
}

static void* compute_then_wait(void* unused) {
  OK(sem_wait(&gate));
  const long begin = micros_on(CLOCK_THREAD_CPUTIME_ID);
  while (micros_on(CLOCK_THREAD_CPUTIME_ID) < begin + 2000) usleep(0);
  stage = 1;
  OK(sem_wait(&gate));
  return unused;
}

static void cpu_clock_counts_the_threads_work(void) {
  clockid_t clock;
  clockid_t own;
  OK(sem_init(&gate, 0, 0));
  const pthread_t thread = start(compute_then_wait, NULL);
  OK(pthread_getcpuclockid(thread, &clock));
  OK(pthread_getcpuclockid(pthread_self(), &own));
  HOLDS(own != clock);
  const long before = micros_on(clock);
  OK(sem_post(&gate));
  await_count(&stage, 1);
  HOLDS(micros_on(clock) >= before + 2000);
  OK(sem_post(&gate));
  finish(thread);
}

static pid_t timed_threads[16];

/* The kernel times whichever of its threads makes the timer. */
static void* time_own_computation(void* unused) {
  timer_t timer;
  OK(timer_create(CLOCK_THREAD_CPUTIME_ID, &(struct sigevent){.sigev_notify = SIGEV_NONE}, &timer));
  const pid_t timed = gettid();
  timed_threads[stage++] = timed;
  await_count(&stage, COUNT_OF(timed_threads));
  EXPECT(gettid(), timed);
  OK(timer_delete(timer));
  return unused;
}

static void cpu_timer_is_the_threads_own(void) {
  run_many(COUNT_OF(timed_threads), time_own_computation, NULL);
  for (int i = 0; i < COUNT_OF(timed_threads); ++i) {
    for (int j = 0; j < i; ++j) HOLDS(timed_threads[i] != timed_threads[j]);
  }
}

static void* keep_own_locale(void* own) {
  HOLDS(uselocale(own) == LC_GLOBAL_LOCALE);
  usleep(100);
  HOLDS(uselocale(LC_GLOBAL_LOCALE) == own);
  return own;
}

static void locale_is_the_threads_own(void) {
  locale_t locales[8];
  pthread_t threads[8];
  for (int i = 0; i < 8; ++i) {
    locales[i] = newlocale(LC_ALL_MASK, "C.UTF-8", NULL);
    HOLDS(locales[i] != NULL);
    threads[i] = start(keep_own_locale, locales[i]);
  }
  for (int i = 0; i < 8; ++i) freelocale(finish(threads[i]));
}

static void* write_a_pair(void* stream) {
  const int own = 'a' + stage++;
  flockfile(stream);
  OK(ftrylockfile(stream));
  fputc(own, stream);
  funlockfile(stream);
  usleep(100);
  fputc(own, stream);
  funlockfile(stream);
  return NULL;
}

static void stream_stays_locked_across_a_wait(void) {
  FILE* stream = tmpfile();
  run_many(8, write_a_pair, stream);
  rewind(stream);
  for (int i = 0; i < 8; ++i) {
    const int first = fgetc(stream);
    HOLDS(first != EOF && fgetc(stream) == first);
  }
  OK(fclose(stream));
}

static char alternate[1 << 18];

static void expect_alternate_stack(int number) {
  const char* frame = __builtin_frame_address(0);
  HOLDS(frame > alternate && frame < alternate + sizeof alternate);
  note_signal(number);
}

static void alternate_stack_is_the_threads_own(void) {
  SKIP_IF(under_tsan(), "it calls handlers later, on the ordinary stack");
  const stack_t stack = {.ss_sp = alternate, .ss_size = sizeof alternate};
  stack_t before;
  handle(SIGUSR1, expect_alternate_stack, SA_ONSTACK);
  OK(sigaltstack(&stack, &before));
  usleep(100);
  OK(raise(SIGUSR1));
  EXPECT(signals_handled, 1);
  OK(sigaltstack(&before, NULL));
}

const struct posix_case kernel_thread_cases[] = {
    CASE(own_settings_are_inherited_and_touch_nobody_else),
    CASE(others_can_change_a_thread_wherever_it_is),
    CASE(sched_calls_act_on_the_caller_alone),
    CASE(bad_settings_are_refused),
    CASE(explicit_policy_is_granted_or_refused_as_the_kernel_says),
    CASE(niceness_is_inherited_and_touches_nobody_else),
    CASE(prctl_acts_on_the_caller_alone),
    CASE(usage_is_the_threads_own),
    CASE(cpu_clock_counts_the_threads_work),
    CASE(cpu_timer_is_the_threads_own),
    CASE(locale_is_the_threads_own),
    CASE(stream_stays_locked_across_a_wait),
    CASE(alternate_stack_is_the_threads_own),
    END_OF_CASES,
};
