#define BTHREAD_ID_OUT_OF_LINE  // The library defines the calls, whatever its own string type.

#include "id/id_list.h"

#include <bthread/bthread.h>
#include <bthread/id.h>

#include <utility>

#include "base/opaque.h"
#include "id/id_slot.h"

namespace bthread::internal {
namespace {

// For the forms that take no mutex.
struct NoMutex {};

int Lock(NoMutex* /*mutex*/) { return 0; }
int Lock(pthread_mutex_t* mutex) { return pthread_mutex_lock(mutex); }
int Lock(bthread_mutex_t* mutex) { return bthread_mutex_lock(mutex); }
void Unlock(NoMutex* /*mutex*/) {}
void Unlock(pthread_mutex_t* mutex) { pthread_mutex_unlock(mutex); }
void Unlock(bthread_mutex_t* mutex) { bthread_mutex_unlock(mutex); }

// The ids that were taken out of a list. A handler may leave by bthread_exit().
struct TakenIds : IdList {
  explicit TakenIds(bthread_id_list_t* list)
      : IdList(std::exchange(*Unwrap<IdList>(list), IdList())) {}
  ~TakenIds() { Release(); }
  TakenIds(const TakenIds&) = delete;
  TakenIds& operator=(const TakenIds&) = delete;
};

// The list is emptied first, so a handler may add to it, reset it or free it.
template <typename Mutex>
int Reset(bthread_id_list_t* list, int code, const std::string* text, Mutex* mutex) {
  if (list == nullptr || mutex == nullptr) return EINVAL;
  if (const int error = Lock(mutex)) return error;
  const TakenIds ids(list);
  Unlock(mutex);
  for (const bthread_id_t id : ids) {
    if (IdSlot* slot = IdSlot::Find(id)) slot->SendError(id, code, text, "bthread_id_list_reset");
  }
  return 0;
}

}  // namespace
}  // namespace bthread::internal

using namespace bthread::internal;

int bthread_id_list_init(bthread_id_list_t* list, unsigned /*size*/, unsigned /*conflict_size*/) {
  if (list == nullptr) return EINVAL;
  *Unwrap<IdList>(list) = IdList();
  return 0;
}

void bthread_id_list_destroy(bthread_id_list_t* list) {
  if (list != nullptr) Unwrap<IdList>(list)->Release();
}

int bthread_id_list_add(bthread_id_list_t* list, bthread_id_t id) {
  if (list == nullptr) return EINVAL;
  if (Unwrap<IdList>(list)->Add(id, IdSlot::Exists)) return 0;
  return NoMemoryTo("add to a bthread_id list");
}

void bthread_id_list_swap(bthread_id_list_t* a, bthread_id_list_t* b) {
  if (a != nullptr && b != nullptr) std::swap(*Unwrap<IdList>(a), *Unwrap<IdList>(b));
}

int bthread_id_list_reset(bthread_id_list_t* list, int code) {
  NoMutex none;
  return Reset(list, code, nullptr, &none);
}

int bthread_id_list_reset_pthreadsafe(bthread_id_list_t* list, int code, pthread_mutex_t* mutex) {
  return Reset(list, code, nullptr, mutex);
}

int bthread_id_list_reset_bthreadsafe(bthread_id_list_t* list, int code, bthread_mutex_t* mutex) {
  return Reset(list, code, nullptr, mutex);
}

int bthread_id_list_reset2(bthread_id_list_t* list, int code, const std::string& text) {
  NoMutex none;
  return Reset(list, code, &text, &none);
}

int bthread_id_list_reset2_pthreadsafe(bthread_id_list_t* list, int code, const std::string& text,
                                       pthread_mutex_t* mutex) {
  return Reset(list, code, &text, mutex);
}

int bthread_id_list_reset2_bthreadsafe(bthread_id_list_t* list, int code, const std::string& text,
                                       bthread_mutex_t* mutex) {
  return Reset(list, code, &text, mutex);
}

int bthread_id_list_reset_bytes(bthread_id_list_t* list, int code, const char* text, size_t size,
                                pthread_mutex_t* pthread_mutex, bthread_mutex_t* bthread_mutex) {
  if (pthread_mutex != nullptr && bthread_mutex != nullptr) return EINVAL;
  std::string copy;
  if (const int error = CopyText(text, size, &copy)) return error;
  if (pthread_mutex != nullptr) return Reset(list, code, &copy, pthread_mutex);
  if (bthread_mutex != nullptr) return Reset(list, code, &copy, bthread_mutex);
  return bthread_id_list_reset2(list, code, copy);
}
