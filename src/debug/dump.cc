// A dump gathers first and symbolises and writes afterwards, so that a slow reader holds nobody up.

#include "debug/dump.h"

#include <bthread/debug.h>

#include <algorithm>
#include <cinttypes>
#include <deque>
#include <map>
#include <vector>

#include "base/errno_guard.h"
#include "debug/deadlock.h"
#include "debug/inspector.h"
#include "debug/output.h"
#include "debug/symbols.h"
#include "debug/text.h"
#include "debug/tool_call.h"
#include "debug/worker_record.h"
#include "sched/task_control.h"

namespace bthread::internal {
namespace {

using Phase = TaskSnapshot::Phase;

enum class State : uint8_t { kRunning, kRunnable, kWaiting };

struct Entry {
  TaskSnapshot snapshot;
  State state;
  const StackTrace* trace;     // Or null.
  const WorkerRecord* worker;  // Or null.
  bthread_t joined;            // Whom it waits to join, or 0.
};

// Sorted. Being in a run queue is all that tells a woken bthread from a waiting one.
std::vector<const TaskMeta*> QueuedTasks() {
  std::vector<const TaskMeta*> tasks;
  const TaskControl* control = TaskControl::IfStarted();
  if (control == nullptr) return tasks;
  for (const WorkerPool* pool : control->pools()) {
    for (int index = 0; index < pool->group_count(); ++index) {
      pool->group(index)->queues().Peek([&](const TaskMeta* task) { tasks.push_back(task); });
    }
  }
  std::sort(tasks.begin(), tasks.end());
  return tasks;
}

const WorkerRecord* WorkerRunning(const TaskMeta* task) {
  const WorkerRecord* record = WorkerRecord::First();
  while (record != nullptr && record->group->running_bthread() != task) record = record->next;
  return record;
}

// The id of the bthread whose TaskMeta is at `object`, or 0. A bthread's reason and object do not
// change together, so what seems to be the target of a join may be any address.
bthread_t IdOfTaskAt(const void* object) {
  const auto segment_slots = static_cast<uint32_t>(g_task_table.layout().segment_slots);
  for (uint32_t first = 0; first < g_task_table.end(); first += segment_slots) {
    const uintptr_t offset =
        reinterpret_cast<uintptr_t>(object) - reinterpret_cast<uintptr_t>(g_task_table.At(first));
    if (offset >= segment_slots * sizeof(TaskMeta)) continue;
    const auto target = TakeSnapshot(*g_task_table.At(first + offset / sizeof(TaskMeta)));
    return target ? target->id : 0;
  }
  return 0;
}

bool IsWait(WaitReason reason) {
  return reason != WaitReason::kNone && reason != WaitReason::kYield &&
         reason != WaitReason::kDisplaced;
}

State StateOf(const TaskSnapshot& task, bool queued) {
  if (task.phase == Phase::kOnWorker) {
    const bool blocks = task.attributes.stack_type == BTHREAD_STACKTYPE_PTHREAD;
    return blocks && IsWait(task.reason) ? State::kWaiting : State::kRunning;
  }
  return IsWait(task.reason) && !queued ? State::kWaiting : State::kRunnable;
}

std::string DescribeWait(const Entry& entry) {
  const TaskSnapshot& task = entry.snapshot;
  const char* reason = NameOf(task.reason);
  const auto object = reinterpret_cast<intptr_t>(task.object);
  if (entry.joined != 0) return Format("%s of bthread %" PRIu64, reason, entry.joined);
  if (task.reason == WaitReason::kDescriptor) return Format("%s %" PRIdPTR, reason, object);
  if (task.reason == WaitReason::kJoin || task.reason == WaitReason::kStack || object == 0) {
    return reason;
  }
  std::string text = Format("%s %p", reason, task.object);
  if (task.reason == WaitReason::kMutex && entry.state == State::kWaiting) {
    const std::string holder = DescribeHolder(task.object);
    if (!holder.empty()) text += ", held by " + holder;
  }
  return text;
}

std::string DescribeState(const Entry& entry) {
  const TaskSnapshot& task = entry.snapshot;
  std::string worker;
  if (entry.worker != nullptr) {
    worker = Format(" on worker %d (thread %d)", entry.worker->group->index(),
                    entry.worker->thread_id.get());
  }
  if (entry.state == State::kRunning) return "running" + worker;
  if (entry.state == State::kWaiting) return "waiting" + worker + " for " + DescribeWait(entry);
  if (task.phase == Phase::kUnstarted) return "runnable, not started";
  return "runnable after " + (IsWait(task.reason) ? DescribeWait(entry) : NameOf(task.reason));
}

std::string Describe(const Entry& entry) {
  const TaskSnapshot& task = entry.snapshot;
  return Format("bthread %" PRIu64 " \"%s\" tag %d: %s\n", task.id,
                EscapedName(task.attributes.name, Syntax::kText).c_str(), task.attributes.tag,
                DescribeState(entry).c_str());
}

std::string CountOfBthreads(size_t count) {
  return Format("%zu bthread%s", count, count == 1 ? "" : "s");
}

class Dump {
 public:
  Dump(bool with_stacks, const StackTrace& callers_trace)
      : with_stacks_(with_stacks), callers_trace_(callers_trace), queued_(QueuedTasks()) {}

