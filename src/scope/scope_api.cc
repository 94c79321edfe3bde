// The calls of <bthread/scope.h>, and the pools that scopes and members come from.

#include <bthread/scope.h>

#include "base/thread_cached_pool.h"
#include "pool/task_start.h"
#include "scope/scope.h"

namespace bthread::internal {
namespace {

using Scopes = ThreadCachedPool<Scope>;
using Members = ThreadCachedPool<Member>;

uint32_t IndexOf(bthread_scope_t handle) { return handle % kMaxSlots; }

// The slot that a handle leads to, if there is one in this process. The handle may still be stale.
Scope* FindSlot(bthread_scope_t handle) {
  const uint32_t index = IndexOf(handle);
  return Scopes::slots().IsInherited(index) ? nullptr : Scopes::slots().Find(index);
}

void OnMemberEnd(CancelTarget* target) {
  auto* member = static_cast<Member*>(target);
  Scope::Of(*member)->Dismiss(member);
  Members::Free(member->slot);
}

// The scope that the target is a member of, or null if it is tied to some other source.
Scope* ScopeOf(CancelTarget* target) {
  if (target == nullptr || target->end_handler() != OnMemberEnd) return nullptr;
  return Scope::Of(*static_cast<Member*>(target));
}

// If it is a member of a scope, shielded or not.
CancelTarget* CallersTarget() {
  const TaskMeta* task = CurrentTask();
  CancelTarget* target = task == nullptr ? nullptr : task->cancel_target.get();
  return ScopeOf(target) == nullptr ? nullptr : target;
}

}  // namespace
}  // namespace bthread::internal

using namespace bthread::internal;

int bthread_scope_create(bthread_scope_t* scope, const timespec* abstime) {
  if (scope == nullptr || !IsValidTime(abstime)) return EINVAL;
  Scope* slot = Scopes::Allocate();
  if (slot == nullptr) return ENOMEM;
  *scope = slot->Open(ScopeOf(ExposedTarget()), ToDeadline(abstime));
  return 0;
}

int bthread_scope_start(bthread_scope_t scope, bthread_t* tid, const bthread_attr_t* attr,
                        void* (*fn)(void*), void* arg) {
  Scope* slot = FindSlot(scope);
  if (slot == nullptr) return EINVAL;
  Member* member = Members::Allocate();
  if (member == nullptr) return ENOMEM;
  member->Reset(slot, OnMemberEnd);
  if (!slot->Admit(scope, member)) {
    Members::Free(member->slot);
    return EINVAL;
  }
  bthread_t unwanted = INVALID_BTHREAD;
  const int error = StartCancellable(member, tid != nullptr ? tid : &unwanted, attr, fn, arg);
  if (error != 0) OnMemberEnd(member);
  return error;
}

int bthread_scope_cancel(bthread_scope_t scope) {
  Scope* slot = FindSlot(scope);
  return slot != nullptr && slot->CancelTree(scope) ? 0 : EINVAL;
}

int bthread_scope_timed_join(bthread_scope_t scope, const timespec* abstime) {
  Scope* slot = FindSlot(scope);
  if (slot == nullptr || !IsValidTime(abstime)) return EINVAL;
  if (slot == ScopeOf(CallersTarget()) && slot->id() == scope) return EDEADLK;
  const Scope::Joined joined = slot->Join(scope, ToDeadline(abstime));
  if (joined == Scope::Joined::kStale) return EINVAL;
  if (joined == Scope::Joined::kTimedOut) return ETIMEDOUT;
  // A slot with no version left is retired instead.
  if (joined == Scope::Joined::kClosed && slot->LastVersion() != Scope::kLastVersion) {
    Scopes::Free(IndexOf(scope));
  }
  return 0;
}

int bthread_scope_join(bthread_scope_t scope) { return bthread_scope_timed_join(scope, nullptr); }

int bthread_cancelled() { return CallersCancelCause(); }

int bthread_shield_begin() {
  if (CancelTarget* target = CallersTarget()) target->RaiseShield();
  return 0;
}

int bthread_shield_end() {
  CancelTarget* target = CallersTarget();
  return target == nullptr || target->DropShield() ? 0 : EPERM;
}
