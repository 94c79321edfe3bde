// Succeeds if the brpc adapter's headers and library are found.

#include <bthread/prime_offset.h>
#include <bthread/task_group.h>

int main() { return bthread::prime_offset() == 0 || bthread::TaskGroup::exists(0) ? 1 : 0; }
