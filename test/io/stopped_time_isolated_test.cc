// Time for which the process is stopped counts towards a deadline. The kernel restarts a relative
// time-out after a stop, so what can be seen without timing anything is that a long wait has handed
// it an absolute one.

#include <filesystem>
#include <fstream>

#include "io/io_support.h"

namespace bthread::test {
namespace {

bool HasAbsoluteTimer() {
  for (const auto& entry : std::filesystem::directory_iterator("/proc/self/fdinfo")) {
    std::ifstream info(entry.path());
    for (std::string line; std::getline(info, line);) {
      if (line == "settime flags: 01") return true;
    }
  }
  return false;
}

ISOLATED_TEST(StoppedTimeTest, LongWaitOfAThreadIsKeptByAnAbsoluteTimer) {
  const Link link = Pipe();
  ASSERT_FALSE(HasAbsoluteTimer());
  Actor waiter(Caller::kPlainThread, [&] {
    pollfd request{link.reader, POLLIN, 0};
    EXPECT_EQ(bthread_poll(&request, 1, 3600 * 1000), 1);
  });
  WaitUntil(HasAbsoluteTimer);
  Put(link.writer);
  waiter.Join();
  EXPECT_FALSE(HasAbsoluteTimer());
}

}  // namespace
}  // namespace bthread::test
