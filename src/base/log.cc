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

// glog's time stamps touch libc's time zone under a lock that ThreadSanitizer cannot see.
std::mutex g_mutex;

__attribute__((constructor(102))) void Subscribe() {
  AtForkInChild([] { new (&g_mutex) std::mutex(); });
}

void Log(google::LogSeverity severity, const char* format, va_list arguments) {
  const ErrnoGuard keep_errno;
  std::array<char, 768> text;
  vsnprintf(text.data(), text.size(), format, arguments);
  // In a fully static program a user's constructor can run before glog's. Until then glog's string
  // flags are unbound references, and it crashes on reading them.
  if (const void* volatile glog_flag = &FLAGS_log_dir; glog_flag == nullptr) {
    fprintf(stderr, "bthread: %s\n", text.data());
    return;
  }
  try {
    const std::lock_guard<std::mutex> lock(g_mutex);
    google::LogMessage("bthread", 0, severity).stream() << text.data();
  } catch (const std::exception&) {
    // Several messages are about memory having run out, and glog allocates.
    fprintf(stderr, "bthread: %s\n", text.data());
  }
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
