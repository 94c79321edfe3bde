// Runs rounds of scenarios side by side, while another thread interrupts them, resizes the pool and
// takes dumps. BTHREAD_STRESS_SECONDS says for how long. BTHREAD_STRESS_SEED repeats the choices of
// a run, though not its timing; BTHREAD_STRESS_ONLY names the one scenario to run.

#include "stress/stress.h"

#include <bthread/countdown_event.h>
#include <bthread/debug.h>
#include <bthread/unstable.h>
#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <cinttypes>
#include <condition_variable>
#include <cstdlib>
#include <cstring>
#include <mutex>
#include <random>

#include "support/test_support.h"

namespace bthread::test {
namespace {

constexpr std::chrono::seconds kLongestRound{60};

// A bthread that blocks its worker can deadlock with one that is pinned there, so a round has only
// one of the two kinds.
enum class Special { kNone, kPinned, kPthreadStack };
std::atomic<Special> g_special{Special::kNone};

// Some rounds are left in peace, since an interrupt or a resize would make up for a lost wake-up.
std::atomic<bool> g_meddling{false};
std::array<std::atomic<bthread_t>, 64> g_targets{};
std::atomic<unsigned> g_exposed{0};

uint64_t Setting(const char* name, uint64_t otherwise) {
  const char* text = getenv(name);
  return text == nullptr || *text == '\0' ? otherwise : strtoull(text, nullptr, 10);
}

// Repeats an action on a thread of its own, with pauses, for as long as it exists.
class Background {
 public:
  // The action returns how long to pause for.
  explicit Background(std::function<std::chrono::microseconds()> action)
      : thread_([this, action = std::move(action)] {
          std::unique_lock<std::mutex> lock(mutex_);
          while (!ended_.wait_for(lock, action(), [this] { return ending_; })) {
          }
        }) {}

  ~Background() {
    {
      const std::lock_guard<std::mutex> lock(mutex_);
      ending_ = true;
    }
    ended_.notify_one();
    thread_.join();
  }

 private:
  std::mutex mutex_;
  std::condition_variable ended_;
  bool ending_ = false;
  std::thread thread_;
};

void Meddle(Random& random, int most_workers, int sink) {
  const bthread_t target =
      g_targets[random.Below(g_targets.size())].load(std::memory_order_relaxed);
  const int result = random.OneIn(16) ? bthread_stop(target) : bthread_interrupt(target);
  STRESS_CHECK(result == 0 || result == EINVAL);
  bthread_attr_t attr;
  STRESS_CHECK(bthread_getattr(target, &attr) == 0 ? attr.tag == 0 : errno == EINVAL);
  if (random.OneIn(50)) {
    STRESS_CHECK(bthread_resize_workers(0, random.Between(1, most_workers)) == 0);
  }
  if (random.OneIn(2000)) STRESS_CHECK(bthread_dump(sink) == 0);
}

class Stress {
 public:
  explicit Stress(uint64_t seed) : seed_(seed), random_(seed), scenarios_(LockScenarios()) {
    for (const Scenario& scenario : TaskScenarios()) scenarios_.push_back(scenario);
    for (const Scenario& scenario : ScopeScenarios()) scenarios_.push_back(scenario);
    const char* only = getenv("BTHREAD_STRESS_ONLY");
    const auto unwanted = [only](const Scenario& scenario) {
      return only != nullptr && strcmp(scenario.name, only) != 0;
    };
    scenarios_.erase(std::remove_if(scenarios_.begin(), scenarios_.end(), unwanted),
                     scenarios_.end());
    running_ = std::vector<Counter>(scenarios_.size());
  }

  int rounds() const { return rounds_.get(); }
  int scenarios() const { return static_cast<int>(scenarios_.size()); }

