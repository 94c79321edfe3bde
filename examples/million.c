/* A million bthreads that share one mutex and one condition variable.
 *
 * Each checks in and parks at a gate. Once all of them are parked the gate opens, and each adds its
 * number to a total.
 *
 *   million [COUNT]
 */
#define _POSIX_C_SOURCE 200809L

#include <bthread/bthread.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

static bthread_mutex_t mutex = BTHREAD_MUTEX_INITIALIZER;
static bthread_cond_t gate = BTHREAD_COND_INITIALIZER;
static bthread_cond_t all_arrived = BTHREAD_COND_INITIALIZER;

/* Guarded by the mutex. */
static long expected;
static long arrived;
static int gate_is_open;
static uint64_t total;

static void* wait_at_gate(void* number) {
  bthread_mutex_lock(&mutex);
  if (++arrived == expected) bthread_cond_signal(&all_arrived);
  while (!gate_is_open) bthread_cond_wait(&gate, &mutex);
  total += (uintptr_t)number;
  bthread_mutex_unlock(&mutex);
  return NULL;
}

static double seconds(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

/* The number after `label` at the start of a line of the file, or -1. */
static int64_t read_number(const char* path, const char* label) {
  int64_t number = -1;
  char line[256];
  FILE* file = fopen(path, "r");
  if (file == NULL) return -1;
  while (number < 0 && fgets(line, sizeof line, file) != NULL) {
    if (strncmp(line, label, strlen(label)) != 0) continue;
    char* end = NULL;
    const int64_t value = strtoll(line + strlen(label), &end, 10);
    if (end != line + strlen(label)) number = value;
  }
  fclose(file);
  return number;
}

/* How many parked bthreads the free memory and the container's limit have room for. Each takes a
 * page of stack, its record, and a share of the page tables. */
static int64_t room_for_bthreads(void) {
  const int64_t limits[] = {
      read_number("/proc/meminfo", "MemAvailable:") * 1024,
      read_number("/sys/fs/cgroup/memory.max", ""),
      read_number("/sys/fs/cgroup/memory/memory.limit_in_bytes", ""),
  };
  int64_t bytes = INT64_MAX;
  for (size_t i = 0; i < sizeof limits / sizeof limits[0]; ++i) {
    if (limits[i] > 0 && limits[i] < bytes) bytes = limits[i];
  }
  return bytes / 10 * 9 / (sysconf(_SC_PAGESIZE) + 640);
}

/* The argument, or else a million, or as many as fit. Exits if the argument cannot be honoured. */
static long choose_count(int argc, char** argv) {
  char* end = NULL;
  const long count = argc > 1 ? strtol(argv[1], &end, 10) : 1000000;
  if (argc > 2 || count < 1 || (end != NULL && *end != '\0')) {
    fprintf(stderr, "usage: million [COUNT]\n");
    exit(2);
  }
  const int64_t room = room_for_bthreads();
  if (count <= room) return count;
  fprintf(stderr, "million: there is free memory for about %" PRId64 " parked bthreads, not %ld\n",
          room, count);
  if (argc > 1 || room < 1) exit(1);
  return room;
}

int main(int argc, char** argv) {
  const long count = expected = choose_count(argc, argv);
  bthread_t* ids = malloc(count * sizeof *ids);
  if (ids == NULL) {
    perror("million");
    return 1;
  }

  const double began = seconds();
  for (long i = 0; i < count; ++i) {
    void* number = (void*)(uintptr_t)(i + 1);
    const int error = bthread_start_background(&ids[i], &BTHREAD_ATTR_SMALL, wait_at_gate, number);
    if (error != 0) {
      fprintf(stderr, "million: cannot start bthread %ld: %s\n", i + 1, strerror(error));
      exit(1);
    }
  }

  /* A bthread for which there is no stack waits for one, so give up when arrivals stop. */
  bthread_mutex_lock(&mutex);
  while (arrived < count) {
    const long before = arrived;
    const struct timespec deadline = {time(NULL) + 10, 0};
    if (bthread_cond_timedwait(&all_arrived, &mutex, &deadline) != 0 && arrived == before) {
      fprintf(stderr, "million: there were stacks for only %ld bthreads\n", arrived);
      exit(1);
    }
  }
  const double parked = seconds();
  const double kib = (double)read_number("/proc/self/status", "VmRSS:");
  const int64_t threads = read_number("/proc/self/status", "Threads:");

  const double opened = seconds();
  gate_is_open = 1;
  bthread_cond_broadcast(&gate);
  bthread_mutex_unlock(&mutex);
  for (long i = 0; i < count; ++i) bthread_join(ids[i], NULL);
  const double joined = seconds();
  free(ids);

  const int correct = total == (uint64_t)count * (count + 1) / 2;
  printf("%ld bthreads were parked at once, on %" PRId64 " threads\n", count, threads);
  printf("start and park  %7.2f s    %7.0f ns each\n", parked - began,
         (parked - began) * 1e9 / count);
  printf("wake and join   %7.2f s    %7.0f ns each\n", joined - opened,
         (joined - opened) * 1e9 / count);
  printf("resident memory %7.0f MiB  %7.1f KiB each\n", kib / 1024, kib / count);
  printf("their numbers add up to %" PRIu64 ": %s\n", total, correct ? "correct" : "WRONG");
  return correct ? 0 : 1;
}
