#pragma once

#include <pthread.h>

#include "sync/mutex.h"

namespace bthread::internal {

// Null if the mutex is glibc's.
Mutex* OurMutex(pthread_mutex_t* mutex);

}  // namespace bthread::internal
