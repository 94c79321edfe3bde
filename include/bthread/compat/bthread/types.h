/* Lets <bthread/types.h> be found with only the compat folder on the include path. */
#include "../../types.h"
