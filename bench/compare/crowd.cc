// Usage: crowd COUNT. Measures operations while that many bthreads each wait on a word of their
// own, with a deadline. A million of them take a little over 4 GiB.

#include <bthread/butex.h>
#include <unistd.h>

#include <atomic>

#include "harness.h"

namespace {

using Word = std::atomic<int>;

class Crowd {
 public:
  // Returns when all are waiting.
  explicit Crowd(int size) : members_(size), unanswered_(size) {
    const time_t hour_hence = time(nullptr) + 3600;
    for (int64_t i = 0; i < size; ++i) {
      members_[i].crowd = this;
      members_[i].deadline = {hour_hence + i % 601, i * 7919 % 1000000000};
      bthread_t tid = 0;
      Check(bthread_start_background(&tid, &BTHREAD_ATTR_SMALL, Answer, &members_[i]) == 0);
    }
    AwaitAnswers();
  }

  // Wakes a member, which answers and waits again.
  void Call(int index) {
    unanswered_ = 1;
    members_[index].called = 1;
    bthread::butex_wake(&members_[index].called);
    AwaitAnswers();
  }

 private:
  struct Member {
    Word called{0};
    Crowd* crowd = nullptr;
    timespec deadline{};
  };

  [[noreturn]] static void* Answer(void* member) {
    for (Member& me = *static_cast<Member*>(member);; me.called = 0) {
      if (--me.crowd->unanswered_ == 0) bthread::butex_wake(&me.crowd->unanswered_);
      while (me.called == 0) bthread::butex_wait(&me.called, 0, &me.deadline);
    }
  }

  void AwaitAnswers() {
    while (const int left = unanswered_) bthread::butex_wait(&unanswered_, left, nullptr);
  }

  std::vector<Member> members_;
  Word unanswered_;
};

// Reports the median of several passes, since making a crowd takes much longer than one.
template <typename Operation>
void Measure(const char* figure, Operation operation) {
  constexpr int kRounds = 100000;
  std::vector<double> passes(9);
  int count = 0;
  for (double& pass : passes) {
    pass = TimeTasks(1, kRounds, [&](int) {
      for (int i = 0; i < kRounds; ++i) operation(count++);
    });
  }
  Report(figure, Quantile(passes, 0.5));
}

}  // namespace

int main(int argc, char** argv) {
  constexpr int kBusy = 1000;
  const int size = argc == 2 ? static_cast<int>(strtol(argv[1], nullptr, 10)) : 0;
  if (size < kBusy) return 2;
  Crowd crowd(size);
  Measure("start_join", [](int) {
    auto child = [] {};
    runtime::Task task;
    Launch(&task, &child);
    task.Join();
  });
  Measure("call_one", [&](int) { crowd.Call(0); });
  Measure("call_busy", [&](int count) { crowd.Call(count % kBusy); });
  Measure("call_all", [&](int count) { crowd.Call(count % size); });
  fflush(stdout);
  _exit(0);  // The crowd is still waiting.
}
