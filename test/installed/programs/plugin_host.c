/* Knows nothing of bthreads. Loads a plugin that uses them, calls it, and unloads it: from the main
 * thread, and from threads that end after the unloading. */

#include <dlfcn.h>
#include <pthread.h>
#include <string.h>

#include "support/check.h"

static void* use_plugin(void* path) {
  void* plugin = dlopen(path, RTLD_NOW | RTLD_LOCAL);
  REQUIRE(plugin != NULL);
  void* address = dlsym(plugin, "hello");
  int (*hello)(void) = NULL;
  memcpy(&hello, &address, sizeof hello);
  REQUIRE(hello != NULL && hello() == 0);
  REQUIRE(dlclose(plugin) == 0);
  REQUIRE(dlopen(path, RTLD_NOW | RTLD_NOLOAD) == NULL);
  return NULL;
}

int main(int argc, char** argv) {
  REQUIRE(argc == 2);
  for (int round = 0; round < 3; ++round) {
    pthread_t thread;
    REQUIRE(pthread_create(&thread, NULL, use_plugin, argv[1]) == 0);
    REQUIRE(pthread_join(thread, NULL) == 0);
    use_plugin(argv[1]);
  }
  return 0;
}
