// Gives ESTOP its text in butil's berror(). Compile this file, with butil's headers on the include
// path, exactly once in a program: beside brpc's own sources is best. Without butil it is empty.

#if defined(__has_include)
#if __has_include(<butil/errno.h>)
#include <butil/errno.h>

// The macro needs a constant expression, which the library's ESTOP is not.
BAIDU_REGISTER_ERRNO(-20, "stopping");

#endif
#endif
