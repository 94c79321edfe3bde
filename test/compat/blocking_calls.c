#include "blocking_calls.h"

#include <fcntl.h>
#include <netinet/in.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/select.h>
#include <sys/socket.h>
#include <sys/uio.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <unistd.h>

static int stuck[2]; /* The first has nothing to read and no room to write. */
static int empty_pipe[2];
static int full_pipe[2];
static int listener;
static int epoll_fd;
static int event_fd;
static int terminal;
static struct sockaddr_un crowded; /* Of a listener whose backlog is full. */
static socklen_t crowded_size = sizeof crowded;
static pid_t child;

static char byte;
static struct iovec part = {&byte, 1};
static struct timespec hour = {3600, 0};
static struct timespec later;
static sigset_t awaited;

static sem_t sem;
static pthread_mutex_t held = PTHREAD_MUTEX_INITIALIZER;
static pthread_rwlock_t written = PTHREAD_RWLOCK_INITIALIZER;
static pthread_mutex_t cond_mutex = PTHREAD_ERRORCHECK_MUTEX_INITIALIZER_NP;
static pthread_cond_t cond = PTHREAD_COND_INITIALIZER;

int listen_on_loopback(struct sockaddr_in* address) {
  socklen_t size = sizeof *address;
  *address = (struct sockaddr_in){.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
  const int fd = socket(AF_INET, SOCK_STREAM, 0);
  OK(bind(fd, (struct sockaddr*)address, size));
  OK(getsockname(fd, (struct sockaddr*)address, &size));
  OK(listen(fd, 16));
  return fd;
}

void fill(int fd) {
  static const char kBlock[4096];
  OK(fcntl(fd, F_SETFL, O_NONBLOCK));
  while (write(fd, kBlock, sizeof kBlock) > 0) {
  }
  EXPECT(errno, EAGAIN);
  OK(fcntl(fd, F_SETFL, 0));
}

static void crowd_a_listener(void) {
  const int fd = socket(AF_UNIX, SOCK_STREAM, 0);
  crowded.sun_family = AF_UNIX;
  OK(bind(fd, (struct sockaddr*)&crowded, sizeof crowded.sun_family)); /* The kernel names it. */
  OK(getsockname(fd, (struct sockaddr*)&crowded, &crowded_size));
  OK(listen(fd, 0));
  while (connect(socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0), (struct sockaddr*)&crowded,
                 crowded_size) == 0) {
  }
  EXPECT(errno, EAGAIN);
}

void prepare_blocking_calls(void) {
  struct sockaddr_in address;
  child = fork_with_timeout();
  while (child == 0) pause();
  OK(socketpair(AF_UNIX, SOCK_STREAM, 0, stuck));
  OK(pipe(empty_pipe));
  OK(pipe(full_pipe));
  fill(stuck[0]);
  fill(full_pipe[1]);
  listener = listen_on_loopback(&address);
  crowd_a_listener();
  epoll_fd = epoll_create1(0);
  event_fd = eventfd(0, 0);
  terminal = posix_openpt(O_RDWR | O_NOCTTY);
  later = millis_from_now(CLOCK_REALTIME, 3600000);
  awaited = only(SIGURG);
  change_mask(SIG_BLOCK, SIGURG);
  OK(sem_init(&sem, 0, 0));
  OK(pthread_mutex_lock(&held));
  OK(pthread_rwlock_wrlock(&written));
}

static void close_descriptor(void* fd) { close(*(int*)fd); }

static int connect_to_crowd(void) {
  int fd = socket(AF_UNIX, SOCK_STREAM, 0);
  static _Atomic int error;
  pthread_cleanup_push(close_descriptor, &fd);
  error = ERRNO_OF(connect(fd, (struct sockaddr*)&crowded, crowded_size));
  pthread_cleanup_pop(1);
  return error;
}

static void unlock_stream(void* stream) { funlockfile(stream); }

static int read_holding_a_stream(void) {
  static _Atomic int error;
  flockfile(stdin);
  pthread_cleanup_push(unlock_stream, stdin);
  error = ERRNO_OF(read(empty_pipe[0], &byte, 1));
  pthread_cleanup_pop(1);
  return error;
}

