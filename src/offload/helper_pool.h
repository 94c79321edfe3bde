// Helper threads, which make blocking calls for bthreads that park meanwhile. They are started as
// they are needed, retire when idle, and take no signals.
#pragma once

#include "worker/waiter.h"

namespace bthread::internal {

class HelperCall {
 public:
  virtual void Run() = 0;
  // Tells whoever waits. The pool does not touch the call afterwards.
  virtual void Finish() = 0;
  // Whether bthread_stop_world() must run it if it has yet to start.
  virtual bool MustRunAtStop() const { return false; }

  HelperCall* next = nullptr;

 protected:
  ~HelperCall() = default;
};

// False if there is no helper to run the call, now or later.
bool SubmitToHelper(HelperCall* call);

// How many calls run at once.
int MostHelpers();

// A call that lives on the stack of its caller, who therefore waits for it whatever happens.
template <typename Function>
class AwaitedCall final : public HelperCall {
 public:
  // `reason` and `object` are for dumps.
  AwaitedCall(WaitReason reason, const void* object, Function function)
      : function_(function), waiter_(reason, object), for_disk_(reason == WaitReason::kDisk) {}

  // A caller that cannot park would block its thread either way, so it runs the function itself.
  // That includes a helper.
  void RunAndWait() {
    waiter_.Arm();
    if (waiter_.parks() && SubmitToHelper(this)) {
      waiter_.Wait();
    } else {
      function_();
    }
  }

 private:
  void Run() override { function_(); }
  void Finish() override { waiter_.Resume(); }
  bool MustRunAtStop() const override { return for_disk_; }

  Function function_;
  Waiter waiter_;
  const bool for_disk_;
};

}  // namespace bthread::internal
