// Strides for load balancers: stepping by a prime visits every member of a smaller set once.
#ifndef BTHREAD_BRPC_PRIME_OFFSET_H
#define BTHREAD_BRPC_PRIME_OFFSET_H

#include <bthread/types.h>

namespace bthread {

// A prime between 2^30 and 2^31, so that adding it to a position does not overflow 32 bits. The
// first is chosen at random; the second is always the same for a seed.
BTHREAD_API size_t prime_offset();
BTHREAD_API size_t prime_offset(size_t seed);

}  // namespace bthread

#endif  // BTHREAD_BRPC_PRIME_OFFSET_H
