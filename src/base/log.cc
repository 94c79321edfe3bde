#include "base/log.h"

#include <glog/logging.h>

#include <array>
#include <cstdarg>
#include <cstdio>
#include <cstdlib>
#include <exception>
#include <mutex>
#include <new>

#include "base/errno_guard.h"
#include "base/lifecycle.h"

namespace bthread::internal {
namespace {

// Orders messages with each other and with exit. Within glog that is left to locks in libc that
// ThreadSanitizer cannot see, or to nothing.
std::mutex g_mutex;
enum class Glog { kUnused, kInUse, kDestroyed };
Glog g_glog = Glog::kUnused;

BTHREAD_AT_LOAD void Subscribe() {
  AtForkInChild([] { new (&g_mutex) std::mutex(); });
}

void StopUsingGlog() {
  const std::lock_guard<std::mutex> lock(g_mutex);
  g_glog = Glog::kDestroyed;
}

bool LogThroughGlog(google::LogSeverity severity, const char* text) try {
  // In a fully static program a user's constructor can run before glog's. Until then glog's string
  // flags are unbound references, and it crashes on reading them.
  if (const void* volatile glog_flag = &FLAGS_log_dir; glog_flag == nullptr) return false;
  const std::lock_guard<std::mutex> lock(g_mutex);
  if (g_glog == Glog::kDestroyed) return false;
  google::LogMessage("bthread", 0, severity).stream() << text;
  // Registered after glog's destructors, so that it runs before them.
  if (g_glog == Glog::kUnused && atexit(StopUsingGlog) == 0) g_glog = Glog::kInUse;
  return true;
} catch (const std::exception&) {
  return false;  // Several messages are about memory having run out, and glog allocates.
}

void Log(google::LogSeverity severity, const char* format, va_list arguments) {
  const ErrnoGuard keep_errno;
  std::array<char, 768> text;
  vsnprintf(text.data(), text.size(), format, arguments);
  if (!LogThroughGlog(severity, text.data())) fprintf(stderr, "bthread: %s\n", text.data());
}

}  // namespace

#define BTHREAD_LOG_ARGUMENTS(severity, format) \
  va_list arguments;                            \
  va_start(arguments, format);                  \
  Log(severity, format, arguments);             \
  va_end(arguments)

void LogInfo(const char* format, ...) { BTHREAD_LOG_ARGUMENTS(google::GLOG_INFO, format); }
void LogWarning(const char* format, ...) { BTHREAD_LOG_ARGUMENTS(google::GLOG_WARNING, format); }
void LogError(const char* format, ...) { BTHREAD_LOG_ARGUMENTS(google::GLOG_ERROR, format); }

void Die(const char* format, ...) {
  BTHREAD_LOG_ARGUMENTS(google::GLOG_ERROR, format);
  abort();
}

}  // namespace bthread::internal
