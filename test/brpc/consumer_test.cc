// Uses each of the adapter's names in each form that brpc does, through the real libraries.

#include <bthread/prime_offset.h>
#include <bthread/task_group.h>
#include <bthread/unstable.h>
#include <gflags/gflags.h>
#include <gtest/gtest.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/wait.h>

#include <array>
#include <atomic>
#include <fstream>
#include <functional>
#include <memory>
#include <mutex>
#include <set>
#include <sstream>
#include <thread>

#include "on_every_worker.h"

// What brpc declares for itself.
DECLARE_int32(event_dispatcher_num);
namespace bthread {
extern __thread TaskGroup* tls_task_group;
TaskGroup* get_tls_task_group();
LocalStorage get_tls_bls();
LocalStorage* get_ptr_tls_bls();
void set_tls_bls(LocalStorage storage);
void print_task(std::ostream& out, bthread_t tid, bool trace, bool quiet_if_gone = false);
void print_living_tasks(std::ostream& out, bool trace);
void id_status(bthread_id_t id, std::ostream& out);
void id_pool_status(std::ostream& out);
size_t get_sizes(const bthread_id_list_t* list, size_t* counts, size_t n);
bool ContentionProfilerStart(const char* file);
void ContentionProfilerStop();
}  // namespace bthread

