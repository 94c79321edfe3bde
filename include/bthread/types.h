/* Types and constants of the C API. The `opaque` members belong to the library. */
#ifndef BTHREAD_TYPES_H
#define BTHREAD_TYPES_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
#include <ostream>
#endif

/* Marks what libbthread.so exports. */
#define BTHREAD_API __attribute__((visibility("default")))

/* BTHREAD_API for a function so short that the jump through the PLT would show. */
#ifdef __has_attribute
#if __has_attribute(__noplt__)
#define BTHREAD_FAST_API BTHREAD_API __attribute__((__noplt__))
#endif
#endif
#ifndef BTHREAD_FAST_API
#define BTHREAD_FAST_API BTHREAD_API
#endif

/* An integer constant: typed in C++, and usable in a static initialiser or a case label in C. */
#ifdef __cplusplus
#define BTHREAD_CONSTANT(type, name, value) static const type name __attribute__((unused)) = value
#else
#define BTHREAD_CONSTANT(type, name, value) enum { name = (value) }
#endif

/* A constant struct whose address may be taken. */
#define BTHREAD_CONSTANT_OBJECT static const __attribute__((unused))

/* ---- Threads ---- */

/* Names one bthread for the life of the process: an id is never issued twice. */
typedef uint64_t bthread_t;
#ifdef __cplusplus
BTHREAD_CONSTANT(bthread_t, INVALID_BTHREAD, 0);
BTHREAD_CONSTANT(bthread_t, BTHREAD_ATOMIC_INIT, 0);
#else
#define INVALID_BTHREAD ((bthread_t)0)
#define BTHREAD_ATOMIC_INIT ((bthread_t)0)
#endif

/* Names a pool of workers. */
typedef int bthread_tag_t;
BTHREAD_CONSTANT(bthread_tag_t, BTHREAD_TAG_INVALID, -1);
BTHREAD_CONSTANT(bthread_tag_t, BTHREAD_TAG_DEFAULT, 0);

BTHREAD_CONSTANT(int, BTHREAD_EPOLL_THREAD_NUM, 1);
BTHREAD_CONSTANT(int, BTHREAD_MIN_CONCURRENCY, 4);
BTHREAD_CONSTANT(int, BTHREAD_MAX_CONCURRENCY, 1024);

typedef unsigned bthread_stacktype_t;
BTHREAD_CONSTANT(bthread_stacktype_t, BTHREAD_STACKTYPE_UNKNOWN, 0);
/* Runs on its worker's own stack, and blocks the worker when it waits. */
BTHREAD_CONSTANT(bthread_stacktype_t, BTHREAD_STACKTYPE_PTHREAD, 1);
BTHREAD_CONSTANT(bthread_stacktype_t, BTHREAD_STACKTYPE_SMALL, 2);
BTHREAD_CONSTANT(bthread_stacktype_t, BTHREAD_STACKTYPE_NORMAL, 3);
BTHREAD_CONSTANT(bthread_stacktype_t, BTHREAD_STACKTYPE_LARGE, 4);

typedef unsigned bthread_attrflags_t;
BTHREAD_CONSTANT(bthread_attrflags_t, BTHREAD_LOG_START_AND_FINISH, 8);
BTHREAD_CONSTANT(bthread_attrflags_t, BTHREAD_LOG_CONTEXT_SWITCH, 16);
/* The start need not wake a worker until bthread_flush() or a later ordinary start. */
BTHREAD_CONSTANT(bthread_attrflags_t, BTHREAD_NOSIGNAL, 32);
/* bthread_about_to_quit() is ignored. */
BTHREAD_CONSTANT(bthread_attrflags_t, BTHREAD_NEVER_QUIT, 64);
/* The span pointer is filled in by the starter: see bthread_set_span_funcs(). */
BTHREAD_CONSTANT(bthread_attrflags_t, BTHREAD_INHERIT_SPAN, 128);
/* When an urgent start displaces this bthread, any other worker may take it at once. */
BTHREAD_CONSTANT(bthread_attrflags_t, BTHREAD_GLOBAL_PRIORITY, 256);
/* The result is kept until one bthread_join() takes it or bthread_detach() drops it. */
BTHREAD_CONSTANT(bthread_attrflags_t, BTHREAD_JOINABLE, 512);
/* Once running, the bthread stays on its worker thread. */
BTHREAD_CONSTANT(bthread_attrflags_t, BTHREAD_PINNED, 1024);

