#include "base/thread_census.h"

#include <dirent.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <array>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>

#include "base/atomic.h"
#include "base/lifecycle.h"
#include "base/sanitizers.h"

namespace bthread::internal {
namespace {

// Sequentially consistent, so that a reader's loads stay on their sides of its system calls.
Atomic<int64_t> g_begun{0};
Atomic<int64_t> g_ended{0};

BTHREAD_AT_LOAD void Subscribe() {
  AtForkInChild([] {
    g_begun.store(0, memory_order_relaxed);
    g_ended.store(0, memory_order_relaxed);
  });
}

// ThreadSanitizer and qemu each add a thread that never ends. Only qemu lacks this call.
bool HasThreadOfTool() {
  void* list = nullptr;
  size_t size = 0;
  return UnderThreadSanitizer() || syscall(SYS_get_robust_list, 0, &list, &size) != 0;
}

// Unlike a listing, this is of one moment. 0 without /proc.
int64_t CountAllThreads() {
  struct stat status;
  return stat("/proc/self/task", &status) == 0 ? static_cast<int64_t>(status.st_nlink) - 2 : 0;
}

// The kernel gives io_uring threads of its own, which end with the process and do not prolong it.
bool IsKernelsHelper(const char* thread) {
  constexpr unsigned kIoWorker = 0x10;  // PF_IO_WORKER.
  std::array<char, 512> text{};
  snprintf(text.data(), text.size(), "/proc/self/task/%s/stat", thread);
  const int fd = open(text.data(), O_RDONLY | O_CLOEXEC);
  if (fd < 0) return false;
  text = {};
  const bool has_text = read(fd, text.data(), text.size() - 1) > 0;
  close(fd);
  // The flags are the seventh field after the name, which may itself hold anything.
  const char* field = has_text ? strrchr(text.data(), ')') : nullptr;
  for (int i = 0; i < 7 && field != nullptr; ++i) field = strchr(field + 1, ' ');
  return field != nullptr && (strtoul(field, nullptr, 10) & kIoWorker) != 0;
}

int64_t CountKernelsHelpers() {
  DIR* threads = opendir("/proc/self/task");
  if (threads == nullptr) return 0;
  int64_t helpers = 0;
  // NOLINTNEXTLINE(concurrency-mt-unsafe): the stream is this thread's alone.
  for (const dirent* each = nullptr; (each = readdir(threads)) != nullptr;) {
    helpers += each->d_name[0] != '.' && IsKernelsHelper(each->d_name) ? 1 : 0;
  }
  closedir(threads);
  return helpers;
}

}  // namespace

void CountOwnThread(bool begins) {
  (begins ? g_begun : g_ended).fetch_add(1, memory_order_seq_cst);
}

bool HasForeignThreads() {
  if (HasThreadOfTool()) return false;
  // In this order, a thread of ours that starts or ends meanwhile can only make the count too high.
  const int64_t begun = g_begun.load(memory_order_seq_cst);
  const int64_t all = CountAllThreads();
  const int64_t others = all - 1 - (begun - g_ended.load(memory_order_seq_cst));
  return others > 0 && (others > CountKernelsHelpers() || all != CountAllThreads());
}

}  // namespace bthread::internal
