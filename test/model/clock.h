// Time in the models. Each reading of a clock moves it on by one step, or not, by chance. A wait
// with a deadline may time out at any moment, and then the clock jumps to that deadline.
#pragma once

#include "base/platform.h"

namespace bthread::model {

// For a model's constructor. A deadline beyond the horizon never comes.
void ResetClock(internal::Nanos step, internal::Nanos horizon = internal::kNever / 2);

}  // namespace bthread::model
