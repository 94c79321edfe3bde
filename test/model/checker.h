// Runs production code under the C++ memory model.
//
// The code is compiled against test/instrumented, which sends every atomic operation here. Relacy
// chooses which thread runs and which store each load reads. Every plain access is checked too: see
// race_detector.h. Runs are random but seeded, so a failure repeats.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "atomic_hooks.h"

namespace bthread::model {

inline constexpr int kThreads = 4;

using instrumented::Location;
using instrumented::Operation;
using instrumented::Site;

// ---- For models ----

// A new one is made for each execution. Its constructor happens before all threads, and Finish()
// after them. An execution also fails by a data race, a deadlock or a livelock.
class Model {
 public:
  virtual ~Model() = default;
  virtual void Run(int thread) = 0;
  virtual void Finish() {}
};

struct Spec {
  const char* name;
  int executions;
  Model* (*make)();
};

bool Register(const Spec& spec);
#define BTHREAD_MODEL(Name, executions) \
  const bool k##Name##Registered =      \
      Register({#Name, executions, []() -> Model* { return new Name; }})

void Require(bool condition, const char* complaint, Site site = Site::Here());
// From 0 to count - 1.
int Choose(int count);
int ThisThread();
// Lets other threads run, and orders nothing.
void Pause();
inline void Dawdle(int most_pauses = 1 << Choose(6)) {
  for (int left = Choose(most_pauses); left > 0; --left) Pause();
}
// Counts as a write of the bytes, as freeing and reusing them would be.
void Reuse(const void* object, size_t bytes);

// A model's own bookkeeping: always up to date, never a race, and it orders nothing.
class Tally {
 public:
  constexpr explicit Tally(int value = 0) : value_(value) {}
  int get() const;
  // Returns the new value.
  int Add(int amount);

 private:
  int value_;
};

// ---- For the stand-ins ----

// A futex that orders nothing, and may wake for no reason. False if the wait timed out.
bool Block(Location at, uint64_t expected, bool timed);
void Unblock(const void* address, int count);

// ---- For tests ----

// A fence or an order in production code, and something less to put in its place.
struct Weakening {
  Site site;
  Operation operation;
  std::memory_order from;
  std::memory_order to;
};
bool operator==(const Weakening& a, const Weakening& b);

struct Verdict {
  std::string failure;             // With the last steps that led to it; empty if there was none.
  std::vector<Weakening> reached;  // Each way to weaken the code that ran by one step.
};

const std::vector<Spec>& AllModels();
// Runs the executions numbered from `first`, up to the first that fails.
Verdict Check(const Spec& spec, int first, int count, const Weakening* weakening = nullptr);

std::string FunctionOf(Site site);  // Without template arguments.
const char* NameOf(Operation operation);
const char* NameOf(std::memory_order order);

}  // namespace bthread::model
