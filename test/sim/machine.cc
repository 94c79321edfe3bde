#include "machine.h"

#include <link.h>
#include <sys/mman.h>

#include <algorithm>
#include <cerrno>
#include <cstring>
#include <utility>

#include "base/check.h"
#include "context/fcontext.h"

namespace bthread::sim {
namespace {

using internal::kNever;
using internal::Transfer;
using State = Thread::State;

constexpr size_t kThreadStackBytes = size_t{256} << 10;
constexpr Nanos kMeanTimeBetweenStalls = 600000;

// This program's thread-local variables, which each simulated thread has a copy of.
struct ThreadLocals {
  char* address = nullptr;
  std::vector<char> initial;
};

const ThreadLocals& FindThreadLocals() {
  static ThreadLocals found;
  const auto search = [](dl_phdr_info* program, size_t /*size*/, void* /*unused*/) {
    for (int i = 0; i < program->dlpi_phnum; ++i) {
      const ElfW(Phdr)& segment = program->dlpi_phdr[i];
      if (segment.p_type != PT_TLS) continue;
      const auto* image = reinterpret_cast<const char*>(program->dlpi_addr + segment.p_vaddr);
      found.address = static_cast<char*>(program->dlpi_tls_data);
      found.initial.assign(image, image + segment.p_filesz);
      found.initial.resize(segment.p_memsz);
    }
    return 1;  // The program itself comes first.
  };
  if (found.address == nullptr) dl_iterate_phdr(search, nullptr);
  return found;
}

}  // namespace

Machine::Machine(int cpus, uint64_t seed, bool stalls)
    : cpus_(cpus),
      random_(seed),
      occupants_(cpus + kMaxOutsideThreads),
      next_stall_(stalls ? now_ : kNever) {}

// ---- Events ----

bool Machine::Run(const std::function<void()>& main, const std::function<void()>& sample,
                  Nanos limit) {
  instance_ = this;
  const Nanos end = now_ + limit;
  const Thread* first = Start(main, true);
  Schedule(nullptr, now_);
  while (first->state != State::kEnded && now_ < end) {
    const Event event = events_.top();
    events_.pop();
    now_ = std::max(now_, event.time);
    if (event.thread == nullptr) {
      EndTimeSlices();
      sample();
      Schedule(nullptr, now_ + kSamplePeriod);
    } else if (event.epoch == event.thread->epoch) {
      Handle(event.thread);
    }
  }
  return first->state == State::kEnded;
}

// A thread has one event at a time.
void Machine::Schedule(Thread* thread, Nanos time) {
  events_.push({time, events_made_++, thread, thread == nullptr ? 0 : ++thread->epoch});
  next_event_ = events_.top().time;
}

void Machine::Handle(Thread* thread) {
  if (thread->state == State::kRunning) return Resume(thread);
  if (thread->state == State::kWaking) return FindCpu(thread);
  thread->timed_out = true;
  BeginWaking(thread);
}

// ---- Fibers ----

void Machine::Resume(Thread* thread) {
  const ThreadLocals& locals = FindThreadLocals();
  next_event_ = events_.top().time;
  self_ = thread;
  memcpy(locals.address, thread->thread_locals.data(), thread->thread_locals.size());
  errno = thread->saved_errno;
  if (thread->context != nullptr) {
    thread->context = internal::bthread_jump_fcontext(thread->context, nullptr).context;
  } else {
    const auto entry = [](void* launcher, void* /*data*/) -> Transfer {
      Machine* machine = instance_;
      machine->own_context_ = launcher;
      self_->body();
      machine->CatchUp();
      self_->state = State::kEnded;
      machine->Wake(self_, INT32_MAX);
      machine->Vacate(self_->cpu);
      return {machine->own_context_, nullptr};
    };
    auto* stack = static_cast<char*>(mmap(nullptr, kThreadStackBytes, PROT_READ | PROT_WRITE,
                                          MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
    thread->context =
        internal::bthread_launch_fcontext(stack + kThreadStackBytes, nullptr, entry).context;
  }
  thread->saved_errno = errno;
  memcpy(thread->thread_locals.data(), locals.address, thread->thread_locals.size());
  self_ = nullptr;
}

void Machine::Suspend() {
  own_context_ = internal::bthread_jump_fcontext(own_context_, nullptr).context;
}

// ---- CPUs ----

void Machine::BeginWaking(Thread* thread) {
  blocked_.erase(std::find(blocked_.begin(), blocked_.end(), thread));
  thread->state = State::kWaking;
  Schedule(thread, now() + kWakeLatency - kSleepAndResume / 2);
}

void Machine::FindCpu(Thread* thread) {
  const auto first = occupants_.begin() + (thread->outside ? cpus_ : 0);
  const auto last = thread->outside ? occupants_.end() : first + cpus_;
  auto chosen = thread->cpu >= 0 && occupants_[thread->cpu] == nullptr
                    ? occupants_.begin() + thread->cpu
                    : std::find(first, last, nullptr);
  if (chosen == last) {
    BTHREAD_CHECK(!thread->outside);
    chosen = std::min_element(first, last, [](const Thread* a, const Thread* b) {
      return a->on_cpu_since < b->on_cpu_since;
    });
    Preempt(static_cast<int>(chosen - first));
  }
  Occupy(static_cast<int>(chosen - occupants_.begin()), thread);
}

void Machine::Occupy(int cpu, Thread* thread) {
  occupants_[cpu] = thread;
  thread->state = State::kRunning;
  thread->cpu = cpu;
  thread->on_cpu_since = now();
  thread->clock = now() + std::exchange(thread->unfinished, 0);
  Schedule(thread, thread->clock);
}

void Machine::Preempt(int cpu) {
  Thread* thread = occupants_[cpu];
  thread->state = State::kWaitingForCpu;
  thread->unfinished = std::max<Nanos>(thread->clock - now(), 0);
  ++thread->epoch;
  waiting_for_cpu_.push(thread);
}

void Machine::Vacate(int cpu) {
  occupants_[cpu] = nullptr;
  if (cpu >= cpus_ || waiting_for_cpu_.empty()) return;
  Occupy(cpu, waiting_for_cpu_.front());
  waiting_for_cpu_.pop();
}

void Machine::EndTimeSlices() {
  for (int cpu = 0; cpu < cpus_ && !waiting_for_cpu_.empty(); ++cpu) {
    if (now_ - occupants_[cpu]->on_cpu_since < kTimeSlice) continue;
    Preempt(cpu);
    Vacate(cpu);
  }
}

// ---- What a running thread can do ----

Thread* Machine::Start(std::function<void()> body, bool outside) {
  if (self_ != nullptr && !outside) SystemCall(kThreadStart);
  Thread* thread = threads_.emplace_back(std::make_unique<Thread>()).get();
  thread->id = static_cast<int>(threads_.size() - 1);
  thread->outside = outside;
  thread->body = std::move(body);
  thread->thread_locals = FindThreadLocals().initial;
  Schedule(thread, now() + (outside ? 0 : kWakeLatency));
  return thread;
}

void Machine::Join(Thread* thread) {
  const auto ended = [thread] { return thread->state == State::kEnded; };
  while (!ended()) Block(thread, kNever, ended);
}

void Machine::SystemCall(Nanos time) {
  ++system_calls_;
  Spend(time, Account::kKernel);
  CatchUp();
}

void Machine::CatchUp() {
  if (self_->clock <= next_event_ || uninterrupted_) return;
  Schedule(self_, self_->clock);
  Suspend();
}

void Machine::MaybeStall() {
  // The odds pick a random operation, where the first would mostly be the one after a long task.
  if (self_->clock < next_stall_ || Random(50) != 0) return;
  const Nanos length = Nanos{1000} << Random(10);
  stalled_until_ = self_->clock + length;
  next_stall_ = stalled_until_ + static_cast<Nanos>(Random(2 * kMeanTimeBetweenStalls));
  self_->clock += length;
  CatchUp();
}

bool Machine::Block(const void* channel, Nanos deadline, const std::function<bool()>& ready) {
  const auto is_ready = [&] { return ready != nullptr && ready(); };
  SystemCall();
  if (is_ready()) return true;
  if (deadline <= now()) return false;
  Spend(kSleepAndResume / 2, Account::kKernel);
  CatchUp();
  if (is_ready()) return true;

  self_->state = State::kBlocked;
  self_->channel = channel;
  self_->timed_out = false;
  blocked_.push_back(self_);
  if (deadline != kNever) Schedule(self_, deadline);
  Vacate(self_->cpu);
  Suspend();
  Spend(kSleepAndResume / 2, Account::kKernel);
  return !self_->timed_out;
}

void Machine::Wake(const void* channel, int count) {
  Nanos cost = 0;
  for (size_t i = 0; i < blocked_.size() && count > 0;) {
    if (blocked_[i]->channel != channel) {
      ++i;
      continue;
    }
    BeginWaking(blocked_[i]);
    cost += kWakeCall;
    --count;
  }
  if (self_->state == State::kRunning) Spend(cost, Account::kKernel);
}

void Machine::IdleUntil(Nanos time) {
  BTHREAD_CHECK(self_->outside);
  self_->clock = std::max(self_->clock, time);
  CatchUp();
}

void Machine::YieldCpu() {
  SystemCall();
  if (self_->outside || waiting_for_cpu_.empty()) return;
  Preempt(self_->cpu);
  Vacate(self_->cpu);
  Suspend();
}

void Machine::RunUninterrupted(const std::function<void()>& action) {
  const bool before = std::exchange(uninterrupted_, true);
  action();
  uninterrupted_ = before;
}

}  // namespace bthread::sim
