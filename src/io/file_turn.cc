#include "io/file_turn.h"

#include <fcntl.h>
#include <sched.h>

#include <array>

#include "base/intrusive_list.h"
#include "base/lifecycle.h"
#include "base/spin_lock.h"

namespace bthread::internal {
namespace {

struct alignas(kCacheLine) Shard {
  SpinLock lock;
  FileTurn* held = nullptr;
};

std::array<Shard, 32> g_shards;

Shard& ShardOf(ino_t inode) { return g_shards[inode % g_shards.size()]; }

void ForgetTurns() {
  for (Shard& shard : g_shards) {
    shard.held = nullptr;
    shard.lock.unlock();
  }
}

BTHREAD_AT_LOAD void Subscribe() { AtForkInChild(ForgetTurns); }

}  // namespace

FileTurn::FileTurn(const struct stat& status, uint32_t event)
    : device_(status.st_dev), inode_(status.st_ino), event_(event) {
  held_ = TryTake();
  if (!held_) sched_yield();  // The file may stay ready until the holder gets a CPU.
}

bool FileTurn::TryTake() {
  Shard& shard = ShardOf(inode_);
  const SpinGuard guard(shard.lock);
  for (const FileTurn* other = shard.held; other != nullptr;) {
    if (other->inode_ == inode_ && other->device_ == device_ && other->event_ == event_) {
      return false;
    }
    other = RingNext(shard.held, other);
  }
  RingPushBack(&shard.held, this);
  return true;
}

FileTurn::~FileTurn() {
  if (!held_) return;
  Shard& shard = ShardOf(inode_);
  const SpinGuard guard(shard.lock);
  RingRemove(&shard.held, this);
}

bool MayBlock(int fd, uint32_t event) {
  const int mode = fcntl(fd, F_GETFL);
  const int other_way = event == POLLIN ? O_WRONLY : O_RDONLY;
  return mode >= 0 && (mode & O_NONBLOCK) == 0 && (mode & O_ACCMODE) != other_way;
}

}  // namespace bthread::internal
