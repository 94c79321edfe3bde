#include "pool/concurrency.h"

#include <bthread/bthread.h>

#include <algorithm>
#include <array>
#include <numeric>

#include "base/errno_guard.h"
#include "base/flags.h"
#include "base/log.h"
#include "base/platform.h"
#include "pool/task_control.h"

namespace bthread {

BTHREAD_DECLARE_INT32(bthread_concurrency);

namespace internal {
namespace {

constexpr int kLeastDefaultWorkers = 9;

// Before the flag is registered, so that this is its default.
BTHREAD_AT_LOAD void RaiseDefaultToCpuCount() {
  FLAGS_bthread_concurrency =
      std::clamp(UsableCpuCount(), kLeastDefaultWorkers, BTHREAD_MAX_CONCURRENCY);
}

bool AcceptTagCount(int64_t count);
bool AcceptConcurrency(int64_t workers);
bool AcceptMinConcurrency(int64_t workers);
bool AcceptCurrentTag(int64_t tag);
bool AcceptConcurrencyByTag(int64_t workers);

}  // namespace
}  // namespace internal
}  // namespace bthread

BTHREAD_DEFINE_INT32(task_group_ntags, 1, "Separate pools of workers", 1,
                     bthread::internal::kMaxTags,
                     "from 1 to 64, and set before the first bthread starts",
                     bthread::internal::AcceptTagCount);

namespace bthread {

BTHREAD_DEFINE_INT32(
    bthread_concurrency, internal::kLeastDefaultWorkers, "Workers, over all tags",
    BTHREAD_MIN_CONCURRENCY, BTHREAD_MAX_CONCURRENCY,
    "from 4 to 1024, at least bthread_min_concurrency, and no fewer than are running",
    internal::AcceptConcurrency);
BTHREAD_DEFINE_INT32(bthread_min_concurrency, 0,
                     "If positive, start this many workers and add the rest on demand", INT32_MIN,
                     BTHREAD_MAX_CONCURRENCY, "0 or less, or from 4 to bthread_concurrency",
                     internal::AcceptMinConcurrency);
BTHREAD_DEFINE_INT32(bthread_current_tag, BTHREAD_TAG_INVALID,
                     "The tag that bthread_concurrency_by_tag applies to", BTHREAD_TAG_INVALID,
                     internal::kMaxTags, "-1, or a tag below task_group_ntags",
                     internal::AcceptCurrentTag);
BTHREAD_DEFINE_INT32(bthread_concurrency_by_tag, 0, "Workers of the tag in bthread_current_tag", 0,
                     BTHREAD_MAX_CONCURRENCY, "from 4 to 1024, and no fewer than that tag has",
                     internal::AcceptConcurrencyByTag);

namespace internal {
namespace {

using Pools = std::vector<WorkerPool*>;
using Shares = std::array<int, kMaxTags>;

bool g_concurrency_was_set = false;  // Under the configuration mutex.

Shares g_default_by_tag{};  // From the environment; 0 where it says nothing.

bool InRange(int workers) {
  return workers >= BTHREAD_MIN_CONCURRENCY && workers <= BTHREAD_MAX_CONCURRENCY;
}

// A flag that was assigned directly has not been validated.
int WantedTotal() {
  return std::clamp(ReadFlag(FLAGS_bthread_concurrency), 1, BTHREAD_MAX_CONCURRENCY);
}
int Minimum() { return ReadFlag(FLAGS_bthread_min_concurrency); }

// Moves the shares' sum to `total`, one at a time at the smallest or the largest. None goes
// below 1.
Shares Deal(Shares shares, int tags, int total) {
  int* const end = shares.data() + tags;
  for (int* share = shares.data(); share != end; ++share) *share = std::max(*share, 1);
  int sum = std::accumulate(shares.data(), end, 0);
  for (; sum < total; ++sum) ++*std::min_element(shares.data(), end);
  for (; sum > std::max(total, tags); --sum) --*std::max_element(shares.data(), end);
  return shares;
}

Shares CeilingsOf(const Pools& pools) {
  Shares ceilings{};
  for (const WorkerPool* pool : pools) ceilings[pool->tag()] = pool->ceiling();
  return ceilings;
}

int TotalOf(const Pools& pools) {
  const Shares ceilings = CeilingsOf(pools);
  return std::accumulate(ceilings.begin(), ceilings.end(), 0);
}

// Gives each pool its ceiling, and all of those workers or its share of the minimum.
int Apply(const Pools& pools, const Shares& ceilings, int minimum) {
  const Shares least = Deal({}, TagCount(), minimum);
  int error = 0;
  for (WorkerPool* pool : pools) {
    const int ceiling = ceilings[pool->tag()];
    const int size =
        minimum > 0 ? std::min(std::max(pool->size(), least[pool->tag()]), ceiling) : ceiling;
    if (size == pool->size() && ceiling == pool->ceiling()) continue;
    if (pool->Resize(size, ceiling) != 0) error = EAGAIN;
  }
  WriteFlag(FLAGS_bthread_concurrency, TotalOf(pools));
  return error;
}

int SetConcurrency(int workers) {
  if (!InRange(workers)) return EINVAL;
  const auto lock = TaskControl::LockConfiguration();
  if (workers < Minimum()) return EINVAL;
  const TaskControl* control = TaskControl::IfStarted();
  if (control == nullptr) {
    if (g_concurrency_was_set && Minimum() <= 0) workers = std::max(workers, WantedTotal());
    g_concurrency_was_set = true;
    WriteFlag(FLAGS_bthread_concurrency, workers);
    return 0;
  }
  const Pools& pools = control->pools();
  if (Minimum() <= 0 && workers < TotalOf(pools)) return EPERM;
  return Apply(pools, Deal(CeilingsOf(pools), TagCount(), workers), Minimum());
}

// Starts the runtime, and runs `change` on a tag's pool under the configuration mutex.
template <typename Change>
int ChangePool(int tag, Change change) {
  if (tag < 0 || tag >= TagCount()) return EINVAL;
  TaskControl* control = nullptr;
  if (const int error = TaskControl::Start(&control)) return error;
  const ErrnoGuard keep_errno;
  const auto lock = TaskControl::LockConfiguration();
  if (!control->HasTag(tag)) return EINVAL;
  const int error = change(control->pool(tag));
  WriteFlag(FLAGS_bthread_concurrency, TotalOf(control->pools()));
  return error;
}

bool AcceptTagCount(int64_t /*count*/) { return TaskControl::IfStarted() == nullptr; }

bool AcceptConcurrency(int64_t workers) {
  if (ReadingFlagDefaults()) return workers >= Minimum();
  return bthread_setconcurrency(static_cast<int>(workers)) == 0;
}

bool AcceptMinConcurrency(int64_t workers) {
  const int minimum = static_cast<int>(workers);
  if (minimum > 0 && (!InRange(minimum) || minimum > WantedTotal())) return false;
  const auto lock = TaskControl::LockConfiguration();
  const TaskControl* control = TaskControl::IfStarted();
  return control == nullptr || Apply(control->pools(), CeilingsOf(control->pools()), minimum) == 0;
}

bool AcceptCurrentTag(int64_t tag) {
  if (tag >= TagCount()) return false;
  if (ReadingFlagDefaults()) return true;
  WriteFlag(FLAGS_bthread_concurrency_by_tag, bthread_getconcurrency_by_tag(static_cast<int>(tag)));
  return true;
}

bool AcceptConcurrencyByTag(int64_t workers) {
  // Loading the library starts no thread, so a default waits for ApplyInitialConcurrency().
  if (ReadingFlagDefaults()) {
    const int tag = ReadFlag(FLAGS_bthread_current_tag);
    if (!InRange(static_cast<int>(workers))) return false;
    if (tag >= 0) g_default_by_tag[tag] = static_cast<int>(workers);
    return true;
  }
  return bthread_setconcurrency_by_tag(static_cast<int>(workers),
                                       ReadFlag(FLAGS_bthread_current_tag)) == 0;
}

Shares InitialCeilings() {
  Shares ceilings = Deal({}, TagCount(), WantedTotal());
  for (int tag = 0; tag < TagCount(); ++tag) {
    if (g_default_by_tag[tag] != 0) ceilings[tag] = g_default_by_tag[tag];
  }
  return ceilings;
}

}  // namespace

int TagCount() {
  const TaskControl* control = TaskControl::IfStarted();
  return control != nullptr ? static_cast<int>(control->pools().size())
                            : std::clamp(ReadFlag(FLAGS_task_group_ntags), 1, kMaxTags);
}

void ApplyInitialConcurrency(const Pools& pools) {
  if (WantedTotal() != ReadFlag(FLAGS_bthread_concurrency)) {
    LogError("flag bthread_concurrency must be from 4 to 1024: using %d", WantedTotal());
  }
  Apply(pools, InitialCeilings(), Minimum());
}

}  // namespace internal
}  // namespace bthread

