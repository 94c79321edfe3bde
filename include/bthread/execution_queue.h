// A queue with many producers, which never block or switch, and one consumer, which exists only
// while there are tasks and gets them in order, in batches.
#ifndef BTHREAD_EXECUTION_QUEUE_H
#define BTHREAD_EXECUTION_QUEUE_H

#include <bthread/bthread.h>
#include <bthread/butex.h>  // Programs written for brpc rely on it.

#include <memory>
#include <new>
#include <type_traits>
#include <utility>

namespace bthread {

// Safe to keep after the queue has gone. {0} names no queue.
template <typename T>
struct ExecutionQueueId {
  uint64_t value;
};

// Runs consumers in place of bthreads. It must outlive the queues that use it.
class BTHREAD_API Executor {
 public:
  virtual ~Executor() = default;

  // Arranges for fn(arg) to run once, and returns 0. If it returns anything else, or throws a
  // std::exception, fn must not run: that consumer runs in a bthread instead.
  virtual int submit(void* (*fn)(void*), void* arg) = 0;
};

struct ExecutionQueueOptions {
  // Consume on one thread that lives as long as the queue.
  bool use_pthread = false;
  // Of the consumer's bthreads.
  bthread_attr_t bthread_attr = BTHREAD_ATTR_INITIALIZER(BTHREAD_STACKTYPE_NORMAL, 0);
  // If not null it runs the consumer, whatever use_pthread says.
  Executor* executor = nullptr;
};

struct TaskOptions {
  constexpr TaskOptions() : TaskOptions(false, false) {}
  constexpr TaskOptions(bool urgent, bool in_place)
      : high_priority(urgent), in_place_if_possible(in_place) {}

  // Urgent tasks keep their own order, overtake waiting ordinary ones, and end an ordinary batch
  // after its current task.
  bool high_priority;
  // If the queue is idle, the caller runs this one task itself.
  bool in_place_if_possible;
};

BTHREAD_CONSTANT_OBJECT TaskOptions TASK_OPTIONS_NORMAL(false, false);
BTHREAD_CONSTANT_OBJECT TaskOptions TASK_OPTIONS_URGENT(true, false);
BTHREAD_CONSTANT_OBJECT TaskOptions TASK_OPTIONS_INPLACE(false, true);

// Names a task for execution_queue_cancel(). Safe to keep after the task and its queue have gone.
struct TaskHandle {
  uint64_t opaque = 0;
};

// 0 if the task is now cancelled and will not be shown to the consumer; 1 if the consumer's
// iterator is at it; -1 if it is done or already cancelled, or the handle names none. Never parks.
BTHREAD_API int execution_queue_cancel(const TaskHandle& handle);

// The library's side of the templates below, which knows a task type only by a description. It is
// not for programs to call.
namespace header_detail {

struct QueueObject;
struct QueueBatch;

struct QueueConsumer {
  size_t task_size;
  size_t task_alignment;
  void (*destroy_task)(void* task);  // Null if there is nothing to do.
  // Calls `execute` with an iterator that is at `first`. Both pointers are null in the stop call.
  void (*call)(void (*execute)(), void* meta, QueueBatch* batch, void* first);
  void (*execute)();
  void* meta;
};

struct QueueTask {
  size_t size;
  void (*construct)(void* place, void* source);
  void* source;
  const TaskOptions* options;
  TaskHandle* handle;
};

BTHREAD_API int queue_start(uint64_t* id, const ExecutionQueueOptions* options,
                            const QueueConsumer& consumer);
BTHREAD_API int queue_execute(uint64_t id, const QueueTask& task);
BTHREAD_API int queue_stop(uint64_t id);
BTHREAD_API int queue_join(uint64_t id);

BTHREAD_API QueueObject* queue_acquire(uint64_t id);
BTHREAD_API void queue_release(QueueObject* queue);
BTHREAD_API int queue_execute(QueueObject* queue, const QueueTask& task);
BTHREAD_API int queue_stop(QueueObject* queue);
BTHREAD_API bool queue_stopped(const QueueObject* queue);

// Leaves the current task, and returns the next or null.
BTHREAD_API void* queue_advance(QueueBatch* batch);

template <typename T>
struct QueueTraits;

}  // namespace header_detail

// One batch: tasks that were waiting when it began, all urgent or all ordinary. If the consumer
// returns before the end, the tasks after the current one come in a later call. Tasks are destroyed
// only after the consumer has returned, so it may keep pointers to them until then.
template <typename T>
class TaskIterator {
 public:
  typedef T* pointer;
  typedef T& reference;

  TaskIterator(const TaskIterator&) = delete;
  TaskIterator& operator=(const TaskIterator&) = delete;

  explicit operator bool() const { return task_ != nullptr; }
  reference operator*() const { return *task_; }
  pointer operator->() const { return task_; }

  TaskIterator& operator++() {
    if (task_ != nullptr) task_ = static_cast<T*>(header_detail::queue_advance(batch_));
    return *this;
  }
  void operator++(int) { ++*this; }

  // True in the queue's last call, which is the only one without tasks.
  bool is_queue_stopped() const { return batch_ == nullptr; }

 private:
  friend struct header_detail::QueueTraits<T>;

  TaskIterator(header_detail::QueueBatch* batch, T* first) : batch_(batch), task_(first) {}

  header_detail::QueueBatch* batch_;
  T* task_;
};

namespace header_detail {

template <typename T>
struct QueueTraits {
  // As parameter types, these keep T from being deduced.
  typedef const T& Copied;
  typedef T&& Moved;
  typedef int (*Execute)(void* meta, TaskIterator<T>& iterator);

