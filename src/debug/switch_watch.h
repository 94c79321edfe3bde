// How a tool asks the scheduler to report every switch.
#pragma once

namespace bthread::internal {

// Between these, OnSwitch() and OnTaskEnd() run for every bthread. They nest, and the child of a
// fork starts with none in force.
void BeginWatchingSwitches();
void EndWatchingSwitches();

}  // namespace bthread::internal
