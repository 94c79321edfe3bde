// Compiles if the header named by HEADER brings in all that brpc's sources get through bthread's.

#ifdef IN_EXTERN_C
#include <iostream>
extern "C" {
#endif
#include HEADER
#ifdef IN_EXTERN_C
}
#endif

template struct ButilAtomicops<int>;
template struct ButilErrno<int>;
template struct ButilLogging<int>;
template struct ButilMacros<int>;
template struct ButilScopedLock<int>;
template struct ButilTime<int>;
template struct Bvar<int>;
