#include "debug/text.h"

#include <algorithm>
#include <cstdarg>
#include <cstdio>
#include <cstring>
#include <string_view>

namespace bthread::internal {
namespace {

// The length of the UTF-8 character at the start of `text`; 0 if it is malformed, or a control
// character, or one that breaks a line or turns its direction.
size_t PrintableLength(std::string_view text) {
  const auto lead = static_cast<unsigned char>(text[0]);
  if (lead < 0x80) return lead >= ' ' && lead != 0x7f ? 1 : 0;
  if (lead < 0xc0 || lead >= 0xf8) return 0;
  const size_t length = lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4;
  if (length > text.size()) return 0;
  uint32_t code = lead & (0x7fU >> length);
  for (size_t i = 1; i < length; ++i) {
    const auto byte = static_cast<unsigned char>(text[i]);
    if ((byte & 0xc0) != 0x80) return 0;
    code = code << 6 | (byte & 0x3f);
  }
  constexpr std::array<uint32_t, 5> kLeast = {0, 0, 0xa0, 0x800, 0x10000};
  const bool surrogate = code >= 0xd800 && code <= 0xdfff;
  const bool layout = (code >= 0x2028 && code <= 0x202e) || (code >= 0x2066 && code <= 0x2069);
  return code >= kLeast[length] && code <= 0x10ffff && !surrogate && !layout ? length : 0;
}

}  // namespace

std::string Format(const char* format, ...) {
  va_list arguments;
  va_start(arguments, format);
  const int length = vsnprintf(nullptr, 0, format, arguments);
  va_end(arguments);
  std::string text(std::max(length, 0), '\0');
  va_start(arguments, format);
  vsnprintf(text.data(), text.size() + 1, format, arguments);
  va_end(arguments);
  return text;
}

const char* NameOf(WaitReason reason) {
  // clang-format off
  switch (reason) {
    case WaitReason::kNone: return "none";
    case WaitReason::kYield: return "yield";
    case WaitReason::kDisplaced: return "urgent start";
    case WaitReason::kStack: return "free stack";
    case WaitReason::kSleep: return "sleep";
    case WaitReason::kJoin: return "join";
    case WaitReason::kButex: return "butex";
    case WaitReason::kMutex: return "mutex";
    case WaitReason::kCondition: return "condition";
    case WaitReason::kReadLock: return "read lock";
    case WaitReason::kWriteLock: return "write lock";
    case WaitReason::kSemaphore: return "semaphore";
    case WaitReason::kBarrier: return "barrier";
    case WaitReason::kOnce: return "once";
    case WaitReason::kCountdown: return "countdown";
    case WaitReason::kId: return "bthread_id";
    case WaitReason::kExecutionQueue: return "execution queue";
    case WaitReason::kDescriptor: return "descriptor";
    case WaitReason::kBlockingCall: return "blocking call";
    case WaitReason::kScope: return "members of scope";
    case WaitReason::kSend: return "send to channel";
    case WaitReason::kReceive: return "receive from channel";
    case WaitReason::kSelect: return "select";
    case WaitReason::kSignal: return "signal";
    case WaitReason::kDisk: return "disk operation on descriptor";
  }
  // clang-format on
  return "unknown";
}

EscapedName::EscapedName(const char* name, Syntax syntax) {
  std::string_view rest(name, strnlen(name, BTHREAD_NAME_MAX_LENGTH));
  while (!rest.empty()) {
    const size_t length = PrintableLength(rest);
    if (rest[0] == '"' || rest[0] == '\\') Append("\\");
    if (length == 0) AppendEscape(static_cast<unsigned char>(rest[0]), syntax);
    size_ += rest.copy(&text_[size_], length);
    rest.remove_prefix(std::max<size_t>(length, 1));
  }
}

void EscapedName::Append(const char* text) {
  while (*text != '\0') text_[size_++] = *text++;
}

void EscapedName::AppendEscape(unsigned char byte, Syntax syntax) {
  if (byte == '\n') return Append("\\n");
  if (syntax == Syntax::kJson && byte < 0x80) {
    Append("\\u00");
  } else {
    // JSON and Prometheus cannot express such a byte, so their readers get the four characters.
    Append(syntax == Syntax::kText ? "\\x" : "\\\\x");
  }
  constexpr std::string_view kDigits = "0123456789abcdef";
  text_[size_++] = kDigits[byte / 16];
  text_[size_++] = kDigits[byte % 16];
}

}  // namespace bthread::internal
