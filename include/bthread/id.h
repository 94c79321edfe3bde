/* Lockable, versioned ids. An id guards one piece of data across racing completions, such as a
 * reply, a timeout and a cancel: one of them destroys the id, and the others then get EINVAL.
 *
 * A lock has no owner: any thread may unlock or destroy a locked id. No wait is interruptible. */
#ifndef BTHREAD_ID_H
#define BTHREAD_ID_H

#include <bthread/errno.h>
#include <bthread/types.h>
#include <pthread.h>

#ifdef __cplusplus
#include <string>
#endif

#define BTHREAD_ID_QUOTE(text) #text
#define BTHREAD_ID_QUOTE_VALUE(macro) BTHREAD_ID_QUOTE(macro)
/* "file:line". A location is only shown on status pages, and must be null or last for ever. */
#define BTHREAD_ID_LOCATION __FILE__ ":" BTHREAD_ID_QUOTE_VALUE(__LINE__)

#ifdef __cplusplus
extern "C" {
#endif

/* Creates an unlocked id for the data. on_error runs with the id locked, and must see to it that
 * the id is unlocked or destroyed, at once or later; a null one destroys it. ENOMEM. */
BTHREAD_API int bthread_id_create(bthread_id_t* id, void* data,
                                  int (*on_error)(bthread_id_t id, void* data, int code));

/* The same, and value + 1 to value + range - 1 name the id too. EINVAL outside 1..1024. */
BTHREAD_API int bthread_id_create_ranged(bthread_id_t* id, void* data,
                                         int (*on_error)(bthread_id_t id, void* data, int code),
                                         int range);

/* Parks until the id is locked, and stores its data in *data unless that is null. EINVAL if it is
 * destroyed first; EPERM if it is about to be. */
#define bthread_id_lock(id, data) bthread_id_lock_verbose(id, data, BTHREAD_ID_LOCATION)
BTHREAD_API int bthread_id_lock_verbose(bthread_id_t id, void** data, const char* location);

/* Also widens the range to `range`, if that is more. EINVAL outside 0..1024. */
#define bthread_id_lock_and_reset_range(id, data, range) \
  bthread_id_lock_and_reset_range_verbose(id, data, range, BTHREAD_ID_LOCATION)
BTHREAD_API int bthread_id_lock_and_reset_range_verbose(bthread_id_t id, void** data, int range,
                                                        const char* location);

/* EBUSY if the id is locked. */
BTHREAD_API int bthread_id_trylock(bthread_id_t id, void** data);

/* If errors are queued, the lock passes to on_error for the oldest, and its result is returned.
 * EPERM if the id is not locked. Parks only if on_error does. */
BTHREAD_API int bthread_id_unlock(bthread_id_t id);

/* Locks the id, runs on_error with this very id value and returns its result. If the id is locked
 * already, queues the error and returns 0, or ENOMEM. Parks only if on_error does. */
#define bthread_id_error(id, code) bthread_id_error_verbose(id, code, BTHREAD_ID_LOCATION)
BTHREAD_API int bthread_id_error_verbose(bthread_id_t id, int code, const char* location);

/* Drops queued errors, and wakes lockers and joiners. EPERM if the id is not locked. */
BTHREAD_API int bthread_id_unlock_and_destroy(bthread_id_t id);

/* Until the next unlock, lockers get EPERM instead of waiting. EPERM if the id is not locked. */
BTHREAD_API int bthread_id_about_to_destroy(bthread_id_t id);

/* Destroys an unlocked id. EPERM if it is locked. */
BTHREAD_API int bthread_id_cancel(bthread_id_t id);

/* Parks until the id is destroyed; 0 at once if it has been. EINVAL if it was never issued. */
BTHREAD_API int bthread_id_join(bthread_id_t id);

/* ---- Lists of ids. Not thread-safe. All-zero bytes are an empty list. ---- */

/* The two numbers are ignored. */
BTHREAD_API int bthread_id_list_init(bthread_id_list_t* list, unsigned size,
                                     unsigned conflict_size);
/* Leaves the ids as they are. */
BTHREAD_API void bthread_id_list_destroy(bthread_id_list_t* list);
/* The entries of destroyed ids are reused. ENOMEM. */
BTHREAD_API int bthread_id_list_add(bthread_id_list_t* list, bthread_id_t id);
BTHREAD_API void bthread_id_list_swap(bthread_id_list_t* a, bthread_id_list_t* b);

/* Empties the list and sends the error to each id that was in it. */
BTHREAD_API int bthread_id_list_reset(bthread_id_list_t* list, int code);

/* The same, holding the mutex while the list is emptied but not while the errors are sent. */
BTHREAD_API int bthread_id_list_reset_pthreadsafe(bthread_id_list_t* list, int code,
                                                  pthread_mutex_t* mutex);
BTHREAD_API int bthread_id_list_reset_bthreadsafe(bthread_id_list_t* list, int code,
                                                  bthread_mutex_t* mutex);

/* ---- What the calls below use to pass a text where the program's std::string is not the
 * library's. A text is `size` bytes, and may be null if that is 0. Each can also give ENOMEM. ----
 */

/* An error calls relay(on_error, id, data, code, text, size), unless on_error is null. */
typedef int (*bthread_id_relay_t)(void (*on_error)(void), bthread_id_t id, void* data, int code,
                                  const char* text, size_t size);
BTHREAD_API int bthread_id_create_relayed(bthread_id_t* id, void* data, bthread_id_relay_t relay,
                                          void (*on_error)(void), int range);
BTHREAD_API int bthread_id_error_bytes(bthread_id_t id, int code, const char* text, size_t size,
                                       const char* location);
/* At most one of the mutexes may be given. */
BTHREAD_API int bthread_id_list_reset_bytes(bthread_id_list_t* list, int code, const char* text,
                                            size_t size, pthread_mutex_t* pthread_mutex,
                                            bthread_mutex_t* bthread_mutex);

#ifdef __cplusplus
} /* extern "C" */