using namespace bthread::internal;

int bthread_getconcurrency() {
  LoadFlags();
  return ReadFlag(bthread::FLAGS_bthread_concurrency);
}

int bthread_setconcurrency(int workers) {
  const ErrnoGuard keep_errno;
  LoadFlags();
  return SetConcurrency(workers);
}

int bthread_getconcurrency_by_tag(bthread_tag_t tag) {
  LoadFlags();
  if (tag < 0 || tag >= TagCount()) return 0;
  TaskControl::FinishStarting();
  const TaskControl* control = TaskControl::IfStarted();
  return control == nullptr ? InitialCeilings()[tag] : control->pool(tag)->ceiling();
}

int bthread_setconcurrency_by_tag(int workers, bthread_tag_t tag) {
  if (tag == BTHREAD_TAG_INVALID) return 0;
  if (!InRange(workers)) return EINVAL;
  LoadFlags();
  return ChangePool(tag, [workers](WorkerPool* pool) {
    if (Minimum() > 0) return pool->Resize(std::min(pool->size(), workers), workers);
    return workers < pool->size() ? EPERM : pool->Resize(workers, workers);
  });
}

int bthread_resize_workers(bthread_tag_t tag, int workers) {
  if (workers < 1 || workers > BTHREAD_MAX_CONCURRENCY) return EINVAL;
  LoadFlags();
  return ChangePool(tag, [workers](WorkerPool* pool) { return pool->Resize(workers, workers); });
}
