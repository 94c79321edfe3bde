#include "compat/pending_signals.h"

#include <sys/mman.h>

#include <utility>

#include "base/lifecycle.h"
#include "base/spin_lock.h"

namespace bthread::internal {

struct PendingSignals::Entry {
  siginfo_t info;
  Entry* next;
};

namespace {

using Entry = PendingSignals::Entry;

// A handler may not call malloc.
SpinLock g_lock;
Entry* g_unused = nullptr;

BTHREAD_AT_LOAD void Subscribe() {
  AtForkInChild([] {
    g_unused = nullptr;
    g_lock.unlock();
  });
}

Entry* NewEntry() {
  constexpr size_t kBatch = 120;
  const SpinGuard guard(g_lock);
  if (g_unused == nullptr) {
    void* memory = mmap(nullptr, kBatch * sizeof(Entry), PROT_READ | PROT_WRITE,
                        MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (memory == MAP_FAILED) return nullptr;
    g_unused = static_cast<Entry*>(memory);
    for (size_t i = 0; i + 1 < kBatch; ++i) g_unused[i].next = &g_unused[i + 1];
  }
  return std::exchange(g_unused, g_unused->next);
}

void DeleteEntry(Entry* entry) {
  const SpinGuard guard(g_lock);
  entry->next = std::exchange(g_unused, entry);
}

// The link to the first entry for that signal from `link` on, or the null link at the end.
Entry** Find(Entry** link, int signal) {
  while (*link != nullptr && (*link)->info.si_signo != signal) link = &(*link)->next;
  return link;
}

}  // namespace

bool PendingSignals::Add(const siginfo_t& info) {
  const SignalSet bit = SignalBit(info.si_signo);
  if ((signals() & bit) != 0 && info.si_signo <= SIGSYS) return true;
  Entry* entry = NewEntry();
  if (entry == nullptr) return false;
  *entry = {info, nullptr};
  *Find(&first_, 0) = entry;
  signals_.set(signals() | bit);
  return true;
}

bool PendingSignals::Take(SignalSet wanted, siginfo_t* info) {
  if ((signals() & wanted) == 0) return false;
  const int signal = LowestSignal(signals() & wanted);
  Entry** link = Find(&first_, signal);
  *info = (*link)->info;
  DeleteEntry(std::exchange(*link, (*link)->next));
  if (*Find(link, signal) == nullptr) signals_.set(signals() & ~SignalBit(signal));
  return true;
}

}  // namespace bthread::internal
