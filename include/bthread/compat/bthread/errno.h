/* Lets <bthread/errno.h> be found with only the compat folder on the include path. */
#include "../../errno.h"
