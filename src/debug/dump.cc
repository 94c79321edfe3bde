// A dump gathers first and symbolises and writes afterwards, so that a slow reader holds nobody up.

#include "debug/dump.h"

#include <bthread/debug.h>

#include <algorithm>
#include <deque>
#include <map>
#include <vector>

#include "base/errno_guard.h"
#include "debug/inspector.h"
#include "debug/output.h"
#include "debug/symbols.h"
#include "debug/task_status.h"
#include "debug/text.h"
#include "debug/tool_call.h"
#include "worker/task_group.h"

namespace bthread::internal {
namespace {

using State = TaskStatus::State;

struct Entry {
  TaskStatus status;
  const StackTrace* trace;  // Null if it has no saved stack. Equal traces are kept once.
};

std::string CountOfBthreads(size_t count) {
  return Format("%zu bthread%s", count, count == 1 ? "" : "s");
}

// A page is for brpc: it puts each bthread's fields before its line, and groups nothing.
enum class Layout { kDump, kPage };

class Dump {
 public:
  Dump(Layout layout, bool with_stacks, const StackTrace& callers_trace)
      : layout_(layout), with_stacks_(with_stacks), callers_trace_(callers_trace) {}

  void WriteAll(Output* out) {
    if (with_stacks_) inspector_.emplace();
    ForEachLiveTask([this](const TaskMeta& task) { Gather(task); });
    inspector_.reset();

    *out << Format("%s: %zu running, %zu runnable, %zu waiting\n",
                   CountOfBthreads(entries_.size()).c_str(), Count(State::kRunning),
                   Count(State::kRunnable), Count(State::kWaiting));
    if (with_stacks_ && layout_ == Layout::kDump) return WriteGroups(out);
    for (const Entry& entry : entries_) Write(entry, out);
  }

  // False if it has ended.
  bool WriteOne(bthread_t id, Output* out) {
    const TaskMeta* task = FindRunningTask(id);
    if (task == nullptr) return false;
    if (with_stacks_) inspector_.emplace();
    Gather(*task);
    inspector_.reset();

    if (entries_.empty() || entries_[0].status.snapshot.id != id) return false;
    Write(entries_[0], out);
    return true;
  }

 private:
  void Write(const Entry& entry, Output* out) {
    if (layout_ == Layout::kPage) *out << DescribeFields(entry.status.snapshot);
    *out << DescribeTask(entry.status);
    if (with_stacks_) *out << StackOf(entry);
    if (layout_ == Layout::kPage) *out << "\n";
  }

  void Gather(const TaskMeta& task) {
    StackTrace trace;
    const auto snapshot = inspector_ ? inspector_->Inspect(task, &trace) : TakeSnapshot(task);
    if (!snapshot) return;
    if (&task == CurrentTask()) trace = callers_trace_;
    const StackTrace* kept =
        trace.empty() ? nullptr : &stack_texts_.try_emplace(trace).first->first;
    entries_.push_back({statuses_.Read(*snapshot), kept});
  }

  size_t Count(State state) const {
    return std::count_if(entries_.begin(), entries_.end(),
                         [state](const Entry& entry) { return entry.status.state == state; });
  }

  // Its stack, or else its function. Each is symbolised once, however many bthreads share it.
  const std::string& StackOf(const Entry& entry) {
    if (entry.trace != nullptr) {
      std::string& text = stack_texts_.at(*entry.trace);
      if (text.empty()) text = symbolizer_.Describe(*entry.trace);
      return text;
    }
    const uintptr_t function = entry.status.snapshot.function;
    std::string& text = function_texts_[function];
    if (text.empty()) {
      const Symbolizer::Frame& frame = symbolizer_.At(function).frames.back();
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
      for (const Entry* entry : members) *out << "  " << DescribeTask(entry->status);
    }
  }

  const Layout layout_;
  const bool with_stacks_;
  const StackTrace& callers_trace_;
  const StatusReader statuses_;
  std::optional<Inspector> inspector_;  // Only while gathering: it slows every switch.
  std::deque<Entry> entries_;
  std::map<StackTrace, std::string> stack_texts_;
  std::map<uintptr_t, std::string> function_texts_;
  Symbolizer symbolizer_;
};

// `only` may be 0, for all.
int WriteDump(Layout layout, bthread_t only, bool with_stacks, Output* out) {
  StackTrace callers_trace;  // Once on the tool's stack, the unwinder cannot get back here.
  if (with_stacks && CurrentTask() != nullptr) callers_trace.CaptureHere();
  return RunTool([&] {
    Dump dump(layout, with_stacks, callers_trace);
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
  return WriteDump(Layout::kDump, only, with_stacks, &out);
}

}  // namespace

int DumpToString(bthread_t only, bool with_stacks, std::string* text) {
  Output out;
  const int error = WriteDump(Layout::kPage, only, with_stacks, &out);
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