  static QueueConsumer consumer(Execute execute, void* meta) {
    return {sizeof(T),
            alignof(T),
            std::is_trivially_destructible<T>::value ? nullptr : &destroy,
            &call,
            reinterpret_cast<void (*)()>(execute),
            meta};
  }

  // Reference is Copied or Moved.
  template <typename Reference>
  static QueueTask task(const T& source, const TaskOptions* options, TaskHandle* handle) {
    const void* address = std::addressof(source);
    return {sizeof(T), &construct<Reference>, const_cast<void*>(address), options, handle};
  }

  template <typename Reference>
  static void construct(void* place, void* source) {
    ::new (place) T(static_cast<Reference>(*static_cast<T*>(source)));
  }

  static void destroy(void* task) { static_cast<T*>(task)->~T(); }

  static void call(void (*execute)(), void* meta, QueueBatch* batch, void* first) {
    TaskIterator<T> iterator(batch, static_cast<T*>(first));
    reinterpret_cast<Execute>(execute)(meta, iterator);
  }
};

}  // namespace header_detail

// A queue, as seen through a reference from execution_queue_address(). Its execute() and stop()
// behave as execution_queue_execute() and execution_queue_stop() do.
template <typename T>
class ExecutionQueue {
  typedef header_detail::QueueTraits<T> Traits;

 public:
  struct Releaser {
    void operator()(ExecutionQueue* queue) const { header_detail::queue_release(queue->object()); }
  };

  typedef std::unique_ptr<ExecutionQueue, Releaser> scoped_ptr_t;
  typedef ExecutionQueueId<T> id_t;
  typedef TaskIterator<T> iterator;
  typedef int (*execute_func_t)(void* meta, iterator& tasks);

  ExecutionQueue() = delete;
  ExecutionQueue(const ExecutionQueue&) = delete;
  ExecutionQueue& operator=(const ExecutionQueue&) = delete;

  int execute(const T& task, const TaskOptions* options = nullptr, TaskHandle* handle = nullptr) {
    return header_detail::queue_execute(object(),
                                        Traits::template task<const T&>(task, options, handle));
  }
  int execute(T&& task, const TaskOptions* options = nullptr, TaskHandle* handle = nullptr) {
    return header_detail::queue_execute(object(),
                                        Traits::template task<T&&>(task, options, handle));
  }

  int stop() { return header_detail::queue_stop(object()); }
  bool stopped() const {
    return header_detail::queue_stopped(reinterpret_cast<const header_detail::QueueObject*>(this));
  }

 private:
  header_detail::QueueObject* object() {
    return reinterpret_cast<header_detail::QueueObject*>(this);
  }
};

// Makes a queue whose batches go to execute(meta, iterator), which may park; its result is ignored.
// Null options mean the defaults. Returns 0; EINVAL; ENOMEM; EAGAIN if a resident thread cannot be
// created; ESTOP after bthread_stop_world(), unless there is an executor.
template <typename T>
int execution_queue_start(ExecutionQueueId<T>* id, const ExecutionQueueOptions* options,
                          typename header_detail::QueueTraits<T>::Execute execute, void* meta) {
  return header_detail::queue_start(id == nullptr ? nullptr : &id->value, options,
                                    header_detail::QueueTraits<T>::consumer(execute, meta));
}

// Copies or moves a task into the queue. It parks only if it runs the task in place and that does.
// Returns 0; EINVAL once the queue is stopped; ENOMEM; ESTOP as above. A task that is refused is
// not moved from, and if T's constructor throws, the queue is as it was.
template <typename T>
int execution_queue_execute(ExecutionQueueId<T> id,
                            typename header_detail::QueueTraits<T>::Copied task,
                            const TaskOptions* options = nullptr, TaskHandle* handle = nullptr) {
  return header_detail::queue_execute(
      id.value, header_detail::QueueTraits<T>::template task<const T&>(task, options, handle));
}

template <typename T>
int execution_queue_execute(ExecutionQueueId<T> id,
                            typename header_detail::QueueTraits<T>::Moved task,
                            const TaskOptions* options = nullptr, TaskHandle* handle = nullptr) {
  return header_detail::queue_execute(
      id.value, header_detail::QueueTraits<T>::template task<T&&>(task, options, handle));
}

// Refuses further tasks. After the pending ones, and once no reference is held, the consumer is
// called a last time with is_queue_stopped() true: never from inside this call, or the release of a
// reference. EINVAL if it is already stopped. Never parks.
template <typename T>
int execution_queue_stop(ExecutionQueueId<T> id) {
  return header_detail::queue_stop(id.value);
}

// Parks until that last call has returned; 0 at once if it has. EINVAL for an id that was never
// issued, or from the queue's own consumer. ESTOP if bthread_stop_world() has made it impossible.
template <typename T>
int execution_queue_join(ExecutionQueueId<T> id) {
  return header_detail::queue_join(id.value);
}

// A reference, which holds off the last call until it is released. Null once the queue is stopped.
template <typename T>
typename ExecutionQueue<T>::scoped_ptr_t execution_queue_address(ExecutionQueueId<T> id) {
  return typename ExecutionQueue<T>::scoped_ptr_t(
      reinterpret_cast<ExecutionQueue<T>*>(header_detail::queue_acquire(id.value)));
}

}  // namespace bthread

#endif  // BTHREAD_EXECUTION_QUEUE_H
