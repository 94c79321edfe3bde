/* Lets <bthread/signals.h> be found with only the compat folder on the include path. */
#include "../../signals.h"
