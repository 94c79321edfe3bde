#include "debug/stack_overflow.h"

#include <pthread.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <string_view>

#include "base/flags.h"
#include "base/lifecycle.h"
#include "context/stack_guard.h"
#include "debug/fault_handler.h"
#include "debug/inspector.h"
#include "debug/signal_stack.h"
#include "debug/text.h"
#include "pool/task_control.h"
#include "task/task_attr.h"

namespace bthread::internal {
namespace {

Atomic<bool> g_watching{false};  // Whether the flag was on when the runtime started.

// Workers that started without a signal stack cannot be given one.
bool AcceptReporting(int64_t on) {
  if (on == 0 || g_watching.load() || TaskControl::IfStarted() == nullptr) return true;
  LogError(
      "flag bthread_report_stack_overflow "
      "cannot be turned on once the first bthread has started");
  return false;
}

}  // namespace
}  // namespace bthread::internal

BTHREAD_DEFINE_FLAG(bool, fLB, bthread_report_stack_overflow, true,
                    "Handle SIGSEGV, to name the bthread that has overflowed its stack", 0, 1,
                    nullptr, bthread::internal::AcceptReporting);

namespace bthread::internal {
namespace {

bool ReportsWanted() { return ReadFlag(FLAGS_bthread_report_stack_overflow); }

// ---- Workers' own stacks ----

// A worker's own stack, on which PTHREAD-stack bthreads run: its size, and how far its limit is
// below pthread_self(), which glibc keeps near its top. They are the same for all workers.
Relaxed<size_t> g_thread_stack_bytes;
Relaxed<uintptr_t> g_thread_stack_depth;

// Only one worker does it, since it calls malloc, which would cost each idle worker an arena.
void MeasureThreadStack() {
  static Atomic<bool> taken{false};
  pthread_attr_t attributes;
  if (taken.exchange(true) || pthread_getattr_np(pthread_self(), &attributes) != 0) return;
  void* limit = nullptr;
  size_t bytes = 0;
  pthread_attr_getstack(&attributes, &limit, &bytes);
  pthread_attr_destroy(&attributes);
  g_thread_stack_bytes.set(bytes);
  g_thread_stack_depth.set(pthread_self() - reinterpret_cast<uintptr_t>(limit));
}

// ---- The report ----

// One line, built and written without anything that a signal handler may not call.
class Message {
 public:
  Message& operator<<(std::string_view text) {
    size_ += text.copy(text_.data() + size_, text_.size() - size_);
    return *this;
  }
  Message& operator<<(uint64_t number) {
    char* const begin = text_.data();
    size_ = std::to_chars(begin + size_, begin + text_.size(), number).ptr - begin;
    return *this;
  }
  void Write() const {
    [[maybe_unused]] const ssize_t written = write(STDERR_FILENO, text_.data(), size_);
  }

 private:
  std::array<char, 400> text_{};
  size_t size_ = 0;
};

const char* RemedyFor(const bthread_attr_t& attributes) {
  if (attributes.stack_type == BTHREAD_STACKTYPE_PTHREAD) return "ulimit -s";
  if (RequestedStackSize(attributes) != 0) return "bthread_attr_setstacksize()";
  if (attributes.stack_type == BTHREAD_STACKTYPE_SMALL) return "the flag stack_size_small";
  return attributes.stack_type == BTHREAD_STACKTYPE_LARGE ? "the flag stack_size_large"
                                                          : "the flag stack_size_normal";
}

void Report(const TaskMeta& task, size_t stack_bytes) {
  const bthread_attr_t attributes = LoadAttributes(task);
  const size_t requested = task.has_own_stack() ? RequestedStackSize(attributes) : 0;
  Message message;
  message << "bthread: stack overflow in bthread " << task.id() << " \""
          << EscapedName(attributes.name, Syntax::kText).c_str() << "\": its stack is "
          << (requested != 0 ? requested : stack_bytes) << " bytes; raise that with "
          << RemedyFor(attributes) << "\n";
  message.Write();
}

// ---- Telling an overflow from other faults ----

// Whether it is a push, or a store into a new frame.
bool IsAtStackPointer(const Fault& fault) {
  constexpr uintptr_t kBelow = 1024;
  constexpr uintptr_t kAbove = uintptr_t{64} << 10;
  return fault.address - (fault.stack_pointer - kBelow) < kBelow + kAbove;
}

bool IsInGuardBelow(const Fault& fault, uintptr_t limit) {
  return fault.address < limit && limit - fault.address <= std::max(GuardBytes(), PageSize());
}

bool Overflows(const Fault& fault, uintptr_t limit) {
  if (fault.for_signal_frame && fault.stack_pointer >= limit) return fault.address < limit;
  if (IsInGuardBelow(fault, limit)) return true;
  constexpr uintptr_t kLongestLeap = uintptr_t{256} << 20;  // A large frame can leap the guard.
  return fault.address < limit && limit - fault.address < kLongestLeap && IsAtStackPointer(fault);
}

uintptr_t LimitOf(const Stack* stack) { return reinterpret_cast<uintptr_t>(stack->limit); }

// A switch makes the next bthread current before it pushes the last frame of the one that parks.
const TaskMeta* FindParkingTask(const Fault& fault) {
  const TaskMeta* found = nullptr;
  ForEachLiveTask([&](const TaskMeta& task) {
    const bool parking = task.can_park() && task.context.load(memory_order_relaxed) == 0 &&
                         task.wait_reason.get() != WaitReason::kNone;
    if (!parking) return;
    // Another worker's bthread may end at any moment, so its Stack must not be read. The address
    // is enough, since a Stack lies in the highest page of the memory that it describes.
    const auto top = RoundUpToPages(reinterpret_cast<uintptr_t>(task.stack.get()));
    if (top != 0 && IsInGuardBelow(fault, top - StackBytes(task.stack_class))) found = &task;
  });
  return found;
}

bool ReportIfOverflow(const Fault& fault) {
  const TaskMeta* task = CurrentTask();
  if (!ReportsWanted() || (task == nullptr && TaskGroup::Current() == nullptr)) return false;
  const bool in_own_guard =
      task != nullptr && task->has_own_stack() && IsInGuardBelow(fault, LimitOf(task->stack.get()));
  if (!in_own_guard && IsAtStackPointer(fault)) {
    if (const TaskMeta* parking = FindParkingTask(fault)) task = parking;
  }
  if (task == nullptr) return false;
  if (task->has_own_stack()) {
    if (!Overflows(fault, LimitOf(task->stack.get()))) return false;
    Report(*task, StackBytes(task->stack_class));
  } else {
    if (!Overflows(fault, pthread_self() - g_thread_stack_depth.get())) return false;
    Report(*task, g_thread_stack_bytes.get());
  }
  return true;
}

}  // namespace

void WatchForStackOverflow() {
  if (!ReportsWanted()) return;
  g_watching.store(true);
  InstallFaultHandler(ReportIfOverflow);
  AtHousekeeping([] {
    if (ReportsWanted()) KeepFaultHandlerInFront();
    return false;
  });
}

void StartWatchingWorker() {
  if (!g_watching.load()) return;
  MeasureThreadStack();
  UnblockFaults();
  AddSignalStack();
}

void StopWatchingWorker() { RemoveSignalStack(); }

// Memory below the stack is overwritten by now, so the process dies whatever the flag says.
void OnCanaryBroken(TaskMeta* task) {
  if (ReportsWanted()) Report(*task, StackBytes(task->stack_class));
  DieOfFault();
}

}  // namespace bthread::internal
