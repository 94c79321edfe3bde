/* Links the library but starts no bthread, so it must have one thread. */

#include <bthread/bthread.h>
#include <string.h>

#include "support/check.h"

int main(void) {
  REQUIRE(bthread_self() == INVALID_BTHREAD);
  char line[256];
  FILE* status = fopen("/proc/self/status", "r");
  do {
    REQUIRE(status != NULL && fgets(line, sizeof line, status) != NULL);
  } while (strncmp(line, "Threads:", 8) != 0);
  REQUIRE(strcmp(line, "Threads:\t1\n") == 0);
  return fclose(status);
}
