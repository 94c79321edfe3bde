// Words and names as the reports print them.
#pragma once

#include <bthread/types.h>

#include <array>
#include <string>
#include <string_view>

#include "base/log.h"
#include "task/wait_reason.h"

namespace bthread::internal {

BTHREAD_PRINTF std::string Format(const char* format, ...);

inline bool StartsWith(std::string_view text, std::string_view prefix) {
  return text.substr(0, prefix.size()) == prefix;
}

const char* NameOf(WaitReason reason);

enum class Syntax { kText, kJson, kPrometheus };

// A user's name for a bthread, fit to stand between double quotes: one line of valid UTF-8 with no
// control characters. Safe in a signal handler.
class EscapedName {
 public:
  EscapedName(const char* name, Syntax syntax);
  const char* c_str() const { return text_.data(); }

 private:
  static constexpr size_t kLongestEscape = 6;

  void Append(const char* text);
  void AppendEscape(unsigned char byte, Syntax syntax);

  std::array<char, kLongestEscape * BTHREAD_NAME_MAX_LENGTH + 1> text_{};
  size_t size_ = 0;
};

}  // namespace bthread::internal
