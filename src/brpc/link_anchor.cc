// The part of the adapter that a program gets whether or not it names it.
//
// A weak definition or a weak reference takes nothing out of an archive, and butil has both. So the
// adapter's link line asks for the anchor below by name, and the anchor asks for the rest.

#include <bthread/bthread.h>
#include <bthread/unstable.h>
#include <gflags/gflags.h>

#include <tuple>

#include "declared_by_brpc.h"

DEFINE_int32(event_dispatcher_num, 1, "Event loops that brpc runs for each tag");

// butil's weak, blocking definition would beat libbthread.so's, being in the executable. This one
// is strong and in the executable too.
int bthread_connect(int fd, const sockaddr* address, socklen_t length) {
  return bthread_timed_connect(fd, address, length, nullptr);
}

extern "C" __attribute__((used)) const auto bthread_brpc_link_anchor =
    std::make_tuple(bthread_usleep, bthread_self, bthread_key_create, bthread_getspecific,
                    bthread::get_sizes, bthread::get_tls_task_group);
