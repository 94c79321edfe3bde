/* Timers, descriptor waits, worker hooks and key-table pools. The file's name is brpc's: these
 * calls are as stable as those of bthread.h, and follow the same conventions. */
#ifndef BTHREAD_UNSTABLE_H
#define BTHREAD_UNSTABLE_H

#include <bthread/errno.h>
#include <bthread/types.h>
#include <pthread.h>
#include <sys/socket.h>
#include <time.h>

#ifdef __cplusplus
extern "C" {
#endif

/* ---- Scheduling hints ---- */

/* Wakes workers for what the caller started or woke without a signal. */
BTHREAD_API void bthread_flush(void);

/* Says that no worker need be woken for the caller when an urgent start displaces it. EPERM
 * outside a bthread. */
BTHREAD_API int bthread_about_to_quit(void);

/* ---- Timers ---- */

/* Runs on_timer(arg) at abstime. Callbacks run one at a time, in deadline order, on a thread that
 * is no worker. ESTOP after bthread_stop_world(). */
BTHREAD_API int bthread_timer_add(bthread_timer_t* id, struct timespec abstime,
                                  void (*on_timer)(void*), void* arg);

/* 0 if the timer was removed before it ran, 1 if it is running now, else EINVAL. */
BTHREAD_API int bthread_timer_del(bthread_timer_t id);

/* ---- Descriptors. These return -1 and set errno on failure. ---- */

/* Parks until the descriptor is ready for one of the epoll events, has hung up or failed, or is
 * closed by bthread_close(). A null abstime waits for ever. EINVAL, EBADF, ETIMEDOUT. */
BTHREAD_API int bthread_fd_wait(int fd, unsigned epoll_events);
BTHREAD_API int bthread_fd_timedwait(int fd, unsigned epoll_events, const struct timespec* abstime);

/* close() that also ends the waits on the descriptor. */
BTHREAD_API int bthread_close(int fd);

/* connect() that parks. The socket's blocking mode is left as it was. */
BTHREAD_API int bthread_connect(int fd, const struct sockaddr* address, socklen_t length);
BTHREAD_API int bthread_timed_connect(int fd, const struct sockaddr* address, socklen_t length,
                                      const struct timespec* abstime);

/* ---- Workers ---- */

/* Set a function for each new worker to run before its first task. EINVAL for null. */
BTHREAD_API int bthread_set_worker_startfn(void (*start)(void));
BTHREAD_API int bthread_set_tagged_worker_startfn(void (*start)(bthread_tag_t));

/* Stops and joins the library's threads, for good. Bthreads that have not ended never will, though
 * one that has a kernel thread of its own runs on until it tries to leave that. */
BTHREAD_API void bthread_stop_world(void);

/* ---- Keys and key-table pools ---- */

/* bthread_key_create() for a destructor that takes a second argument. */
BTHREAD_API int bthread_key_create2(bthread_key_t* key, void (*destructor)(void*, const void*),
                                    const void* destructor_arg);

/* A bthread whose attributes name a pool hands its key table back when it ends, with the values
 * alive, for a later one to find. Destroying the pool runs their destructors. */
BTHREAD_API int bthread_keytable_pool_init(bthread_keytable_pool_t* pool);
BTHREAD_API int bthread_keytable_pool_destroy(bthread_keytable_pool_t* pool);
BTHREAD_API int bthread_keytable_pool_getstat(bthread_keytable_pool_t* pool,
                                              bthread_keytable_pool_stat_t* stat);

/* Fills the pool up to n free tables, each holding ctor(ctor_arg) under the key. */
BTHREAD_API void bthread_keytable_pool_reserve(bthread_keytable_pool_t* pool, size_t n,
                                               bthread_key_t key, void* ctor(const void*),
                                               const void* ctor_arg);

/* How many of the pool's tables the calling thread has cached: always 0, since no thread keeps any
 * to itself. EINVAL for null. */
BTHREAD_API int get_thread_local_keytable_list_length(bthread_keytable_pool_t* pool);

#ifdef __cplusplus
} /* extern "C" */

namespace bthread {

/* What bthread_set_worker_startfn() sets, and a call of it if it is not null. */
extern BTHREAD_API void (*g_worker_startfn)();
BTHREAD_API void run_worker_startfn();

}  // namespace bthread
#endif

#endif /* BTHREAD_UNSTABLE_H */
