// Starting, switching and sleeping.

#include "bench_support.h"

namespace bthread::bench {
namespace {

void* Nothing(void* /*arg*/) { return nullptr; }

template <typename Threads>
void StartAndJoin(benchmark::State& state) {
  MeasureTogether<Threads>(state, 1, [](int, int64_t rounds) {
    for (; rounds > 0; --rounds) Threads::Join(Threads::Start(Nothing, nullptr));
  });
}
BTHREAD_BENCHMARK_BOTH(StartAndJoin);

void StartUrgentAndJoin(benchmark::State& state) {
  MeasureTogether<Bthreads>(state, 1, [](int, int64_t rounds) {
    for (bthread_t tid = 0; rounds > 0; --rounds) {
      Require(bthread_start_urgent(&tid, nullptr, Nothing, nullptr) == 0);
      Bthreads::Join(tid);
    }
  });
}
BENCHMARK(StartUrgentAndJoin)->UseRealTime();

template <typename Threads>
void StartManyFromAPlainThread(benchmark::State& state) {
  constexpr int kWidth = 500;
  while (state.KeepRunningBatch(kWidth)) Together<Threads>(kWidth, [](int) {});
}
BTHREAD_BENCHMARK_BOTH(StartManyFromAPlainThread);

template <typename Threads>
void YieldAmong32(benchmark::State& state) {
  MeasureTogether<Threads>(state, 32, [](int, int64_t rounds) {
    for (; rounds > 0; --rounds) Threads::Yield();
  });
}
BTHREAD_BENCHMARK_BOTH(YieldAmong32);

template <typename Threads>
void Sleep100Micros(benchmark::State& state) {
  MeasureTogether<Threads>(state, 1, [](int, int64_t rounds) {
    for (; rounds > 0; --rounds) Threads::Sleep(100);
  });
}
BTHREAD_BENCHMARK_BOTH(Sleep100Micros);

}  // namespace
}  // namespace bthread::bench
