/* Every call that the compat headers make park, set up so that it blocks for ever. */
#ifndef BTHREAD_TEST_COMPAT_BLOCKING_CALLS_H
#define BTHREAD_TEST_COMPAT_BLOCKING_CALLS_H

#include "posix_cases.h"

enum call_manner {
  kRestarted,   /* A cancellation point that a handler ends, unless it has SA_RESTART. */
  kInterrupted, /* A cancellation point that any handler ends. */
  kResumed,     /* A cancellation point that goes on after a handler. */
  kLockWait,    /* It goes on too, and is no cancellation point. */
};

struct blocking_call {
  const char* name;
  int (*make)(void); /* Returns an error number, or 0. */
  enum call_manner manner;
};

/* Sorted by manner, and ended by a null name. Many threads can make each at once. */
extern const struct blocking_call blocking_calls[];

/* Comes first. The caller keeps the locks, and blocks SIGURG, which the sigwait calls wait for. */
void prepare_blocking_calls(void);

/* A thread that makes one of the calls once. */
struct caller {
  const struct blocking_call* call;
  int cancel_type;
  pthread_t thread;
  atomic_int started;
  atomic_int returned;
  atomic_int cleaned_up;
  int error;
};
void* run_caller(void* caller);
/* Returns when the thread is about to make its call, or in it. */
void start_caller(struct caller* caller, int kind);

/* A socket that listens on loopback. */
struct sockaddr_in;
int listen_on_loopback(struct sockaddr_in* address);
/* Writes until a socket or pipe takes no more. */
void fill(int fd);

#endif /* BTHREAD_TEST_COMPAT_BLOCKING_CALLS_H */
