#include "caches.h"

#include <algorithm>
#include <bitset>
#include <cstring>
#include <map>
#include <unordered_map>

#include "atomic_hooks.h"
#include "base/compiler.h"
#include "machine.h"

namespace bthread::sim {
namespace {

using instrumented::Location;

struct Line {
  std::bitset<kMaxCpus + kMaxOutsideThreads> holders;
  bool shared = false;  // It has more than one holder.
  Nanos busy_until = 0;
  uint64_t transfers = 0;
  const void* writer = nullptr;
};

std::unordered_map<uintptr_t, Line> g_lines;

enum class Access { kLoad, kStore, kUpdate };

// A plain store waits in the store buffer, and the thread goes on until its next fence.
void DrainStores(Machine* machine, const Thread* self) {
  machine->Spend(kAtomicUpdate + std::max<Nanos>(self->stores_done_at - self->clock, 0));
}

// Charges for an access. `code` names the line from now on, unless it is null.
void Touch(Location at, Access access, const void* code) {
  Thread* self = Machine::Self();
  if (self == nullptr) return;
  Machine* machine = Machine::Get();
  machine->MaybeStall();
  access == Access::kUpdate ? DrainStores(machine, self) : machine->Spend(kAtomicAccess);

  Line& line = g_lines[reinterpret_cast<uintptr_t>(at.address) / internal::kCacheLine];
  const bool writes = access != Access::kLoad;
  if (code != nullptr) line.writer = code;
  if (line.holders[self->cpu] && !(writes && line.shared)) return;
  if (line.holders.any()) {
    machine->CatchUp();
    ++line.transfers;
    const Nanos start = std::max(self->clock, line.busy_until);
    line.busy_until = start + (line.shared && !writes ? kSharedLineCopy : kLineTransfer);
    if (access == Access::kStore) {
      self->stores_done_at = std::max(self->stores_done_at, start + kLineTransfer);
    } else {
      machine->Spend(start + kLineTransfer - self->clock);
      machine->CatchUp();
    }
  }
  if (writes) line.holders.reset();
  line.holders.set(self->cpu);
  line.shared = line.holders.count() > 1;
}

uint64_t Read(Location at) {
  uint64_t value = 0;
  memcpy(&value, at.address, at.bytes);
  return value;
}

void Write(Location at, uint64_t value) { memcpy(const_cast<void*>(at.address), &value, at.bytes); }

}  // namespace

std::vector<LineTraffic> TrafficByWriter() {
  std::map<const void*, LineTraffic> by_writer;
  for (const auto& [address, line] : g_lines) {
    if (line.transfers == 0) continue;
    LineTraffic& traffic = by_writer[line.writer];
    traffic = {line.writer, traffic.lines + 1, traffic.transfers + line.transfers};
  }
  std::vector<LineTraffic> sorted;
  sorted.reserve(by_writer.size());
  for (const auto& [writer, traffic] : by_writer) sorted.push_back(traffic);
  std::stable_sort(sorted.begin(), sorted.end(), [](const LineTraffic& a, const LineTraffic& b) {
    return a.transfers > b.transfers;
  });
  return sorted;
}

void ResetTraffic() {
  for (auto& [address, line] : g_lines) line.transfers = 0;
}

}  // namespace bthread::sim

namespace bthread::instrumented {

using namespace sim;

uint64_t Load(Location at, std::memory_order /*order*/, Site /*site*/) {
  Touch(at, Access::kLoad, nullptr);
  return Read(at);
}

void Store(Location at, uint64_t value, std::memory_order order, Site /*site*/) {
  Touch(at, order == std::memory_order_seq_cst ? Access::kUpdate : Access::kStore,
        __builtin_return_address(0));
  Write(at, value);
}

uint64_t Modify(Location at, Operation operation, uint64_t operand, std::memory_order /*order*/,
                Site site) {
  // A lock is named after its unlock, which is always inlined into the code that it guards.
  const bool locks = operation == Operation::kExchange && strcmp(site.function, "try_lock") == 0;
  Touch(at, Access::kUpdate, locks ? nullptr : __builtin_return_address(0));
  const uint64_t before = Read(at);
  Write(at, Apply(operation, before, operand, at.bytes));
  return before;
}

bool CompareExchange(Location at, uint64_t* expected, uint64_t desired, bool /*weak*/,
                     std::memory_order /*order*/, std::memory_order /*failure_order*/,
                     Site /*site*/) {
  Touch(at, Access::kUpdate, __builtin_return_address(0));
  const bool matches = Read(at) == *expected;
  *expected = Read(at);
  if (matches) Write(at, desired);
  return matches;
}

void Fence(Site /*site*/) {
  if (const Thread* self = Machine::Self()) DrainStores(Machine::Get(), self);
}

void FenceAfterRmw(Site /*site*/) {}

}  // namespace bthread::instrumented