#define BTHREAD_NAME_MAX_LENGTH 31

/* Key tables that bthreads hand on to each other. */
typedef struct bthread_keytable_pool_t {
  uint64_t opaque[8];
} bthread_keytable_pool_t;

typedef struct bthread_keytable_pool_stat_t {
  size_t nfree;
} bthread_keytable_pool_stat_t;

typedef struct bthread_attr_t {
  bthread_stacktype_t stack_type;
  bthread_attrflags_t flags;
  bthread_keytable_pool_t* keytable_pool;
  bthread_tag_t tag;
  char name[BTHREAD_NAME_MAX_LENGTH + 1];
  /* Set by bthread_attr_setstacksize(). The size counts only beside its seal, so an attribute
   * that was filled in field by field, with these two left as garbage, has no size. */
  uint32_t opaque_stack_seal;
  size_t opaque_stack_size;

#ifdef __cplusplus
  /* `attr = stack type | flags` sets both and resets everything else. */
  bthread_attr_t& operator=(unsigned stack_type_and_flags) {
    *this = bthread_attr_t();
    stack_type = stack_type_and_flags & 7U;
    flags = stack_type_and_flags & ~7U;
    tag = BTHREAD_TAG_INVALID;
    return *this;
  }

  /* A copy with more flags. */
  bthread_attr_t operator|(unsigned more_flags) const {
    bthread_attr_t copy = *this;
    copy.flags |= more_flags & ~7U;
    return copy;
  }
#endif
} bthread_attr_t;

#define BTHREAD_ATTR_INITIALIZER(stack_type, flags) \
  { stack_type, flags, NULL, BTHREAD_TAG_INVALID, {0}, 0, 0 }

BTHREAD_CONSTANT_OBJECT bthread_attr_t BTHREAD_ATTR_PTHREAD =
    BTHREAD_ATTR_INITIALIZER(BTHREAD_STACKTYPE_PTHREAD, 0);
BTHREAD_CONSTANT_OBJECT bthread_attr_t BTHREAD_ATTR_SMALL =
    BTHREAD_ATTR_INITIALIZER(BTHREAD_STACKTYPE_SMALL, 0);
BTHREAD_CONSTANT_OBJECT bthread_attr_t BTHREAD_ATTR_NORMAL =
    BTHREAD_ATTR_INITIALIZER(BTHREAD_STACKTYPE_NORMAL, 0);
BTHREAD_CONSTANT_OBJECT bthread_attr_t BTHREAD_ATTR_LARGE =
    BTHREAD_ATTR_INITIALIZER(BTHREAD_STACKTYPE_LARGE, 0);
BTHREAD_CONSTANT_OBJECT bthread_attr_t BTHREAD_ATTR_DEBUG = BTHREAD_ATTR_INITIALIZER(
    BTHREAD_STACKTYPE_NORMAL, BTHREAD_LOG_START_AND_FINISH | BTHREAD_LOG_CONTEXT_SWITCH);

/* A set of bthreads to stop or join together. */
typedef struct bthread_list_t {
  uint64_t opaque[3];
} bthread_list_t;

typedef void* (*bthread_create_span_fn)(void);
typedef void (*bthread_destroy_span_fn)(void*);
typedef void (*bthread_end_span_fn)(void);

/* ---- Synchronisation. All-zero bytes are a valid object, except for a barrier. ---- */

typedef struct bthread_mutex_t {
  uint64_t opaque[2];
} bthread_mutex_t;

typedef struct bthread_mutexattr_t {
  uint32_t opaque[2];
} bthread_mutexattr_t;

