#pragma once

#include <string>

#include "simulation.h"

namespace bthread::sim {

// The cache lines that moved most, each named after the function that last wrote it, with its share
// of all transfers and how many such lines there are.
std::string DescribeBusiestLines(const Outcome& outcome, int count);

}  // namespace bthread::sim
