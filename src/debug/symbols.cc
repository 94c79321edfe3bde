#include "debug/symbols.h"

#include <backtrace.h>
#include <bthread/errno.h>
#include <cxxabi.h>
#include <link.h>

#include <algorithm>
#include <cinttypes>
#include <cstdlib>
#include <memory>
#include <mutex>
#include <new>
#include <string_view>
#include <utility>

#include "base/lifecycle.h"
#include "debug/text.h"

namespace bthread::internal {
namespace {

constexpr const char* kNameless = "??";

struct Module {
  const char* path = nullptr;  // Empty for the program itself; null if there is no such module.
  uintptr_t base = 0;
  uint64_t loads = 0;  // How many modules the process has ever loaded.
};

// Not dladdr(), which would wait for a library's constructor that hangs.
Module ModuleAt(uintptr_t address) {
  struct Search {
    uintptr_t address;
    Module found;
  };
  const auto visit = [](dl_phdr_info* module, size_t /*size*/, void* data) {
    auto* search = static_cast<Search*>(data);
    for (int i = 0; i < module->dlpi_phnum; ++i) {
      const auto& segment = module->dlpi_phdr[i];
      const uintptr_t offset = search->address - module->dlpi_addr - segment.p_vaddr;
      if (segment.p_type != PT_LOAD || offset >= segment.p_memsz) continue;
      search->found = {module->dlpi_name, module->dlpi_addr, module->dlpi_adds};
      return 1;
    }
    return 0;
  };
  Search search{address, {}};
  dl_iterate_phdr(visit, &search);
  return search.found;
}

// What libbacktrace knows of one address. Its strings last for ever, and its callbacks must not
// throw, so nothing here allocates.
struct Findings {
  struct Line {
    const char* function;
    const char* file;
    int number;
  };

  const char* symbol = nullptr;
  std::array<Line, 32> lines{};
  size_t line_count = 0;
  bool starved = false;  // Of descriptors or memory.
};

void NoteError(void* findings, const char* /*message*/, int error) {
  if (error == EMFILE || error == ENFILE || error == ENOMEM) {
    static_cast<Findings*>(findings)->starved = true;
  }
}

void NoteSymbol(void* findings, uintptr_t /*address*/, const char* name, uintptr_t /*start*/,
                uintptr_t /*size*/) {
  static_cast<Findings*>(findings)->symbol = name;
}

int NoteLine(void* data, uintptr_t /*address*/, const char* file, int line, const char* function) {
  auto* findings = static_cast<Findings*>(data);
  // When they do not all fit, the outermost must still come last.
  findings->line_count = std::min(findings->line_count + 1, findings->lines.size());
  findings->lines[findings->line_count - 1] = {function, file, line};
  return 0;
}

// libbacktrace reads the modules that are loaded when it is first asked, and cannot free what it
// has read. So its state is kept, and replaced only when it has missed something.
class SymbolTables {
 public:
  Findings Find(uintptr_t address, const Module& module) {
    const std::lock_guard<std::mutex> lock(mutex_);
    Findings findings = Ask(address, module);
    if (findings.symbol == nullptr && module.loads > loads_) {
      state_ = nullptr;
      findings = Ask(address, module);
    }
    return findings;
  }

 private:
  Findings Ask(uintptr_t address, const Module& module) {
    Findings findings;
    if (state_ == nullptr) {
      state_ = backtrace_create_state(nullptr, /*threaded=*/0, NoteError, &findings);
      loads_ = module.loads;
    }
    if (state_ == nullptr) return findings;
    backtrace_syminfo(state_, address, NoteSymbol, NoteError, &findings);
    backtrace_pcinfo(state_, address, NoteLine, NoteError, &findings);
    if (findings.starved && findings.symbol == nullptr) state_ = nullptr;
    return findings;
  }