/* It fails unless the cancelled thread has the mutex again. */
static void unlock(void* mutex) { OK(pthread_mutex_unlock(mutex)); }

static int wait_on_condition(const struct timespec* end) {
  OK(pthread_mutex_lock(&cond_mutex));
  pthread_cleanup_push(unlock, &cond_mutex);
  while ((end == NULL ? pthread_cond_wait(&cond, &cond_mutex)
                      : pthread_cond_timedwait(&cond, &cond_mutex, end)) == 0) {
  }
  pthread_cleanup_pop(1);
  return EINVAL;
}

/* A thread whose joiner has been cancelled can still be joined. */
static void end_thread(void* thread) { cancel_and_finish(*(pthread_t*)thread); }

static int join_a_waiter(const struct timespec* end) {
  pthread_t thread = start(wait_for_post, &sem);
  pthread_cleanup_push(end_thread, &thread);
  OK(end == NULL ? pthread_join(thread, NULL) : pthread_timedjoin_np(thread, NULL, end));
  pthread_cleanup_pop(0);
  return EINVAL;
}

#define MESSAGE \
  { .msg_iov = &part, .msg_iovlen = 1 }
#define ONE_MESSAGE (&(struct msghdr)MESSAGE)
#define MANY_MESSAGES (&(struct mmsghdr){.msg_hdr = MESSAGE})
#define READABLE (&(struct pollfd){stuck[0], POLLIN, 0})
#define EVENT (&(struct epoll_event){0})