/* ---- The same with a text beside each code. Either kind of error reaches either kind of id: the
 * text is then dropped, or empty. ---- */

#define bthread_id_error2(id, code, text) \
  bthread_id_error2_verbose(id, code, text, BTHREAD_ID_LOCATION)

extern "C++" {
#if defined(BTHREAD_ID_OUT_OF_LINE) || (defined(_GLIBCXX_USE_CXX11_ABI) && _GLIBCXX_USE_CXX11_ABI)
BTHREAD_API int bthread_id_create2(bthread_id_t* id, void* data,
                                   int (*on_error)(bthread_id_t id, void* data, int code,
                                                   const std::string& text));
BTHREAD_API int bthread_id_create2_ranged(bthread_id_t* id, void* data,
                                          int (*on_error)(bthread_id_t id, void* data, int code,
                                                          const std::string& text),
                                          int range);

BTHREAD_API int bthread_id_error2_verbose(bthread_id_t id, int code, const std::string& text,
                                          const char* location);

BTHREAD_API int bthread_id_list_reset2(bthread_id_list_t* list, int code, const std::string& text);
BTHREAD_API int bthread_id_list_reset2_pthreadsafe(bthread_id_list_t* list, int code,
                                                   const std::string& text, pthread_mutex_t* mutex);
BTHREAD_API int bthread_id_list_reset2_bthreadsafe(bthread_id_list_t* list, int code,
                                                   const std::string& text, bthread_mutex_t* mutex);
#else
/* The same calls for libc++, and for the old ABI of libstdc++. Their string types have other
 * mangled names, so these do not clash with the library's definitions. */
namespace bthread {
namespace header_detail {

using IdTextHandler = int (*)(bthread_id_t id, void* data, int code, const std::string& text);

/* A template, so that each string type has a relay of its own in a program that mixes them. */
template <typename String>
int RelayIdError(void (*on_error)(), bthread_id_t id, void* data, int code, const char* text,
                 size_t size) {
  String copy;
#ifdef __cpp_exceptions
  try {
    copy.assign(text, size);
  } catch (...) { /* The id is locked, so the handler must run even without its text. */
    copy.clear();
  }
#else
  copy.assign(text, size);
#endif
  return reinterpret_cast<IdTextHandler>(on_error)(id, data, code, copy);
}

}  // namespace header_detail
}  // namespace bthread

inline int bthread_id_create2_ranged(bthread_id_t* id, void* data,
                                     bthread::header_detail::IdTextHandler on_error, int range) {
  return bthread_id_create_relayed(id, data, bthread::header_detail::RelayIdError<std::string>,
                                   reinterpret_cast<void (*)()>(on_error), range);
}
inline int bthread_id_create2(bthread_id_t* id, void* data,
                              bthread::header_detail::IdTextHandler on_error) {
  return bthread_id_create2_ranged(id, data, on_error, 1);
}

inline int bthread_id_error2_verbose(bthread_id_t id, int code, const std::string& text,
                                     const char* location) {
  return bthread_id_error_bytes(id, code, text.data(), text.size(), location);
}

inline int bthread_id_list_reset2(bthread_id_list_t* list, int code, const std::string& text) {
  return bthread_id_list_reset_bytes(list, code, text.data(), text.size(), nullptr, nullptr);
}
inline int bthread_id_list_reset2_pthreadsafe(bthread_id_list_t* list, int code,
                                              const std::string& text, pthread_mutex_t* mutex) {
  if (mutex == nullptr) return EINVAL;
  return bthread_id_list_reset_bytes(list, code, text.data(), text.size(), mutex, nullptr);
}
inline int bthread_id_list_reset2_bthreadsafe(bthread_id_list_t* list, int code,
                                              const std::string& text, bthread_mutex_t* mutex) {
  if (mutex == nullptr) return EINVAL;
  return bthread_id_list_reset_bytes(list, code, text.data(), text.size(), nullptr, mutex);
}
#endif
}
#endif

#endif /* BTHREAD_ID_H */
