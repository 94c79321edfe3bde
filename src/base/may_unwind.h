#pragma once

namespace bthread::internal {

// Returns the function, without libc's promise that it never throws. A cancellation, or a handler
// that calls pthread_exit(), unwinds through such calls all the same, and the process is terminated
// if the compiler has left one out of its caller's tables.
template <typename Result, typename... Parameters>
auto MayUnwind(Result (*function)(Parameters...)) {
  Result (*volatile hidden)(Parameters...) = function;
  return hidden;
}

template <typename Result, typename First>
auto MayUnwind(Result (*function)(First, ...)) {
  Result (*volatile hidden)(First, ...) = function;
  return hidden;
}

}  // namespace bthread::internal
