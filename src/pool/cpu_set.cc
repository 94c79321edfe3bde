#include "pool/cpu_set.h"

#include <bthread/types.h>
#include <sched.h>

#include <charconv>
#include <set>

#include "sched/scheduler.h"

namespace bthread::internal {
namespace {

// These consume what they match.
bool Take(std::string_view* text, char symbol) {
  if (text->empty() || text->front() != symbol) return false;
  text->remove_prefix(1);
  return true;
}

bool TakeNumber(std::string_view* text, int limit, int* number) {
  const auto [end, error] = std::from_chars(text->data(), text->data() + text->size(), *number);
  text->remove_prefix(end - text->data());
  return error == std::errc() && *number >= 0 && *number < limit;
}

bool TakeList(std::string_view* text, std::vector<int>* list) {
  std::set<int> cpus;
  do {
    int first = 0;
    if (!TakeNumber(text, CPU_SETSIZE, &first)) return false;
    int last = first;
    if (Take(text, '-') && (!TakeNumber(text, CPU_SETSIZE, &last) || last < first)) return false;
    for (int cpu = first; cpu <= last; ++cpu) cpus.insert(cpu);
  } while (Take(text, ','));
  list->assign(cpus.begin(), cpus.end());
  return true;
}

}  // namespace

std::optional<CpuSets> ParseCpuSets(std::string_view text) {
  CpuSets sets;
  if (text.empty()) return sets;
  const bool by_tag = text.find(':') != std::string_view::npos;
  do {
    int tag = BTHREAD_TAG_INVALID;
    if (by_tag && !(TakeNumber(&text, kMaxTags, &tag) && Take(&text, ':'))) return std::nullopt;
    if (sets.count(tag) != 0 || !TakeList(&text, &sets[tag])) return std::nullopt;
  } while (by_tag && Take(&text, ';'));
  if (!text.empty()) return std::nullopt;
  return sets;
}

}  // namespace bthread::internal
