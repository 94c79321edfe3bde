// The stacks that the debugging calls run on.
#pragma once

#include <cstddef>

namespace bthread::internal {

// Maps a stack whose lowest page is a guard. Null if it cannot.
void* MapToolStack(size_t bytes);

// The part of the template below that is the same for every body.
int RunTool(int (*body)(const void*), const void* data);

// Runs the body of a debugging call on this thread, but on a large stack of its own: symbolising
// needs more than a SMALL one has, and no other thread may be able to help. Returns what the body
// does, or ENOMEM if memory ran out. Leaves errno alone. The body must not park.
template <typename Body>
int RunTool(const Body& body) {
  return RunTool([](const void* data) -> int { return (*static_cast<const Body*>(data))(); },
                 &body);
}

}  // namespace bthread::internal
