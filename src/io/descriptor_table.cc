#include "io/descriptor_table.h"

#include <fcntl.h>

#include <array>
#include <new>

#include "base/lifecycle.h"

namespace bthread::internal {
namespace {

constexpr int kLeafSize = 1 << 8;
constexpr int kBranchSize = 1 << 12;
constexpr int kRootSize = INT32_MAX / kLeafSize / kBranchSize + 1;

using Leaf = std::array<Descriptor, kLeafSize>;
using Branch = std::array<Atomic<Leaf*>, kBranchSize>;

std::array<Atomic<Branch*>, kRootSize> g_root{};

Atomic<Branch*>& BranchLink(int fd) { return g_root[fd / kLeafSize / kBranchSize]; }
Atomic<Leaf*>& LeafLink(Branch* branch, int fd) { return (*branch)[fd / kLeafSize % kBranchSize]; }

// Returns the node behind the link, new if need be, or null if there is no memory.
template <typename Node>
Node* Populate(Atomic<Node*>& link) {
  Node* found = link.load(memory_order_acquire);
  if (found != nullptr) return found;
  Node* made = new (std::nothrow) Node();
  // Release: publishes the empty node to the acquire loads of links in this file.
  if (made == nullptr || link.compare_exchange_strong(found, made, memory_order_acq_rel)) {
    return made;
  }
  delete made;
  return found;
}

void AbandonTable() {
  for (Atomic<Branch*>& link : g_root) link.store(nullptr, memory_order_relaxed);
}

}  // namespace

Descriptor* FindDescriptor(int fd) {
  Branch* branch = BranchLink(fd).load(memory_order_acquire);
  Leaf* leaf = branch == nullptr ? nullptr : LeafLink(branch, fd).load(memory_order_acquire);
  return leaf == nullptr ? nullptr : &(*leaf)[fd % kLeafSize];
}

int FindOrAddDescriptor(int fd, Descriptor** descriptor) {
  *descriptor = FindDescriptor(fd);
  if (BTHREAD_LIKELY(*descriptor != nullptr)) return 0;
  if (fcntl(fd, F_GETFD) < 0) return EBADF;
  AtForkInChild(AbandonTable);
  Branch* branch = Populate(BranchLink(fd));
  Leaf* leaf = branch == nullptr ? nullptr : Populate(LeafLink(branch, fd));
  if (leaf == nullptr) return ENOMEM;
  *descriptor = &(*leaf)[fd % kLeafSize];
  return 0;
}

}  // namespace bthread::internal
