/* Lets <bthread/bthread.h> be found with only the compat folder on the include path. */
#include "../../bthread.h"
