#include "id/pending_error.h"

#include <new>

#include "base/errno_guard.h"
#include "base/thread_cached_pool.h"

namespace bthread::internal {

PendingError::Owner PendingError::Create(bthread_id_t id, int code, const std::string* text,
                                         const char* location) {
  Owner error(ThreadCachedPool<PendingError>::Allocate());
  if (error == nullptr) return nullptr;
  *error = {id, code, error->slot, nullptr, location, nullptr};
  if (text == nullptr || text->empty()) return error;
  const ErrnoGuard keep_errno;
  try {
    error->text = new std::string(*text);
  } catch (const std::bad_alloc&) {
    return nullptr;
  }
  return error;
}

void PendingError::Deleter::operator()(PendingError* error) const {
  delete error->text;
  ThreadCachedPool<PendingError>::Free(error->slot);
}

}  // namespace bthread::internal
