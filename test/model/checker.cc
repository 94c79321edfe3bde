// The only file that sees Relacy. Relacy's atomics do not hold the program's values but the numbers
// of its stores, so that a load also tells the RaceDetector which store it read.

#include "checker.h"

#include <algorithm>
#include <array>
#include <cstring>
#include <relacy/relacy.hpp>
#include <sstream>
#include <string_view>
#include <utility>

#include "race_detector.h"

// Relacy takes these names for code that uses it directly.
#undef memory_order_relaxed
#undef memory_order_acquire
#undef memory_order_release
#undef memory_order_acq_rel
#undef memory_order_seq_cst

namespace bthread::model {
namespace {

using Order = std::memory_order;

constexpr unsigned kMostSteps = 20000;  // Any more is a livelock.
constexpr int kMostAtomics = 160;
constexpr size_t kStepsShown = 120;

struct StoredValue {
  uint64_t value;
  Clock released;
};

struct Step {
  int thread;
  Site site;
  Operation operation;
  const void* address;
  uint64_t value;
};

// One Check().
struct Session {
  const Spec* spec;
  const Weakening* weakening;
  std::vector<Weakening> reached;
  std::string complaint;
  std::vector<StoredValue> stores;
  std::vector<Step> steps;
};

Session g_session;
RaceDetector g_races;
bool g_threads_run = false;  // Else atomics are plain memory.
bool g_in_model = false;     // Whether plain accesses are the model's.

// Spans a call from the model into this file. Threads switch only inside one.
class Inside {
 public:
  Inside() : was_in_model_(std::exchange(g_in_model, false)) {}
  ~Inside() { g_in_model = was_in_model_; }

 private:
  const bool was_in_model_;
};

[[noreturn]] void Fail(std::string complaint) {
  g_session.complaint = std::move(complaint);
  rl::ctx().fail_test("", rl::test_result_user_assert_failed, {});
  abort();
}

std::string Describe(Site site) {
  const char* slash = strrchr(site.file, '/');
  return std::string(slash == nullptr ? site.file : slash + 1) + ":" + std::to_string(site.line) +
         " " + FunctionOf(site);
}

// An atomic object. Its store number 0 is whatever its memory held when it was first used.
struct Cell {
  rl::atomic<uint32_t> store{0};
  StoredValue initial;

  const StoredValue& operator[](uint32_t number) const {
    return number == 0 ? initial : g_session.stores[number - 1];
  }
  const StoredValue& latest() const { return (*this)[store.debug_value()]; }
};

// Relacy replaces operator new in this file alone, so its allocator must stay out of use.
struct AllocatorSwitch : rl::context {
  static void TurnOff() { rl::ctx().*& AllocatorSwitch::disable_alloc_ = 1; }
};

class Execution : public rl::test_suite<Execution, kThreads> {
 public:
  static inline Execution* current = nullptr;

  void before() {
    AllocatorSwitch::TurnOff();
    current = this;
    g_threads_run = false;
    g_races.Reset();
    g_session.stores.clear();
    g_session.steps.clear();
    // Some faults need threads to alternate closely, and others need one to stall.
    steps_per_switch_ = 1 << Choose(5);
    model_.reset(g_session.spec->make());
    g_threads_run = true;
  }

  void thread(unsigned index) {
    g_in_model = true;
    model_->Run(static_cast<int>(index));
    g_in_model = false;
  }

  void after() {
    g_races.JoinAll(ThisThread());
    model_->Finish();
    g_threads_run = false;
  }

  void MaybeSwitch() const {
    if (Choose(steps_per_switch_) == 0) rl::ctx().sched();
  }

  Cell& Touch(Location at, Site site) {
    MaybeSwitch();
    if (!g_races.Access(ThisThread(), at.address, at.bytes, false)) {
      Fail(Describe(site) + ": races with the making or the reuse of its atomic");
    }
    uint8_t& tag = g_races.TagOf(at.address);
    if (tag == 0) {
      if (cells_used_ == kMostAtomics) Fail("more atomics than kMostAtomics");
      cells_[cells_used_].initial = {};
      memcpy(&cells_[cells_used_].initial.value, at.address, at.bytes);
      tag = ++cells_used_;
    }
    return cells_[tag - 1];
  }

