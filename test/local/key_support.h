// What the tests of keys and of key-table pools share.
#pragma once

#include <bthread/unstable.h>

#include <functional>
#include <utility>

#include "support/test_support.h"

namespace bthread::test {

// Two distinct values for keys to hold.
inline int g_first = 0;
inline int g_second = 0;

// A key whose destructor may capture.
class Key {
 public:
  explicit Key(std::function<void(void*)> destructor = [](void* /*value*/) {})
      : destructor_(std::move(destructor)) {
    const auto run = [](void* value, const void* self) {
      static_cast<const Key*>(self)->destructor_(value);
    };
    EXPECT_EQ(bthread_key_create2(&key_, run, this), 0);
  }
  ~Key() { bthread_key_delete(key_); }
  Key(const Key&) = delete;
  Key& operator=(const Key&) = delete;

  bthread_key_t handle() const { return key_; }
  void* Get() const { return bthread_getspecific(key_); }
  void Set(void* value) const { EXPECT_EQ(bthread_setspecific(key_, value), 0); }

 private:
  std::function<void(void*)> destructor_;
  bthread_key_t key_{};
};

}  // namespace bthread::test
