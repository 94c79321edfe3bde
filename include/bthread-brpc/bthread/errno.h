/* libbthread's errno.h, and then what brpc's sources expect to come with it. */
#pragma GCC system_header /* #include_next is an extension. */

#include_next <bthread/errno.h>

#include "brpc_includes.h"