  // The first scenario of each round is taken in turn, so that a short run leaves none out.
  void RunRound() {
    g_special = random_.OneIn(8) ? Special::kPthreadStack : static_cast<Special>(random_.Below(2));
    g_meddling.store(!random_.OneIn(3), std::memory_order_relaxed);
    Crew crew(random_);
    int index = rounds() % scenarios();
    // Few, and workers go to sleep and must be woken; many, and they steal and tick.
    for (int left = 1 << random_.Below(4); left > 0; --left, index = random_.Below(scenarios())) {
      running_[index].Add(1);
      crew.Add([this, index](Random& random) {
        scenarios_[index].run(random);
        running_[index].Add(-1);
      });
    }
    crew.Join();
    rounds_.Add(1);
  }

  // Ends the process unless a round has ended since the last call.
  void DemandProgress() {
    if (std::exchange(rounds_at_last_look_, rounds()) != rounds()) return;
    fprintf(stderr, "round %d of BTHREAD_STRESS_SEED=%" PRIu64 " hangs in:", rounds(), seed_);
    for (int i = 0; i < scenarios(); ++i) {
      if (running_[i].get() != 0) fprintf(stderr, " %s", scenarios_[i].name);
    }
    fputs("\n", stderr);
    bthread_dump(STDERR_FILENO);
    abort();
  }

 private:
  const uint64_t seed_;
  Random random_;
  std::vector<Scenario> scenarios_;
  std::vector<Counter> running_;
  Counter rounds_;
  int rounds_at_last_look_ = -1;
};

bthread_stats_t Stats() {
  bthread_stats_t stats{};
  EXPECT_EQ(bthread_get_stats(&stats, sizeof stats), 0);
  return stats;
}

TEST(StressTest, EveryPrimitiveKeepsItsPromisesUnderInterruptsAndResizing) {
  const uint64_t seed = Setting("BTHREAD_STRESS_SEED", std::random_device()());
  const uint64_t seconds = Setting("BTHREAD_STRESS_SECONDS", 3);
  printf("BTHREAD_STRESS_SEED=%" PRIu64 "\n", seed);
  Stress stress(seed);
  ASSERT_NE(stress.scenarios(), 0) << "BTHREAD_STRESS_ONLY names no scenario";

  alarm(0);  // The watchdog takes over.
  const Background watchdog([&stress] {
    stress.DemandProgress();
    return kLongestRound;
  });
  const int sink = open("/dev/null", O_WRONLY | O_CLOEXEC);
  {
    const int most_workers = 2 * bthread_getconcurrency();
    const Background meddler([=, random = Random(~seed)]() mutable {
      if (g_meddling.load(std::memory_order_relaxed)) Meddle(random, most_workers, sink);
      return std::chrono::microseconds(random.Below(200));
    });
    const int64_t end = MonotonicMicros() + static_cast<int64_t>(seconds) * 1000000;
    while (!HasFailure() && (MonotonicMicros() < end || stress.rounds() < stress.scenarios())) {
      stress.RunRound();
    }
  }
  close(sink);

  WaitUntil([] { return Stats().live_bthreads == 0; });
  const bthread_stats_t stats = Stats();
  EXPECT_EQ(stats.timers + stats.callback_timers, 0U);
  EXPECT_EQ(stats.queued_local + stats.queued_remote + stats.queued_pinned, 0U);
  printf("%d rounds, %" PRIu64 " switches, %" PRId64
         " KiB at the peak, BTHREAD_STRESS_SEED=%" PRIu64 "\n",
         stress.rounds(), stats.switches, ProcessStatus("VmHWM"), seed);
}

}  // namespace

// SplitMix64.
uint64_t Random::Next() {
  uint64_t bits = state_ += 0x9e3779b97f4a7c15U;
  bits = (bits ^ bits >> 30) * 0xbf58476d1ce4e5b9U;
  bits = (bits ^ bits >> 27) * 0x94d049bb133111ebU;
  return bits ^ bits >> 31;
}

void Check(bool holds, const char* condition, const char* file, int line) {
  if (!holds) ADD_FAILURE_AT(file, line) << "untrue: " << condition;
}

Deadline::Deadline(Random& random, bool finite) {
  if (!finite && random.OneIn(2)) return;
  time_ = MicrosFromNow(random.Below(1 << random.Below(12)) - 1);
}

bool Deadline::Met(int result) const {
  if (result == 0) return true;
  const timespec now = MicrosFromNow(0);
  STRESS_CHECK(result == ETIMEDOUT);
  STRESS_CHECK(time_ &&
               std::pair(now.tv_sec, now.tv_nsec) >= std::pair(time_->tv_sec, time_->tv_nsec));
  return false;
}

void Dally(Random& random) {
  const int way = random.Below(64);
  const int micros = random.Below(1 << random.Below(11));
  const int64_t end = MonotonicMicros() + micros;
  if (way < 8) {
    errno = way;
    bthread_yield();
    STRESS_CHECK(errno == way);
  } else if (way < 12) {
    const bool slept = bthread_usleep(micros) == 0;
    STRESS_CHECK(slept ? MonotonicMicros() >= end : errno == EINTR || errno == ESTOP);
  } else if (way == 12) {
    while (MonotonicMicros() < end) {
    }
  } else if (way == 13 && random.OneIn(8)) {
    usleep(random.OneIn(100) ? 30000 : micros);  // The first is long enough for the monitor to act.
  }
}

bthread_attr_t AnyAttributes(Random& random) {
  bthread_attr_t attr = random.OneIn(4) ? BTHREAD_ATTR_SMALL : BTHREAD_ATTR_NORMAL;
  if (random.OneIn(32)) attr = BTHREAD_ATTR_LARGE;
  if (random.OneIn(32)) bthread_attr_setstacksize(&attr, size_t{64} << 10);
  if (g_special == Special::kPthreadStack && random.OneIn(12)) attr = BTHREAD_ATTR_PTHREAD;
  if (g_special == Special::kPinned && random.OneIn(4)) attr.flags |= BTHREAD_PINNED;
  for (const unsigned flag :
       {BTHREAD_NOSIGNAL, BTHREAD_NEVER_QUIT, BTHREAD_INHERIT_SPAN, BTHREAD_GLOBAL_PRIORITY}) {
    if (random.OneIn(8)) attr.flags |= flag;
  }
  if (random.OneIn(8)) bthread_attr_set_name(&attr, "stress");
  return attr;
}

void Expose() {
  const unsigned turn = g_exposed.fetch_add(1, std::memory_order_relaxed);
  g_targets[turn % g_targets.size()].store(bthread_self(), std::memory_order_relaxed);
}

struct Crew::Member {
  Member(Work its_work, uint64_t seed) : work(std::move(its_work)), random(seed) {}

