#include "debug/task_status.h"

#include <algorithm>
#include <cinttypes>

#include "debug/deadlock.h"
#include "debug/text.h"
#include "pool/task_control.h"
#include "worker/cancellation.h"

namespace bthread::internal {
namespace {

using Phase = TaskSnapshot::Phase;
using State = TaskStatus::State;

const WorkerRecord* WorkerRunning(const TaskMeta* task) {
  const WorkerRecord* record = WorkerRecord::First();
  while (record != nullptr && record->group->running_bthread() != task) record = record->next;
  return record;
}

// The id of the bthread whose TaskMeta is at `object`, or 0. A bthread's reason and object do not
// change together, so what seems to be the target of a join may be any address.
bthread_t IdOfTaskAt(const void* object) {
  const auto segment_slots = static_cast<uint32_t>(g_task_table.layout().segment_slots);
  for (uint32_t first = 0; first < g_task_table.end(); first += segment_slots) {
    const uintptr_t offset =
        reinterpret_cast<uintptr_t>(object) - reinterpret_cast<uintptr_t>(g_task_table.At(first));
    if (offset >= segment_slots * sizeof(TaskMeta)) continue;
    const auto target = TakeSnapshot(*g_task_table.At(first + offset / sizeof(TaskMeta)));
    return target ? target->id : 0;
  }
  return 0;
}

bool IsWait(WaitReason reason) {
  return reason != WaitReason::kNone && reason != WaitReason::kYield &&
         reason != WaitReason::kDisplaced;
}

State StateOf(const TaskSnapshot& task, bool queued) {
  if (task.phase == Phase::kOnWorker) {
    return !task.can_park && IsWait(task.reason) ? State::kWaiting : State::kRunning;
  }
  return IsWait(task.reason) && !queued ? State::kWaiting : State::kRunnable;
}

std::string DescribeWait(const TaskStatus& status) {
  const TaskSnapshot& task = status.snapshot;
  const char* reason = NameOf(task.reason);
  const auto object = reinterpret_cast<intptr_t>(task.object);
  if (status.joined != 0) return Format("%s of bthread %" PRIu64, reason, status.joined);
  if (task.reason == WaitReason::kDescriptor || task.reason == WaitReason::kDisk) {
    return Format("%s %" PRIdPTR, reason, object);
  }
  if (task.reason == WaitReason::kScope)
    return Format("%s %" PRIuPTR, reason, static_cast<uintptr_t>(object));
  if (task.reason == WaitReason::kJoin || task.reason == WaitReason::kStack || object == 0) {
    return reason;
  }
  std::string text = Format("%s %p", reason, task.object);
  if (task.reason == WaitReason::kMutex && status.state == State::kWaiting) {
    const std::string holder = DescribeHolder(task.object);
    if (!holder.empty()) text += ", held by " + holder;
  }
  return text;
}

std::string DescribeState(const TaskStatus& status) {
  const TaskSnapshot& task = status.snapshot;
  std::string worker;
  if (status.worker != nullptr) {
    worker = Format(" on worker %d (thread %d)", status.worker->group->index(),
                    status.worker->thread_id.get());
  }
  if (status.state == State::kRunning) return "running" + worker;
  if (status.state == State::kWaiting) return "waiting" + worker + " for " + DescribeWait(status);
  if (task.phase == Phase::kUnstarted) return "runnable, not started";
  return "runnable after " + (IsWait(task.reason) ? DescribeWait(status) : NameOf(task.reason));
}

std::string DescribeMembership(const TaskSnapshot::Membership& member) {
  std::string text = Format("; in scope %" PRIu64, member.scope);
  if (member.deadline == CancelSource::kPassedAtReset) {
    text += ", deadline passed";
  } else if (member.deadline != kNever) {
    const double left = static_cast<double>(member.deadline - Now()) / kSecond;
    text += left > 0 ? Format(", deadline in %.3f s", left)
                     : Format(", deadline passed %.3f s ago", -left);
  }
  if (member.cause == ECANCELED) text += ", cancelled";
  if (member.shielded) text += ", shielded";
  return text;
}

}  // namespace

StatusReader::StatusReader() {
  const TaskControl* control = TaskControl::IfStarted();
  if (control == nullptr) return;
  const auto note = [this](const TaskMeta* task) { queued_.push_back(task); };
  for (WorkerPool* pool : control->pools()) {
    pool->PeekInjected(note);
    for (int i = 0; i < pool->worker_count(); ++i) pool->group(i)->queues().Peek(note);
  }
  std::sort(queued_.begin(), queued_.end());
}

TaskStatus StatusReader::Read(const TaskSnapshot& snapshot) const {
  const bool queued = std::binary_search(queued_.begin(), queued_.end(), snapshot.task);
  TaskStatus status{snapshot, StateOf(snapshot, queued), nullptr, INVALID_BTHREAD};
  if (snapshot.phase == Phase::kOnWorker) status.worker = WorkerRunning(snapshot.task);
  if (status.state == State::kWaiting && snapshot.reason == WaitReason::kJoin) {
    status.joined = IdOfTaskAt(snapshot.object);
  }
  return status;
}

std::string DescribeTask(const TaskStatus& status) {
  const TaskSnapshot& task = status.snapshot;
  return Format("bthread %" PRIu64 " \"%s\" tag %d: %s%s\n", task.id,
                EscapedName(task.attributes.name, Syntax::kText).c_str(), task.attributes.tag,
                DescribeState(status).c_str(),
                task.membership ? DescribeMembership(*task.membership).c_str() : "");
}

std::string DescribeFields(const TaskSnapshot& task) {
  const bthread_attr_t& attr = task.attributes;
  return Format("bthread=%" PRIu64 " :\nstop=%d\ninterrupted=%d\nabout_to_quit=%d\nfn=%#" PRIxPTR
                "\narg=%#" PRIxPTR "\n",
                task.id, int{task.stopped}, int{task.interrupted}, int{task.about_to_quit},
                task.function, reinterpret_cast<uintptr_t>(task.argument)) +
         Format("attr={stack_type=%u flags=%u specified_tag=%d name=%s keytable_pool=%#" PRIxPTR
                "}\nhas_tls=%d\ncputime_ns=%" PRId64 "\n",
                attr.stack_type, attr.flags, attr.tag,
                EscapedName(attr.name, Syntax::kText).c_str(),
                reinterpret_cast<uintptr_t>(attr.keytable_pool), int{task.has_keys}, task.cpu_time);
}

}  // namespace bthread::internal
