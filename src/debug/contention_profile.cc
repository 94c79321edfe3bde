// Time spent waiting for locks, by the stack of the waiter.
//
// The waiter takes its stack trace while it holds the lock that it has waited for, which lengthens
// the others' waits. So short waits are sampled, in proportion to their length, and weighted to
// make up for it.

#include <bthread/debug.h>

#include <algorithm>
#include <cinttypes>
#include <fstream>
#include <map>
#include <memory>
#include <mutex>
#include <new>
#include <utility>

#include "base/errno_guard.h"
#include "base/lifecycle.h"
#include "debug/output.h"
#include "debug/symbols.h"
#include "debug/text.h"
#include "debug/tool_call.h"
#include "sync/contention.h"

namespace bthread::internal {
namespace {

constexpr Nanos kAlwaysSampled = 100 * kMicrosecond;
constexpr size_t kMaxStacks = 16384;  // At about a kilobyte each.

struct Totals {
  Nanos waited = 0;
  double waits = 0;
};

struct Profile {
  ReportFile file;
  const Nanos began = Now();
  std::map<StackTrace, Totals> stacks;
  uint64_t discarded = 0;
};

std::mutex g_profile_mutex;
Profile* g_profile = nullptr;

BTHREAD_AT_LOAD void Subscribe() {
  AtForkInChild([] {
    new (&g_profile_mutex) std::mutex();
    g_lock_watchers.fetch_and(~kProfileContention, memory_order_relaxed);
    if (Profile* profile = std::exchange(g_profile, nullptr)) profile->file.Close();
  });
}

// The clock's low bits, well mixed, stand in for a random number.
bool IsSampled(Nanos waited) {
  constexpr uint64_t kGoldenRatio = 0x9e3779b97f4a7c15;
  const uint64_t draw = static_cast<uint64_t>(Now()) * kGoldenRatio >> 32;
  return static_cast<Nanos>(draw % kAlwaysSampled) < waited;
}

bool IsLockingCode(const Symbolizer::Code& code) {
  static constexpr const char* kPrefixes[] = {
      "bthread_mutex_",  "bthread_rwlock_",  "bthread_sem_",     "bthread_cond_",
      "bthread_compat_", "bthread::Mutex::", "bthread::RWLock",  "bthread::ConditionVariable::",
      "std::lock_guard", "std::unique_lock", "std::shared_lock", "std::scoped_lock"};
  const std::string& function = code.frames.back().function;
  return code.internal ||
         std::any_of(std::begin(kPrefixes), std::end(kPrefixes),
                     [&](const char* prefix) { return StartsWith(function, prefix); });
}

// pprof ranks by the innermost frame, which should be the code that asked for the lock.
std::string Addresses(const StackTrace& trace, Symbolizer* symbolizer) {
  const uintptr_t* first = std::find_if(trace.begin(), trace.end(), [&](uintptr_t address) {
    return !IsLockingCode(symbolizer->CallBefore(address));
  });
  if (first == trace.end()) first = trace.begin();
  std::string text;
  for (const uintptr_t* address = first; address != trace.end(); ++address) {
    // pprof steps back from a return address to its call in all frames but the innermost.
    text += Format(" 0x%" PRIxPTR, *address - (address == first ? 1 : 0));
  }
  return text;
}

int Write(Profile* profile) {
  Output out(profile->file.fd());
  out << "--- contention:\ncycles/second = 1000000000\nsampling period = 1\n"
      << Format("ms since reset = %" PRId64 "\n", (Now() - profile->began) / kMillisecond)
      << Format("discarded samples = %" PRIu64 "\n", profile->discarded);
  Symbolizer symbolizer;
  for (const auto& [trace, totals] : profile->stacks) {
    out << Format("%" PRId64 " %.0f @", totals.waited, totals.waits)
        << Addresses(trace, &symbolizer) << "\n";
  }
  out << "--- Memory map: ---\n";
  std::ifstream maps("/proc/self/maps");
  for (std::string line; std::getline(maps, line);) {
    if (line.find('/') != std::string::npos) out << line << "\n";  // Not the stacks' thousands.
  }
  return profile->file.Finish(&out);
}

}  // namespace

void OnContention(const void* /*lock*/, Nanos waited) {
  if (!IsSampled(waited)) return;
  const ErrnoGuard keep_errno;
  StackTrace trace;
  trace.CaptureHere();

  const std::lock_guard<std::mutex> lock(g_profile_mutex);
  if (g_profile == nullptr || trace.empty()) return;
  if (g_profile->stacks.size() == kMaxStacks && g_profile->stacks.count(trace) == 0) {
    ++g_profile->discarded;
    return;
  }
  try {
    Totals& totals = g_profile->stacks[trace];
    const Nanos weight = std::max(waited, kAlwaysSampled);
    totals.waited += weight;
    totals.waits += static_cast<double>(weight) / static_cast<double>(waited);
  } catch (const std::bad_alloc&) {
    ++g_profile->discarded;
  }
}

}  // namespace bthread::internal

using namespace bthread::internal;

int bthread_contention_profile_start(const char* path) {
  return RunTool([path] {
    const std::lock_guard<std::mutex> lock(g_profile_mutex);
    if (g_profile != nullptr) return EBUSY;
    auto profile = std::make_unique<Profile>();
    if (const int error = profile->file.Open(path)) return error;
    g_profile = profile.release();
    g_lock_watchers.fetch_or(kProfileContention, memory_order_relaxed);
    return 0;
  });
}

int bthread_contention_profile_stop() {
  return RunTool([] {
    std::unique_lock<std::mutex> lock(g_profile_mutex);
    const std::unique_ptr<Profile> profile(std::exchange(g_profile, nullptr));
    g_lock_watchers.fetch_and(~kProfileContention, memory_order_relaxed);
    lock.unlock();
    return profile == nullptr ? EINVAL : Write(profile.get());
  });
}
