// A plugin that holds the adapter, as a dlopen()ed brpc would.

#include <bthread/task_group.h>

namespace bthread {
extern __thread TaskGroup* tls_task_group;
}

extern "C" bool OnWorker() { return bthread::tls_task_group != nullptr; }
