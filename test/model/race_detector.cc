#include "race_detector.h"

#include <algorithm>
#include <cstdio>
#include <cstdlib>

namespace bthread::model {
namespace {

void Join(Clock* clock, const Clock& other) {
  for (int i = 0; i < kThreads; ++i) (*clock)[i] = std::max((*clock)[i], other[i]);
}

}  // namespace

void RaceDetector::Reset() {
  ++execution_;
  words_used_ = 0;
  threads_ = {};
  for (int i = 0; i < kThreads; ++i) threads_[i].now[i] = 1;
}

void RaceDetector::Read(int thread, const Clock& released, bool acquire) {
  Join(acquire ? &threads_[thread].now : &threads_[thread].acquirable, released);
}

Clock RaceDetector::Write(int thread, const Clock& inherited, bool release) {
  Thread& self = threads_[thread];
  Clock carried = release ? self.now : self.at_last_fence;
  Join(&carried, inherited);
  if (release) ++self.now[thread];
  return carried;
}

void RaceDetector::Fence(int thread) {
  Thread& self = threads_[thread];
  Join(&self.now, self.acquirable);
  self.at_last_fence = self.now;
  ++self.now[thread];
}

void RaceDetector::JoinAll(int thread) {
  for (const Thread& other : threads_) Join(&threads_[thread].now, other.now);
}

bool RaceDetector::Access(int thread, const void* address, size_t bytes, bool write) {
  const Clock& now = threads_[thread].now;
  const auto first = reinterpret_cast<uintptr_t>(address);
  Word* word = nullptr;
  for (uintptr_t at = first; at < first + bytes; ++at) {
    if (word == nullptr || at % 8 == 0) word = &WordAt(at);
    Byte& byte = word->bytes[at % 8];
    if (byte.written_at > now[byte.writer]) return false;
    if (!write) {
      byte.read_at[thread] = now[thread];
      continue;
    }
    for (int i = 0; i < kThreads; ++i) {
      if (byte.read_at[i] > now[i]) return false;
    }
    byte = {{}, now[thread], static_cast<uint8_t>(thread), 0};
  }
  return true;
}

uint8_t& RaceDetector::TagOf(const void* address) {
  const auto at = reinterpret_cast<uintptr_t>(address);
  return WordAt(at).bytes[at % 8].tag;
}

RaceDetector::Word& RaceDetector::WordAt(uintptr_t address) {
  const uintptr_t index = address / 8;
  for (size_t probe = index * 0x9e3779b97f4a7c15U >> 40;; ++probe) {
    Word& word = words_[probe % words_.size()];
    if (word.execution != execution_) {
      if (++words_used_ == words_.size()) {
        fputs("a model touches more memory than RaceDetector has room for\n", stderr);
        abort();
      }
      word = {execution_, index, {}};
    }
    if (word.index == index) return word;
  }
}

}  // namespace bthread::model
