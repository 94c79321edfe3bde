// Ids as text, for status pages. Both may throw std::bad_alloc.
#pragma once

#include <bthread/types.h>

#include <string>

namespace bthread::internal {

// Any value's state: its range, its lock, its waiters and its queued errors.
std::string DescribeId(bthread_id_t id);

// How many ids there are.
std::string DescribeIdPool();

}  // namespace bthread::internal
