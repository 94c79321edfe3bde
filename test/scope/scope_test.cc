// Handles, membership, the tree of scopes, deadlines, shields, and the C++ class.

#include <bthread/countdown_event.h>
#include <bthread/scope.h>

#include <atomic>
#include <memory>
#include <stdexcept>
#include <string>
#include <vector>

#include "debug/dump.h"
#include "scope/scope_support.h"

namespace bthread::test {
namespace {

using std::chrono::milliseconds;
using std::chrono::steady_clock;

bthread_scope_t Create(const timespec* abstime = nullptr) {
  bthread_scope_t scope = INVALID_BTHREAD_SCOPE;
  EXPECT_EQ(bthread_scope_create(&scope, abstime), 0);
  return scope;
}

void* Nothing(void* result) { return result; }

void* RecordCause(void* cause) {
  *static_cast<int*>(cause) = SleepUntilCancelled();
  return nullptr;
}

// Makes a child of `parent`, through a member that then ends.
bthread_scope_t CreateChild(bthread_scope_t parent) {
  const auto create = [](void* child) -> void* {
    *static_cast<bthread_scope_t*>(child) = Create();
    return nullptr;
  };
  bthread_scope_t child = INVALID_BTHREAD_SCOPE;
  bthread_t tid = 0;
  EXPECT_EQ(bthread_scope_start(parent, &tid, nullptr, create, &child), 0);
  Join(tid);
  return child;
}

using ScopeTest = EveryCaller;
FOR_EVERY_CALLER(ScopeTest);

TEST_P(ScopeTest, AnyThreadMayStartCancelAndJoin) {
  const bthread_scope_t scope = Create();
  int cause = 0;
  bthread_t tid = 0;
  RunAsCaller(
      [&] { EXPECT_EQ(bthread_scope_start(scope, &tid, nullptr, RecordCause, &cause), 0); });
  WaitUntilParked(tid);
  RunAsCaller([&] {
    errno = EDOM;
    EXPECT_EQ(bthread_scope_cancel(scope), 0);
    EXPECT_EQ(bthread_scope_cancel(scope), 0);
    EXPECT_EQ(bthread_scope_join(scope), 0);
    EXPECT_EQ(errno, EDOM);
    EXPECT_EQ(bthread_cancelled(), 0);
  });
  EXPECT_EQ(cause, ECANCELED);
  EXPECT_EQ(bthread_interrupt(tid), EINVAL) << "a joined scope's members have ended";
}

TEST_P(ScopeTest, TimedJoinsChangeNothingWhenTheyTimeOut) {
  RunAsCaller([] {
    Scope scope;
    const bthread_t tid = scope.start(SleepUntilCancelled);
    const auto deadline = steady_clock::now() + milliseconds(2);
    EXPECT_FALSE(scope.join_until(deadline));
    EXPECT_GE(steady_clock::now(), deadline);
    const timespec soon = MicrosFromNow(1000);
    EXPECT_EQ(bthread_timed_join(tid, nullptr, &soon), ETIMEDOUT);
    scope.cancel();
    EXPECT_TRUE(scope.join_for(kAnHour));
    EXPECT_EQ(bthread_timed_join(tid, nullptr, &soon), 0) << "it tries first";
  });
}

TEST(Scope, StaleAndInventedHandlesAreRefused) {
  const bthread_scope_t stale = Create();
  EXPECT_EQ(bthread_scope_join(stale), 0);
  const bthread_scope_t successor = Create();  // In the same slot.
  EXPECT_NE(successor, stale);
  for (const bthread_scope_t bad : {stale, INVALID_BTHREAD_SCOPE, successor + 1, UINT64_MAX}) {
    EXPECT_EQ(bthread_scope_start(bad, nullptr, nullptr, Nothing, nullptr), EINVAL);
    EXPECT_EQ(bthread_scope_cancel(bad), EINVAL);
    EXPECT_EQ(bthread_scope_join(bad), EINVAL);
  }
  const auto check = [](void* /*unused*/) -> void* {
    EXPECT_EQ(bthread_cancelled(), 0);
    return nullptr;
  };
  EXPECT_EQ(bthread_scope_start(successor, nullptr, nullptr, check, nullptr), 0);
  EXPECT_EQ(bthread_scope_join(successor), 0);
}

TEST(Scope, BadArgumentsLeaveNoMemberBehind) {
  bthread_scope_t scope = Create();
  const timespec malformed{0, 1000000000};
  EXPECT_EQ(bthread_scope_create(nullptr, nullptr), EINVAL);
  EXPECT_EQ(bthread_scope_create(&scope, &malformed), EINVAL);
  EXPECT_EQ(bthread_scope_timed_join(scope, &malformed), EINVAL);
  EXPECT_EQ(bthread_scope_start(scope, nullptr, nullptr, nullptr, nullptr), EINVAL);
  bthread_attr_t attr = BTHREAD_ATTR_NORMAL;
  attr.tag = 1000;
  EXPECT_EQ(bthread_scope_start(scope, nullptr, &attr, Nothing, nullptr), EINVAL);
  EXPECT_EQ(bthread_scope_join(scope), 0);
}

TEST(Scope, MemberCannotJoinItsOwnScope) {
  Scope scope;
  scope.start([&scope] {
    EXPECT_EQ(bthread_scope_join(scope.handle()), EDEADLK);
    const Shield shield;
    EXPECT_THROW(scope.join(), std::system_error);
  });
}

TEST(Scope, JoinWaitsForLateMembersAndForKeyDestructors) {
  bthread_key_t key;
  ASSERT_EQ(bthread_key_create(&key,
                               [](void* done) {
                                 bthread_usleep(1000);
                                 *static_cast<bool*>(done) = true;
                               }),
            0);
  bool done = false;
  Scope scope;
  CountdownEvent go;
  scope.start([&] {
    go.wait();
    scope.start([&] { bthread_setspecific(key, &done); });
  });
  const std::vector<bthread_t> joiners = SpawnMany(3, [&](int /*index*/) {
    EXPECT_EQ(bthread_scope_join(scope.handle()), 0);
    EXPECT_TRUE(done);
  });
  for (const bthread_t joiner : joiners) WaitUntilParked(joiner);
  go.signal();
  Join(joiners);
  bthread_key_delete(key);
}

TEST(Scope, JoinableMemberKeepsItsResult) {
  const bthread_scope_t scope = Create();
  const bthread_attr_t attr = BTHREAD_ATTR_NORMAL | BTHREAD_JOINABLE;
  bthread_t tid = 0;
  ASSERT_EQ(bthread_scope_start(scope, &tid, &attr, Nothing, &tid), 0);
  EXPECT_EQ(bthread_scope_join(scope), 0);
  void* result = nullptr;
  EXPECT_EQ(bthread_timed_join(tid, &result, nullptr), 0);
  EXPECT_EQ(result, &tid);
}

TEST(Scope, OrdinaryStartsMakeNoMembers) {
  const auto undisturbed = [] {
    EXPECT_EQ(bthread_cancelled(), 0);
    EXPECT_EQ(bthread_usleep(100), 0);
  };
  CountdownEvent scope_is_gone;
  bthread_t background = 0;
  InCancelledMember([&] {
    EXPECT_EQ(bthread_cancelled(), ECANCELED);
    background = Spawn([&] {
      scope_is_gone.wait();
      undisturbed();
    });
  });
  scope_is_gone.signal();
  Join(background);
  InBthread([&] {  // The second takes over the first one's slot.
    InCancelledMember([] {});
    InBthread(undisturbed);
  });
}

TEST(Scope, CancellingGoesDownTheTreeAndNeitherUpNorSideways) {
  const bthread_scope_t root = Create();
  const bthread_scope_t left = CreateChild(root);
  const bthread_scope_t right = CreateChild(root);
  const std::vector<bthread_scope_t> scopes = {root, right, left, CreateChild(left),
                                               CreateChild(left)};
  std::vector<int> causes(scopes.size());
  std::vector<bthread_t> members(scopes.size());
  for (size_t i = 0; i < scopes.size(); ++i) {
    ASSERT_EQ(bthread_scope_start(scopes[i], &members[i], nullptr, RecordCause, &causes[i]), 0);
    WaitUntilParked(members[i]);
  }
  bthread_scope_cancel(left);
  Join({members.begin() + 2, members.end()});
  EXPECT_EQ(causes, std::vector<int>({0, 0, ECANCELED, ECANCELED, ECANCELED}));
  bthread_scope_cancel(root);
  for (const bthread_scope_t scope : scopes) EXPECT_EQ(bthread_scope_join(scope), 0);
  EXPECT_EQ(causes, std::vector<int>(scopes.size(), ECANCELED));
}

TEST(Scope, ChildOfACancelledScopeIsBornCancelled) {
  InCancelledMember([] {
    Scope child(kAnHour);
    child.start([] { EXPECT_EQ(bthread_cancelled(), ECANCELED); });
  });
}

TEST(Scope, ChildThatOutlivesItsParentIsStillReachedFromAbove) {
  const bthread_scope_t root = Create();
  const bthread_scope_t middle = CreateChild(root);
  const bthread_scope_t leaf = CreateChild(middle);
  EXPECT_EQ(bthread_scope_join(middle), 0);
  int cause = 0;
  ASSERT_EQ(bthread_scope_start(leaf, nullptr, nullptr, RecordCause, &cause), 0);
  bthread_scope_cancel(root);
  EXPECT_EQ(bthread_scope_join(root), 0);
  EXPECT_EQ(bthread_scope_join(leaf), 0);
  EXPECT_EQ(cause, ECANCELED);
}

TEST(Scope, DeepTreeIsCancelledFromASmallStack) {
  std::vector<bthread_scope_t> chain;
  InBthread([&] {
    chain = {Create()};
    while (static_cast<int>(chain.size()) < Scaled(10000))
      chain.push_back(CreateChild(chain.back()));
  });
  int cause = 0;
  ASSERT_EQ(bthread_scope_start(chain.back(), nullptr, nullptr, RecordCause, &cause), 0);
  InBthread([&] { bthread_scope_cancel(chain.front()); }, &BTHREAD_ATTR_SMALL);
  for (const bthread_scope_t scope : chain) EXPECT_EQ(bthread_scope_join(scope), 0);
  EXPECT_EQ(cause, ECANCELED);
}

TEST(Scope, CancelReachesEveryOneOfManyMembers) {
  const int count = Scaled(5000);
  std::atomic<int> cancelled{0};
  Scope scope;
  for (int i = 0; i < count; ++i) {
    scope.start(BTHREAD_ATTR_SMALL, [&] { cancelled += bthread_usleep(UINT64_MAX) != 0 ? 1 : 0; });
  }
  scope.cancel();
  scope.join();
  EXPECT_EQ(cancelled, count);
}

TEST(ScopeDeadline, EarlierOfParentsAndChildsWins) {
  for (const bool parents_is_earlier : {true, false}) {
    const auto soon = steady_clock::now() + milliseconds(3);
    const auto late = soon + kAnHour;
    Scope parent(parents_is_earlier ? soon : late);
    parent.start([&] {
      Scope child(parents_is_earlier ? late : soon);
      child.start([&] {
        EXPECT_EQ(SleepUntilCancelled(), ETIMEDOUT);
        EXPECT_GE(steady_clock::now(), soon);
      });
      child.join();
      EXPECT_EQ(bthread_cancelled(), parents_is_earlier ? ETIMEDOUT : 0);
    });
  }
}

TEST(ScopeDeadline, ReachesAMemberThatNeverParks) {
  int cause = 0;
  Scope(milliseconds(2)).start([&] {
    while ((cause = bthread_cancelled()) == 0) {
    }
  });
  EXPECT_EQ(cause, ETIMEDOUT);
}

TEST(ScopeDeadline, FirstCauseLasts) {
  const timespec long_ago{-5, 0};
  const bthread_scope_t expired = Create(&long_ago);
  bthread_scope_cancel(expired);
  int cause = 0;
  ASSERT_EQ(bthread_scope_start(expired, nullptr, nullptr, RecordCause, &cause), 0);
  bthread_scope_join(expired);
  EXPECT_EQ(cause, ETIMEDOUT);

  // On a slow machine the deadline may win, so try until the call does.
  for (milliseconds timeout(2); cause != ECANCELED; timeout *= 2) {
    Scope scope(timeout);
    scope.cancel();
    scope.start([&] {
      cause = bthread_cancelled();
      {
        const Shield shield;
        sleep_for(2 * timeout);
      }
      EXPECT_EQ(bthread_cancelled(), cause);
    });
  }
}

TEST(ScopeDeadline, CallsOwnEarlierTimeIsAPlainTimeOut) {
  Scope(kAnHour).start([] {
    EXPECT_TRUE(sleep_for(milliseconds(1)));
    bthread_sem_t sem{};
    const timespec soon = MicrosFromNow(1000);
    EXPECT_EQ(bthread_sem_wait_cancellable(&sem, &soon), ETIMEDOUT);
    EXPECT_EQ(bthread_cancelled(), 0);
  });
}

TEST(Shield, NestsAndThenCancellationComesBack) {
  InCancelledMember([] {
    {
      const Shield outer;
      { const Shield inner; }
      EXPECT_EQ(bthread_cancelled(), 0);
      EXPECT_EQ(bthread_usleep(100), 0);
    }
    EXPECT_EQ(bthread_shield_end(), EPERM);
    EXPECT_EQ(SleepUntilCancelled(), ECANCELED);
  });
  EXPECT_EQ(bthread_shield_begin(), 0);
  EXPECT_EQ(bthread_shield_end(), 0);
}

TEST(Shield, KeepsAWaitGoingThroughACancel) {
  bthread_sem_t sem{};
  Scope scope;
  StartAndPark(&scope, [&] {
    const Shield shield;
    EXPECT_EQ(bthread_sem_wait_cancellable(&sem, nullptr), 0);
  });
  scope.cancel();
  bthread_sem_post(&sem);
}

TEST(Shield, LetsCleanUpCodeHaveADeadlineOfItsOwn) {
  InCancelledMember([] {
    const Shield shield;
    Scope(milliseconds(1)).start([] { EXPECT_EQ(SleepUntilCancelled(), ETIMEDOUT); });
  });
}

TEST(ScopeClass, MembersExceptionCancelsTheRestAndComesOutOfJoinOnce) {
  Scope scope;
  StartAndPark(&scope, [] {
    SleepUntilCancelled();
    throw std::logic_error("second");
  });
  scope.start([](std::unique_ptr<std::string> text) { throw std::runtime_error(*text); },
              std::make_unique<std::string>("first"));
  EXPECT_THROW(scope.join(), std::runtime_error);
  EXPECT_NO_THROW(scope.join());
  scope.cancel();
  EXPECT_THROW(scope.start([] {}), std::system_error);
}

TEST(ScopeClass, DestructorJoinsWithoutCancellingOrThrowing) {
  bool slept = false;
  Scope().start([&] { slept = sleep_for(milliseconds(2)); });
  EXPECT_TRUE(slept);
  EXPECT_NO_THROW(Scope().start([] { throw std::runtime_error("dropped"); }));
}

TEST(ScopeClass, OwnersExceptionCancelsTheMembers) {
  struct CleansUp {
    ~CleansUp() {
      Scope().start([] { EXPECT_TRUE(sleep_for(milliseconds(1))) << "made during the unwinding"; });
    }
  };
  const auto own = [] {
    const CleansUp cleans_up;
    Scope scope;
    scope.start(SleepUntilCancelled);
    throw std::runtime_error("owner");
  };
  EXPECT_THROW(own(), std::runtime_error);
}

TEST(ScopeClass, ExitOfAMemberIsNoFailure) {
  Scope scope;
  Join(scope.start([] { bthread_exit(nullptr); }));
  scope.start([] { EXPECT_EQ(bthread_cancelled(), 0); });
  EXPECT_NO_THROW(scope.join());
}

TEST(TimedJoin, ThreadStaysJoinableUntilItHasEnded) {
  CountdownEvent go;
  Thread thread([&go] {
    EXPECT_EQ(bthread_timed_join(bthread_self(), nullptr, nullptr), EINVAL);
    go.wait();
  });
  EXPECT_FALSE(thread.join_for(milliseconds(1)));
  const timespec malformed{0, -1};
  EXPECT_EQ(bthread_timed_join(thread.id(), nullptr, &malformed), EINVAL);
  EXPECT_EQ(bthread_timed_join(INVALID_BTHREAD, nullptr, nullptr), EINVAL);
  go.signal();
  EXPECT_TRUE(thread.join_until(steady_clock::time_point::max()));
  EXPECT_THROW(thread.join_for(kAnHour), std::system_error);
}

std::string DumpOf(bthread_t tid) {
  std::string text;
  EXPECT_EQ(internal::DumpToString(tid, false, &text), 0);
  return text;
}

TEST(ScopeDump, ShowsTheScopeItsDeadlineAndWhoJoinsIt) {
  CountdownEvent go;
  Scope scope(kAnHour);
  const std::string name = "scope " + std::to_string(scope.handle());
  const bthread_t member = StartAndPark(&scope, [&go] {
    const Shield shield;
    go.wait();
  });
  const bthread_t joiner = Spawn([&scope] { bthread_scope_join(scope.handle()); });
  WaitUntilParked(joiner);
  EXPECT_PRED_FORMAT2(testing::IsSubstring, "; in " + name + ", deadline in 3", DumpOf(member));
  EXPECT_PRED_FORMAT2(testing::IsSubstring, "for members of " + name + "\n", DumpOf(joiner));
  scope.cancel();
  EXPECT_PRED_FORMAT2(testing::IsSubstring, " s, cancelled, shielded\n", DumpOf(member));
  go.signal();
  Join(joiner);
}

}  // namespace
}  // namespace bthread::test
