#include "base/flags.h"

#include <bthread/bthread.h>
#include <gflags/gflags.h>
#include <strings.h>

#include <cstdlib>
#include <cstring>
#include <new>
#include <optional>
#include <type_traits>

#include "base/compiler.h"
#include "base/errno_guard.h"
#include "base/log.h"

namespace bthread::internal {
namespace {

// The spellings are those that gflags accepts on a command line.
std::optional<int64_t> ParseBool(const char* text) {
  for (const char* word : {"1", "t", "true", "y", "yes"}) {
    if (strcasecmp(text, word) == 0) return 1;
  }
  for (const char* word : {"0", "f", "false", "n", "no"}) {
    if (strcasecmp(text, word) == 0) return 0;
  }
  return std::nullopt;
}

std::optional<int64_t> ParseNumber(const char* text) {
  char* end = nullptr;
  const int64_t value = strtoll(text, &end, strncasecmp(text, "0x", 2) == 0 ? 16 : 10);
  return end != text && *end == '\0' ? std::optional(value) : std::nullopt;
}

// What the library knows of one flag. Entries are made as it loads and never freed.
class Entry {
 public:
  Entry(const char* name, FlagRule rule) : name_(name), rule_(rule) {
    *last_link_ = this;
    last_link_ = &next_;
  }
  virtual ~Entry() = default;

  static Entry* Find(const char* name) {
    Entry* entry = first_;
    while (entry != nullptr && strcmp(entry->name_, name) != 0) entry = entry->next_;
    return entry;
  }

  static void ReadWholeEnvironment() {
    for (Entry* entry = first_; entry != nullptr; entry = entry->next_) {
      if (const char* bad = entry->ReadEnvironment()) entry->Refuse(bad);
    }
  }

  // Returns the variable's text if it is bad.
  const char* ReadEnvironment() {
    const char* text = getenv((std::string("FLAGS_") + name_).c_str());
    if (text == nullptr) return nullptr;
    reading_defaults_ = true;
    const bool good = SetDefault(text);
    reading_defaults_ = false;
    return good ? nullptr : text;
  }

  void Refuse(const char* text) const {
    const std::string range =
        "a whole number from " + std::to_string(rule_.min) + " to " + std::to_string(rule_.max);
    LogError("flag %s refuses \"%s\": it must be %s", name_, text,
             rule_.allowed != nullptr ? rule_.allowed : range.c_str());
  }

  virtual bool IsWellFormed(const char* text) const = 0;
  static bool reading_defaults() { return reading_defaults_; }

 protected:
  // Has no effect on a flag that the program has set.
  virtual bool SetDefault(const char* text) = 0;
  const FlagRule& rule() const { return rule_; }

 private:
  static inline Entry* first_ = nullptr;
  static inline Entry** last_link_ = &first_;
  static inline BTHREAD_THREAD_LOCAL bool reading_defaults_ = false;

  const char* name_;
  FlagRule rule_;
  Entry* next_ = nullptr;
};

template <typename T>
class TypedEntry final : public Entry {
 public:
  TypedEntry(const char* name, T* value, const char* help, FlagRule rule)
      : Entry(name, rule), value_(value), default_(*value) {
    const ErrnoGuard keep_errno;
    ReadEnvironment();  // Loading prints nothing: LoadFlags() reports a bad value.
    [[maybe_unused]] const gflags::FlagRegisterer registration(name, help, "bthread", value_,
                                                               &default_);
    gflags::RegisterFlagValidator(value_, Validate);
  }

 private:
  static constexpr bool kIsText = std::is_same_v<T, std::string>;
  using Argument = std::conditional_t<kIsText, const std::string&, T>;

  static bool Validate(const char* name, Argument value) {
    auto* entry = static_cast<TypedEntry*>(Find(name));
    if (entry->Accepts(value)) return true;
    if constexpr (kIsText) {
      entry->Refuse(value.c_str());
    } else {
      entry->Refuse(std::to_string(value).c_str());
    }
    return false;
  }

  static std::optional<T> Parse(const char* text) {
    if constexpr (kIsText) {
      return text;
    } else {
      const auto number = std::is_same_v<T, bool> ? ParseBool(text) : ParseNumber(text);
      if (!number || *number != static_cast<T>(*number)) return std::nullopt;
      return static_cast<T>(*number);
    }
  }

  bool Accepts(Argument value) const {
    // gflags also validates the flags that a command line leaves alone, which is no change.
    if constexpr (kIsText) {
      return value == *value_ || rule().accept_text(value);
    } else {
      if (value == ReadFlag(*value_)) return true;
      return value >= rule().min && value <= rule().max &&
             (rule().accept_number == nullptr || rule().accept_number(value));
    }
  }

  bool IsWellFormed(const char* text) const override { return Parse(text).has_value(); }

  bool SetDefault(const char* text) override {
    if (*value_ != default_) return true;
    const std::optional<T> value = Parse(text);
    if (!value || !Accepts(*value)) return false;
    *value_ = default_ = *value;
    return true;
  }

  T* value_;
  T default_;
};

}  // namespace

Flag::Flag(const char* name, int32_t* value, const char* help, FlagRule rule) {
  new TypedEntry(name, value, help, rule);
}

Flag::Flag(const char* name, uint32_t* value, const char* help, FlagRule rule) {
  new TypedEntry(name, value, help, rule);
}

Flag::Flag(const char* name, bool* value, const char* help, FlagRule rule) {
  rule.allowed = "true or false";
  new TypedEntry(name, value, help, rule);
}

Flag::Flag(const char* name, std::string* value, const char* help, FlagRule rule) {
  new TypedEntry(name, new (value) std::string(), help, rule);
}

void LoadFlags() {
  static pthread_once_t once = PTHREAD_ONCE_INIT;
  pthread_once(&once, [] {
    const ErrnoGuard keep_errno;
    Entry::ReadWholeEnvironment();
  });
}

bool ReadingFlagDefaults() { return Entry::reading_defaults(); }

}  // namespace bthread::internal

using namespace bthread::internal;

int bthread_set_flag(const char* name, const char* value) {
  if (name == nullptr || value == nullptr) return EINVAL;
  const ErrnoGuard keep_errno;
  LoadFlags();
  if (!gflags::SetCommandLineOption(name, value).empty()) return 0;
  const Entry* entry = Entry::Find(name);
  if (entry == nullptr) {
    LogError("there is no flag \"%s\" that takes \"%s\"", name, value);
  } else if (!entry->IsWellFormed(value)) {
    entry->Refuse(value);  // Otherwise its validator has said why.
  }
  return EINVAL;
}
