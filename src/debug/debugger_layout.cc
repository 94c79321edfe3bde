#include "debug/debugger_layout.h"

#include <array>
#include <cstdint>
#include <cstring>

#include "debug/text.h"
#include "debug/worker_record.h"
#include "task/task_table.h"
#include "worker/cancellation.h"

namespace bthread::internal {

// The extension reads these 64-bit words in this order. Any
// change, also to the saved frames in asm/ or to what a field means, needs a new version.
struct DebuggerLayout {
  uint64_t version;  // 0 until the runtime starts.

  // The table of TaskMetas.
  const void* segments;
  const void* slot_end;
  const void* inherited_end;
  uint64_t segment_slots;
  uint64_t slot_bytes;
  uint64_t slot_index_bits;

  // The word at `life`.
  uint64_t live_mask;
  uint64_t version_shift;

  // Offsets in a TaskMeta.
  uint64_t life;
  uint64_t function;
  uint64_t context;
  uint64_t tag;
  uint64_t wait_reason;
  uint64_t wait_object;
  uint64_t name;

  // The list of WorkerRecords, and offsets in one.
  const void* workers;
  uint64_t worker_next;
  uint64_t worker_current;
  uint64_t worker_thread_id;

  const char* const* reason_names;
  uint64_t reason_count;

  // The offsets that lead from a TaskMeta, through a CancelTarget and a CancelSource, to the id of
  // its scope.
  uint64_t cancel_target;
  uint64_t target_source;
  uint64_t source_id;
};

}  // namespace bthread::internal

extern "C" {
extern BTHREAD_API bthread::internal::DebuggerLayout bthread_debug_layout;
// Only a debugger reads it, so without `used` link-time optimisation could drop it.
__attribute__((used)) bthread::internal::DebuggerLayout bthread_debug_layout{};
}

namespace bthread::internal {
namespace {

constexpr uint64_t kVersion = 2;

std::array<const char*, 32> g_reason_names;

// offsetof is only for standard-layout types, which these need not be.
template <typename Object, typename Field>
uint64_t OffsetOf(Field Object::*field) {
  const Object object{};
  return reinterpret_cast<uintptr_t>(&(object.*field)) - reinterpret_cast<uintptr_t>(&object);
}

// For a private field, which the caller has set to a value that no other field has.
template <typename Object>
uint64_t OffsetOfWord(const Object& object, uint64_t value) {
  const auto* bytes = reinterpret_cast<const char*>(&object);
  return static_cast<const char*>(memmem(bytes, sizeof object, &value, sizeof value)) - bytes;
}

}  // namespace

void PublishDebuggerLayout() {
  for (size_t reason = 0; reason < g_reason_names.size(); ++reason) {
    g_reason_names[reason] = NameOf(static_cast<WaitReason>(reason));
  }
  constexpr uint64_t kSomeId = 0x0123456789abcdef;
  static CancelSource source;  // Static, so that the padding that is searched is not garbage.
  source.Reset(kSomeId, kNever, 0);
  static CancelTarget target;
  target.Reset(&source, nullptr);
  const SlotArena::Layout table = g_task_table.layout();
  bthread_debug_layout = {kVersion,
                          table.segments,
                          table.end,
                          table.inherited_end,
                          table.segment_slots,
                          sizeof(TaskMeta),
                          kSlotIndexBits,
                          /*live_mask=*/1,
                          /*version_shift=*/__builtin_clzll(LifeState::kLastVersion),
                          OffsetOf(&TaskMeta::life),
                          OffsetOf(&TaskMeta::fn),
                          OffsetOf(&TaskMeta::context),
                          OffsetOf(&TaskMeta::tag),
                          OffsetOf(&TaskMeta::wait_reason),
                          OffsetOf(&TaskMeta::wait_object),
                          OffsetOf(&TaskMeta::name),
                          WorkerRecord::list_address(),
                          OffsetOf(&WorkerRecord::next),
                          OffsetOf(&WorkerRecord::current_address),
                          OffsetOf(&WorkerRecord::thread_id),
                          g_reason_names.data(),
                          g_reason_names.size(),
                          OffsetOf(&TaskMeta::cancel_target),
                          OffsetOfWord(target, reinterpret_cast<uintptr_t>(&source)),
                          OffsetOfWord(source, kSomeId)};
}

}  // namespace bthread::internal
