#pragma once

namespace bthread::sim {

// From here on, operator new and mmap() give the same addresses in every run. Addresses decide
// which words share a cache line and which waiters share a lock, so random ones would change the
// results. Memory from mmap() is never used twice.
void UseFixedAddresses();

}  // namespace bthread::sim
