// The stack on which a worker handles signals, so that it can when a bthread's own is full.
#pragma once

namespace bthread::internal {

// Gives the calling thread one, unless it has one already or there is no memory for it.
void AddSignalStack();

// Frees the one that AddSignalStack() gave, if any.
void RemoveSignalStack();

}  // namespace bthread::internal
