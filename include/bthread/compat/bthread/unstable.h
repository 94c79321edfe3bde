/* Lets <bthread/unstable.h> be found with only the compat folder on the include path. */
#include "../../unstable.h"
