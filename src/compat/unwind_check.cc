#include "compat/unwind_check.h"

#include <unwind.h>

#include <cstdint>
#include <cstring>

namespace bthread::internal {
namespace {

// DWARF's names for how a field of an exception table is stored.
enum Encoding : uint8_t { kUleb128 = 0x01, kUdata4 = 0x03, kOmit = 0xff };

uintptr_t TakeNumber(const uint8_t** next, uint8_t encoding = kUleb128) {
  if (encoding == kUdata4) {
    uint32_t word = 0;
    memcpy(&word, *next, sizeof word);
    *next += sizeof word;
    return word;
  }
  uintptr_t number = 0;
  for (int shift = 0;; shift += 7) {
    const uint8_t byte = *(*next)++;
    number |= uintptr_t{byte & 0x7fU} << shift;
    if (byte < 0x80) return number;
  }
}

// Whether a function's exception table lists that offset in its code. A table in a form that GCC
// and Clang do not write for an ordinary function gets the benefit of the doubt.
bool ListsCallSite(const uint8_t* table, uintptr_t offset) {
  if (*table++ != kOmit) return true;         // It has a base of its own for landing pads.
  if (*table++ != kOmit) TakeNumber(&table);  // Where the types that it catches are.
  const uint8_t encoding = *table++;
  if (encoding != kUleb128 && encoding != kUdata4) return true;
  const uintptr_t size = TakeNumber(&table);
  for (const uint8_t* end = table + size; table < end;) {
    const uintptr_t start = TakeNumber(&table, encoding);
    const uintptr_t length = TakeNumber(&table, encoding);
    if (offset >= start && offset < start + length) return true;
    TakeNumber(&table, encoding);  // The landing pad.
    TakeNumber(&table);            // The action.
  }
  return false;
}

bool LetsExceptionThrough(_Unwind_Context* frame) {
  const auto* table = static_cast<const uint8_t*>(_Unwind_GetLanguageSpecificData(frame));
  if (table == nullptr) return true;
  int interrupted = 0;  // Otherwise the address is the one after a call.
  const uintptr_t address = _Unwind_GetIPInfo(frame, &interrupted);
  return ListsCallSite(table, address - (interrupted != 0 ? 0 : 1) - _Unwind_GetRegionStart(frame));
}

struct Search {
  uintptr_t return_address;
  bool found;
};

// The walk also ends by itself, at a frame that has no unwind table.
_Unwind_Reason_Code Visit(_Unwind_Context* frame, void* argument) {
  auto* search = static_cast<Search*>(argument);
  search->found = _Unwind_GetIP(frame) == search->return_address;
  return search->found || !LetsExceptionThrough(frame) ? _URC_END_OF_STACK : _URC_NO_REASON;
}

}  // namespace

bool CanThrowTo(const void* return_address) {
  Search search{reinterpret_cast<uintptr_t>(return_address), false};
  _Unwind_Backtrace(Visit, &search);
  return search.found;
}

}  // namespace bthread::internal
