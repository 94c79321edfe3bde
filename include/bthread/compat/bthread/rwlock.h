/* Lets <bthread/rwlock.h> be found with only the compat folder on the include path. */
#include "../../rwlock.h"
