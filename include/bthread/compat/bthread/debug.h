/* Lets <bthread/debug.h> be found with only the compat folder on the include path. */
#include "../../debug.h"
