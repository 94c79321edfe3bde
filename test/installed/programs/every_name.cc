// Names the whole public API as C++11, so that it stops compiling or linking if any of it is lost.
// It is built without optimisation and calls nothing: behaviour is the other suites' business.

#include <bthread/bthread.h>
#include <bthread/butex.h>
#include <bthread/channel.h>
#include <bthread/countdown_event.h>
#include <bthread/debug.h>
#include <bthread/execution_queue.h>
#include <bthread/future.h>
#include <bthread/rwlock.h>
#include <bthread/scope.h>
#include <bthread/select.h>
#include <bthread/signals.h>
#include <bthread/singleton_on_bthread_once.h>
#include <bthread/thread.h>
#include <bthread/timed_io.h>
#include <bthread/timer_thread.h>
#include <bthread/unstable.h>

// Users declare these two themselves.
extern "C" void bthread_assign_data(void*);
extern "C" void* bthread_get_assigned_data();

namespace {

template <typename... Types>
void Use(const Types&... /*names*/) {}

void UseFunctionsAndConstants() {
  // Threads
  Use(bthread_start_urgent, bthread_start_background, bthread_join, bthread_detach, bthread_stop,
      bthread_stopped, bthread_self, bthread_self_tag, bthread_equal, bthread_exit, bthread_yield,
      bthread_usleep, bthread_cpu_clock_ns, bthread_set_span_funcs, bthread_errno_location,
      bthread_flush, bthread_about_to_quit, bthread_getattr, bthread_attr_init,
      bthread_attr_destroy, bthread_attr_set_name, bthread_attr_setstacksize,
      bthread_attr_getstacksize, bthread_list_init, bthread_list_destroy, bthread_list_add,
      bthread_list_stop, bthread_list_join);
  // Workers and flags
  Use(bthread_getconcurrency, bthread_setconcurrency, bthread_getconcurrency_by_tag,
      bthread_setconcurrency_by_tag, bthread_resize_workers, bthread_set_flag,
      bthread_set_worker_startfn, bthread_set_tagged_worker_startfn, bthread_stop_world,
      bthread::g_worker_startfn, bthread::run_worker_startfn);
  // Synchronisation
  Use(bthread_mutex_init, bthread_mutex_destroy, bthread_mutex_lock, bthread_mutex_trylock,
      bthread_mutex_timedlock, bthread_mutex_unlock, bthread_mutexattr_init,
      bthread_mutexattr_destroy, bthread_mutexattr_disable_csite, bthread_mutexattr_settype,
      bthread_mutexattr_gettype, bthread_cond_init, bthread_cond_destroy, bthread_cond_signal,
      bthread_cond_broadcast, bthread_cond_wait, bthread_cond_timedwait, bthread_cond_clockwait,
      bthread_condattr_init, bthread_condattr_destroy, bthread_condattr_setclock,
      bthread_condattr_getclock, bthread_rwlock_init, bthread_rwlock_destroy, bthread_rwlock_rdlock,
      bthread_rwlock_tryrdlock, bthread_rwlock_timedrdlock, bthread_rwlock_wrlock,
      bthread_rwlock_trywrlock, bthread_rwlock_timedwrlock, bthread_rwlock_unlock,
      bthread_rwlockattr_init, bthread_rwlockattr_destroy, bthread_rwlockattr_getkind_np,
      bthread_rwlockattr_setkind_np, bthread_sem_init, bthread_sem_destroy, bthread_sem_wait,
      bthread_sem_trywait, bthread_sem_timedwait, bthread_sem_post, bthread_sem_post_n,
      bthread_sem_getvalue, bthread_sem_disable_csite, bthread_barrier_init,
      bthread_barrier_destroy, bthread_barrier_wait, bthread_once, bthread_butex_create,
      bthread_butex_destroy, bthread_butex_wait, bthread_butex_wake, bthread_butex_wake_n,
      bthread_butex_wake_all, bthread_butex_wake_except, bthread_butex_requeue,
      bthread::butex_create, bthread::butex_destroy, bthread::butex_wait, bthread::butex_wake,
      bthread::butex_wake_n, bthread::butex_wake_all, bthread::butex_wake_except,
      bthread::butex_requeue, bthread::butex_create_checked<int>);
  // Keys
  Use(bthread_key_create, bthread_key_create2, bthread_key_delete, bthread_setspecific,
      bthread_getspecific, bthread_assign_data, bthread_get_assigned_data,
      bthread_keytable_pool_init, bthread_keytable_pool_destroy, bthread_keytable_pool_getstat,
      bthread_keytable_pool_reserve, get_thread_local_keytable_list_length);
  // Timers and descriptors
  Use(bthread_timer_add, bthread_timer_del, bthread_fd_wait, bthread_fd_timedwait, bthread_close,
      bthread_connect, bthread_timed_connect, bthread_read, bthread_write, bthread_recv,
      bthread_send, bthread_accept, bthread_poll, bthread_blocking,
      bthread::get_global_timer_thread, bthread::get_or_create_global_timer_thread);
  // Ids
  Use(bthread_id_create, bthread_id_create_ranged, bthread_id_create2, bthread_id_create2_ranged,
      bthread_id_lock_verbose, bthread_id_trylock, bthread_id_lock_and_reset_range_verbose,
      bthread_id_unlock, bthread_id_error_verbose, bthread_id_error2_verbose,
      bthread_id_unlock_and_destroy, bthread_id_about_to_destroy, bthread_id_cancel,
      bthread_id_join, bthread_id_list_init, bthread_id_list_add, bthread_id_list_destroy,
      bthread_id_list_swap, bthread_id_list_reset, bthread_id_list_reset_pthreadsafe,
      bthread_id_list_reset_bthreadsafe, bthread_id_list_reset2, bthread_id_list_reset2_pthreadsafe,
      bthread_id_list_reset2_bthreadsafe);
  // Debugging
  Use(bthread_dump, bthread_get_stats, bthread_write_metrics, bthread_contention_profile_start,
      bthread_contention_profile_stop, bthread_timeline_start, bthread_timeline_stop);
  // Constants
  Use(ESTOP, INVALID_BTHREAD, BTHREAD_ATOMIC_INIT, BTHREAD_TAG_INVALID, BTHREAD_TAG_DEFAULT,
      BTHREAD_LOG_START_AND_FINISH, BTHREAD_LOG_CONTEXT_SWITCH, BTHREAD_NOSIGNAL,
      BTHREAD_NEVER_QUIT, BTHREAD_INHERIT_SPAN, BTHREAD_GLOBAL_PRIORITY, BTHREAD_JOINABLE,
      BTHREAD_PINNED, BTHREAD_EPOLL_THREAD_NUM, BTHREAD_MIN_CONCURRENCY, BTHREAD_MAX_CONCURRENCY,
      BTHREAD_STACKTYPE_UNKNOWN, BTHREAD_STACKTYPE_PTHREAD, BTHREAD_STACKTYPE_SMALL,
      BTHREAD_STACKTYPE_NORMAL, BTHREAD_STACKTYPE_LARGE, BTHREAD_ATTR_PTHREAD, BTHREAD_ATTR_SMALL,
      BTHREAD_ATTR_NORMAL, BTHREAD_ATTR_LARGE, BTHREAD_ATTR_DEBUG, INVALID_BTHREAD_KEY,
      INVALID_BTHREAD_ID, bthread::MIN_SLEEP_US, bthread::TimerThread::INVALID_TASK_ID,
      bthread::TASK_OPTIONS_NORMAL, bthread::TASK_OPTIONS_URGENT, bthread::TASK_OPTIONS_INPLACE);
}

void UseTypesAndMacros() {
  bthread_mutex_t mutex = BTHREAD_MUTEX_INITIALIZER;
  bthread_cond_t cond = BTHREAD_COND_INITIALIZER;
  bthread_rwlock_t rwlock = BTHREAD_RWLOCK_INITIALIZER;
  bthread_once_t once = BTHREAD_ONCE_INIT;
  Use(mutex, cond, rwlock, once, BTHREAD_BARRIER_SERIAL_THREAD, BTHREAD_NAME_MAX_LENGTH);
  Use(bthread_mutexattr_t(), bthread_condattr_t(), bthread_rwlockattr_t(), bthread_sem_t(),
      bthread_barrier_t(), bthread_barrierattr_t(), bthread_list_t(), bthread_id_list_t(),
      bthread_keytable_pool_t(), bthread_keytable_pool_stat_t().nfree, bthread_timer_t(),
      bthread_tag_t(), bthread_stacktype_t(), bthread_attrflags_t(), bthread_create_span_fn(),
      bthread_destroy_span_fn(), bthread_end_span_fn());

  bthread_attr_t attr = BTHREAD_ATTR_SMALL | BTHREAD_NOSIGNAL;
  attr = BTHREAD_STACKTYPE_LARGE | BTHREAD_NOSIGNAL;
  Use(attr.stack_type, attr.flags, attr.keytable_pool, attr.tag, attr.name);
  Use(bthread_interrupt(0), bthread_interrupt(0, BTHREAD_TAG_DEFAULT));

  const bthread_key_t key = {0, 0};
  const bthread_id_t id = {0};
  std::cout << key << id << (key < INVALID_BTHREAD_KEY) << (id != INVALID_BTHREAD_ID);
  Use(bthread_id_lock(id, nullptr), bthread_id_lock_and_reset_range(id, nullptr, 2),
      bthread_id_error(id, 1), bthread_id_error2(id, 1, "text"));
}

template <typename Mutex>
void UseLock(Mutex& mutex, const timespec& time) {
  mutex.lock();
  Use(mutex.try_lock(), mutex.timed_lock(&time));
  mutex.unlock();
}

template <typename Mutex>
void UseConditionVariable(Mutex& mutex, const timespec& time) {
  const std::lock_guard<Mutex> guard(mutex);
  std::unique_lock<Mutex> lock(mutex, std::defer_lock);
  bthread::ConditionVariable cond;
  cond.wait(lock);
  cond.wait(lock, [] { return true; });
  Use(cond.wait_for(lock, 1), cond.wait_until(lock, time), cond.native_handler());
  cond.notify_one();
  cond.notify_all();
}

template <typename RWLock>
void UseGuards(RWLock& lock) {
  const bthread::RWLockRdGuard reading(lock);
  const bthread::RWLockWrGuard writing(lock);
  const std::lock_guard<RWLock> either(lock, true);
}

void UseSynchronisation(const timespec& time) {
  bthread::Mutex mutex;
  bthread::FastPthreadMutex fast;
  bthread::internal::FastPthreadMutex also_fast;
  const bthread::Mutex::native_handler_type native = mutex.native_handler();
  UseLock(mutex, time);
  UseLock(fast, time);
  UseLock(also_fast, time);
  UseConditionVariable(mutex, time);
  UseConditionVariable(*native, time);

  bthread::RWLock rwlock;
  rwlock.rdlock();
  rwlock.wrlock();
  rwlock.unlock();
  rwlock.lock_shared();
  rwlock.unlock_shared();
  Use(rwlock.try_rdlock(), rwlock.try_wrlock(), rwlock.timed_rdlock(&time),
      rwlock.timed_wrlock(&time));
  UseGuards(rwlock);
  UseGuards(*rwlock.native_handler());

  bthread::CountdownEvent event(2);
  event.add_count();
  event.reset();
  event.signal(1, true);
  Use(event.wait(), event.timed_wait(time), bthread::get_leaky_singleton<std::string>());
}

void UseTimerThread(const timespec& time) {
  const bthread::TimerThreadOptions options;
  bthread::TimerThread thread;
  const bthread::TimerThread::TaskId task = thread.schedule(nullptr, nullptr, time);
  Use(options.num_buckets, options.bvar_prefix, thread.start(&options), thread.unschedule(task),
      thread.thread_id());
  thread.stop_and_join();
}

struct Executor : bthread::Executor {
  int submit(void* (*fn)(void*), void* arg) override { return fn(arg) == nullptr ? 0 : -1; }
};

int Execute(void* /*meta*/, bthread::TaskIterator<std::string>& task) {
  for (; task; ++task, task++) Use(*task, task->size());
  return task.is_queue_stopped() ? 1 : 0;
}

void UseExecutionQueue() {
  Executor executor;
  bthread::ExecutionQueueOptions options;
  options.use_pthread = false;
  options.bthread_attr = BTHREAD_ATTR_SMALL;
  options.executor = &executor;
  const bthread::TaskOptions urgent(true, false);
  bthread::TaskHandle handle;
  bthread::ExecutionQueueId<std::string> id = {0};
  Use(execution_queue_start(&id, &options, Execute, nullptr), execution_queue_execute(id, "copied"),
      execution_queue_execute(id, std::string("moved"), &urgent, &handle),
      bthread::execution_queue_cancel(handle), execution_queue_stop(id), execution_queue_join(id),
      id.value, urgent.high_priority, urgent.in_place_if_possible);

  bthread::ExecutionQueue<std::string>::scoped_ptr_t queue;
  queue = execution_queue_address(id);
  if (queue) Use(queue.get(), queue->execute({'a', 'b'}), queue->stop(), queue->stopped());
  if (queue != nullptr) queue.reset();
}

void UseModernLayer() {
  bthread::Channel<int> channel(1);
  const bthread::Thread thread([&channel] { channel.close(); });
  bthread::Future<int> future = bthread::async([] { return 1; });
  Use(future.get(), bthread::sleep_for(std::chrono::milliseconds(1)));
}

void UseScopesAndSelect() {
  const auto deadline = bthread::deadline_after(std::chrono::seconds(1));
  bthread::Channel<std::string> channel(bthread::kRendezvous);
  const bthread::Future<void> future = bthread::async([] {});
  std::string text;
  std::vector<bthread::SelectCase> cases = {bthread::on_timeout(std::chrono::seconds(1))};
  bthread::Scope scope(deadline);
  scope.start([&channel](const char* word) { channel.send(word); }, "word");
  const bthread::Shield shield;
  Use(bthread::select(bthread::on_receive(channel, &text), bthread::on_send(channel, "literal"),
                      bthread::on_ready(future), bthread::on_deadline(deadline)),
      bthread::select(cases), channel.receive_until(&text, deadline), scope.join_until(deadline),
      bthread::Thread([] {}).join_until(deadline), bthread::read_until(0, nullptr, 0, deadline),
      bthread::poll_until(nullptr, 0, deadline), bthread::wait_for_signal({SIGTERM}));
}

}  // namespace

int main() {
  Use(UseFunctionsAndConstants, UseTypesAndMacros, UseSynchronisation, UseTimerThread,
      UseExecutionQueue, UseModernLayer, UseScopesAndSelect);
}