  static void* Run(void* member) {
    auto* self = static_cast<Member*>(member);
    Expose();
    const pid_t thread = gettid();
    self->work(self->random);
    STRESS_CHECK(!self->pinned || gettid() == thread);
    return nullptr;
  }

  const Work work;
  Random random;
  bool pinned = false;
  bthread_t tid = 0;
  std::thread thread;
  CountdownEvent
      thread_done;  // So that a bthread can wait for the thread and leave its worker free.
};

Crew::Crew(Random& random) : random_(random) {}
Crew::~Crew() { Join(); }

void Crew::Add(const Work& work, int count) {
  for (; count > 0; --count) {
    Member* member = members_.emplace_back(std::make_unique<Member>(work, random_.Next())).get();
    if (random_.OneIn(12)) {
      member->thread = std::thread([member] {
        Member::Run(member);
        member->thread_done.signal();
      });
      continue;
    }
    const bthread_attr_t attr = AnyAttributes(random_);
    member->pinned = (attr.flags & BTHREAD_PINNED) != 0;
    const auto start = random_.OneIn(3) ? bthread_start_urgent : bthread_start_background;
    STRESS_CHECK(start(&member->tid, &attr, Member::Run, member) == 0);
    if ((attr.flags & BTHREAD_NOSIGNAL) != 0) bthread_flush();
  }
}

void Crew::Join() {
  for (const std::unique_ptr<Member>& member : members_) {
    if (member->thread.joinable()) {
      member->thread_done.wait();
      member->thread.join();
    } else {
      STRESS_CHECK(bthread_join(member->tid, nullptr) == 0);
    }
  }
  members_.clear();
}

}  // namespace bthread::test
