#pragma once

#include <pthread.h>

namespace bthread::internal {

// Whether a thread that the caller creates with these would not have the workers' CPUs and policy.
bool NeedsOwnScheduling(const pthread_attr_t& attr);

// Puts a bthread's policy, priority and CPUs into `attr`.
void DescribeScheduling(pthread_t id, pthread_attr_t* attr);

// The CPUs, and any explicit policy. Returns 0 or an error number.
int CopyScheduling(const pthread_attr_t& from, pthread_attr_t* to);

}  // namespace bthread::internal
