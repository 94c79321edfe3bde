// The disk calls, beside fio with io_uring and beside a thread for each request.
//
// usage: disk_calls FOLDER [SECONDS]. It makes a file of 512 MiB there, and removes it again. A
// disk's speed drifts, so the contenders take turns in many short runs of SECONDS each, and every
// ratio is taken within one round. The figures are medians.

#include <bthread/bthread.h>
#include <bthread/io.h>
#include <bthread/thread.h>
#include <fcntl.h>
#include <gflags/gflags.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <functional>
#include <random>
#include <string>
#include <thread>
#include <utility>
#include <vector>

namespace {

constexpr size_t kBlock = 4096;
constexpr size_t kFileBlocks = size_t{128} << 10;
constexpr int kRounds = 15;
constexpr int kDepth = 64;
constexpr int kAppenders = 200;

struct alignas(kBlock) Block {
  std::array<char, kBlock> bytes;
};

void Require(bool holds, const char* what) {
  if (holds) return;
  perror(what);
  exit(1);
}

double Seconds() {
  return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
}

// Of the whole process, which includes the kernel's io_uring threads.
double CpuSeconds() { return static_cast<double>(clock()) / CLOCKS_PER_SEC; }

double Median(std::vector<double> values) {
  std::sort(values.begin(), values.end());
  return values[values.size() / 2];
}

void UseRing(bool on) { gflags::SetCommandLineOption("bthread_use_io_uring", on ? "1" : "0"); }

template <typename Thread>
void RunMany(int count, const std::function<void(int)>& body) {
  std::vector<Thread> threads;
  threads.reserve(count);
  for (int i = 0; i < count; ++i) threads.emplace_back(body, i);
  for (Thread& thread : threads) thread.join();
}

using Figures = std::array<double, 2>;
struct Contender {
  const char* name;
  std::function<Figures()> run;
};

// Beside each figure stands its ratio to that of the contender which the column names.
struct Column {
  const char* title;
  size_t baseline;
};

void Compare(const char* title, std::array<Column, 2> columns,
             const std::vector<Contender>& contenders) {
  std::vector<std::vector<Figures>> rounds(kRounds);
  for (std::vector<Figures>& round : rounds) {
    for (const Contender& contender : contenders) round.push_back(contender.run());
  }
  printf("\n| %s | %s | Ratio | %s | Ratio |\n| --- | --: | --: | --: | --: |\n", title,
         columns[0].title, columns[1].title);
  for (size_t who = 0; who < contenders.size(); ++who) {
    printf("| %s |", contenders[who].name);
    for (size_t column = 0; column < columns.size(); ++column) {
      std::vector<double> figures;
      std::vector<double> ratios;
      for (const std::vector<Figures>& round : rounds) {
        figures.push_back(round[who][column]);
        ratios.push_back(figures.back() / round[columns[column].baseline][column]);
      }
      printf(" %.*f | %.2f |", column == 0 ? 0 : 1, Median(figures), Median(ratios));
    }
    putchar('\n');
  }
}

// ---- Random direct reads ----

template <typename Thread, typename Read>
Figures ReadDirectly(const std::string& path, double seconds, Read read) {
  const int fd = open(path.c_str(), O_RDONLY | O_DIRECT);
  Require(fd >= 0, "opening with O_DIRECT");
  std::atomic<int64_t> total{0};
  const double cpu = CpuSeconds();
  const double start = Seconds();
  RunMany<Thread>(kDepth, [&](int index) {
    std::minstd_rand random(index + 1);
    Block block;
    int64_t reads = 0;
    for (; Seconds() < start + seconds; ++reads) {
      Require(read(fd, &block, kBlock, random() % kFileBlocks * kBlock) == kBlock, "reading");
    }
    total += reads;
  });
  close(fd);
  const auto reads = static_cast<double>(total);
  return {reads / (Seconds() - start), (CpuSeconds() - cpu) / reads * 1e6};
}

Figures RunFio(const std::string& path, double seconds) {
  setenv("DISK_CALLS_FILE", path.c_str(), 1);
  const std::string command =
      "fio --name=reads --filename=\"$DISK_CALLS_FILE\" --ioengine=io_uring --direct=1 "
      "--rw=randread"
      " --bs=4k --norandommap --time_based --minimal --iodepth=" +
      std::to_string(kDepth) + " --runtime=" + std::to_string(static_cast<int>(seconds * 1000)) +
      "ms";
  FILE* output = popen(command.c_str(), "r");
  Require(output != nullptr, "starting fio");
  std::vector<double> fields;
  for (std::array<char, 256> field; fscanf(output, "%255[^;];", field.data()) == 1;) {
    fields.push_back(strtod(field.data(), nullptr));
  }
  // Places in version 3 of its terse format.
  constexpr size_t kRate = 7;
  constexpr size_t kUserPercent = 87;
  Require(pclose(output) == 0 && fields.size() > kUserPercent + 1, "running fio");
  return {fields[kRate], (fields[kUserPercent] + fields[kUserPercent + 1]) * 1e4 / fields[kRate]};
}

// ---- Cached reads. The calls take turns often, since the differences are small. ----

// The least that a read can cost if it must not block.
ssize_t ReadIfCached(int fd, void* buffer, size_t size, off_t offset) {
  const iovec part{buffer, size};
  const ssize_t result = syscall(SYS_preadv2, fd, &part, 1, offset, 0, RWF_NOWAIT);
  return result == static_cast<ssize_t>(size) ? result : pread(fd, buffer, size, offset);
}

void CompareCachedReads(const std::string& path) {
  constexpr size_t kCachedBlocks = 4096;
  const std::array reads{std::pair{"pread", &pread},
                         std::pair{"preadv2 with RWF_NOWAIT", &ReadIfCached},
                         std::pair{"bthread_pread", &bthread_pread}};
  const int fd = open(path.c_str(), O_RDONLY);
  std::array<std::vector<double>, reads.size()> times;
  std::array<std::vector<double>, reads.size()> ratios;
  bthread::Thread([&] {
    std::minstd_rand random(1);
    Block block;
    for (size_t turn = 0; turn < 200 * reads.size(); ++turn) {
      const size_t who = turn % reads.size();
      const double start = Seconds();
      for (size_t i = 0; i < kCachedBlocks; ++i) {
        const auto offset = static_cast<off_t>(random() % kCachedBlocks * kBlock);
        Require(reads[who].second(fd, &block, kBlock, offset) == kBlock, "reading");
      }
      times[who].push_back((Seconds() - start) / kCachedBlocks * 1e9);
      ratios[who].push_back(times[who].back() / times[0].back());
    }
  }).join();
  close(fd);
  puts("\n| A cached read of 4 KiB | Time, ns | Ratio |\n| --- | --: | --: |");
  for (size_t who = 0; who < reads.size(); ++who) {
    printf("| %s | %.0f | %.2f |\n", reads[who].first, Median(times[who]), Median(ratios[who]));
  }
}

// ---- A log: appends and syncs, beside a sleeper ----

template <typename Thread, typename Write, typename Sync, typename Sleep>
Figures AppendAndSync(const std::string& path, double seconds, Write write, Sync sync,
                      Sleep sleep) {
  const int fd = open(path.c_str(), O_WRONLY | O_CREAT | O_TRUNC, 0600);
  Require(fd >= 0, "creating the log");
  std::atomic<off_t> records{0};
  std::vector<double> lateness;
  const double start = Seconds();
  RunMany<Thread>(kAppenders + 1, [&](int index) {
    const std::array<char, 256> record{};
    for (double before = 0; (before = Seconds()) < start + seconds;) {
      if (index == 0) {
        sleep(1000);
        lateness.push_back((Seconds() - before) * 1e6 - 1000);
      } else {
        Require(write(fd, &record, sizeof record, records++ * sizeof record) > 0, "appending");
        Require(sync(fd) == 0, "syncing");
      }
    }
  });
  close(fd);
  unlink(path.c_str());
  return {static_cast<double>(records) / (Seconds() - start), Median(lateness)};
}

void MakeFile(const std::string& path) {
  const int fd = open(path.c_str(), O_WRONLY | O_CREAT | O_EXCL, 0600);
  Require(fd >= 0, path.c_str());
  const std::vector<char> bytes(256 * kBlock, 'x');
  for (size_t i = 0; i < kFileBlocks / 256; ++i) {
    Require(write(fd, bytes.data(), bytes.size()) == static_cast<ssize_t>(bytes.size()), "writing");
  }
  Require(fsync(fd) == 0, "syncing");
  close(fd);
}

}  // namespace

