// The simulator's command line. docs/simulator.md explains the table.

#include <algorithm>
#include <charconv>
#include <cstdio>
#include <string_view>

#include "format.h"
#include "line_names.h"
#include "machine.h"
#include "referee.h"
#include "simulation.h"

namespace bthread::sim {
namespace {

struct Request {
  Setup setup;
  int seeds = 0;
  std::vector<Workload> workloads;
};

int Usage() {
  fprintf(stderr,
          "usage: tools/dev sim [OPTION...] [WORKLOAD...]\n\n"
          "  --cpus N     simulate N CPUs, from 1 to %d (default 128)\n"
          "  --workers N  use N workers, up to 512 (default one for each CPU)\n"
          "  --seed S     start from seed S (default 1)\n"
          "  --seeds N    run N seeds, and print only the violations\n"
          "  --stalls     freeze threads at random points\n"
          "  --native     run workloads on the real machine instead\n"
          "  --costs      measure the table of costs instead\n\nworkloads:",
          kMaxCpus);
  for (const Workload& workload : AllWorkloads()) fprintf(stderr, " %s", workload.name);
  fputc('\n', stderr);
  return 2;
}

template <typename Number>
bool ParseNumber(std::string_view text, Number least, Number most, Number* number) {
  const auto [end, error] = std::from_chars(text.begin(), text.end(), *number);
  return error == std::errc() && end == text.end() && *number >= least && *number <= most;
}

bool Parse(const std::vector<std::string_view>& words, Request* request) {
  const std::vector<Workload> all = AllWorkloads();
  Setup& setup = request->setup;
  for (auto word = words.begin(); word != words.end(); ++word) {
    const std::string_view name = *word;
    const auto workload =
        std::find_if(all.begin(), all.end(), [&](const Workload& w) { return w.name == name; });
    if (workload != all.end()) {
      request->workloads.push_back(*workload);
    } else if (name == "--stalls") {
      setup.stalls = true;
    } else if (name == "--help") {
      return false;
    } else if (++word == words.end() ||
               !((name == "--cpus" && ParseNumber(*word, 1, kMaxCpus, &setup.cpus)) ||
                 (name == "--workers" && ParseNumber(*word, 1, 512, &setup.workers)) ||
                 (name == "--seed" && ParseNumber(*word, 0UL, UINT64_MAX, &setup.seed)) ||
                 (name == "--seeds" && ParseNumber(*word, 1, INT32_MAX, &request->seeds)))) {
      fprintf(stderr, "unknown word or bad value: %s\n", std::string(name).c_str());
      return false;
    }
  }
  if (request->workloads.empty()) request->workloads = all;
  return true;
}

std::string Row(const Workload& workload, const Setup& setup, const Outcome& outcome) {
  const auto each = [&](auto total) {
    return static_cast<double>(total) / static_cast<double>(std::max(outcome.operations, 1L));
  };
  const auto share = [&](Nanos time) {
    return outcome.work == 0 ? "-" : Format("%.1f", 100 * Micros(time) / Micros(outcome.work));
  };
  std::string speed_up = "-";
  if (workload.scales) {
    const Outcome alone = Simulate(workload, {1, 0, setup.seed, setup.stalls});
    speed_up = Format("%.1f", outcome.throughput() / alone.throughput());
  }
  std::string broken;
  for (int promise = 1; promise <= kPromises; ++promise) {
    if ((outcome.broken >> promise & 1) != 0) broken += Format(" %d", promise);
  }
  if ((outcome.broken & 1) != 0) broken += " failed";
  return Format("%-24s%8s%10.2f %8.1f %8.1f %8.1f %9.2f %9.1f%9s%9s %s", workload.name,
                speed_up.c_str(), each(outcome.elapsed) / 1000, Micros(outcome.median_delay),
                Micros(outcome.p99_delay), Micros(outcome.worst_delay), each(outcome.system_calls),
                each(outcome.line_transfers), share(outcome.searching).c_str(),
                share(outcome.kernel).c_str(), broken.empty() ? " -" : broken.c_str());
}

bool PrintTable(const Request& request) {
  printf("Simulated: %d CPUs, seed %lu\n\n", request.setup.cpus, request.setup.seed);
  printf("%42s%27s%20s%18s\n", "", "start delay, us", "for each operation", "% of work");
  printf("%-24s%8s%10s%9s%9s%9s%10s%10s%9s%9s  %s\n", "workload", "speed-up", "us each", "median",
         "p99", "worst", "syscalls", "lines", "search", "kernel", "broken");
  std::string figures;
  std::string lines;
  std::string violations;
  for (const Workload& workload : request.workloads) {
    const Outcome outcome = Simulate(workload, request.setup);
    puts(Row(workload, request.setup, outcome).c_str());
    if (outcome.figure[0] != 0)
      figures += Format("%-24s%s\n", workload.name, outcome.figure.data());
    lines += Format("%-24s%s\n", workload.name, DescribeBusiestLines(outcome, 3).c_str());
    violations += outcome.violations.data();
  }
  if (!figures.empty()) printf("\nThe workloads' own figures\n%s", figures.c_str());
  printf("\nThe lines that moved most: last writer, share of transfers, number of lines\n%s",
         lines.c_str());
  if (!violations.empty()) printf("\n%s", violations.c_str());
  return violations.empty();
}

bool TrySeeds(const Request& request) {
  int broken = 0;
  Setup setup = request.setup;
  for (int i = 0; i < request.seeds; ++i, ++setup.seed) {
    for (const Workload& workload : request.workloads) {
      const Outcome outcome = Simulate(workload, setup);
      fputs(outcome.violations.data(), stdout);
      broken += outcome.broken != 0 ? 1 : 0;
    }
  }
  printf("Simulated: %d of %zu runs broke a promise\n", broken,
         request.seeds * request.workloads.size());
  return broken == 0;
}

}  // namespace
}  // namespace bthread::sim

int main(int argc, char** argv) {
  using namespace bthread::sim;
  Request request;
  if (!Parse({argv + 1, argv + argc}, &request)) return Usage();
  return (request.seeds != 0 ? TrySeeds(request) : PrintTable(request)) ? 0 : 1;
}