namespace {

using Body = std::function<void()>;

bthread_t Spawn(Body body, const bthread_attr_t& attr = BTHREAD_ATTR_NORMAL,
                decltype(bthread_start_urgent)* start = bthread_start_background) {
  const auto run = [](void* arg) -> void* {
    (*std::unique_ptr<Body>(static_cast<Body*>(arg)))();
    return nullptr;
  };
  bthread_t tid = 0;
  EXPECT_EQ(start(&tid, &attr, run, new Body(std::move(body))), 0);
  return tid;
}

void Join(bthread_t tid) { EXPECT_EQ(bthread_join(tid, nullptr), 0); }

void AsEveryCaller(const Body& body) {
  Join(Spawn(body));
  Join(Spawn(body, BTHREAD_ATTR_PTHREAD));
  std::thread(body).join();
}

std::string Printed(const std::function<void(std::ostream&)>& print) {
  std::ostringstream out;
  print(out);
  return out.str();
}

bool Contains(const std::string& text, const std::string& part) {
  return text.find(part) != std::string::npos;
}

bool KnowsItsWorker() {
  return bthread::tls_task_group != nullptr &&
         bthread::tls_task_group == bthread::get_tls_task_group();
}

std::atomic<int> g_start_hook_runs{0};
int g_workers_marked_before_main = 0;

// With start hooks of the program's own.
__attribute__((constructor)) void StartWorkersBeforeMain() {
  bthread_set_worker_startfn([] { ++g_start_hook_runs; });
  bthread_set_tagged_worker_startfn([](bthread_tag_t /*tag*/) { ++g_start_hook_runs; });
  g_workers_marked_before_main = CountWorkersWhere(KnowsItsWorker);
}

TEST(TaskGroupTest, EveryWorkerHasOneFromBeforeMainAndNoOtherThreadDoes) {
  const int workers = bthread_getconcurrency();
  EXPECT_EQ(g_workers_marked_before_main, workers);
  EXPECT_GE(g_start_hook_runs, 2 * workers);
  ASSERT_EQ(bthread_setconcurrency(workers + 2), 0);
  EXPECT_EQ(CountWorkersWhere(KnowsItsWorker), workers + 2);
  EXPECT_EQ(bthread::tls_task_group, nullptr);
  std::thread([] { EXPECT_EQ(bthread::get_tls_task_group(), nullptr); }).join();
}

TEST(TaskGroupTest, ChildOfAForkIsNoWorker) {
  Join(Spawn([] {
    const pid_t child = fork();
    if (child == 0) _exit(bthread::get_tls_task_group() == nullptr ? 0 : 1);
    int status = -1;
    EXPECT_EQ(waitpid(child, &status, 0), child);
    EXPECT_EQ(status, 0);
  }));
}

TEST(TaskGroupTest, OnlyAPthreadStackIsAPthreadTask) {
  Join(Spawn([] { EXPECT_FALSE(bthread::tls_task_group->is_current_pthread_task()); }));
  Join(Spawn([] { EXPECT_TRUE(bthread::get_tls_task_group()->is_current_pthread_task()); },
             BTHREAD_ATTR_PTHREAD));
}

TEST(TaskGroupTest, LiveBthreadExistsAndKeepsItsPriorityIndex) {
  std::atomic<bool> written{false};
  const bthread_t tid = Spawn([&] {
    while (!written) bthread_usleep(100);
    EXPECT_EQ(bthread::TaskGroup::address_meta(bthread_self())->priority_index, 7);
  });
  EXPECT_TRUE(bthread::TaskGroup::exists(tid));
  bthread::TaskMeta* meta = bthread::TaskGroup::address_meta(tid);
  meta->priority_index = 7;
  written = true;
  Join(tid);
  for (const bthread_t gone : {tid, INVALID_BTHREAD, ~INVALID_BTHREAD}) {
    EXPECT_FALSE(bthread::TaskGroup::exists(gone));
  }
  EXPECT_EQ(bthread::TaskGroup::address_meta(INVALID_BTHREAD), nullptr);
}

TEST(LocalStorageTest, EveryFormReachesTheCallersOwnSpan) {
  AsEveryCaller([] {
    std::array<int, 3> spans{};
    EXPECT_EQ(bthread::tls_bls.rpcz_parent_span, nullptr);
    bthread::LocalStorage* address = &bthread::tls_bls;
    bthread::LocalStorage copy = bthread::tls_bls;
    copy.rpcz_parent_span = &spans.at(0);
    bthread::tls_bls = copy;
    bthread_usleep(100);
    EXPECT_EQ(bthread::get_tls_bls().rpcz_parent_span, &spans.at(0));
    bthread::set_tls_bls({&spans.at(1)});
    EXPECT_EQ(address->rpcz_parent_span, &spans.at(1));
    EXPECT_EQ(bthread::get_ptr_tls_bls(), address);
    EXPECT_EQ(bthread::tls_bls_ptr(), address);

    using namespace bthread;
    tls_bls.rpcz_parent_span = &spans.at(2);
    Join(Spawn([&] { EXPECT_EQ(tls_bls.rpcz_parent_span, &spans.at(2)); },
               BTHREAD_ATTR_NORMAL | BTHREAD_INHERIT_SPAN));
  });
}

TEST(LocalStorageTest, RestoringAnOldCopyLeavesKeysAndDataAlone) {
  bthread_key_t key;
  ASSERT_EQ(bthread_key_create(&key, nullptr), 0);
  AsEveryCaller([&] {
    const bthread::LocalStorage saved = bthread::tls_bls;
    EXPECT_EQ(bthread_setspecific(key, &key), 0);
    bthread_assign_data(&key);
    bthread::tls_bls = saved;
    EXPECT_EQ(bthread_getspecific(key), &key);
    EXPECT_EQ(bthread_get_assigned_data(), &key);
  });
  bthread_key_delete(key);
}

TEST(PrimeOffsetTest, OffsetsAreLargeVariedPrimesAndASeedAlwaysGivesTheSame) {
  std::set<size_t> seeded;
  std::set<size_t> random;
  for (size_t seed = 0; seed < 300; ++seed) {
    EXPECT_EQ(bthread::prime_offset(seed), bthread::prime_offset(seed));
    seeded.insert(bthread::prime_offset(seed));
    random.insert(bthread::prime_offset());
  }
  EXPECT_GT(seeded.size(), 200U);
  EXPECT_GT(random.size(), 50U);
  seeded.insert(random.begin(), random.end());
  seeded.insert(bthread::prime_offset(SIZE_MAX));
  for (const size_t prime : seeded) {
    EXPECT_EQ(prime >> 30, 1U);
    size_t divisor = 2;
    while (divisor < 50000 && prime % divisor != 0) ++divisor;
    EXPECT_EQ(divisor, 50000U) << prime;
  }
}

TEST(FlagTest, EventDispatcherNumIsOneUntilSet) {
  EXPECT_EQ(FLAGS_event_dispatcher_num, 1);
  const gflags::FlagSaver restore;
  gflags::SetCommandLineOption("event_dispatcher_num", "3");
  EXPECT_EQ(FLAGS_event_dispatcher_num, 3);
}

__attribute__((noinline)) void AwaitTheReply(bthread_id_t id) { EXPECT_EQ(bthread_id_join(id), 0); }

TEST(StatusPageTest, PagesShowAWaitingBthreadAndItsIdUntilTheyAreGone) {
  bthread_id_t id;
  ASSERT_EQ(bthread_id_create_ranged(&id, nullptr, nullptr, 3), 0);
  const auto id_page = [id] { return Printed([id](auto& out) { bthread::id_status(id, out); }); };
  EXPECT_PRED2(Contains, id_page(), "Status: UNLOCKED\nPendingQ: EMPTY\n");
  ASSERT_EQ(bthread_id_lock_verbose(id, nullptr, "caller.cc:12"), 0);
  ASSERT_EQ(bthread_id_error2_verbose(id, 110, "too late", "timer.cc:34"), 0);
  bthread_attr_t attr = BTHREAD_ATTR_NORMAL;
  bthread_attr_set_name(&attr, "slow-call");
  const bthread_t tid = Spawn([id] { AwaitTheReply(id); }, attr);
  const auto task_page = [](bthread_t task, bool trace, bool quiet) {
    return Printed([=](auto& out) { bthread::print_task(out, task, trace, quiet); });
  };
  while (!Contains(id_page(), "waiting joiners: 1")) usleep(200);
  while (!Contains(task_page(tid, true, false), "AwaitTheReply")) usleep(200);

  for (const char* part :
       {"Status: LOCKED at caller.cc:12 (UNCONTENDED)\n", "Range: 3\n",
        "PendingQ: (timer.cc:34/E110/too late)\n", "OnError: unlock_and_destroy\n", "Data: 0\n"}) {
    EXPECT_PRED2(Contains, id_page(), part);
  }
  EXPECT_PRED2(Contains, Printed(bthread::id_pool_status), "live ids: 1\n");
  EXPECT_PRED2(Contains, task_page(tid, false, true),
               "bthread=" + std::to_string(tid) + " :\nstop=0\ninterrupted=0\nabout_to_quit=0\n");
  EXPECT_PRED2(Contains, task_page(tid, false, true), " name=slow-call ");
  EXPECT_FALSE(Contains(task_page(tid, false, true), "AwaitTheReply"));
  EXPECT_FALSE(Contains(task_page(INVALID_BTHREAD, false, false), "slow-call"));
  for (const bool trace : {false, true}) {
    const std::string all = Printed([=](auto& out) { bthread::print_living_tasks(out, trace); });
    EXPECT_PRED2(Contains, all, "slow-call");
    EXPECT_EQ(Contains(all, "AwaitTheReply"), trace);
  }

  EXPECT_EQ(bthread_stop(tid), 0);  // A join goes on waiting.
  EXPECT_PRED2(Contains, task_page(tid, false, true), "stop=1\n");

  EXPECT_EQ(bthread_id_unlock_and_destroy(id), 0);
  Join(tid);
  EXPECT_PRED2(Contains, id_page(), "Invalid id=");
  EXPECT_PRED2(Contains, task_page(tid, true, false), std::to_string(tid) + " : not exist now");
  EXPECT_EQ(task_page(tid, true, true), "");
}

TEST(StatusPageTest, GetSizesCountsAListsEntries) {
  bthread_id_list_t list;
  ASSERT_EQ(bthread_id_list_init(&list, 0, 0), 0);
  std::array<size_t, 2> counts{};
  EXPECT_EQ(bthread::get_sizes(&list, counts.data(), counts.size()), 0U);
  for (int i = 0; i < 100; ++i) {
    bthread_id_t id;
    ASSERT_EQ(bthread_id_create(&id, nullptr, nullptr), 0);
    ASSERT_EQ(bthread_id_list_add(&list, id), 0);
  }
  EXPECT_EQ(bthread::get_sizes(&list, counts.data(), 0), 0U);
  EXPECT_EQ(counts[0], 0U);
  EXPECT_EQ(bthread::get_sizes(&list, counts.data(), counts.size()), 1U);
  EXPECT_EQ(counts, (std::array<size_t, 2>{100, 0}));
  EXPECT_EQ(bthread_id_list_reset(&list, ECANCELED), 0);
  bthread_id_list_destroy(&list);
}

TEST(StatusPageTest, ContentionProfileGoesToTheFile) {
  const std::string path = testing::TempDir() + "contention." + std::to_string(getpid());
  EXPECT_FALSE(bthread::ContentionProfilerStart(nullptr));
  ASSERT_TRUE(bthread::ContentionProfilerStart(path.c_str()));
  EXPECT_FALSE(bthread::ContentionProfilerStart(path.c_str()));
  bthread::Mutex mutex;
  const Body contend = [&] {
    for (int round = 0; round < 20; ++round) {
      const std::lock_guard<bthread::Mutex> lock(mutex);
      bthread_usleep(1000);
    }
  };
  for (const bthread_t tid : {Spawn(contend), Spawn(contend)}) Join(tid);
  bthread::ContentionProfilerStop();
  bthread::ContentionProfilerStop();

  const std::string profile = Printed([&](auto& out) { out << std::ifstream(path).rdbuf(); });
  EXPECT_EQ(profile.rfind("--- contention", 0), 0U) << profile;
  EXPECT_PRED2(Contains, profile, " @ 0x");
  unlink(path.c_str());
}

// A bthread that blocks in epoll_wait(), and starts a handler urgently for each event.
class EventLoopTest : public testing::TestWithParam<unsigned> {
 protected:
  void StartLoop(const Body& handler) {
    epoll_event event{EPOLLIN, {}};
    ASSERT_EQ(epoll_ctl(epoll_, EPOLL_CTL_ADD, events_, &event), 0);
    bthread_attr_t attr = BTHREAD_ATTR_NORMAL;
    attr = GetParam() | BTHREAD_NEVER_QUIT;
    loop_ = Spawn([this, handler] { Loop(handler); }, attr);
  }
  void SendEvent() const { EXPECT_EQ(eventfd_write(events_, 1), 0); }
  void TearDown() override {
    stopping_ = true;
    SendEvent();
    Join(loop_);
    for (const bthread_t tid : handlers_) Join(tid);
    close(epoll_);
    close(events_);
  }