  std::array<const void*, kThreads> blocked_on{};

 private:
  std::array<Cell, kMostAtomics> cells_;
  uint8_t cells_used_ = 0;
  int steps_per_switch_ = 1;
  std::unique_ptr<Model> model_;
};

bool Acquires(Order order) {
  return order != std::memory_order_relaxed && order != std::memory_order_release;
}
bool Releases(Order order) { return order >= std::memory_order_release; }

rl::memory_order ForRelacy(Order order) {
  static_assert(int{rl::mo_acquire} == std::memory_order_acquire &&
                int{rl::mo_seq_cst} == std::memory_order_seq_cst);
  return static_cast<rl::memory_order>(order);
}

// Returns the order to use, and notes how it could have been weaker.
Order Weaken(Operation operation, Order order, Site site) {
  if (order == std::memory_order_relaxed) return order;
  if (const Weakening* chosen = g_session.weakening) {
    return *chosen == Weakening{site, operation, order, chosen->to} ? chosen->to : order;
  }
  const auto note = [&](Order to) {
    std::vector<Weakening>& reached = g_session.reached;
    const Weakening weakening{site, operation, order, to};
    if (std::find(reached.begin(), reached.end(), weakening) == reached.end() &&
        strstr(site.file, "test/model/") == nullptr) {
      reached.push_back(weakening);
    }
  };
  if (operation == Operation::kFence) {
    note(std::memory_order_acq_rel);
  } else if (order < std::memory_order_acq_rel || operation <= Operation::kStore) {
    note(std::memory_order_relaxed);
  } else {
    note(std::memory_order_acquire);
    note(std::memory_order_release);
  }
  return order;
}

uint64_t Record(Operation operation, const void* address, uint64_t value, Site site) {
  g_session.steps.push_back({ThisThread(), site, operation, address, value});
  return value;
}

uint64_t ReadSome(Cell& cell, Order order) {
  const rl::preemption_disabler no_switch(rl::ctx());
  const StoredValue& stored = cell[cell.store.load(ForRelacy(order), {})];
  g_races.Read(ThisThread(), stored.released, Acquires(order));
  return stored.value;
}

uint64_t ReadLatest(Cell& cell, Order order) {
  const rl::preemption_disabler no_switch(rl::ctx());
  uint32_t no_such_store = UINT32_MAX;
  cell.store.compare_exchange_strong(no_such_store, 0, ForRelacy(order), {});
  g_races.Read(ThisThread(), cell.latest().released, Acquires(order));
  return cell.latest().value;
}

void Write(Cell& cell, uint64_t value, Order order, bool reads_too) {
  const rl::preemption_disabler no_switch(rl::ctx());
  const Clock inherited = reads_too ? cell.latest().released : Clock{};
  g_races.Read(ThisThread(), inherited, Acquires(order));
  g_session.stores.push_back({value, g_races.Write(ThisThread(), inherited, Releases(order))});
  const auto number = static_cast<uint32_t>(g_session.stores.size());
  if (reads_too) {
    cell.store.exchange(number, ForRelacy(order), {});
  } else {
    cell.store.store(number, ForRelacy(order), {});
  }
}

void CheckPlainAccess(const void* address, size_t bytes, bool write, const void* code) {
  if (!g_in_model) return;
  const Inside inside;
  if (g_races.Access(ThisThread(), address, bytes, write)) return;
  std::ostringstream complaint;
  complaint << "data race on " << address << " in thread " << ThisThread() << ", at " << code
            << " (ask addr2line -i)";
  Fail(complaint.str());
}

std::string Report(const rl::test_params& result) {
  std::ostringstream report;
  report << g_session.spec->name << ", execution " << result.stop_iteration << ": "
         << (g_session.complaint.empty() ? rl::test_result_str(result.test_result)
                                         : g_session.complaint);
  const std::vector<Step>& steps = g_session.steps;
  for (size_t i = steps.size() - std::min(steps.size(), kStepsShown); i < steps.size(); ++i) {
    const Step& step = steps[i];
    report << "\n  " << step.thread << ": " << Describe(step.site) << " " << NameOf(step.operation);
    if (step.address != nullptr) report << " [" << step.address << "] " << std::hex << step.value;
  }
  return report.str();
}

std::vector<Spec>& Specs() {
  static std::vector<Spec> specs;
  return specs;
}

}  // namespace

bool Register(const Spec& spec) {
  Specs().push_back(spec);
  return true;
}

const std::vector<Spec>& AllModels() { return Specs(); }

Verdict Check(const Spec& spec, int first, int count, const Weakening* weakening) {
  g_session = {&spec, weakening, {}, {}, {}, {}};
  std::ostringstream unwanted;
  rl::test_params params;
  params.output_stream = params.progress_stream = &unwanted;
  params.initial_state = std::string_view(std::to_string(first));
  params.iteration_count = first + count - 1;
  params.execution_depth_limit = kMostSteps;
  const bool passed = rl::run_test<Execution, rl::random_scheduler<kThreads>>(
                          params, unwanted, false) == rl::test_result_success;
  g_threads_run = g_in_model = false;
  return {passed ? "" : Report(params), g_session.reached};
}

void Require(bool condition, const char* complaint, Site site) {
  const Inside inside;
  if (!condition) Fail(Describe(site) + ": " + complaint);
}

int Choose(int count) { return static_cast<int>(rl::rand(count)); }
int ThisThread() { return static_cast<int>(rl::thread_index()); }

// Not Relacy's yield, after which a thread no longer reads stale values.
void Pause() {
  const Inside inside;
  rl::ctx().sched();
}

void Reuse(const void* object, size_t bytes) {
  CheckPlainAccess(object, bytes, true, __builtin_return_address(0));
}

int Tally::get() const { return value_; }
int Tally::Add(int amount) { return value_ += amount; }

bool Block(Location at, uint64_t expected, bool timed) {
  const Inside inside;
  Execution& execution = *Execution::current;
  if (execution.Touch(at, Site::Here()).latest().value != expected) {
    Pause();
    return true;
  }
  execution.blocked_on[ThisThread()] = at.address;
  const rl::unpark_reason reason = rl::ctx().park_current_thread(timed, Choose(8) == 0, false, {});
  execution.blocked_on[ThisThread()] = nullptr;
  rl::ctx().threadx_->last_yield_ = 0;  // See Pause().
  return reason != rl::unpark_reason_timeout;
}

void Unblock(const void* address, int count) {
  const Inside inside;
  Execution& execution = *Execution::current;
  execution.MaybeSwitch();
  for (int thread = 0; thread < kThreads && count > 0; ++thread) {
    if (execution.blocked_on[thread] != address) continue;
    execution.blocked_on[thread] = nullptr;
    rl::ctx().unpark_thread(thread, false, {});
    --count;
  }
}

bool operator==(const Weakening& a, const Weakening& b) {
  return a.site.line == b.site.line && a.operation == b.operation && a.from == b.from &&
         a.to == b.to && strcmp(a.site.file, b.site.file) == 0;
}

std::string FunctionOf(Site site) { return {site.function, strcspn(site.function, "<")}; }

const char* NameOf(Operation operation) {
  constexpr std::array kNames{"load", "store", "exchange", "add", "and", "or", "cas", "fence"};
  return kNames[static_cast<size_t>(operation)];
}

const char* NameOf(Order order) { return rl::format(ForRelacy(order)); }

}  // namespace bthread::model

