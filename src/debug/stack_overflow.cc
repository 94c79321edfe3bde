// Our handler of SIGSEGV stands in front of the program's, and passes on all but overflows.
//
// A handler that the program installs later takes the place of ours. If that one cannot run on the
// signal stack, an overflow would kill the process without a word, so housekeeping puts ours in
// front again. The program may have kept our earlier handler, to call it or to put it back, so each
// displaced handler gets an entry point of its own: a chain then never loops or skips a link.

#include "debug/stack_overflow.h"

#include <pthread.h>
#include <sys/mman.h>
#include <ucontext.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <csignal>
#include <string_view>
#include <utility>

#include "base/flags.h"
#include "base/lifecycle.h"
#include "context/stack_guard.h"
#include "debug/inspector.h"
#include "debug/text.h"
#include "debug/tool_call.h"
#include "sched/task_attr.h"
#include "sched/task_control.h"

namespace {
bthread::internal::Atomic<bool> g_watching{false};
}  // namespace

BTHREAD_DEFINE_FLAG(bool, fLB, bthread_report_stack_overflow, true,
                    "Handle SIGSEGV, to name the bthread that has overflowed its stack", 0, 1,
                    nullptr, [](int64_t on) {
                      if (on == 0 || g_watching.load() ||
                          bthread::internal::TaskControl::IfStarted() == nullptr) {
                        return true;
                      }
                      bthread::internal::LogError(
                          "flag bthread_report_stack_overflow cannot be turned on once the first "
                          "bthread has started");
                      return false;
                    });

namespace bthread::internal {
namespace {

// The program's handlers run on it too. Only the pages that they touch cost memory.
constexpr size_t kSignalStackBytes = size_t{256} << 10;

// Null if the thread had one already. Its lowest page is a guard.
BTHREAD_THREAD_LOCAL void* tls_signal_stack = nullptr;

// A worker's own stack, on which PTHREAD-stack bthreads run: its size, and how far its limit is
// below pthread_self(), which glibc keeps near its top. They are the same for all workers.
Relaxed<size_t> g_thread_stack_bytes;
Relaxed<uintptr_t> g_thread_stack_depth;

// ---- The report ----

// One line, built and written without anything that a signal handler may not call.
class Message {
 public:
  Message& operator<<(std::string_view text) {
    size_ += text.copy(text_.data() + size_, text_.size() - size_);
    return *this;
  }
  Message& operator<<(uint64_t number) {
    size_ =
        std::to_chars(text_.data() + size_, text_.data() + text_.size(), number).ptr - text_.data();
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
  const size_t requested = task.can_park() ? RequestedStackSize(attributes) : 0;
  Message message;
  message << "bthread: stack overflow in bthread " << task.id() << " \""
          << EscapedName(attributes.name, Syntax::kText).c_str() << "\": its stack is "
          << (requested != 0 ? requested : stack_bytes) << " bytes; raise that with "
          << RemedyFor(attributes) << "\n";
  message.Write();
}

// ---- Telling an overflow from other faults ----

uintptr_t StackPointerOf(const ucontext_t& context) {
#if defined(__x86_64__)
  return context.uc_mcontext.gregs[REG_RSP];
#else
  return context.uc_mcontext.sp;
#endif
}

struct Fault {
  // Whether it is a push, or a store into a new frame.
  bool IsAtStackPointer() const {
    constexpr uintptr_t kBelow = 1024;
    constexpr uintptr_t kAbove = uintptr_t{64} << 10;
    return address - (stack_pointer - kBelow) < kBelow + kAbove;
  }

  bool IsInGuardBelow(uintptr_t limit) const {
    return address < limit && limit - address <= std::max(GuardBytes(), PageSize());
  }

  // A large frame can leap the guard.
  bool Overflows(uintptr_t limit) const {
    constexpr uintptr_t kLongestLeap = uintptr_t{256} << 20;
    return IsInGuardBelow(limit) ||
           (address < limit && limit - address < kLongestLeap && IsAtStackPointer());
  }

