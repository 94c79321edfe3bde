// The main function of every suite. BTHREAD_TEST_WORKERS, if set, is the number of workers.

#include <bthread/bthread.h>
#include <gtest/gtest.h>
#include <unistd.h>

#include <csignal>
#include <cstdlib>

#include "support/test_support.h"

namespace {

// Ends the process, just after the line that names the test, if the test hangs.
class Watchdog : public testing::EmptyTestEventListener {
  void OnTestStart(const testing::TestInfo& /*test*/) override {
    alarm(bthread::test::kTimeoutSeconds);
  }
  void OnTestEnd(const testing::TestInfo& /*test*/) override { alarm(0); }
};

}  // namespace

int main(int argc, char** argv) {
  testing::InitGoogleTest(&argc, argv);
  setvbuf(stdout, nullptr, _IOLBF, 0);
  signal(SIGPIPE, SIG_IGN);
  testing::UnitTest::GetInstance()->listeners().Append(new Watchdog);
  if (const char* workers = getenv("BTHREAD_TEST_WORKERS")) {
    const auto count = static_cast<int>(strtol(workers, nullptr, 10));
    if (bthread_resize_workers(BTHREAD_TAG_DEFAULT, count) != 0) return 2;
  }
  return RUN_ALL_TESTS();
}