namespace bthread::instrumented {

using namespace model;

uint64_t Load(Location at, Order order, Site site) {
  const Inside inside;
  uint64_t value = 0;
  if (!g_threads_run) {
    memcpy(&value, at.address, at.bytes);
    return value;
  }
  value = ReadSome(Execution::current->Touch(at, site), Weaken(Operation::kLoad, order, site));
  return Record(Operation::kLoad, at.address, value, site);
}

void Store(Location at, uint64_t value, Order order, Site site) {
  const Inside inside;
  if (!g_threads_run) {
    memcpy(const_cast<void*>(at.address), &value, at.bytes);
    return;
  }
  Write(Execution::current->Touch(at, site), value, Weaken(Operation::kStore, order, site), false);
  Record(Operation::kStore, at.address, value, site);
}

uint64_t Modify(Location at, Operation operation, uint64_t operand, Order order, Site site) {
  const Inside inside;
  if (!g_threads_run) {
    const uint64_t before = Load(at, order, site);
    Store(at, Apply(operation, before, operand, at.bytes), order, site);
    return before;
  }
  Cell& cell = Execution::current->Touch(at, site);
  const uint64_t before = cell.latest().value;
  const uint64_t after = Apply(operation, before, operand, at.bytes);
  Write(cell, after, Weaken(operation, order, site), true);
  Record(operation, at.address, after, site);
  return before;
}

bool CompareExchange(Location at, uint64_t* expected, uint64_t desired, bool weak, Order order,
                     Order failure_order, Site site) {
  const Inside inside;
  if (!g_threads_run) {
    const uint64_t wanted = std::exchange(*expected, Load(at, order, site));
    if (wanted == *expected) Store(at, desired, order, site);
    return wanted == *expected;
  }
  Cell& cell = Execution::current->Touch(at, site);
  const Order weaker = Weaken(Operation::kCompareExchange, order, site);
  if (Acquires(order) && !Acquires(weaker)) failure_order = std::memory_order_relaxed;
  // A failure is only a load, so it may be stale.
  const uint64_t wanted = *expected;
  const bool glance = Choose(4) == 0;
  if (glance) *expected = ReadSome(cell, failure_order);
  if (*expected == wanted && !(glance && weak)) {
    if (cell.latest().value == wanted) {
      Write(cell, desired, weaker, true);
      Record(Operation::kCompareExchange, at.address, desired, site);
      return true;
    }
    *expected = ReadLatest(cell, failure_order);
  }
  Record(Operation::kLoad, at.address, *expected, site);
  return false;
}

void Fence(Site site) {
  if (!g_threads_run) return;
  const Inside inside;
  Execution::current->MaybeSwitch();
  const rl::preemption_disabler no_switch(rl::ctx());
  rl::atomic_thread_fence(ForRelacy(Weaken(Operation::kFence, std::memory_order_seq_cst, site)),
                          {});
  g_races.Fence(ThisThread());
  Record(Operation::kFence, nullptr, 0, site);
}

void FenceAfterRmw(Site site) { Fence(site); }

}  // namespace bthread::instrumented

