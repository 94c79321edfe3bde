// Each mutex has at most one holder and each waiter one mutex, so the graph is a set of chains.
// Only a new wait can close one into a cycle, and the waiter follows its chain before it parks.

#include "debug/deadlock.h"

#include <unistd.h>

#include <cinttypes>
#include <mutex>
#include <new>
#include <unordered_map>
#include <utility>
#include <vector>

#include "base/errno_guard.h"
#include "base/flags.h"
#include "base/lifecycle.h"
#include "debug/inspector.h"
#include "debug/output.h"
#include "debug/symbols.h"
#include "debug/text.h"
#include "debug/tool_call.h"
#include "debug/worker_record.h"
#include "sync/contention.h"

namespace bthread::internal {
namespace {

// A bthread's id, or a plain thread's, which is always too small to have a version.
using Actor = uint64_t;

Actor CurrentActor() {
  const TaskMeta* task = CurrentTask();
  return task != nullptr ? task->id() : CurrentThreadId();
}

std::string Describe(Actor actor) {
  if (VersionOf(actor) == 0) return Format("thread %" PRIu64, actor);
  const TaskMeta* task = FindRunningTask(actor);
  const std::optional<TaskSnapshot> snapshot = task == nullptr ? std::nullopt : TakeSnapshot(*task);
  if (!snapshot || snapshot->id != actor) return Format("bthread %" PRIu64 " (ended)", actor);
  return Format("bthread %" PRIu64 " \"%s\"", actor,
                EscapedName(snapshot->attributes.name, Syntax::kText).c_str());
}

struct Wait {
  Actor waiter;
  const void* mutex;
  StackTrace trace;
};

struct Graph {
  // The waits that lead from `start` back to it; empty if none do.
  std::vector<Wait> CycleThrough(Actor start) const {
    std::vector<const Wait*> chain;
    // The chain may run into a cycle that `start` is no part of.
    for (Actor actor = start; chain.size() < waits.size();) {
      const auto wait = waits.find(actor);
      const auto holder = wait == waits.end() ? holders.end() : holders.find(wait->second.mutex);
      if (holder == holders.end()) break;
      chain.push_back(&wait->second);
      actor = holder->second;
      if (actor != start) continue;
      std::vector<Wait> cycle;
      cycle.reserve(chain.size());
      for (const Wait* link : chain) cycle.push_back(*link);
      return cycle;
    }
    return {};
  }

  std::unordered_map<const void*, Actor> holders;
  std::unordered_map<Actor, Wait> waits;
};

std::mutex g_graph_mutex;
Graph* g_graph = nullptr;  // Made on first use, and dropped when detection is turned off.

BTHREAD_AT_LOAD void Subscribe() {
  AtForkInChild([] {
    new (&g_graph_mutex) std::mutex();
    g_graph = nullptr;
  });
}

// If memory runs out the graph lacks an edge, which can hide a cycle but not invent one.
template <typename Action>
void WithGraph(Action action) {
  const ErrnoGuard keep_errno;
  const std::lock_guard<std::mutex> lock(g_graph_mutex);
  if (!LocksAreWatched(kTrackMutexOwners)) return;
  try {
    if (g_graph == nullptr) g_graph = new Graph;
    action(*g_graph);
  } catch (const std::bad_alloc&) {
    static RateLimit limit;
    if (limit.Allow()) LogError("deadlocks may go unreported: memory has run out (RLIMIT_AS)");
  }
}

int Report(const std::vector<Wait>& cycle) {
  Symbolizer symbolizer;
  Output out(STDERR_FILENO);
  out << Format("bthread: deadlock: a cycle of %zu waiting for each other's mutexes\n",
                cycle.size());
  for (size_t i = 0; i < cycle.size(); ++i) {
    out << Format("  %s waits for mutex %p, held by %s\n", Describe(cycle[i].waiter).c_str(),
                  cycle[i].mutex, Describe(cycle[(i + 1) % cycle.size()].waiter).c_str())
        << symbolizer.Describe(cycle[i].trace);
  }
  return out.Flush();
}

bool SetDetection(int64_t on) {
  const std::lock_guard<std::mutex> lock(g_graph_mutex);
  if (on != 0) {
    g_lock_watchers.fetch_or(kTrackMutexOwners, memory_order_relaxed);
  } else {
    g_lock_watchers.fetch_and(~kTrackMutexOwners, memory_order_relaxed);
    delete std::exchange(g_graph, nullptr);
  }
  return true;
}

}  // namespace
}  // namespace bthread::internal

BTHREAD_DEFINE_FLAG(bool, fLB, bthread_detect_deadlocks, false,
                    "Report cycles of waits for mutexes, at the cost of much slower locking", 0, 1,
                    nullptr, bthread::internal::SetDetection);

namespace bthread::internal {

void ResumeDeadlockDetection() {
  if (ReadFlag(FLAGS_bthread_detect_deadlocks)) SetDetection(1);
}

std::string DescribeHolder(const void* mutex) {
  Actor holder = 0;
  WithGraph([&](const Graph& graph) {
    const auto found = graph.holders.find(mutex);
    if (found != graph.holders.end()) holder = found->second;
  });
  return holder == 0 ? "" : Describe(holder);
}

void OnMutexAcquired(const void* mutex) {
  const Actor self = CurrentActor();
  WithGraph([&](Graph& graph) {
    graph.waits.erase(self);
    graph.holders[mutex] = self;
  });
}

void OnMutexReleased(const void* mutex) {
  WithGraph([&](Graph& graph) { graph.holders.erase(mutex); });
}

void OnMutexBlocked(const void* mutex) {
  Wait wait{CurrentActor(), mutex, {}};
  wait.trace.CaptureHere();
  std::vector<Wait> cycle;
  WithGraph([&](Graph& graph) {
    // One that was woken and lost the mutex again has been in the graph all along.
    if (graph.waits.try_emplace(wait.waiter, wait).second) cycle = graph.CycleThrough(wait.waiter);
  });
  if (!cycle.empty()) RunTool([&] { return Report(cycle); });
}

}  // namespace bthread::internal