  std::mutex mutex_;
  backtrace_state* state_ = nullptr;
  uint64_t loads_ = 0;
};

SymbolTables g_tables;

BTHREAD_AT_LOAD void Subscribe() {
  AtForkInChild([] { new (&g_tables) SymbolTables(); });
}

bool EndsWith(std::string_view text, std::string_view tail) {
  return text.size() >= tail.size() && text.substr(text.size() - tail.size()) == tail;
}

bool IsMangled(const char* name) { return name != nullptr && StartsWith(name, "_Z"); }

std::string Demangle(const char* name) {
  if (name == nullptr) return kNameless;
  if (!IsMangled(name)) return name;  // Or a C function `f` would be the type `float`.
  const std::unique_ptr<char, void (*)(void*)> plain(
      abi::__cxa_demangle(name, nullptr, nullptr, nullptr), free);
  return plain != nullptr ? plain.get() : name;
}

bool IsInternal(const char* symbol, const Module& module) {
  if (symbol == nullptr) {  // A stripped libbthread.so still names all that it exports.
    return module.path != nullptr && *module.path != '\0' &&
           module.base == ModuleAt(reinterpret_cast<uintptr_t>(&Demangle)).base;
  }
  return StartsWith(symbol, "_ZN7bthread8internal") ||
         StartsWith(symbol, "_ZNK7bthread8internal") || StartsWith(symbol, "_ZZN7bthread8internal");
}

// Both the name and the file are tried. Code without debug information has no file, and an inlined
// template that was instantiated for a lambda has no mangled name.
bool IsWrapper(const char* function, const char* file) {
  static constexpr const char* kNames[] = {"_ZN7bthread6Thread3RunI",
                                           "_ZN7bthread5Scope3JobI",
                                           "_ZN7bthread13header_detail",
                                           "_ZNK7bthread13header_detail",
                                           "_ZSt8__invokeI",
                                           "_ZSt13__invoke_implI",
                                           "_ZNKSt12_Mem_fn_baseI",
                                           "_ZNKSt17reference_wrapperI",
                                           "_ZNKSt8functionI",
                                           "_ZNSt17_Function_handlerI",
                                           "_ZSt10__invoke_rI"};
  static constexpr std::string_view kFiles[] = {"/bthread/thread.h",
                                                "/bthread/future.h",
                                                "/bthread/scope.h",
                                                "/bits/invoke.h",
                                                "/bits/refwrap.h",
                                                "/bits/std_function.h",
                                                "/functional",
                                                "/v1/type_traits",
                                                "/__functional/function.h",
                                                "/__functional/invoke.h",
                                                "/__functional/mem_fn.h",
                                                "/__functional/reference_wrapper.h"};
  const std::string_view path = file != nullptr ? file : "";
  const auto names_it = [&](const char* name) {
    return function != nullptr && StartsWith(function, name);
  };
  const auto holds_it = [&](std::string_view tail) { return EndsWith(path, tail); };
  return std::any_of(std::begin(kNames), std::end(kNames), names_it) ||
         std::any_of(std::begin(kFiles), std::end(kFiles), holds_it);
}

// The templates that turn a <chrono> deadline into a timespec, whose names run to several lines.
bool ConvertsDeadline(const char* file) {
  const std::string_view path = file != nullptr ? file : "";
  return EndsWith(path, "/bthread/chrono.h") || EndsWith(path, "/bthread/timed_io.h");
}

// For code without line numbers.
std::string PlaceInModule(uintptr_t address, const Module& module) {
  if (module.path == nullptr) return Format("0x%" PRIxPTR, address);
  const char* path = *module.path != '\0' ? module.path : program_invocation_name;
  return Format("%s+0x%" PRIxPTR, path, address - module.base);
}

Symbolizer::Code LookUp(uintptr_t address) {
  const Module module = ModuleAt(address);
  Findings findings = g_tables.Find(address, module);
  findings.line_count = std::max<size_t>(findings.line_count, 1);
  // Debug information gives local functions and lambdas no more than their bare names.
  const char*& outermost = findings.lines[findings.line_count - 1].function;
  if (outermost == nullptr || (IsMangled(findings.symbol) && !IsMangled(outermost))) {
    outermost = findings.symbol;
  }

  Symbolizer::Code code;
  code.internal = IsInternal(findings.symbol, module);
  const bool in_c_call = findings.symbol != nullptr && StartsWith(findings.symbol, "bthread_");
  for (size_t i = 0; i < findings.line_count; ++i) {
    const Findings::Line& line = findings.lines[i];
    std::string place = line.file != nullptr ? Format("%s:%d", line.file, line.number)
                                             : PlaceInModule(address, module);
    code.frames.push_back({Demangle(line.function), std::move(place), line.file != nullptr,
                           IsWrapper(line.function, line.file),
                           in_c_call || ConvertsDeadline(line.file)});
  }
  return code;
}

// The innermost frame always stays. So does a wrapper without a line, unless it calls another,
// because the program's own function may be inlined in it.
void DropOuterWrappers(std::vector<const Symbolizer::Frame*>* frames) {
  while (frames->size() > 1 && frames->back()->wrapper &&
         (frames->back()->has_line || (*frames)[frames->size() - 2]->wrapper)) {
    frames->pop_back();
  }
}

}  // namespace

const Symbolizer::Code& Symbolizer::At(uintptr_t address) {
  const auto found = known_.find(address);
  return found != known_.end() ? found->second
                               : known_.emplace(address, LookUp(address)).first->second;
}

std::string Symbolizer::Describe(const StackTrace& trace) {
  // The library's innermost frames are dropped. That also gives bthreads in the same wait the same
  // text, whichever switch they left by, so that a dump can group them.
  const uintptr_t* first = std::find_if(trace.begin(), trace.end(), [this](uintptr_t address) {
    return !CallBefore(address).internal;
  });
  if (trace.end() - first <= 1) first = trace.begin();  // It has nothing else to show.

  // A stripped library has no names for the frames that every bthread begins with.
  const uintptr_t* last = trace.end();
  while (!trace.truncated() && last - first > 1) {
    const Code& code = CallBefore(last[-1]);
    if (!code.internal || code.frames.back().function != kNameless) break;
    --last;
  }

  std::vector<const Frame*> frames;
  for (const uintptr_t* address = first; address != last; ++address) {
    const Code& code = CallBefore(*address);
    for (const Frame& frame : code.frames) {
      // The scheduler's code may be inlined into the call that the program made.
      const bool inlined = !code.internal && StartsWith(frame.function, "bthread::internal::");
      if (!inlined || !frames.empty()) frames.push_back(&frame);
    }
  }
  if (frames.empty()) return "";
  // Of one call of the library's, only the function that the program named is shown.
  const auto caller = std::find_if(frames.begin(), frames.end(),
                                   [](const Frame* frame) { return !frame->part_of_call; });
  if (caller != frames.begin() && caller != frames.end()) frames.erase(frames.begin(), caller - 1);
  const auto scheduler = std::find_if(frames.begin() + 1, frames.end(), [](const Frame* frame) {
    return StartsWith(frame->function, "bthread::internal::TaskGroup::Run") ||
           StartsWith(frame->function, "bthread::internal::LightThread::RunFunction");
  });
  const bool whole = scheduler != frames.end() || !trace.truncated();
  frames.erase(scheduler, frames.end());
  if (whole) DropOuterWrappers(&frames);

  std::string text;
  int number = 0;
  for (const Frame* frame : frames) {
    text += Format("    #%d %s at %s\n", number++, frame->function.c_str(), frame->place.c_str());
  }
  return whole ? text : text + "    ...\n";
}

}  // namespace bthread::internal
