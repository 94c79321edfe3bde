#include <bthread/errno.h>

#include "base/compiler.h"

const int ESTOP = -20;

// Not inlined even by link-time optimisation, which would expose libc's `const` function again.
BTHREAD_NOINLINE int* bthread_errno_location() {
  BTHREAD_READS_THREAD_STATE();
  return __errno_location();
}
