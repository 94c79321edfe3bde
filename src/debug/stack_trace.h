// Stack traces, taken by the C++ runtime's unwinder.
#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>

namespace bthread::internal {

// Return addresses, innermost first. Taking one allocates nothing.
class StackTrace {
 public:
  static constexpr size_t kMaxFrames = 100;

  void CaptureHere();
  // The context must stay suspended meanwhile.
  void CaptureSuspended(const void* context);

  const uintptr_t* begin() const { return addresses_.data(); }
  const uintptr_t* end() const { return begin() + size_; }
  bool empty() const { return size_ == 0; }
  // Whether outer frames were left out.
  bool truncated() const { return truncated_; }

  bool operator<(const StackTrace& other) const {
    return std::lexicographical_compare(begin(), end(), other.begin(), other.end());
  }

 private:
  // Starts `skipped` frames out from the one at the address `first`.
  void CaptureFrom(const void* first, int skipped);
  static void CaptureBeyondCaller(void* trace) noexcept;

  std::array<uintptr_t, kMaxFrames> addresses_{};
  uint16_t size_ = 0;
  bool truncated_ = false;
};

}  // namespace bthread::internal
