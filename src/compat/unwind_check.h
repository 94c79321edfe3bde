// A handler may end its thread at any instruction, but an exception cannot leave at every one, and
// the process is terminated if it tries. A linker's stub may have no unwind table, and a function
// with destructors lets an exception through only at the calls that the compiler expects to throw.
#pragma once

namespace bthread::internal {

// Whether an exception would get from the caller to the function that has that return address.
bool CanThrowTo(const void* return_address);

}  // namespace bthread::internal
