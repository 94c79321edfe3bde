// bthread_getaddrinfo(). Nothing can stop libc's lookup, so a caller that gives up leaves it to
// finish on its helper. It therefore works on copies of the arguments.

#include <arpa/inet.h>
#include <bthread/io.h>
#include <netdb.h>

#include <memory>
#include <new>
#include <optional>
#include <string>
#include <utility>

#include "base/errno_guard.h"
#include "offload/helper_pool.h"
#include "sync/wait_queue.h"
#include "worker/cancellation.h"

namespace bthread::internal {
namespace {

int SystemError(int error) {
  errno = error;
  return EAI_SYSTEM;
}

class Lookup final : public HelperCall {
 public:
  Lookup(const char* host, const char* service, const addrinfo* hints) {
    if (host != nullptr) host_ = host;
    if (service != nullptr) service_ = service;
    if (hints != nullptr) hints_ = *hints;
  }
  ~Lookup() {
    if (addresses_ != nullptr) freeaddrinfo(addresses_);
  }
  Lookup(const Lookup&) = delete;
  Lookup& operator=(const Lookup&) = delete;

  void Run() override {
    // While a name server is down, lookups that nobody wants would hold up all other helper calls.
    if (const WaitQueue lock(this); abandoned_) return;
    status_ = getaddrinfo(host_ ? host_->c_str() : nullptr, service_ ? service_->c_str() : nullptr,
                          hints_ ? &*hints_ : nullptr, &addresses_);
    error_ = errno;
  }

  // Returns 0 once it has run. Otherwise the caller has given it up, and the helper deletes it.
  int Await(Nanos deadline) {
    QueuedWaiter waiter(WaitReason::kBlockingCall, reinterpret_cast<void*>(getaddrinfo), deadline);
    waiter.AllowCancellation();
    int error = 0;
    if (WaitQueue queue(this); !finished_) error = ErrorOf(queue.Wait(&waiter));
    const WaitQueue lock(this);
    abandoned_ = !finished_;
    return finished_ ? 0 : error;
  }

  int TakeResult(addrinfo** addresses) {
    if (status_ == 0) *addresses = std::exchange(addresses_, nullptr);
    return status_ == EAI_SYSTEM ? SystemError(error_) : status_;
  }

 private:
  void Finish() override {
    WaitQueue queue(this);
    finished_ = true;
    const bool abandoned = abandoned_;
    queue.WakeAll();
    queue.Unlock();
    if (abandoned) delete this;
  }

  std::optional<std::string> host_;
  std::optional<std::string> service_;
  std::optional<addrinfo> hints_;

  int status_ = 0;
  int error_ = 0;
  addrinfo* addresses_ = nullptr;

  // Under the lock of the wait queue at this address.
  bool finished_ = false;
  bool abandoned_ = false;
};

// No name server or file is asked about these.
bool IsNumeric(const char* host, const addrinfo* hints) {
  in6_addr address;
  return host == nullptr || (hints != nullptr && (hints->ai_flags & AI_NUMERICHOST) != 0) ||
         inet_pton(AF_INET, host, &address) == 1 || inet_pton(AF_INET6, host, &address) == 1;
}

}  // namespace
}  // namespace bthread::internal

using namespace bthread::internal;

int bthread_timed_getaddrinfo(const char* host, const char* service, const addrinfo* hints,
                              addrinfo** addresses, const timespec* abstime) {
  if (addresses == nullptr || !IsValidTime(abstime)) return SystemError(EINVAL);
  if (RefuseIfCancelled()) return SystemError(ECANCELED);
  const bool must_wait_it_out = abstime == nullptr && ExposedTarget() == nullptr;
  if (IsNumeric(host, hints) || (must_wait_it_out && !CallerCanPark())) {
    return getaddrinfo(host, service, hints, addresses);
  }

  const int saved_errno = errno;
  std::unique_ptr<Lookup> lookup;
  try {
    lookup = std::make_unique<Lookup>(host, service, hints);
  } catch (const std::bad_alloc&) {
    return EAI_MEMORY;
  }
  if (!SubmitToHelper(lookup.get())) {
    lookup->Run();
  } else if (const int error = lookup->Await(ToDeadline(abstime))) {
    [[maybe_unused]] const Lookup* now_the_helpers = lookup.release();
    return SystemError(error);
  }
  errno = saved_errno;
  return lookup->TakeResult(addresses);
}

int bthread_getaddrinfo(const char* host, const char* service, const addrinfo* hints,
                        addrinfo** addresses) {
  return bthread_timed_getaddrinfo(host, service, hints, addresses, nullptr);
}
