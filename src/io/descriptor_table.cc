#include "io/descriptor_table.h"

#include <fcntl.h>

#include <array>
#include <utility>

#include "base/lifecycle.h"
#include "base/populate.h"

namespace bthread::internal {
namespace {

constexpr int kLeafSize = 1 << 8;
constexpr int kBranchSize = 1 << 12;
constexpr int kRootSize = INT32_MAX / kLeafSize / kBranchSize + 1;

using Leaf = std::array<Descriptor, kLeafSize>;
using Branch = std::array<Atomic<Leaf*>, kBranchSize>;

using Root = std::array<Atomic<Branch*>, kRootSize>;

std::array<Atomic<Root*>, kMaxTags> g_roots{};
Atomic<uint64_t> g_tags_in_use{0};  // A bit for each.

Atomic<Branch*>& BranchLink(Root* root, int fd) { return (*root)[fd / kLeafSize / kBranchSize]; }
Atomic<Leaf*>& LeafLink(Branch* branch, int fd) { return (*branch)[fd / kLeafSize % kBranchSize]; }

void AbandonTable() {
  for (Atomic<Root*>& link : g_roots) link.store(nullptr, memory_order_relaxed);
}

Descriptor* AddDescriptor(int tag, int fd) {
  AtForkInChild(AbandonTable);
  g_tags_in_use.fetch_or(uint64_t{1} << tag, memory_order_relaxed);
  Root* root = Populate(g_roots[tag]);
  Branch* branch = root == nullptr ? nullptr : Populate(BranchLink(root, fd));
  Leaf* leaf = branch == nullptr ? nullptr : Populate(LeafLink(branch, fd));
  return leaf == nullptr ? nullptr : &(*leaf)[fd % kLeafSize];
}

}  // namespace

Descriptor* FindDescriptor(int tag, int fd) {
  Root* root = g_roots[tag].load(memory_order_acquire);
  Branch* branch = root == nullptr ? nullptr : BranchLink(root, fd).load(memory_order_acquire);
  Leaf* leaf = branch == nullptr ? nullptr : LeafLink(branch, fd).load(memory_order_acquire);
  return leaf == nullptr ? nullptr : &(*leaf)[fd % kLeafSize];
}

int Attach(int tag, Interest* interest) {
  Descriptor* descriptor = FindDescriptor(tag, interest->fd);
  if (BTHREAD_UNLIKELY(descriptor == nullptr)) {
    if (fcntl(interest->fd, F_GETFD) < 0) return EBADF;
    if ((descriptor = AddDescriptor(tag, interest->fd)) == nullptr) return ENOMEM;
  }
  if (std::exchange(interest->descriptor, descriptor) != descriptor) {
    interest->closings = descriptor->closings();
  }
  return 0;
}

int TagsWithDescriptors() {
  return 64 - __builtin_clzll(g_tags_in_use.load(memory_order_relaxed) | 1);
}

}  // namespace bthread::internal
