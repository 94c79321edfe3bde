// Ids and keys, each beside what a pthread program would use.

#include <bthread/id.h>
#include <bthread/unstable.h>

#include <memory>
#include <mutex>
#include <type_traits>

#include "bench_support.h"

namespace bthread::bench {
namespace {

// The state of one call that several completions race for.
class IdCall {
 public:
  IdCall() { Require(bthread_id_create(&id_, this, nullptr) == 0); }
  void Visit() const {
    Require(bthread_id_lock(id_, nullptr) == 0);
    Require(bthread_id_unlock(id_) == 0);
  }
  void Complete() const {
    Require(bthread_id_lock(id_, nullptr) == 0);
    Require(bthread_id_unlock_and_destroy(id_) == 0);
  }

 private:
  bthread_id_t id_{};
};

// The usual stand-in: a mutex in shared state, which completions reach through a weak pointer.
class SharedCall {
 public:
  void Visit() const {
    const std::shared_ptr<std::mutex> state = handle_.lock();
    const std::lock_guard<std::mutex> lock(*state);
  }
  void Complete() {
    Visit();
    owner_.reset();
  }

 private:
  std::shared_ptr<std::mutex> owner_ = std::make_shared<std::mutex>();
  std::weak_ptr<std::mutex> handle_ = owner_;
};

struct BthreadKey {
  BthreadKey() {
    Require(bthread_key_create(&key, [](void* /*value*/) {}) == 0);
  }
  void* Get() const { return bthread_getspecific(key); }
  void Set(void* value) const { Require(bthread_setspecific(key, value) == 0); }
  bthread_key_t key{};
};

struct PthreadKey {
  PthreadKey() {
    Require(pthread_key_create(&key, [](void* /*value*/) {}) == 0);
  }
  void* Get() const { return pthread_getspecific(key); }
  void Set(void* value) const { Require(pthread_setspecific(key, value) == 0); }
  pthread_key_t key{};
};

template <typename Threads>
using Call = std::conditional_t<std::is_same_v<Threads, Bthreads>, IdCall, SharedCall>;

template <typename Threads>
const auto& TheKey() {
  static const std::conditional_t<std::is_same_v<Threads, Bthreads>, BthreadKey, PthreadKey> kKey;
  return kKey;
}

// What an RPC does: it is created, locked to send the request, and locked again by the reply.
template <typename Threads>
void IdLifeOfACall(benchmark::State& state) {
  MeasureTogether<Threads>(state, static_cast<int>(state.range(0)), [](int /*me*/, int64_t rounds) {
    while (rounds-- > 0) {
      Call<Threads> call;
      call.Visit();
      call.Complete();
    }
  });
}
BTHREAD_BENCHMARK_BOTH(IdLifeOfACall, ->Arg(1)->Arg(8));

template <typename Threads>
void IdLockAndUnlock(benchmark::State& state) {
  Call<Threads> call;
  MeasureTogether<Threads>(state, static_cast<int>(state.range(0)),
                           [&](int /*me*/, int64_t rounds) {
                             while (rounds-- > 0) call.Visit();
                           });
  call.Complete();
}
BTHREAD_BENCHMARK_BOTH(IdLockAndUnlock, ->Arg(1)->Arg(8));

template <typename Threads>
void KeyGet(benchmark::State& state) {
  const auto& key = TheKey<Threads>();
  MeasureTogether<Threads>(state, 1, [&](int me, int64_t rounds) {
    key.Set(&me);
    while (rounds-- > 0) benchmark::DoNotOptimize(key.Get());
  });
}
BTHREAD_BENCHMARK_BOTH(KeyGet);

template <typename Threads>
void KeySet(benchmark::State& state) {
  const auto& key = TheKey<Threads>();
  MeasureTogether<Threads>(state, 1, [&](int me, int64_t rounds) {
    while (rounds-- > 0) key.Set(&me);
  });
}
BTHREAD_BENCHMARK_BOTH(KeySet);

template <typename Threads>
void* UseKey(void* value) {
  const auto& key = TheKey<Threads>();
  if (key.Get() == nullptr) key.Set(value);
  return nullptr;
}

template <typename Threads>
void KeyInANewThread(benchmark::State& state) {
  MeasureTogether<Threads>(state, 1, [](int me, int64_t rounds) {
    while (rounds-- > 0) Threads::Join(Threads::Start(UseKey<Threads>, &me));
  });
}
BTHREAD_BENCHMARK_BOTH(KeyInANewThread);

void KeyInANewThreadWithAPool(benchmark::State& state) {
  bthread_keytable_pool_t pool;
  Require(bthread_keytable_pool_init(&pool) == 0);
  bthread_attr_t attr = BTHREAD_ATTR_NORMAL;
  attr.keytable_pool = &pool;
  MeasureTogether<Bthreads>(state, 1, [&](int /*me*/, int64_t rounds) {
    while (rounds-- > 0) {
      bthread_t tid = 0;
      Require(bthread_start_background(&tid, &attr, UseKey<Bthreads>, &pool) == 0);
      Bthreads::Join(tid);
    }
  });
  bthread_keytable_pool_destroy(&pool);
}
BENCHMARK(KeyInANewThreadWithAPool)->UseRealTime();

}  // namespace
}  // namespace bthread::bench
