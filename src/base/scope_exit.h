#pragma once

#include <utility>

namespace bthread::internal {

// Runs an action at the end of a scope that the user's code may leave by an exception or by
// bthread_exit(). Unlike a `catch`, it lets an unhandled exception terminate where it was thrown.
template <typename Action>
class ScopeExit {
 public:
  explicit ScopeExit(Action action) : action_(std::move(action)) {}
  ~ScopeExit() {
    if (armed_) action_();
  }
  ScopeExit(const ScopeExit&) = delete;
  ScopeExit& operator=(const ScopeExit&) = delete;

  void Dismiss() { armed_ = false; }

 private:
  Action action_;
  bool armed_ = true;
};

}  // namespace bthread::internal
