#pragma once

#include <bthread/types.h>

#include <string>

namespace bthread::internal {

// The text of bthread_dump() and its kin, for one bthread or, given 0, for all. Returns 0, ENOMEM,
// or EINVAL if that bthread has ended.
int DumpToString(bthread_t only, bool with_stacks, std::string* text);

}  // namespace bthread::internal
