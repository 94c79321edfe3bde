#pragma once

#include <sys/uio.h>

#include <cstddef>

namespace bthread::internal {

// The buffers of a transfer, which stay the caller's and are never changed.
struct ByteParts {
  size_t bytes() const {
    size_t total = 0;
    for (size_t i = 0; i < count; ++i) total += first[i].iov_len;
    return total;
  }

  // What to try next when that many bytes, fewer than all, have been moved. If they end inside a
  // part, it is only the rest of that part, described in *scratch.
  ByteParts After(size_t done, iovec* scratch) const {
    size_t skipped = 0;
    for (; done >= first[skipped].iov_len; ++skipped) done -= first[skipped].iov_len;
    const iovec& part = first[skipped];
    if (done == 0) return {&part, count - skipped};
    *scratch = {static_cast<char*>(part.iov_base) + done, part.iov_len - done};
    return {scratch, 1};
  }

  // The parts that follow the one which holds the byte at that position.
  ByteParts Beyond(size_t position) const {
    size_t skipped = 0;
    for (size_t end = 0; end <= position; ++skipped) end += first[skipped].iov_len;
    return {first + skipped, count - skipped};
  }

  const iovec* first;
  size_t count;
};

}  // namespace bthread::internal
