// Loads the plugin when the workers are running already, twice over. It exits with 0 if the plugin
// then knows every worker for one, and the main thread for none.

#include <dlfcn.h>

#include <cstdio>

#include "on_every_worker.h"

int main(int argc, char** argv) {
  const int workers = CountWorkersWhere([] { return true; });
  for (int round = 0; round < 2; ++round) {
    void* plugin = argc == 2 ? dlopen(argv[1], RTLD_NOW) : nullptr;
    if (plugin == nullptr) {
      fprintf(stderr, "no plugin: %s\n", argc == 2 ? dlerror() : "name one");
      return 2;
    }
    auto* on_worker = reinterpret_cast<bool (*)()>(dlsym(plugin, "OnWorker"));
    if (on_worker() || CountWorkersWhere(on_worker) != workers + round) return 1;
    dlclose(plugin);
    // Starting a worker, and loading the plugin again, are safe after that.
    if (bthread_setconcurrency(workers + round + 1) != 0) return 3;
    if (CountWorkersWhere([] { return true; }) != workers + round + 1) return 4;
  }
  return 0;
}
