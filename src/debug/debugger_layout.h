// Tells tools/gdb/bthread_gdb.py where things are, so that it needs no debug information.
#pragma once

namespace bthread::internal {

// Fills in the exported bthread_debug_layout.
void PublishDebuggerLayout();

}  // namespace bthread::internal
