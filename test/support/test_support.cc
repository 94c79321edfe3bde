#include "support/test_support.h"

#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <fstream>
#include <memory>
#include <utility>

#include "base/sanitizers.h"
#include "task/task_table.h"

namespace bthread::test {
namespace {

constexpr int kSkippedStatus = 77;

std::string ReadWholeFile(int fd) {
  std::string text(std::max<off_t>(lseek(fd, 0, SEEK_END), 0), '\0');
  text.resize(std::max<ssize_t>(pread(fd, text.data(), text.size(), 0), 0));
  return text;
}

}  // namespace

bthread_t Spawn(Body body, const bthread_attr_t* attr) {
  const auto run = [](void* arg) -> void* {
    (*std::unique_ptr<Body>(static_cast<Body*>(arg)))();
    return nullptr;
  };
  bthread_t tid = 0;
  EXPECT_EQ(bthread_start_background(&tid, attr, run, new Body(std::move(body))), 0);
  return tid;
}

std::vector<bthread_t> SpawnMany(int count, const std::function<void(int)>& body,
                                 const bthread_attr_t* attr) {
  const auto shared = std::make_shared<std::function<void(int)>>(body);
  std::vector<bthread_t> tids(count);
  for (int i = 0; i < count; ++i) tids[i] = Spawn([shared, i] { (*shared)(i); }, attr);
  return tids;
}

void Join(bthread_t tid) { EXPECT_EQ(bthread_join(tid, nullptr), 0); }

void Join(const std::vector<bthread_t>& tids) {
  for (const bthread_t tid : tids) Join(tid);
}

void UseWorkers(int count) {
  ASSERT_EQ(bthread_set_flag("bthread_max_spare_workers", "0"), 0);
  ASSERT_EQ(bthread_resize_workers(BTHREAD_TAG_DEFAULT, count), 0);
}

timespec MicrosFromNow(int64_t microseconds) {
  return internal::ToTimespec(internal::ReadClock(CLOCK_REALTIME) + microseconds * 1000);
}

int64_t MonotonicMicros() { return internal::Now() / 1000; }

void WaitUntil(const std::function<bool()>& condition) {
  while (!condition()) bthread_usleep(200);
}

void WaitUntilParked(bthread_t tid) {
  WaitUntil([tid] {
    const internal::TaskMeta* task = internal::FindRunningTask(tid);
    EXPECT_NE(task, nullptr) << "it ended without waiting";
    return task == nullptr || task->wait_reason.get() >= internal::WaitReason::kSleep;
  });
}

int64_t ProcessStatus(const std::string& name) {
  std::ifstream status("/proc/self/status");
  for (std::string line; std::getline(status, line);) {
    if (line.rfind(name + ":", 0) == 0) return std::stoll(line.substr(name.size() + 1));
  }
  ADD_FAILURE() << "no " << name << " in /proc/self/status";
  return -1;
}

bool UnderSanitizer() {
  return internal::UnderAddressSanitizer() || internal::UnderThreadSanitizer();
}

bool UnderEmulator() { return getenv("BTHREAD_TEST_EMULATED") != nullptr; }

int Scaled(int count) {
  return UnderSanitizer() || UnderEmulator() ? std::max(count / 20, 1) : count;
}

Actor::Actor(Caller caller, Body body) {
  if (caller == Caller::kPlainThread) {
    thread_ = std::thread(std::move(body));
  } else {
    tid_ = Spawn(std::move(body), caller == Caller::kBthread ? nullptr : &BTHREAD_ATTR_PTHREAD);
  }
}

Actor::Actor(Actor&& other) noexcept
    : tid_(std::exchange(other.tid_, 0)), thread_(std::move(other.thread_)) {}

void Actor::Join() {
  if (thread_.joinable()) thread_.join();
  if (tid_ != 0) test::Join(tid_);
}

std::string CallerName(const testing::TestParamInfo<Caller>& info) {
  if (info.param == Caller::kBthread) return "Bthread";
  return info.param == Caller::kPthreadStack ? "PthreadStack" : "PlainThread";
}

ChildOutcome RunInChild(const Body& body) {
  const int errors = memfd_create("stderr", 0);
  fflush(nullptr);
  const pid_t child = fork();
  if (child == 0) {
    alarm(kTimeoutSeconds - 10);
    dup2(errors, STDERR_FILENO);
    body();
    fflush(nullptr);
    _exit(testing::Test::HasFailure() ? 1 : testing::Test::IsSkipped() ? kSkippedStatus : 0);
  }
  ChildOutcome outcome{-1, {}};
  while (waitpid(child, &outcome.status, 0) < 0 && errno == EINTR) {
  }
  outcome.errors = ReadWholeFile(errors);
  close(errors);
  return outcome;
}

void RunIsolated(const Body& body) {
  const ChildOutcome outcome = RunInChild(body);
  if (WIFEXITED(outcome.status) && WEXITSTATUS(outcome.status) == kSkippedStatus) GTEST_SKIP();
  EXPECT_EQ(outcome.status, 0) << outcome.errors;
  // The child ends with _exit(), where a sanitizer's report does not change the status.
  EXPECT_EQ(outcome.errors.find("Sanitizer"), std::string::npos) << outcome.errors;
}

std::string ErrorsSoFar() { return ReadWholeFile(STDERR_FILENO); }

int CountInErrors(const std::string& text) {
  const std::string errors = ErrorsSoFar();
  int count = 0;
  for (size_t at = errors.find(text); at != std::string::npos; at = errors.find(text, at + 1)) {
    ++count;
  }
  return count;
}

}  // namespace bthread::test
