// The calls that pass a std::string, for a program whose string type is not the library's.

#include <bthread/bthread.h>
#include <bthread/id.h>

#include <string>

#include "support/check.h"

namespace {

int KeepText(bthread_id_t id, void* data, int code, const std::string& text) {
  *static_cast<std::string*>(data) = std::to_string(code) + text;
  return bthread_id_unlock(id);
}

void CheckErrors(const std::string& text) {
  std::string seen;
  bthread_id_t id;
  REQUIRE(bthread_id_create2_ranged(&id, &seen, KeepText, 2) == 0);
  REQUIRE(bthread_id_error2(bthread_id_t{id.value + 1}, 1, text) == 0 && seen == "1" + text);
  REQUIRE(bthread_id_error(id, 2) == 0 && seen == "2");

  REQUIRE(bthread_id_lock(id, nullptr) == 0);
  REQUIRE(bthread_id_error2(id, 3, text) == 0 && seen == "2");
  REQUIRE(bthread_id_unlock(id) == 0 && seen == "3" + text);
  REQUIRE(bthread_id_cancel(id) == 0);

  REQUIRE(bthread_id_create2(&id, nullptr, nullptr) == 0);
  REQUIRE(bthread_id_error2(id, 4, text) == 0);
  REQUIRE(bthread_id_error2(id, 4, text) == EINVAL);
}

void CheckLists(const std::string& text) {
  std::string seen;
  bthread_id_t id;
  bthread_id_list_t list{};
  pthread_mutex_t plain = PTHREAD_MUTEX_INITIALIZER;
  bthread_mutex_t parking{};
  REQUIRE(bthread_id_create2(&id, &seen, KeepText) == 0);
  REQUIRE(bthread_id_list_add(&list, id) == 0);
  REQUIRE(bthread_id_list_reset2_pthreadsafe(&list, 1, text, nullptr) == EINVAL);
  REQUIRE(bthread_id_list_reset2_bthreadsafe(&list, 1, text, nullptr) == EINVAL);
  REQUIRE(bthread_id_list_reset_bytes(&list, 1, "", 0, &plain, &parking) == EINVAL);
  REQUIRE(bthread_id_error_bytes(id, 1, nullptr, 1, nullptr) == EINVAL && seen.empty());
  REQUIRE(bthread_id_list_reset2(&list, 1, text) == 0 && seen == "1" + text);
  REQUIRE(bthread_id_list_add(&list, id) == 0);
  REQUIRE(bthread_id_list_reset2_pthreadsafe(&list, 2, text, &plain) == 0 && seen == "2" + text);
  REQUIRE(bthread_id_list_add(&list, id) == 0);
  REQUIRE(bthread_id_list_reset2_bthreadsafe(&list, 3, text, &parking) == 0 && seen == "3" + text);
  REQUIRE(bthread_id_cancel(id) == 0);
}

}  // namespace

int main() {
  for (const std::string& text : {std::string(), std::string("a\0b", 3), std::string(300, 'x')}) {
    CheckErrors(text);
    CheckLists(text);
  }
}
