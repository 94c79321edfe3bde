#include "offload/file_traits.h"

#include <fcntl.h>
#include <linux/magic.h>
#include <sys/stat.h>
#include <sys/vfs.h>

namespace bthread::internal {
namespace {

bool HasStorage(int fd) {
  struct statfs system;
  if (fstatfs(fd, &system) != 0) return false;
  if (system.f_type == FUSE_SUPER_MAGIC) return true;  // Many report no size.
  if (system.f_type != TMPFS_MAGIC) return system.f_blocks != 0;
  struct stat status;  // /dev is a tmpfs.
  return fstat(fd, &status) == 0 && S_ISBLK(status.st_mode);
}

}  // namespace

FileTraits TraitsOf(int fd) {
  const int mode = fcntl(fd, F_GETFL);
  if (mode < 0) return {};
  return {HasStorage(fd), (mode & O_DIRECT) != 0, (mode & O_DSYNC) != 0};
}

}  // namespace bthread::internal
