/* Lets <bthread/id.h> be found with only the compat folder on the include path. */
#include "../../id.h"
