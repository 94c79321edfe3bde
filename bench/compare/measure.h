// A compared workload prints "FIGURE VALUE" lines, in nanoseconds unless the figure says otherwise.
#pragma once

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <ctime>
#include <vector>

inline void Report(const char* figure, double value) { printf("%s %.1f\n", figure, value); }

inline void Check(bool right) {
  if (!right) abort();
}

inline double Now() {
  const auto time = std::chrono::steady_clock::now().time_since_epoch();
  return std::chrono::duration<double, std::nano>(time).count();
}

inline double ProcessCpuTime() { return static_cast<double>(clock()) * 1e9 / CLOCKS_PER_SEC; }

// Arithmetic that cannot be skipped, at about a nanosecond a step.
inline uint64_t Compute(int steps, uint64_t value) {
  for (int i = 0; i < steps; ++i) value = (value ^ value >> 7) * 0x2545f4914f6cdd1dU + 1;
  asm volatile("" : "+r"(value));
  return value;
}

inline double Quantile(std::vector<double> samples, double fraction) {
  std::sort(samples.begin(), samples.end());
  return samples[static_cast<size_t>(fraction * static_cast<double>(samples.size() - 1))];
}

inline void BusyFor(double nanoseconds) {
  for (const double end = Now() + nanoseconds; Now() < end;) {
  }
}
