/* Lets <bthread/io.h> be found with only the compat folder on the include path. */
#include "../../io.h"