  void WriteAll(Output* out) {
    if (with_stacks_) inspector_.emplace();
    ForEachLiveTask([this](const TaskMeta& task) { Gather(task); });
    inspector_.reset();

    *out << Format("%s: %zu running, %zu runnable, %zu waiting\n",
                   CountOfBthreads(entries_.size()).c_str(), Count(State::kRunning),
                   Count(State::kRunnable), Count(State::kWaiting));
    if (with_stacks_) return WriteGroups(out);
    for (const Entry& entry : entries_) *out << Describe(entry);
  }

  // False if it has ended.
  bool WriteOne(bthread_t id, Output* out) {
    const TaskMeta* task = FindRunningTask(id);
    if (task == nullptr) return false;
    if (with_stacks_) inspector_.emplace();
    Gather(*task);
    inspector_.reset();

    if (entries_.empty() || entries_[0].snapshot.id != id) return false;
    *out << Describe(entries_[0]);
    if (with_stacks_) *out << StackOf(entries_[0]);
    return true;
  }

 private:
  void Gather(const TaskMeta& task) {
    StackTrace trace;
    const auto snapshot = inspector_ ? inspector_->Inspect(task, &trace) : TakeSnapshot(task);
    if (!snapshot) return;
    if (&task == CurrentTask()) trace = callers_trace_;
    Entry entry{*snapshot, {}, nullptr, nullptr, 0};
    entry.state = StateOf(*snapshot, std::binary_search(queued_.begin(), queued_.end(), &task));
    if (!trace.empty()) entry.trace = &stack_texts_.try_emplace(trace).first->first;
    if (snapshot->phase == Phase::kOnWorker) entry.worker = WorkerRunning(&task);
    if (entry.state == State::kWaiting && snapshot->reason == WaitReason::kJoin) {
      entry.joined = IdOfTaskAt(snapshot->object);
    }
    entries_.push_back(entry);
  }

  size_t Count(State state) const {
    return std::count_if(entries_.begin(), entries_.end(),
                         [state](const Entry& entry) { return entry.state == state; });
  }

  const std::string& StackOf(const Entry& entry) {
    if (entry.trace != nullptr) {
      std::string& text = stack_texts_.at(*entry.trace);
      if (text.empty()) text = symbolizer_.Describe(*entry.trace);
      return text;
    }
    std::string& text = function_texts_[entry.snapshot.function];
    if (text.empty()) {
      const Symbolizer::Frame& frame = symbolizer_.At(entry.snapshot.function).frames.back();
      text = Format("    function %s at %s\n", frame.function.c_str(), frame.place.c_str());
    }
    return text;
  }

  // The largest group comes first.
  void WriteGroups(Output* out) {
    using Members = std::vector<const Entry*>;
    std::map<std::string_view, Members> by_stack;
    for (const Entry& entry : entries_) by_stack[StackOf(entry)].push_back(&entry);
    std::multimap<size_t, const decltype(by_stack)::value_type*, std::greater<>> by_size;
    for (const auto& group : by_stack) by_size.emplace(group.second.size(), &group);

    for (const auto& [size, group] : by_size) {
      const auto& [stack, members] = *group;
      *out << "\n"
           << CountOfBthreads(size)
           << (members[0]->trace != nullptr ? " with this stack:\n" : " with no saved stack:\n")
           << stack;
      for (const Entry* entry : members) *out << "  " << Describe(*entry);
    }
  }

  const bool with_stacks_;
  const StackTrace& callers_trace_;
  const std::vector<const TaskMeta*> queued_;
  std::optional<Inspector> inspector_;
  std::deque<Entry> entries_;
  std::map<StackTrace, std::string> stack_texts_;
  std::map<uintptr_t, std::string> function_texts_;
  Symbolizer symbolizer_;
};

// `only` may be 0, for all.
int WriteDump(bthread_t only, bool with_stacks, Output* out) {
  StackTrace callers_trace;  // Once on the tool's stack, the unwinder cannot get back here.
  if (with_stacks && CurrentTask() != nullptr) callers_trace.CaptureHere();
  return RunTool([&] {
    Dump dump(with_stacks, callers_trace);
    if (only == INVALID_BTHREAD) {
      dump.WriteAll(out);
    } else if (!dump.WriteOne(only, out)) {
      return EINVAL;
    }
    return out->Flush();
  });
}

int DumpToDescriptor(bthread_t only, bool with_stacks, int fd) {
  const ErrnoGuard keep_errno;
  if (const int error = CheckWritable(fd)) return error;
  Output out(fd);
  return WriteDump(only, with_stacks, &out);
}

}  // namespace

int DumpToString(bthread_t only, bool with_stacks, std::string* text) {
  Output out;
  const int error = WriteDump(only, with_stacks, &out);
  if (error == 0) *text = out.TakeText();
  return error;
}

}  // namespace bthread::internal

using namespace bthread::internal;

int bthread_dump(int fd) { return DumpToDescriptor(INVALID_BTHREAD, true, fd); }

int bthread_dump_brief(int fd) { return DumpToDescriptor(INVALID_BTHREAD, false, fd); }

int bthread_dump_one(int fd, bthread_t tid) {
  return tid == INVALID_BTHREAD ? EINVAL : DumpToDescriptor(tid, true, fd);
}
