// The counters in Prometheus' text format.

#include <bthread/debug.h>

#include <algorithm>
#include <cinttypes>
#include <map>
#include <vector>

#include "debug/inspector.h"
#include "debug/output.h"
#include "debug/stats.h"
#include "debug/text.h"
#include "debug/tool_call.h"

namespace bthread::internal {
namespace {

using Stats = bthread_stats_t;

enum class Kind { kGauge, kCounter, kSecondsCounter };

struct Metric {
  const char* name;
  Kind kind;
  uint64_t Stats::*field;
  const char* help;
};

constexpr Metric kTagMetrics[] = {
    {"live", Kind::kGauge, &Stats::live_bthreads, "Bthreads that have started and not ended."},
    {"workers", Kind::kGauge, &Stats::workers, "Workers, not counting spares."},
    {"spare_workers", Kind::kGauge, &Stats::spare_workers, "Workers added beside stuck ones."},
    {"busy_workers", Kind::kGauge, &Stats::busy_workers, "Workers that are running a bthread."},
    {"worker_busy_seconds_total", Kind::kSecondsCounter, &Stats::worker_busy_ns,
     "Time that workers have had work."},
    {"switches_total", Kind::kCounter, &Stats::switches, "Switches to and from bthreads."},
    {"steals_total", Kind::kCounter, &Stats::steals, "Bthreads taken from another worker."},
    {"wake_ups_total", Kind::kCounter, &Stats::wake_ups, "Sleeps of idle workers that ended."},
    {"queued_local", Kind::kGauge, &Stats::queued_local, "Bthreads in workers' local queues."},
    {"queued_remote", Kind::kGauge, &Stats::queued_remote, "Bthreads in workers' remote queues."},
    {"queued_pinned", Kind::kGauge, &Stats::queued_pinned, "Pinned bthreads that are runnable."},
    {"longest_queue", Kind::kGauge, &Stats::longest_queue, "The most queued for any one worker."},
    {"timers", Kind::kGauge, &Stats::timers, "Sleeps and timed waits of parked bthreads."},
};

constexpr Metric kProcessMetrics[] = {
    {"stacks_in_use", Kind::kGauge, &Stats::stacks_in_use, "Stacks held or cached by workers."},
    {"stacks_free", Kind::kGauge, &Stats::stacks_free, "Unused stacks that still hold memory."},
    {"stack_mapped_bytes", Kind::kGauge, &Stats::stack_mapped_bytes, "Address space of stacks."},
    {"callback_timers", Kind::kGauge, &Stats::callback_timers, "Pending timer callbacks."},
};

// In integers, since the locale may change how a double is printed.
std::string Seconds(uint64_t nanos) {
  std::string text = Format("%" PRIu64 ".%09" PRIu64, nanos / kSecond, nanos % kSecond);
  text.erase(text.find_last_not_of('0') + 1);
  if (text.back() == '.') text.pop_back();
  return text;
}

std::string Heading(const char* name, const char* type, const char* help) {
  return Format("# HELP bthread_%s %s\n# TYPE bthread_%s %s\n", name, help, name, type);
}

std::string Heading(const Metric& metric) {
  return Heading(metric.name, metric.kind == Kind::kGauge ? "gauge" : "counter", metric.help);
}

std::string Value(const Metric& metric, const Stats& stats) {
  const uint64_t value = stats.*metric.field;
  return metric.kind == Kind::kSecondsCounter ? Seconds(value) : Format("%" PRIu64, value);
}

void WriteDelays(const std::vector<Stats>& by_tag, Output* out) {
  constexpr const char* kName = "run_delay_seconds";
  *out << Heading(kName, "histogram", "Time from runnable to running, for a sample of bthreads.");
  for (size_t tag = 0; tag < by_tag.size(); ++tag) {
    uint64_t count = 0;
    for (int bucket = 0; bucket < BTHREAD_DELAY_BUCKETS; ++bucket) {
      count += by_tag[tag].delay_buckets[bucket];
      const std::string bound =
          bucket + 1 == BTHREAD_DELAY_BUCKETS ? "+Inf" : Seconds(kMicrosecond << bucket);
      *out << Format("bthread_%s_bucket{tag=\"%zu\",le=\"%s\"} %" PRIu64 "\n", kName, tag,
                     bound.c_str(), count);
    }
    *out << Format("bthread_%s_sum{tag=\"%zu\"} %s\n", kName, tag,
                   Seconds(by_tag[tag].delay_sum_ns).c_str())
         << Format("bthread_%s_count{tag=\"%zu\"} %" PRIu64 "\n", kName, tag, count);
  }
}

// A program may give each bthread a name of its own, and each would be a time series.
void WriteCommonestNames(const std::map<std::string, uint64_t>& counts, Output* out) {
  constexpr size_t kMostNames = 32;
  std::vector<std::pair<std::string, uint64_t>> names(counts.begin(), counts.end());
  std::stable_sort(names.begin(), names.end(),
                   [](const auto& a, const auto& b) { return a.second > b.second; });
  names.resize(std::min(names.size(), kMostNames));
  *out << Heading("live_by_name", "gauge", "Live bthreads that have one of the commonest names.");
  for (const auto& [name, count] : names) {
    *out << Format("bthread_live_by_name{name=\"%s\"} %" PRIu64 "\n", name.c_str(), count);
  }
}

void WriteMetrics(Output* out) {
  std::vector<Stats> by_tag(TagsInUse());
  std::map<std::string, uint64_t> names;
  ForEachLiveTask([&](const TaskMeta& task) {
    const std::optional<TaskSnapshot> snapshot = TakeSnapshot(task);
    // The runtime may have started since the tags were counted.
    if (!snapshot || static_cast<size_t>(snapshot->attributes.tag) >= by_tag.size()) return;
    ++by_tag[snapshot->attributes.tag].live_bthreads;
    const char* name = snapshot->attributes.name;
    if (*name != '\0') ++names[EscapedName(name, Syntax::kPrometheus).c_str()];
  });
  for (size_t tag = 0; tag < by_tag.size(); ++tag) AddTagStats(static_cast<int>(tag), &by_tag[tag]);
  Stats process{};
  AddProcessStats(&process);

  for (const Metric& metric : kTagMetrics) {
    *out << Heading(metric);
    for (size_t tag = 0; tag < by_tag.size(); ++tag) {
      *out << Format("bthread_%s{tag=\"%zu\"} %s\n", metric.name, tag,
                     Value(metric, by_tag[tag]).c_str());
    }
  }
  for (const Metric& metric : kProcessMetrics) {
    *out << Heading(metric)
         << Format("bthread_%s %s\n", metric.name, Value(metric, process).c_str());
  }
  WriteDelays(by_tag, out);
  WriteCommonestNames(names, out);
}

}  // namespace
}  // namespace bthread::internal

using namespace bthread::internal;

int bthread_write_metrics(int fd) {
  return RunTool([fd] {
    Output out(fd);
    WriteMetrics(&out);
    return out.Flush();
  });
}