int main(int argc, char** argv) {
  const double seconds = argc == 3 ? strtod(argv[2], nullptr) : 1;
  if (argc < 2 || argc > 3 || seconds <= 0) {
    fputs("usage: disk_calls FOLDER [SECONDS]\n", stderr);
    return 2;
  }
  const std::string path = std::string(argv[1]) + "/disk_calls." + std::to_string(getpid());
  MakeFile(path);
  const auto read = [&](bool ring) {
    UseRing(ring);
    return ReadDirectly<bthread::Thread>(path, seconds, bthread_pread);
  };
  Compare("Random 4 KiB direct reads, 64 at a time",
          {{{"Reads a second", 0}, {"CPU for each, µs", 1}}},
          {{"fio with io_uring", [&] { return RunFio(path, seconds); }},
           {"64 threads", [&] { return ReadDirectly<std::thread>(path, seconds, pread); }},
           {"64 bthreads, io_uring", [&] { return read(true); }},
           {"64 bthreads, helper threads", [&] { return read(false); }}});
  CompareCachedReads(path);
  unlink(path.c_str());

  const auto append = [&](bool ring) {
    UseRing(ring);
    return AppendAndSync<bthread::Thread>(path, seconds, bthread_pwrite, bthread_fdatasync,
                                          bthread_usleep);
  };
  Compare("200 that append and sync",
          {{{"Records a second", 0}, {"A 1 ms sleep is late by, µs", 0}}},
          {{"Threads",
            [&] { return AppendAndSync<std::thread>(path, seconds, pwrite, fdatasync, usleep); }},
           {"Bthreads, io_uring", [&] { return append(true); }},
           {"Bthreads, helper threads", [&] { return append(false); }}});
}
