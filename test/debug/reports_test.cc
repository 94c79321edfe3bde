// Dumps, counters and recordings, as a running program gets them.

#include <bthread/timed_io.h>
#include <bthread/unstable.h>
#include <fcntl.h>
#include <sys/epoll.h>

#include <array>
#include <atomic>
#include <cstring>

#include "debug/dump.h"
#include "debug/report_support.h"
#include "debug/text.h"

namespace bthread::test {
namespace {

// Holds bthreads in one semaphore until the end of a test.
class Gate {
 public:
  ~Gate() {
    bthread_sem_post_n(&semaphore_, tids_.size());
    Join(tids_);
  }

  bthread_t Add(const char* name, void (Gate::*wait)() = &Gate::WaitInFront) {
    tids_.push_back(SpawnNamed(
        name, [this, wait] { (this->*wait)(); }, BTHREAD_ATTR_SMALL));
    return tids_.back();
  }
  void WaitUntilAllParked() const {
    for (const bthread_t tid : tids_) WaitUntilParked(tid);
  }
  const void* object() const { return &semaphore_; }

  void WaitInFront() { EXPECT_EQ(bthread_sem_wait(&semaphore_), 0); }
  void WaitBehind() { EXPECT_EQ(bthread_sem_wait(&semaphore_), 0); }

