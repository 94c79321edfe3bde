#pragma once

#include <bthread/types.h>

namespace bthread::internal {

class CancelTarget;

// bthread_start_background() for a bthread that can be cancelled. If the start fails, the target
// has not been touched.
int StartCancellable(CancelTarget* target, bthread_t* tid, const bthread_attr_t* attr,
                     void* (*fn)(void*), void* arg);

}  // namespace bthread::internal
