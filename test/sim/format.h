#pragma once

#include <array>
#include <cstdarg>
#include <cstdint>
#include <cstdio>
#include <string>

namespace bthread::sim {

__attribute__((format(printf, 1, 2))) inline std::string Format(const char* format, ...) {
  std::array<char, 512> text;
  va_list arguments;
  va_start(arguments, format);
  vsnprintf(text.data(), text.size(), format, arguments);
  va_end(arguments);
  return text.data();
}

inline double Micros(int64_t nanos) { return static_cast<double>(nanos) / 1000; }

}  // namespace bthread::sim