// What code compiled with -fsanitize=thread calls.
// NOLINTBEGIN(bugprone-reserved-identifier,readability-identifier-naming)
#define BTHREAD_ACCESS_HOOK(name, bytes, write, ...)                                      \
  extern "C" void __tsan_##name(__VA_ARGS__) {                                            \
    bthread::model::CheckPlainAccess(address, bytes, write, __builtin_return_address(0)); \
  }
#define BTHREAD_ACCESS_HOOKS(suffix, bytes, ...)               \
  BTHREAD_ACCESS_HOOK(read##suffix, bytes, false, __VA_ARGS__) \
  BTHREAD_ACCESS_HOOK(write##suffix, bytes, true, __VA_ARGS__)

BTHREAD_ACCESS_HOOKS(1, 1, void* address)
BTHREAD_ACCESS_HOOKS(2, 2, void* address)
BTHREAD_ACCESS_HOOKS(4, 4, void* address)
BTHREAD_ACCESS_HOOKS(8, 8, void* address)
BTHREAD_ACCESS_HOOKS(16, 16, void* address)
BTHREAD_ACCESS_HOOKS(_range, bytes, void* address, size_t bytes)
BTHREAD_ACCESS_HOOK(vptr_update, sizeof(void*), true, void* address, void* /*table*/)

extern "C" void __tsan_init() {}
extern "C" void __tsan_func_entry(void* /*caller*/) {}
extern "C" void __tsan_func_exit() {}
// NOLINTEND(bugprone-reserved-identifier,readability-identifier-naming)
