// Settings. Each is a gflags flag, which users may DECLARE_, and takes its default from the
// environment variable FLAGS_<name>. A layer defines its own flags beside the code that reads them.
#pragma once

#include <bthread/types.h>

#include <cstdint>
#include <string>

namespace bthread::internal {

struct FlagRule {
  int64_t min = 0;
  int64_t max = INT32_MAX;
  // Says what is allowed, where "min to max" does not.
  const char* allowed = nullptr;
  // Sees a new value that is within the range, before it is stored, and may act on it. Returns
  // false to refuse it. It runs under gflags' lock, so it must not call gflags.
  bool (*accept_number)(int64_t value) = nullptr;
  bool (*accept_text)(const std::string& value) = nullptr;
};

// Registers a variable with gflags and reads its environment variable.
class Flag {
 public:
  Flag(const char* name, int32_t* value, const char* help, FlagRule rule);
  Flag(const char* name, uint32_t* value, const char* help, FlagRule rule);
  Flag(const char* name, bool* value, const char* help, FlagRule rule);
  Flag(const char* name, std::string* value, const char* help, FlagRule rule);
};

// Call before reading flags. The first call takes in what the program has put into the environment
// since it was loaded, and reports bad values there.
void LoadFlags();

// True inside an `accept_` function when the value is a default from the environment.
bool ReadingFlagDefaults();

// Flags may be set at run time from any thread.
template <typename T>
T ReadFlag(const T& flag) {
  return __atomic_load_n(&flag, __ATOMIC_RELAXED);
}
template <typename T>
void WriteFlag(T& flag, T value) {
  __atomic_store_n(&flag, value, __ATOMIC_RELAXED);
}

// Holds a string flag's value, for ever. The flag's Flag object constructs it.
union StringFlagStorage {
  constexpr StringFlagStorage() : unused() {}
  ~StringFlagStorage() {}  // NOLINT(modernize-use-equals-default): that would delete it.

  char unused;
  std::string value;
};

}  // namespace bthread::internal

// gflags' DEFINE_ macros would do, but for the order of construction: in a static link a user's
// constructor may run first. These put the variable in the namespace where DECLARE_ looks for it,
// with a constant default, and register it ahead of ordinary constructors. The arguments after
// `help` initialise a FlagRule. Use them at global scope or in namespace bthread.
#define BTHREAD_DECLARE_FLAG(type, space, name) \
  namespace space {                             \
  extern BTHREAD_API type FLAGS_##name;         \
  }                                             \
  using space::FLAGS_##name

#define BTHREAD_DEFINE_FLAG(type, space, name, initial, help, ...)                          \
  BTHREAD_DECLARE_FLAG(type, space, name);                                                  \
  type space::FLAGS_##name = initial;                                                       \
  static const ::bthread::internal::Flag kFlag_##name __attribute__((init_priority(103))) ( \
      #name, &FLAGS_##name, help, ::bthread::internal::FlagRule{__VA_ARGS__})

#define BTHREAD_DECLARE_INT32(name) BTHREAD_DECLARE_FLAG(int32_t, fLI, name)
#define BTHREAD_DECLARE_BOOL(name) BTHREAD_DECLARE_FLAG(bool, fLB, name)
#define BTHREAD_DEFINE_INT32(name, ...) BTHREAD_DEFINE_FLAG(int32_t, fLI, name, __VA_ARGS__)
#define BTHREAD_DEFINE_UINT32(name, initial, help) \
  BTHREAD_DEFINE_FLAG(uint32_t, fLU, name, initial, help, 0, UINT32_MAX)
#define BTHREAD_DEFINE_BOOL(name, initial, help) \
  BTHREAD_DEFINE_FLAG(bool, fLB, name, initial, help, 0, 1)
#define BTHREAD_DEFINE_STRING(name, help, allowed, accept)                                     \
  static ::bthread::internal::StringFlagStorage g_storage_of_##name;                           \
  BTHREAD_DEFINE_FLAG(std::string&, fLS, name, g_storage_of_##name.value, help, 0, 0, allowed, \
                      nullptr, accept)
