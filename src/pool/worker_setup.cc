#include "pool/worker_setup.h"

#include <bthread/unstable.h>
#include <sched.h>
#include <sys/prctl.h>

#include <array>
#include <cstdio>

#include "base/flags.h"
#include "base/log.h"
#include "pool/cpu_set.h"
#include "pool/task_control.h"

BTHREAD_DEFINE_BOOL(task_group_set_worker_name, true,
                    "Name worker threads after their tag and index");
BTHREAD_DEFINE_STRING(cpu_set, "CPUs to bind workers to, one each in turn",
                      "like 0-3,5 or, by tag, like 0:0-3;1:6-9", [](const std::string& text) {
                        using namespace bthread::internal;
                        if (!ParseCpuSets(text)) return false;
                        if (TaskControl::IfStarted() != nullptr) {
                          LogWarning(
                              "flag cpu_set has no effect once the first bthread has started");
                        }
                        return true;
                      });

namespace bthread {

void (*g_worker_startfn)() = nullptr;

void run_worker_startfn() {
  if (auto* start = __atomic_load_n(&g_worker_startfn, __ATOMIC_ACQUIRE)) start();
}

namespace internal {
namespace {

Atomic<void (*)(bthread_tag_t)> g_tagged_worker_startfn{nullptr};
const CpuSets* g_cpu_sets = nullptr;

void Bind(int tag, int index) {
  auto found = g_cpu_sets->find(tag);
  if (found == g_cpu_sets->end()) found = g_cpu_sets->find(BTHREAD_TAG_INVALID);
  if (found == g_cpu_sets->end()) return;
  const int cpu = found->second[index % found->second.size()];
  cpu_set_t set;
  CPU_ZERO(&set);
  CPU_SET(cpu, &set);
  static RateLimit limit;
  if (sched_setaffinity(0, sizeof set, &set) != 0 && limit.Allow()) {
    LogWarning("flag cpu_set names CPU %d, which this process cannot use: a worker stays unbound",
               cpu);
  }
}

}  // namespace

void LoadCpuSets() {
  const std::optional<CpuSets> sets = ParseCpuSets(FLAGS_cpu_set);
  if (!sets) LogError("flag cpu_set is ignored: it must be like 0-3,5 or like 0:0-3;1:6-9");
  delete g_cpu_sets;
  g_cpu_sets = nullptr;
  g_cpu_sets = new CpuSets(sets.value_or(CpuSets()));
}

void SetUpWorkerThread(int tag, int index) {
  if (ReadFlag(FLAGS_task_group_set_worker_name)) {
    std::array<char, 16> name;  // The most that Linux keeps.
    snprintf(name.data(), name.size(), "bthread:%d-%d", tag & 63, index & 4095);
    prctl(PR_SET_NAME, name.data());
  }
  // By default the kernel ends a sleep up to 50 us late, and every timer would be.
  prctl(PR_SET_TIMERSLACK, 1);
  Bind(tag, index);
  if (auto* start = g_tagged_worker_startfn.load(memory_order_acquire)) start(tag);
  run_worker_startfn();
}

}  // namespace internal
}  // namespace bthread

int bthread_set_worker_startfn(void (*start)()) {
  if (start == nullptr) return EINVAL;
  __atomic_store_n(&bthread::g_worker_startfn, start, __ATOMIC_RELEASE);
  return 0;
}

int bthread_set_tagged_worker_startfn(void (*start)(bthread_tag_t)) {
  if (start == nullptr) return EINVAL;
  bthread::internal::g_tagged_worker_startfn.store(start, std::memory_order_release);
  return 0;
}
