// Assertions of the library's own invariants, never of a caller's input. They are on where
// BTHREAD_CHECKED is defined: in debug and sanitizer builds, the simulator and the model checks.
#pragma once

#include "base/compiler.h"
#include "base/log.h"

#ifdef BTHREAD_CHECKED
#define BTHREAD_CHECK(condition) \
  (BTHREAD_LIKELY(condition)     \
       ? void()                  \
       : ::bthread::internal::Die("%s:%d: check failed: %s", __FILE__, __LINE__, #condition))
#else
#define BTHREAD_CHECK(condition) static_cast<void>(sizeof(static_cast<bool>(condition)))
#endif
