/* Finding out why a program is stuck, slow or growing: see docs/debugging.md.
 *
 * Calls return 0 or an error number and leave errno alone. Any thread or bthread may make them, on
 * any size of stack, but no signal handler may. None starts the runtime and none parks: each keeps
 * its thread until it is done. A failed write gives its error number, and raises no SIGPIPE. */
#ifndef BTHREAD_DEBUG_H
#define BTHREAD_DEBUG_H

#include <bthread/errno.h>
#include <bthread/types.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* ---- Dumps ---- */

/* Writes every live bthread as text: id, name, tag, state and what it waits for, grouped under the
 * stacks of those that are parked. The program runs on meanwhile, and no worker need be free. */
BTHREAD_API int bthread_dump(int fd);

/* The same without stacks, one line for each bthread. */
BTHREAD_API int bthread_dump_brief(int fd);

/* One bthread and its stack. EINVAL if it has ended. */
BTHREAD_API int bthread_dump_one(int fd, bthread_t tid);

/* ---- Counters ---- */

#define BTHREAD_DELAY_BUCKETS 24

/* Sums over all tags. Later versions add fields at the end only. */
typedef struct bthread_stats_t {
  uint64_t live_bthreads; /* Started and not yet ended. */

  uint64_t workers; /* Not counting spares. */
  uint64_t spare_workers;
  uint64_t busy_workers; /* Those that are running a bthread now, spares included. */

  /* These four only grow. */
  uint64_t worker_busy_ns; /* Time that workers have had work; its rate is the workers in use. */
  uint64_t switches;
  uint64_t steals;   /* Bthreads that a worker took from another's queue. */
  uint64_t wake_ups; /* Sleeps of idle workers that have ended. */

  /* Runnable bthreads that wait for a worker. */
  uint64_t queued_local;
  uint64_t queued_remote;
  uint64_t queued_pinned;
  uint64_t longest_queue; /* The most that any one worker has, or that wait for any worker. */

  uint64_t stacks_in_use; /* Held by bthreads or cached by workers. */
  uint64_t stacks_free;   /* Unused, and yet to give their memory back. */
  uint64_t stack_mapped_bytes;

  uint64_t timers;          /* Sleeps and timed waits of parked bthreads. */
  uint64_t callback_timers; /* Pending ones of bthread_timer_add(). */

  /* The time from runnable to running, for a sample of bthreads. Bucket i counts those that took
   * at most 2^i microseconds and fit no earlier one; the last takes all the rest. */
  uint64_t delay_samples;
  uint64_t delay_sum_ns;
  uint64_t delay_buckets[BTHREAD_DELAY_BUCKETS];
} bthread_stats_t;

/* Pass sizeof *stats as `size`. Exactly that many bytes are written, and fields that this version
 * of the library lacks are 0. EINVAL for null or a size of 0. */
BTHREAD_API int bthread_get_stats(bthread_stats_t* stats, size_t size);

/* Writes the same by tag, and the commonest names of live bthreads, as Prometheus text. */
BTHREAD_API int bthread_write_metrics(int fd);

/* ---- Recordings ----
 *
 * A start creates or empties the file at `path`, or fails with open()'s error, or with EBUSY if
 * such a recording is under way. A stop ends the recording and writes the file; EINVAL if there is
 * none. The child of a fork does not inherit a recording. */

/* Where callers wait for mutexes, rwlocks and semaphores, in pprof's contention format. */
BTHREAD_API int bthread_contention_profile_start(const char* path);
BTHREAD_API int bthread_contention_profile_stop(void);

/* Each run of a bthread on a worker, as trace-event JSON. It keeps the first max_slices runs (0
 * means 100,000), at 64 bytes of memory each, and counts the rest. ENOMEM. */
BTHREAD_API int bthread_timeline_start(const char* path, size_t max_slices);
BTHREAD_API int bthread_timeline_stop(void);

#ifdef __cplusplus
} /* extern "C" */
#endif

#endif /* BTHREAD_DEBUG_H */