BTHREAD_CONSTANT(int, BTHREAD_MUTEX_NORMAL, 0);
BTHREAD_CONSTANT(int, BTHREAD_MUTEX_RECURSIVE, 1);
BTHREAD_CONSTANT(int, BTHREAD_MUTEX_ERRORCHECK, 2);
BTHREAD_CONSTANT(int, BTHREAD_MUTEX_DEFAULT, 0);

typedef struct bthread_cond_t {
  uint64_t opaque[1];
} bthread_cond_t;

typedef struct bthread_condattr_t {
  uint32_t opaque[2];
} bthread_condattr_t;

typedef struct bthread_rwlock_t {
  uint64_t opaque[4];
} bthread_rwlock_t;

typedef struct bthread_rwlockattr_t {
  uint32_t opaque[2];
} bthread_rwlockattr_t;

typedef struct bthread_sem_t {
  uint64_t opaque[2];
} bthread_sem_t;

typedef struct bthread_barrier_t {
  uint64_t opaque[2];
} bthread_barrier_t;

typedef struct bthread_barrierattr_t {
  uint32_t opaque[2];
} bthread_barrierattr_t;

typedef struct bthread_once_t {
  uint32_t opaque;
#ifdef __cplusplus
  constexpr bthread_once_t(uint32_t initial = 0) : opaque(initial) {} /* NOLINT: `= {0}` */
#endif
} bthread_once_t;

/* clang-format off */
#define BTHREAD_MUTEX_INITIALIZER {{0, 0}}
#define BTHREAD_COND_INITIALIZER {{0}}
#define BTHREAD_RWLOCK_INITIALIZER {{0, 0, 0, 0}}
#define BTHREAD_ONCE_INIT {0}
/* clang-format on */

/* What bthread_barrier_wait() returns to one of the waiters in each round. */
#define BTHREAD_BARRIER_SERIAL_THREAD (-1)

/* ---- Keys, ids and timers ---- */

typedef struct bthread_key_t {
  uint32_t index;
  uint32_t version;
} bthread_key_t;
BTHREAD_CONSTANT_OBJECT bthread_key_t INVALID_BTHREAD_KEY = {0, 0};

typedef struct bthread_id_t {
  uint64_t value;
} bthread_id_t;
BTHREAD_CONSTANT_OBJECT bthread_id_t INVALID_BTHREAD_ID = {0};

typedef struct bthread_id_list_t {
  uint64_t opaque[3];
} bthread_id_list_t;

/* Never 0. */
typedef uint64_t bthread_timer_t;

#ifdef __cplusplus
extern "C++" {
inline bool operator==(bthread_key_t a, bthread_key_t b) {
  return a.index == b.index && a.version == b.version;
}
inline bool operator<(bthread_key_t a, bthread_key_t b) {
  return a.index != b.index ? a.index < b.index : a.version < b.version;
}
inline bool operator!=(bthread_key_t a, bthread_key_t b) { return !(a == b); }
inline bool operator>(bthread_key_t a, bthread_key_t b) { return b < a; }
inline bool operator<=(bthread_key_t a, bthread_key_t b) { return !(b < a); }
inline bool operator>=(bthread_key_t a, bthread_key_t b) { return !(a < b); }
inline std::ostream& operator<<(std::ostream& out, bthread_key_t key) {
  return out << "bthread_key_t{index=" << key.index << " version=" << key.version << '}';
}

inline bool operator==(bthread_id_t a, bthread_id_t b) { return a.value == b.value; }
inline bool operator!=(bthread_id_t a, bthread_id_t b) { return a.value != b.value; }
inline bool operator<(bthread_id_t a, bthread_id_t b) { return a.value < b.value; }
inline bool operator>(bthread_id_t a, bthread_id_t b) { return a.value > b.value; }
inline bool operator<=(bthread_id_t a, bthread_id_t b) { return a.value <= b.value; }
inline bool operator>=(bthread_id_t a, bthread_id_t b) { return a.value >= b.value; }
inline std::ostream& operator<<(std::ostream& out, bthread_id_t id) { return out << id.value; }
}
#endif

#endif /* BTHREAD_TYPES_H */
