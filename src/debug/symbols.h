// From addresses to functions and lines, through libbacktrace. Use it only inside RunTool().
#pragma once

#include <cstdint>
#include <string>
#include <unordered_map>
#include <vector>

#include "debug/stack_trace.h"

namespace bthread::internal {

// Remembers what it has looked up, for the length of one report.
class Symbolizer {
 public:
  struct Frame {
    std::string function;  // Demangled, or "??".
    std::string place;     // "file:line", or else "module+offset".
    bool has_line = false;
    bool wrapper = false;       // It only passes a call on, as those of Thread, async and Scope do.
    bool part_of_call = false;  // It belongs to a function of the C API, or to its <chrono> form.
  };
  struct Code {
    std::vector<Frame> frames;  // Inlined functions, then the one that holds them. Never empty.
    bool internal = false;      // It is the library's own, and no part of its interface.
  };

  const Code& At(uintptr_t address);
  const Code& CallBefore(uintptr_t return_address) { return At(return_address - 1); }

  // One numbered line for each frame, without the scheduler's at either end and without the
  // wrappers that lead to a bthread's function.
  std::string Describe(const StackTrace& trace);

 private:
  std::unordered_map<uintptr_t, Code> known_;
};

}  // namespace bthread::internal
