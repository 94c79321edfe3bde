#pragma once

#include <bthread/types.h>

#include "sync/live_set.h"

namespace bthread::internal {

// What a bthread_id_list_t holds.
using IdList = LiveSet<bthread_id_t>;

}  // namespace bthread::internal
