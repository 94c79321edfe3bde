/* Lets <bthread/butex.h> be found with only the compat folder on the include path. */
#include "../../butex.h"
