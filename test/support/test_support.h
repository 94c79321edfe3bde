// What the suites share. Tests wait on events, never on sleeps, and assert no speed.
#pragma once

#include <bthread/bthread.h>
#include <gtest/gtest.h>

#include <cstdint>
#include <functional>
#include <string>
#include <thread>
#include <vector>

namespace bthread::test {

inline constexpr unsigned kTimeoutSeconds = 120;

using Body = std::function<void()>;

bthread_t Spawn(Body body, const bthread_attr_t* attr = nullptr);
std::vector<bthread_t> SpawnMany(int count, const std::function<void(int)>& body,
                                 const bthread_attr_t* attr = nullptr);
void Join(bthread_t tid);
void Join(const std::vector<bthread_t>& tids);
inline void InBthread(Body body, const bthread_attr_t* attr = nullptr) {
  Join(Spawn(std::move(body), attr));
}

// Exactly that many, with no spares. It is for an ISOLATED_TEST.
void UseWorkers(int count);

// A CLOCK_REALTIME time.
timespec MicrosFromNow(int64_t microseconds);
inline timespec FarFuture() { return MicrosFromNow(int64_t{3600} * 1000000); }
int64_t MonotonicMicros();

// Polls until the condition holds, from any kind of thread. The test's time-out bounds it.
void WaitUntil(const std::function<bool()>& condition);
// Returns once the bthread is in some wait, where a waker will find it.
void WaitUntilParked(bthread_t tid);

// The number after "name:" in /proc/self/status, such as VmRSS (in KiB) or Threads.
int64_t ProcessStatus(const std::string& name);

// Under a sanitizer or an emulator, where bthreads cost far more and some limits mean nothing.
bool UnderSanitizer();
bool UnderEmulator();
// ThreadSanitizer and qemu-user cannot start threads in the child of a process that has some, and
// there AddressSanitizer's allocator may be locked by a thread that is gone.
inline bool CanForkWithThreads() { return !UnderSanitizer() && !UnderEmulator(); }
// `count`, or a twentieth of it under a sanitizer or an emulator.
int Scaled(int count);

// The three kinds of caller that every blocking call must serve.
enum class Caller { kBthread, kPthreadStack, kPlainThread };

// Runs a body as one kind of caller. Joins in its destructor.
class Actor {
 public:
  Actor(Caller caller, Body body);
  Actor(Actor&& other) noexcept;
  ~Actor() { Join(); }
  void Join();
  // 0 for a plain thread.
  bthread_t tid() const { return tid_; }

 private:
  bthread_t tid_ = 0;
  std::thread thread_;
};

// A fixture that runs each TEST_P as each kind of caller:
//   using MutexTest = EveryCaller;  FOR_EVERY_CALLER(MutexTest);
class EveryCaller : public testing::TestWithParam<Caller> {
 protected:
  static Actor Start(Body body) { return {GetParam(), std::move(body)}; }
  static void RunAsCaller(Body body) { Start(std::move(body)).Join(); }
};
std::string CallerName(const testing::TestParamInfo<Caller>& info);

#define FOR_EVERY_CALLER(Suite)                                                                  \
  INSTANTIATE_TEST_SUITE_P(                                                                      \
      , Suite,                                                                                   \
      testing::Values(::bthread::test::Caller::kBthread, ::bthread::test::Caller::kPthreadStack, \
                      ::bthread::test::Caller::kPlainThread),                                    \
      ::bthread::test::CallerName)

// How a forked child ended, and what it wrote to stderr.
struct ChildOutcome {
  int status;  // From waitpid(): 0 if the body returned and nothing in it failed.
  std::string errors;
};
ChildOutcome RunInChild(const Body& body);

// What the calling ISOLATED_TEST has written to stderr so far, and how often some text is in it.
std::string ErrorsSoFar();
int CountInErrors(const std::string& text);

// A test with a process of its own in which the runtime has not started, for flags, limits and
// anything else that lasts. Put these, and only these or uses of RunInChild(), in files named
// *_isolated_test.cc: their suite never starts the runtime itself.
#define ISOLATED_TEST(Suite, Name)                                       \
  static void Suite##Name##Body();                                       \
  TEST(Suite, Name) { ::bthread::test::RunIsolated(Suite##Name##Body); } \
  static void Suite##Name##Body()
void RunIsolated(const Body& body);

}  // namespace bthread::test