 private:
  bthread_sem_t semaphore_{};
  std::vector<bthread_t> tids_;
};

int Descend(int depth, const Body& at_bottom) {
  if (depth != 0) return Descend(depth - 1, at_bottom) + 1;
  at_bottom();
  return 0;
}

// ---- Dumps ----

TEST(DumpTest, IdenticalStacksAreGroupedLargestFirstAndDemangled) {
  Gate gate;
  for (int i = 0; i < 2; ++i) gate.Add("few", &Gate::WaitBehind);
  for (int i = 0; i < 5; ++i) gate.Add("many");
  gate.WaitUntilAllParked();
  const std::string dump = ReportOf(bthread_dump);
  EXPECT_HAS(dump, "7 bthreads: 0 running, 0 runnable, 7 waiting\n");
  const size_t second = dump.find("\n2 bthreads with this stack:\n");
  ASSERT_NE(second, std::string::npos) << dump;
  const std::string first = dump.substr(0, second);
  EXPECT_HAS(first, "\n5 bthreads with this stack:\n");
  EXPECT_EQ(Occurrences(dump, "::Gate::WaitInFront() at "), 1) << dump;
  EXPECT_EQ(Occurrences(first, Concat("\"many\" tag 0: waiting for semaphore ", gate.object())), 5);
  EXPECT_HAS(dump.substr(second), "::Gate::WaitBehind() at ");
  EXPECT_HAS(dump, "reports_test.cc:");
}

TEST(DumpTest, SaysWhatEachBthreadWaitsFor) {
  std::array<int, 2> ends{};
  ASSERT_EQ(pipe(ends.data()), 0);
  bthread_mutex_t mutex{};
  bthread_mutex_lock(&mutex);
  const bthread_t sleeper = Spawn([] { bthread_usleep(3600000000); });
  const bthread_t joiner = Spawn([sleeper] { Join(sleeper); });
  const bthread_t reader = Spawn([&] { bthread_fd_wait(ends[0], EPOLLIN); });
  const Body lock = [&] { const std::lock_guard<bthread_mutex_t> guard(mutex); };
  const bthread_t locker = Spawn(lock);
  for (const bthread_t tid : {sleeper, joiner, reader, locker}) WaitUntilParked(tid);
  const bthread_t blocker = Spawn(lock, &BTHREAD_ATTR_PTHREAD);
  WaitUntilParked(blocker);

  EXPECT_HAS(DumpOf(sleeper), Concat("bthread ", sleeper, " \"\" tag 0: waiting for sleep\n"));
  EXPECT_HAS(DumpOf(joiner), Concat("waiting for join of bthread ", sleeper, "\n"));
  EXPECT_HAS(DumpOf(reader), Concat("waiting for descriptor ", ends[0], "\n"));
  EXPECT_HAS(DumpOf(locker), Concat("waiting for mutex ", &mutex, "\n"));
  EXPECT_HAS(DumpOf(blocker), "waiting on worker ");
  EXPECT_HAS(DumpOf(blocker), Concat(" for mutex ", &mutex, "\n    function "));
  EXPECT_EQ(Occurrences(ReportOf(bthread_dump_brief), "\n"), 6);

  bthread_mutex_unlock(&mutex);
  bthread_stop(sleeper);
  close(ends[1]);
  Join({sleeper, joiner, reader, locker, blocker});
  close(ends[0]);
  EXPECT_EQ(bthread_dump_one(STDERR_FILENO, sleeper), EINVAL);
  EXPECT_EQ(bthread_dump_one(STDERR_FILENO, INVALID_BTHREAD), EINVAL);
}

TEST(DumpTest, ShowsOneFrameForOneCallOfTheLibrary) {
  std::array<int, 2> ends{};
  ASSERT_EQ(pipe(ends.data()), 0);
  const bthread_t reader = Spawn([&] {
    char byte = 0;
    read_until(ends[0], &byte, 1, std::chrono::steady_clock::now() + std::chrono::hours(1));
  });
  WaitUntilParked(reader);
  const std::string dump = ReportOf(bthread_dump);
  close(ends[1]);
  Join(reader);
  close(ends[0]);
  EXPECT_NE(dump.find("read_until"), std::string::npos) << dump;
  for (const char* inner : {"bthread_timed_read", "AsLibc", "header_detail"}) {
    EXPECT_EQ(dump.find(inner), std::string::npos) << dump;
  }
}

TEST(DumpTest, CallerOnSmallStackSeesItselfAndKeepsErrno) {
  InBthread(
      [] {
        const ScratchFile file;
        errno = EDOM;
        EXPECT_EQ(bthread_dump(file.fd()), 0);
        EXPECT_EQ(errno, EDOM);
        EXPECT_HAS(file.text(),
                   Concat("bthread ", bthread_self(), " \"\" tag 0: running on worker"));
        EXPECT_HAS(file.text(), "CallerOnSmallStack");
        std::string text;
        EXPECT_EQ(internal::DumpToString(bthread_self(), false, &text), 0);
        EXPECT_EQ(Occurrences(text, "running on worker"), 1) << text;
      },
      &BTHREAD_ATTR_SMALL);
}

TEST(DumpTest, DeepStackIsCutShortAndSaysSo) {
  const bthread_t tid = Spawn([] { Descend(500, [] { bthread_usleep(3600000000); }); });
  WaitUntilParked(tid);
  const std::string dump = DumpOf(tid);
  EXPECT_GT(Occurrences(dump, "Descend"), 50);
  EXPECT_HAS(dump, "\n    ...\n");
  bthread_stop(tid);
  Join(tid);
}

// A torn stack would show a frame that is none of these, or crash the unwinder.
TEST(DumpTest, StacksStayWholeWhileBthreadsResumeEndAndAreReplaced) {
  std::atomic<bool> done{false};
  const std::vector<bthread_t> churners = SpawnMany(8, [&](int index) {
    for (int round = index; !done; ++round) {
      InBthread([round] {
        for (int i = 0; i < 3; ++i) Descend((round + 7 * i) % 20, [i] { bthread_usleep(i % 2); });
      });
    }
  });
  for (int stacks = 0; stacks < Scaled(400) && !HasFailure();) {
    const std::string dump = ReportOf(bthread_dump);
    const int groups = Occurrences(dump, "with this stack");
    EXPECT_EQ(Occurrences(dump, "_FUN(void*)") + Occurrences(dump, "::__invoke(void*)"),
              groups + Occurrences(dump, "with no saved stack"))
        << dump;
    EXPECT_LACKS(dump, "??");
    stacks += groups;
  }
  done = true;
  Join(churners);
}

TEST(DumpTest, ConcurrentDumpsAreEachComplete) {
  Gate gate;
  for (int i = 0; i < 20; ++i) gate.Add("parked");
  gate.WaitUntilAllParked();
  std::vector<Actor> dumpers;
  for (const Caller caller : {Caller::kBthread, Caller::kPthreadStack, Caller::kPlainThread}) {
    dumpers.emplace_back(caller, [] {
      for (int i = 0; i < 5; ++i) EXPECT_HAS(ReportOf(bthread_dump), "20 bthreads with this stack");
    });
  }
}

TEST(DumpTest, FullNonBlockingPipeDelaysTheDumpAndLosesNothing) {
  Gate gate;
  for (int i = 0; i < 200; ++i) gate.Add("parked");
  std::array<int, 2> ends{};
  ASSERT_EQ(pipe(ends.data()), 0);
  fcntl(ends[1], F_SETPIPE_SZ, 4096);
  fcntl(ends[1], F_SETFL, O_NONBLOCK);
  const Actor writer(Caller::kPlainThread, [&] {
    EXPECT_EQ(bthread_dump_brief(ends[1]), 0);
    close(ends[1]);
  });
  std::string text;
  for (char byte = 0; read(ends[0], &byte, 1) == 1;) text += byte;
  close(ends[0]);
  EXPECT_EQ(Occurrences(text, "\"parked\""), 200);
}

// ---- Names ----

TEST(NameTest, AnyBytesBecomeOneLineOfPlainText) {
  using internal::EscapedName;
  using internal::Syntax;
  constexpr const char* kName = "a\"\\\n\t\xff\xc3\xa9";
  EXPECT_STREQ(EscapedName(kName, Syntax::kText).c_str(), "a\\\"\\\\\\n\\x09\\xff\xc3\xa9");
  EXPECT_STREQ(EscapedName(kName, Syntax::kJson).c_str(), "a\\\"\\\\\\n\\u0009\\\\xff\xc3\xa9");
  EXPECT_STREQ(EscapedName(kName, Syntax::kPrometheus).c_str(),
               "a\\\"\\\\\\n\\\\x09\\\\xff\xc3\xa9");
  // Cut short, overlong, a surrogate, beyond Unicode, a C1 control and a line separator.
  for (const char* bad :
       {"\xe2\x82", "\xc0\xaf", "\xed\xa0\x80", "\xf4\x90\x80\x80", "\xc2\x9b", "\xe2\x80\xa8"}) {
    EXPECT_EQ(strlen(EscapedName(bad, Syntax::kText).c_str()), 4 * strlen(bad));
  }
  EXPECT_EQ(strlen(EscapedName(std::string(40, '\1').c_str(), Syntax::kJson).c_str()), 6 * 31);
}

TEST(NameTest, DumpsAndMetricsEscapeThem) {
  Gate gate;
  gate.Add("%s\"}\n");
  gate.Add("%s\"}\n");
  EXPECT_HAS(ReportOf(bthread_dump), " \"%s\\\"}\\n\" tag 0");
  EXPECT_HAS(ReportOf(bthread_write_metrics), "bthread_live_by_name{name=\"%s\\\"}\\n\"} 2\n");
}

// ---- Counters ----

TEST(StatsTest, GaugesFollowBthreadsAndCountersGrow) {
  const bthread_stats_t before = Stats();
  const std::vector<bthread_t> sleepers = SpawnMany(10, [](int) { bthread_usleep(3600000000); });
  for (const bthread_t tid : sleepers) WaitUntilParked(tid);
  const bthread_stats_t during = Stats();
  EXPECT_EQ(during.live_bthreads, 10);
  EXPECT_EQ(during.timers, 10);
  EXPECT_EQ(during.workers, bthread_getconcurrency());
  EXPECT_GE(during.stacks_in_use, 10);
  EXPECT_GE(during.stack_mapped_bytes, 10 << 20);
  EXPECT_GE(during.switches, before.switches + 10);
  EXPECT_GT(during.worker_busy_ns, before.worker_busy_ns);
  for (const bthread_t tid : sleepers) bthread_stop(tid);
  Join(sleepers);
  EXPECT_EQ(Stats().live_bthreads, 0);
  EXPECT_EQ(Stats().timers, 0);
}

TEST(StatsTest, CallbackTimersAreCountedWhilePending) {
  bthread_timer_t timer = 0;
  ASSERT_EQ(bthread_timer_add(
                &timer, FarFuture(), [](void*) {}, nullptr),
            0);
  EXPECT_EQ(Stats().callback_timers, 1);
  EXPECT_EQ(bthread_timer_del(timer), 0);
  EXPECT_EQ(Stats().callback_timers, 0);
}

TEST(StatsTest, OlderAndNewerCallersGetExactlyTheirSize) {
  std::array<uint64_t, sizeof(bthread_stats_t) / 8 + 2> words{};
  auto* stats = reinterpret_cast<bthread_stats_t*>(words.data());
  words.fill(77);
  EXPECT_EQ(bthread_get_stats(stats, 8), 0);
  EXPECT_EQ(words[0], 0);
  EXPECT_EQ(words[1], 77);
  EXPECT_EQ(bthread_get_stats(stats, sizeof words), 0);
  EXPECT_EQ(words.back(), 0);
  EXPECT_EQ(bthread_get_stats(stats, 0), EINVAL);
  EXPECT_EQ(bthread_get_stats(nullptr, sizeof words), EINVAL);
}

TEST(StatsTest, EveryMetricIsANumberUnderItsHeading) {
  InBthread([] {});
  std::istringstream lines(ReportOf(bthread_write_metrics));
  std::string family;
  int samples = 0;
  for (std::string line; std::getline(lines, line);) {
    if (internal::StartsWith(line, "# TYPE ")) family = line.substr(7, line.rfind(' ') - 7);
    if (line[0] == '#') continue;
    EXPECT_TRUE(!family.empty() && internal::StartsWith(line, family)) << line;
    EXPECT_EQ(line.find_last_not_of("0123456789."), line.rfind(' ')) << line;
    ++samples;
  }
  EXPECT_EQ(samples, 17 + BTHREAD_DELAY_BUCKETS + 2);
  EXPECT_HAS(lines.str(), "bthread_run_delay_seconds_bucket{tag=\"0\",le=\"0.000001\"} ");
  EXPECT_HAS(lines.str(), "bthread_run_delay_seconds_bucket{tag=\"0\",le=\"+Inf\"} ");
}

// ---- Recordings ----

struct Recording {
  int (*start)(const char* path);
  int (*stop)();
};
constexpr std::array<Recording, 2> kRecordings = {
    {{bthread_contention_profile_start, bthread_contention_profile_stop},
     {[](const char* path) { return bthread_timeline_start(path, 1000); }, bthread_timeline_stop}}};

TEST(RecordingTest, MisuseAndUnwritableFilesGiveErrors) {
  for (const auto& [start, stop] : kRecordings) {
    EXPECT_EQ(start(nullptr), EINVAL);
    EXPECT_EQ(start("/no/such/folder/file"), ENOENT);
    EXPECT_EQ(stop(), EINVAL);
    ASSERT_EQ(start("/dev/full"), 0);
    EXPECT_EQ(start("/dev/null"), EBUSY);
    EXPECT_EQ(stop(), ENOSPC);
    EXPECT_EQ(stop(), EINVAL);
  }
  EXPECT_EQ(bthread_timeline_start("/dev/null", SIZE_MAX), ENOMEM);
}

TEST(RecordingTest, StartsAndStopsAreSafeUnderLoad) {
  std::atomic<bool> done{false};
  bthread_mutex_t mutex{};
  const std::vector<bthread_t> load = SpawnMany(8, [&](int) {
    while (!done) {
      const std::lock_guard<bthread_mutex_t> guard(mutex);
      InBthread([] { bthread_yield(); });
    }
  });
  for (int round = 0; round < Scaled(40); ++round) {
    for (const Recording& recording : kRecordings) EXPECT_EQ(recording.start("/dev/null"), 0);
    InBthread([&] { const std::lock_guard<bthread_mutex_t> guard(mutex); });
    for (const Recording& recording : kRecordings) EXPECT_EQ(recording.stop(), 0);
  }
  done = true;
  Join(load);
}

// The profile of one wait of at least 2 ms, as its total and its number of waits.
std::pair<int64_t, int> ProfileOneWait(const bthread_mutexattr_t* attr) {
  bthread_mutex_t mutex;
  bthread_mutex_init(&mutex, attr);
  const ScratchFile file;
  EXPECT_EQ(bthread_contention_profile_start(file.path()), 0);
  bthread_mutex_lock(&mutex);
  const bthread_t waiter = Spawn([&] { const std::lock_guard<bthread_mutex_t> guard(mutex); });
  WaitUntilParked(waiter);
  bthread_usleep(2000);
  bthread_mutex_unlock(&mutex);
  Join(waiter);
  EXPECT_EQ(bthread_contention_profile_stop(), 0);

  const std::string text = file.text();
  EXPECT_TRUE(internal::StartsWith(text, "--- contention:\n")) << text;
  std::pair<int64_t, int> totals;
  if (const size_t at = text.find(" @ 0x"); at != std::string::npos) {
    std::istringstream(text.substr(text.rfind('\n', at))) >> totals.first >> totals.second;
  }
  return totals;
}

TEST(ContentionTest, LongWaitIsCountedInFullUnlessItsMutexOptsOut) {
  const auto [waited, waits] = ProfileOneWait(nullptr);
  EXPECT_GE(waited, 2000000);
  EXPECT_EQ(waits, 1);
  bthread_mutexattr_t attr;
  bthread_mutexattr_init(&attr);
  bthread_mutexattr_disable_csite(&attr);
  EXPECT_EQ(ProfileOneWait(&attr).second, 0);
}

std::string TimelineOfTenSleeps(size_t max_slices) {
  const ScratchFile file;
  EXPECT_EQ(bthread_timeline_start(file.path(), max_slices), 0);
  Join(SpawnNamed("napper", [] {
    for (int i = 0; i < 10; ++i) bthread_usleep(100);
  }));
  EXPECT_EQ(bthread_timeline_stop(), 0);
  return file.text();
}

TEST(TimelineTest, EachRunIsOneSliceWithItsReason) {
  const std::string text = TimelineOfTenSleeps(0);
  EXPECT_EQ(Occurrences(text, "\"name\":\"napper\""), 11) << text;
  EXPECT_EQ(Occurrences(text, "\"reason\":\"sleep\""), 10);
  EXPECT_EQ(Occurrences(text, "\"reason\":\"ended\""), 1);
}

TEST(TimelineTest, RunsBeyondTheBoundAreOnlyCounted) {
  const std::string text = TimelineOfTenSleeps(4);
  EXPECT_EQ(Occurrences(text, "\"ph\":\"X\""), 4);
  EXPECT_HAS(text, "\"dropped_slices\":7}");
}

TEST(TimelineTest, BthreadThatNeverSwitchesIsShown) {
  InBthread([] {
    const ScratchFile file;
    EXPECT_EQ(bthread_timeline_start(file.path(), 0), 0);
    EXPECT_EQ(bthread_timeline_stop(), 0);
    EXPECT_HAS(file.text(), Concat(bthread_self(), "\",\"reason\":\"still running\""));
  });
}

}  // namespace
}  // namespace bthread::test
