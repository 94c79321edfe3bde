// The sanitizers' run-time interfaces, referred to weakly: the ordinary build of the library then
// cooperates with whichever of them the program was linked with.
#pragma once

#include <cstddef>

#pragma GCC visibility push(default)
// NOLINTBEGIN(bugprone-reserved-identifier,readability-identifier-naming,readability-redundant-declaration)
extern "C" {
__attribute__((weak)) void __sanitizer_start_switch_fiber(void** fake_stack, const void* bottom,
                                                          size_t size);
__attribute__((weak)) void __sanitizer_finish_switch_fiber(void* fake_stack,
                                                           const void** old_bottom,
                                                           size_t* old_size);
__attribute__((weak)) void __asan_unpoison_memory_region(const volatile void* start, size_t size);
__attribute__((weak)) void __lsan_register_root_region(const void* start, size_t size);
__attribute__((weak)) void __lsan_unregister_root_region(const void* start, size_t size);
__attribute__((weak)) void* __tsan_get_current_fiber();
__attribute__((weak)) void* __tsan_create_fiber(unsigned flags);
__attribute__((weak)) void __tsan_destroy_fiber(void* fiber);
__attribute__((weak)) void __tsan_switch_to_fiber(void* fiber, unsigned flags);
}
// NOLINTEND(bugprone-reserved-identifier,readability-identifier-naming,readability-redundant-declaration)
#pragma GCC visibility pop

#if __has_include(<valgrind/valgrind.h>)
#include <valgrind/valgrind.h>
#define BTHREAD_VALGRIND 1
#endif

// For a function that starts on one stack's account and ends on another's.
#if defined(__clang__) && __clang_major__ >= 14
#define BTHREAD_UNINSTRUMENTED \
  __attribute__((disable_sanitizer_instrumentation, no_sanitize("address")))
#else
#define BTHREAD_UNINSTRUMENTED __attribute__((no_sanitize("address", "thread")))
#endif

namespace bthread::internal {

BTHREAD_UNINSTRUMENTED inline bool UnderAddressSanitizer() {
  return __sanitizer_start_switch_fiber != nullptr;
}
BTHREAD_UNINSTRUMENTED inline bool UnderThreadSanitizer() {
  return __tsan_switch_to_fiber != nullptr;
}
inline bool UnderLeakSanitizer() { return __lsan_register_root_region != nullptr; }

inline bool UnderValgrind() {
#ifdef BTHREAD_VALGRIND
  return RUNNING_ON_VALGRIND != 0;
#else
  return false;
#endif
}

// The leak checker does not look for pointers in memory that the program mapped itself.
inline void AddLeakCheckRoot(const void* start, size_t size) {
  if (UnderLeakSanitizer()) __lsan_register_root_region(start, size);
}
inline void RemoveLeakCheckRoot(const void* start, size_t size) {
  if (UnderLeakSanitizer()) __lsan_unregister_root_region(start, size);
}

}  // namespace bthread::internal
