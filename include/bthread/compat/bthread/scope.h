/* Lets <bthread/scope.h> be found with only the compat folder on the include path. */
#include "../../scope.h"
