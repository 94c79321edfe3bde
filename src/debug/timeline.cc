// A worker adds a slice when a run ends, under a lock of its own. To stop, we withdraw the timeline
// and then take each worker's lock once: after that no worker has it in hand.

#include "debug/timeline.h"

#include <bthread/debug.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <cinttypes>
#include <cstring>
#include <memory>
#include <mutex>
#include <new>

#include "base/lifecycle.h"
#include "debug/inspector.h"
#include "debug/output.h"
#include "debug/switch_watch.h"
#include "debug/text.h"
#include "debug/tool_call.h"

namespace bthread::internal {
namespace {

constexpr size_t kDefaultSlices = 100000;

enum class Ending : uint8_t { kParked, kEnded, kStillRunning };

struct Slice {
  Nanos begin;
  Nanos end;
  bthread_t id;
  std::array<char, BTHREAD_NAME_MAX_LENGTH + 1> name;
  int worker;
  Ending ending;
  WaitReason reason;
};
static_assert(sizeof(Slice) == 64, "debug.h gives this size");

const char* ReasonOf(const Slice& slice) {
  if (slice.ending == Ending::kParked) return NameOf(slice.reason);
  return slice.ending == Ending::kEnded ? "ended" : "still running";
}

std::string Micros(Nanos time) {
  return Format("%" PRId64 ".%03" PRId64, time / kMicrosecond, time % kMicrosecond);
}

class Timeline {
 public:
  explicit Timeline(size_t capacity) : capacity_(capacity) {}
  ~Timeline() {
    if (slices_ != nullptr) munmap(slices_, capacity_ * sizeof(Slice));
  }
  Timeline(const Timeline&) = delete;
  Timeline& operator=(const Timeline&) = delete;

  int Open(const char* path) {
    if (capacity_ > SIZE_MAX / sizeof(Slice)) return ENOMEM;
    void* memory = mmap(nullptr, capacity_ * sizeof(Slice), PROT_READ | PROT_WRITE,
                        MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (memory == MAP_FAILED) return ENOMEM;
    slices_ = static_cast<Slice*>(memory);
    const int error = file_.Open(path);
    began_ = Now();
    return error;
  }

  // Under the worker's timeline_lock: ends its run, which was of `task` unless that is null.
  void EndRun(WorkerRecord* worker, const TaskMeta* task, Ending ending) {
    const Nanos now = Now();
    const Nanos begin = std::max(std::exchange(worker->run_began, now), began_);
    const std::optional<TaskSnapshot> snapshot =
        task == nullptr ? std::nullopt : TakeSnapshot(*task);
    if (!snapshot) return;
    const size_t index = count_.fetch_add(1, memory_order_relaxed);
    if (index >= capacity_) return;
    Slice& slice = slices_[index];
    slice = {begin, now, snapshot->id, {}, worker->number, ending, snapshot->reason};
    memcpy(slice.name.data(), snapshot->attributes.name, slice.name.size());
  }

  int Write() {
    const size_t count = count_.load(memory_order_relaxed);
    const size_t kept = std::min(count, capacity_);
    const int pid = getpid();
    Output out(file_.fd());
    out << Format(R"({"displayTimeUnit":"ns","otherData":{"dropped_slices":%zu},)", count - kept)
        << "\"traceEvents\":[\n"
        << Format(R"({"ph":"M","pid":%d,"name":"process_name","args":{"name":"bthreads"}})", pid);
    for (const WorkerRecord* worker = WorkerRecord::First(); worker != nullptr;
         worker = worker->next) {
      out << ",\n"
          << Format(R"({"ph":"M","pid":%d,"tid":%d,"name":"thread_name",)"
                    R"("args":{"name":"tag %d worker %d"}})",
                    pid, worker->number, worker->group->tag(), worker->group->index());
    }
    for (size_t i = 0; i < kept; ++i) out << ",\n" << Event(slices_[i], pid);
    out << "\n]}\n";
    return file_.Finish(&out);
  }

  void CloseFile() { file_.Close(); }

 private:
  // The id is a string because JavaScript's numbers cannot hold one.
  std::string Event(const Slice& slice, int pid) const {
    const EscapedName name(slice.name[0] != '\0' ? slice.name.data() : "bthread", Syntax::kJson);
    return Format(R"({"ph":"X","pid":%d,"tid":%d,"ts":%s,"dur":%s,"name":"%s",)"
                  R"("args":{"id":"%)" PRIu64 R"(","reason":"%s"}})",
                  pid, slice.worker, Micros(slice.begin - began_).c_str(),
                  Micros(slice.end - slice.begin).c_str(), name.c_str(), slice.id, ReasonOf(slice));
  }

  const size_t capacity_;
  Slice* slices_ = nullptr;
  Nanos began_ = 0;
  ReportFile file_;
  alignas(kCacheLine) Atomic<size_t> count_{0};  // Goes on past the capacity.
};

std::mutex g_control_mutex;  // Serialises starts and stops.
Atomic<Timeline*> g_timeline{nullptr};

BTHREAD_AT_LOAD void Subscribe() {
  AtForkInChild([] {
    new (&g_control_mutex) std::mutex();
    if (Timeline* timeline = g_timeline.exchange(nullptr)) timeline->CloseFile();
  });
}

void Record(WorkerRecord* worker, const TaskMeta* task, Ending ending) {
  if (g_timeline.load(memory_order_relaxed) == nullptr) return;
  const SpinGuard guard(worker->timeline_lock);
  if (Timeline* timeline = g_timeline.load(memory_order_seq_cst)) {  // See WorkerRecord::First().
    timeline->EndRun(worker, task, ending);
  }
}

std::unique_ptr<Timeline> Withdraw() {
  const std::lock_guard<std::mutex> lock(g_control_mutex);
  std::unique_ptr<Timeline> timeline(g_timeline.exchange(nullptr, memory_order_seq_cst));
  if (timeline == nullptr) return nullptr;
  EndWatchingSwitches();
  for (WorkerRecord* worker = WorkerRecord::First(); worker != nullptr; worker = worker->next) {
    const SpinGuard guard(worker->timeline_lock);
    timeline->EndRun(worker, worker->group->running_bthread(), Ending::kStillRunning);
  }
  return timeline;
}

}  // namespace

void RecordSwitch(WorkerRecord* worker, const TaskMeta* from) {
  Record(worker, from, Ending::kParked);
}

void RecordEnd(WorkerRecord* worker, const TaskMeta* task) { Record(worker, task, Ending::kEnded); }

}  // namespace bthread::internal

using namespace bthread::internal;

int bthread_timeline_start(const char* path, size_t max_slices) {
  return RunTool([=] {
    const std::lock_guard<std::mutex> lock(g_control_mutex);
    if (g_timeline.load(memory_order_relaxed) != nullptr) return EBUSY;
    auto timeline = std::make_unique<Timeline>(max_slices != 0 ? max_slices : kDefaultSlices);
    if (const int error = timeline->Open(path)) return error;
    BeginWatchingSwitches();
    g_timeline.exchange(timeline.release(), memory_order_seq_cst);
    return 0;
  });
}

int bthread_timeline_stop() {
  return RunTool([] {
    const std::unique_ptr<Timeline> timeline = Withdraw();
    return timeline == nullptr ? EINVAL : timeline->Write();
  });
}
