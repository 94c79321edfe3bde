#pragma once

#include <cstddef>

namespace bthread::internal {

// From 0 to count - 1, for a count below 2^32. It is quick and even, but not hard to predict.
size_t RandomBelow(size_t count);

}  // namespace bthread::internal
