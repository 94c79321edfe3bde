// What the stress test's scenarios are made with. A scenario is a short piece of work, shaped by
// chance, that must end and whose result is known. What a primitive guards is plain data, so that
// ThreadSanitizer checks the primitive too.
#pragma once

#include <bthread/bthread.h>

#include <atomic>
#include <cstdint>
#include <ctime>
#include <functional>
#include <memory>
#include <optional>
#include <thread>
#include <vector>

namespace bthread::test {

class Random {
 public:
  explicit Random(uint64_t seed) : state_(seed) {}

  uint64_t Next();
  int Below(int count) { return static_cast<int>(Next() % count); }
  int Between(int least, int most) { return least + Below(most - least + 1); }
  bool OneIn(int count) { return Below(count) == 0; }

 private:
  uint64_t state_;
};

// Like EXPECT_TRUE, but with a frame that fits a SMALL stack.
#define STRESS_CHECK(condition) ::bthread::test::Check(condition, #condition, __FILE__, __LINE__)
void Check(bool holds, const char* condition, const char* file, int line);

// Counts without ordering anything, which would hide a race.
class Counter {
 public:
  int get() const { return value_.load(std::memory_order_relaxed); }
  // Returns the new value.
  int Add(int amount) { return value_.fetch_add(amount, std::memory_order_relaxed) + amount; }

 private:
  std::atomic<int> value_{0};
};

// A time that has passed or soon will; or, unless `finite`, perhaps none.
class Deadline {
 public:
  explicit Deadline(Random& random, bool finite = false);

  const timespec* get() const { return time_ ? &*time_ : nullptr; }
  // True for 0. Any other result must be ETIMEDOUT, and not early.
  bool Met(int result) const;

 private:
  std::optional<timespec> time_;
};

// Usually does nothing; else spins, yields, sleeps or blocks the worker for a moment.
void Dally(Random& random);

// Any stack and flags that this round allows, except BTHREAD_JOINABLE.
bthread_attr_t AnyAttributes(Random& random);

// Makes the calling bthread a target for interrupts and stops.
void Expose();

// Runs bodies as bthreads of any kind or as plain threads, and joins them in its destructor.
class Crew {
 public:
  using Work = std::function<void(Random&)>;

  explicit Crew(Random& random);
  ~Crew();

  void Add(const Work& work, int count = 1);
  void Join();

 private:
  struct Member;

  Random& random_;
  std::vector<std::unique_ptr<Member>> members_;
};

struct Scenario {
  const char* name;
  void (*run)(Random&);
};
std::vector<Scenario> LockScenarios();
std::vector<Scenario> ScopeScenarios();
std::vector<Scenario> TaskScenarios();

}  // namespace bthread::test
