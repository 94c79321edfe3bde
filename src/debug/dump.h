#pragma once

#include <bthread/types.h>

#include <string>

namespace bthread::internal {

// A status page: what bthread_dump_one() writes, after the fields that brpc shows. It is for one
// bthread or, given 0, for all. Returns 0, ENOMEM, or EINVAL if that bthread has ended.
int DumpToString(bthread_t only, bool with_stacks, std::string* text);

}  // namespace bthread::internal