/* clang-format off */
#define EACH_CALL(X)                                                                           \
  X(read, kRestarted, ERRNO_OF(read(stuck[0], &byte, 1)))                                      \
  X(read_pipe, kRestarted, ERRNO_OF(read(empty_pipe[0], &byte, 1)))                            \
  X(read_terminal, kRestarted, ERRNO_OF(read(terminal, &byte, 1)))                             \
  X(read_eventfd, kRestarted, ERRNO_OF(read(event_fd, &(uint64_t){0}, 8)))                     \
  X(read_holding_a_stream, kRestarted, read_holding_a_stream())                                \
  X(readv, kRestarted, ERRNO_OF(readv(stuck[0], &part, 1)))                                    \
  X(recv, kRestarted, ERRNO_OF(recv(stuck[0], &byte, 1, 0)))                                   \
  X(recvfrom, kRestarted, ERRNO_OF(recvfrom(stuck[0], &byte, 1, 0, NULL, NULL)))               \
  X(recvmsg, kRestarted, ERRNO_OF(recvmsg(stuck[0], ONE_MESSAGE, 0)))                          \
  X(recvmmsg, kRestarted, ERRNO_OF(recvmmsg(stuck[0], MANY_MESSAGES, 1, 0, NULL)))             \
  X(write, kRestarted, ERRNO_OF(write(stuck[0], &byte, 1)))                                    \
  X(write_pipe, kRestarted, ERRNO_OF(write(full_pipe[1], &byte, 1)))                           \
  X(writev, kRestarted, ERRNO_OF(writev(stuck[0], &part, 1)))                                  \
  X(send, kRestarted, ERRNO_OF(send(stuck[0], &byte, 1, 0)))                                   \
  X(sendto, kRestarted, ERRNO_OF(sendto(stuck[0], &byte, 1, 0, NULL, 0)))                      \
  X(sendmsg, kRestarted, ERRNO_OF(sendmsg(stuck[0], ONE_MESSAGE, 0)))                          \
  X(sendmmsg, kRestarted, ERRNO_OF(sendmmsg(stuck[0], MANY_MESSAGES, 1, 0)))                   \
  X(accept, kRestarted, ERRNO_OF(accept(listener, NULL, NULL)))                                \
  X(accept4, kRestarted, ERRNO_OF(accept4(listener, NULL, NULL, SOCK_NONBLOCK)))               \
  X(connect, kRestarted, connect_to_crowd())                                                   \
  X(wait, kRestarted, ERRNO_OF(wait(NULL)))                                                    \
  X(waitpid, kRestarted, ERRNO_OF(waitpid(child, NULL, 0)))                                    \
  X(waitid, kRestarted, ERRNO_OF(waitid(P_PID, child, &(siginfo_t){0}, WEXITED)))              \
  X(wait3, kRestarted, ERRNO_OF(wait3(NULL, 0, NULL)))                                         \
  X(wait4, kRestarted, ERRNO_OF(wait4(child, NULL, WUNTRACED, NULL)))                          \
  X(sem_wait, kRestarted, ERRNO_OF(sem_wait(&sem)))                                            \
  X(sem_timedwait, kInterrupted, ERRNO_OF(sem_timedwait(&sem, &later)))                        \
  X(sem_clockwait, kInterrupted, ERRNO_OF(sem_clockwait(&sem, CLOCK_REALTIME, &later)))        \
  X(poll, kInterrupted, ERRNO_OF(poll(READABLE, 1, -1)))                                       \
  X(ppoll, kInterrupted, ERRNO_OF(ppoll(READABLE, 1, &hour, &awaited)))                        \
  X(select, kInterrupted, ERRNO_OF(select(0, NULL, NULL, NULL, NULL)))                         \
  X(pselect, kInterrupted, ERRNO_OF(pselect(0, NULL, NULL, NULL, &hour, &awaited)))            \
  X(epoll_wait, kInterrupted, ERRNO_OF(epoll_wait(epoll_fd, EVENT, 1, -1)))                    \
  X(epoll_pwait, kInterrupted, ERRNO_OF(epoll_pwait(epoll_fd, EVENT, 1, -1, &awaited)))        \
  X(sleep, kInterrupted, sleep(3600) > 0 ? EINTR : 0)                                          \
  X(usleep, kInterrupted, ERRNO_OF(usleep(3600000000U)))                                       \
  X(nanosleep, kInterrupted, ERRNO_OF(nanosleep(&hour, NULL)))                                 \
  X(clock_nanosleep, kInterrupted, clock_nanosleep(CLOCK_REALTIME, TIMER_ABSTIME, &later, 0))  \
  X(pause, kInterrupted, ERRNO_OF(pause()))                                                    \
  X(sigsuspend, kInterrupted, ERRNO_OF(sigsuspend(&awaited)))                                  \
  X(sigwaitinfo, kInterrupted, ERRNO_OF(sigwaitinfo(&awaited, NULL)))                          \
  X(sigtimedwait, kInterrupted, ERRNO_OF(sigtimedwait(&awaited, NULL, &hour)))                 \
  X(sigwait, kResumed, sigwait(&awaited, &(int){0}))                                           \
  X(cond_wait, kResumed, wait_on_condition(NULL))                                              \
  X(cond_timedwait, kResumed, wait_on_condition(&later))                                       \
  X(join, kResumed, join_a_waiter(NULL))                                                       \
  X(timedjoin, kResumed, join_a_waiter(&later))                                                \
  X(mutex_lock, kLockWait, pthread_mutex_lock(&held))                                          \
  X(mutex_timedlock, kLockWait, pthread_mutex_timedlock(&held, &later))                        \
  X(rdlock, kLockWait, pthread_rwlock_rdlock(&written))                                        \
  X(timedrdlock, kLockWait, pthread_rwlock_timedrdlock(&written, &later))                      \
  X(wrlock, kLockWait, pthread_rwlock_wrlock(&written))                                        \
  X(timedwrlock, kLockWait, pthread_rwlock_timedwrlock(&written, &later))
/* clang-format on */

#define DEFINE(name, manner, call) \
  static int make_##name(void) { return call; }
EACH_CALL(DEFINE)

#define LIST(name, manner, call) {#name, make_##name, manner},
const struct blocking_call blocking_calls[] = {EACH_CALL(LIST){NULL, NULL, kResumed}};

static void count(void* counter) { ++*(atomic_int*)counter; }

void* run_caller(void* arg) {
  struct caller* caller = arg;
  pthread_cleanup_push(count, &caller->cleaned_up);
  OK(pthread_setcanceltype(caller->cancel_type, NULL));
  caller->started = 1;
  caller->error = caller->call->make();
  caller->returned = 1;
  pthread_cleanup_pop(0);
  return NULL;
}

void start_caller(struct caller* caller, int kind) {
  set_subject(caller->call->name, kind);
  caller->thread = start_as(kind, run_caller, caller);
  await_count(&caller->started, 1);
  await_quiet();
}