 private:
  void Loop(const Body& handler) {
    for (;;) {
      epoll_event event;
      eventfd_t count = 0;
      if (epoll_wait(epoll_, &event, 1, -1) != 1 || eventfd_read(events_, &count) != 0) continue;
      if (stopping_) return;
      handlers_.push_back(Spawn(handler, BTHREAD_ATTR_NORMAL, bthread_start_urgent));
    }
  }

  const int epoll_ = epoll_create1(EPOLL_CLOEXEC);
  const int events_ = eventfd(0, EFD_CLOEXEC);
  std::atomic<bool> stopping_{false};
  bthread_t loop_ = 0;
  std::vector<bthread_t> handlers_;
};

INSTANTIATE_TEST_SUITE_P(, EventLoopTest,
                         testing::Values(BTHREAD_STACKTYPE_NORMAL, BTHREAD_STACKTYPE_PTHREAD,
                                         BTHREAD_STACKTYPE_NORMAL | BTHREAD_GLOBAL_PRIORITY));

TEST_P(EventLoopTest, IdleLoopAddsNoWorkerAndPrintsNothing) {
  static std::atomic<int> handled;
  handled = 0;
  const int hook_runs = g_start_hook_runs;  // A spare worker would run the hooks too.
  testing::internal::CaptureStderr();
  StartLoop([] { ++handled; });
  for (int round = 1; round <= 3; ++round) {
    Join(Spawn([] { bthread_usleep(60000); }));  // Several times what the monitor calls stuck.
    SendEvent();
    while (handled < round) usleep(200);
  }
  EXPECT_EQ(testing::internal::GetCapturedStderr(), "");
  EXPECT_EQ(g_start_hook_runs, hook_runs);
}

TEST_P(EventLoopTest, LoopGoesOnWhileItsHandlersStillHoldTheirWorkers) {
  constexpr int kEvents = 3;
  static std::atomic<int> running;
  running = 0;
  const int hook_runs = g_start_hook_runs;
  StartLoop([] {
    for (++running; running < kEvents;) sched_yield();
  });
  for (int event = 1; event <= kEvents; ++event) {
    SendEvent();
    while (running < event) usleep(200);
  }
  EXPECT_EQ(g_start_hook_runs, hook_runs);
}

}  // namespace