  uintptr_t address;
  uintptr_t stack_pointer;
};

uintptr_t LimitOf(const Stack* stack) { return reinterpret_cast<uintptr_t>(stack->limit); }

// A switch makes the next bthread current before it pushes the last frame of the one that parks.
const TaskMeta* FindParkingTask(const Fault& fault) {
  const TaskMeta* found = nullptr;
  ForEachLiveTask([&](const TaskMeta& task) {
    if (!task.can_park() || task.context.load(memory_order_relaxed) != 0 ||
        task.wait_reason.get() == WaitReason::kNone)
      return;
    // Another worker's bthread may end at any moment, so its Stack is not read but only located:
    // that is in the highest page of the stack.
    const auto top = RoundUpToPages(reinterpret_cast<uintptr_t>(task.stack.get()));
    if (top != 0 && fault.IsInGuardBelow(top - StackBytes(task.stack_class))) found = &task;
  });
  return found;
}

bool ReportIfOverflow(const Fault& fault) {
  if (TaskGroup::Current() == nullptr) return false;
  const TaskMeta* task = CurrentTask();
  const bool in_own_guard =
      task != nullptr && task->can_park() && fault.IsInGuardBelow(LimitOf(task->stack.get()));
  if (!in_own_guard && fault.IsAtStackPointer()) {
    if (const TaskMeta* parking = FindParkingTask(fault)) task = parking;
  }
  if (task == nullptr) return false;
  if (task->can_park()) {
    if (!fault.Overflows(LimitOf(task->stack.get()))) return false;
    Report(*task, StackBytes(task->stack_class));
  } else {
    if (!fault.Overflows(pthread_self() - g_thread_stack_depth.get())) return false;
    Report(*task, g_thread_stack_bytes.get());
  }
  return true;
}

// ---- The handler ----

using Handler = void (*)(int, siginfo_t*, void*);

constexpr size_t kMaxDisplaced = 8;

// Written once each, by the thread that starts the runtime and then by the monitor.
std::array<struct sigaction, kMaxDisplaced> g_displaced;
Atomic<size_t> g_displaced_count{0};

void RestoreDefaultAction() {
  struct sigaction action {};
  action.sa_handler = SIG_DFL;
  sigaction(SIGSEGV, &action, nullptr);
}

void UnblockFaults() {
  sigset_t segv;
  sigemptyset(&segv);
  sigaddset(&segv, SIGSEGV);
  pthread_sigmask(SIG_UNBLOCK, &segv, nullptr);
}

// To die, it returns to the instruction that faulted, so that a core shows that and not us.
void HandleFault(size_t index, siginfo_t* info, void* context) {
  if (index >= g_displaced_count.load(memory_order_acquire)) return;  // Pairs with EntryFor().
  const struct sigaction& displaced = g_displaced[index];
  const bool sent = info->si_code <= 0;  // By kill() or the like.
  if (!sent && ReadFlag(FLAGS_bthread_report_stack_overflow) &&
      ReportIfOverflow({reinterpret_cast<uintptr_t>(info->si_addr),
                        StackPointerOf(*static_cast<ucontext_t*>(context))})) {
    RestoreDefaultAction();
  } else if (displaced.sa_handler == SIG_DFL || displaced.sa_handler == SIG_IGN) {
    if (sent && displaced.sa_handler == SIG_IGN) return;
    RestoreDefaultAction();
    if (sent) raise(SIGSEGV);
  } else if ((displaced.sa_flags & SA_SIGINFO) != 0) {
    displaced.sa_sigaction(SIGSEGV, info, context);
  } else {
    displaced.sa_handler(SIGSEGV);
  }
}

template <size_t... kIndex>
constexpr std::array<Handler, kMaxDisplaced> MakeEntries(std::index_sequence<kIndex...> /*all*/) {
  return {[](int /*signal*/, siginfo_t* info, void* context) {
    HandleFault(kIndex, info, context);
  }...};
}
constexpr auto kEntries = MakeEntries(std::make_index_sequence<kMaxDisplaced>());

// The entry point that passes faults on to `action`; null if they are all taken.
Handler EntryFor(const struct sigaction& action) {
  const size_t count = g_displaced_count.load(memory_order_relaxed);
  for (size_t index = 0; index < count; ++index) {
    if (g_displaced[index].sa_handler == action.sa_handler) return kEntries[index];
  }
  if (count == kMaxDisplaced) return nullptr;
  g_displaced[count] = action;
  g_displaced_count.store(count + 1, memory_order_release);
  return kEntries[count];
}

void StepInFront(bool even_if_on_signal_stack) {
  struct sigaction found {};
  sigaction(SIGSEGV, nullptr, &found);
  if (std::find(kEntries.begin(), kEntries.end(), found.sa_sigaction) != kEntries.end()) return;
  if ((found.sa_flags & SA_ONSTACK) != 0 && !even_if_on_signal_stack) return;
  struct sigaction ours = found;  // With its mask and flags, the kernel runs us as it would that.
  ours.sa_sigaction = EntryFor(found);
  ours.sa_flags |= SA_SIGINFO | SA_ONSTACK;
  if (ours.sa_sigaction == nullptr) return;
  struct sigaction replaced {};
  sigaction(SIGSEGV, &ours, &replaced);
  // The program has just installed another.
  if (replaced.sa_handler != found.sa_handler) sigaction(SIGSEGV, &replaced, nullptr);
}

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

}  // namespace

void WatchForStackOverflow() {
  if (!ReadFlag(FLAGS_bthread_report_stack_overflow)) return;
  g_watching.store(true);
  StepInFront(true);
  AtHousekeeping([] {
    if (ReadFlag(FLAGS_bthread_report_stack_overflow)) StepInFront(false);
    return false;
  });
}

void AddSignalStack() {
  if (!g_watching.load()) return;
  MeasureThreadStack();
  UnblockFaults();  // The program may block all signals, and a blocked fault kills at once.

  stack_t stack{};
  sigaltstack(nullptr, &stack);
  if ((stack.ss_flags & SS_DISABLE) == 0) return;  // From a sanitizer or a worker start function.
  void* memory = MapToolStack(kSignalStackBytes);
  if (memory == nullptr) return;  // An overflow on this worker is then a plain SIGSEGV.
  tls_signal_stack = memory;
  stack = {};
  stack.ss_sp = memory;
  stack.ss_size = kSignalStackBytes;
  sigaltstack(&stack, nullptr);
}

void RemoveSignalStack() {
  void* memory = std::exchange(tls_signal_stack, nullptr);
  if (memory == nullptr) return;
  stack_t stack{};
  if (sigaltstack(nullptr, &stack) == 0 && stack.ss_sp == memory) {
    stack.ss_flags = SS_DISABLE;
    sigaltstack(&stack, nullptr);
  }
  munmap(memory, kSignalStackBytes);
}

// Memory below the stack is overwritten by now, so the process dies whatever the flag says.
void OnCanaryBroken(TaskMeta* task) {
  if (ReadFlag(FLAGS_bthread_report_stack_overflow)) Report(*task, StackBytes(task->stack_class));
  RestoreDefaultAction();
  UnblockFaults();
  raise(SIGSEGV);
  abort();
}

}  // namespace bthread::internal
