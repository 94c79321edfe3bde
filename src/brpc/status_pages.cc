// What brpc's built-in pages show of bthreads, ids and contention.

#include <bthread/debug.h>

#include <cstdlib>
#include <memory>

#include "debug/private_abi.h"
#include "declared_by_brpc.h"

namespace bthread {
namespace {

// Prints the text that `describe` makes, or why it could not. Returns false, having printed
// nothing, if its subject is gone.
template <typename... Arguments, typename Describe>
bool Print(std::ostream& out, Describe describe, Arguments... arguments) {
  char* text = nullptr;
  const int error = describe(arguments..., &text);
  if (error == EINVAL) return false;
  const std::unique_ptr<char, void (*)(void*)> owner(text, free);
  out << (error == 0 ? text : "there is no memory for this report\n");
  return true;
}

}  // namespace

void print_task(std::ostream& out, bthread_t tid, bool trace, bool quiet_if_gone) {
  if (tid != INVALID_BTHREAD && Print(out, bthread_private_describe_bthreads, tid, trace)) return;
  if (!quiet_if_gone) out << "bthread=" << tid << " : not exist now\n";
}

void print_living_tasks(std::ostream& out, bool trace) {
  Print(out, bthread_private_describe_bthreads, INVALID_BTHREAD, trace);
}

void id_status(bthread_id_t id, std::ostream& out) { Print(out, bthread_private_describe_id, id); }

void id_pool_status(std::ostream& out) { Print(out, bthread_private_describe_id_pool); }

// A list is one block, or none while it is empty.
size_t get_sizes(const bthread_id_list_t* list, size_t* counts, size_t n) {
  if (list == nullptr || counts == nullptr || n == 0) return 0;
  const size_t size = bthread_private_id_list_size(list);
  if (size == 0) return 0;
  *counts = size;
  return 1;
}

bool ContentionProfilerStart(const char* file) {
  return file != nullptr && bthread_contention_profile_start(file) == 0;
}

void ContentionProfilerStop() { bthread_contention_profile_stop(); }

}  // namespace bthread
