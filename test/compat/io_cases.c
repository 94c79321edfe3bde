/* What the redirected I/O calls return. */
#include <fcntl.h>
#include <netdb.h>
#include <netinet/in.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/select.h>
#include <sys/sendfile.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <sys/wait.h>
#include <unistd.h>

#include "blocking_calls.h"

enum { kForms = 6, kLarge = 1 << 20 };

static int ends[2];
static atomic_int stage;

static long receive_by(int form, int fd, void* buffer, size_t size) {
  struct iovec part = {buffer, size};
  struct mmsghdr message = {.msg_hdr = {.msg_iov = &part, .msg_iovlen = 1}};
  switch (form) {
    case 0:
      return read(fd, buffer, size);
    case 1:
      return readv(fd, &part, 1);
    case 2:
      return recv(fd, buffer, size, 0);
    case 3:
      return recvfrom(fd, buffer, size, 0, NULL, NULL);
    case 4:
      return recvmsg(fd, &message.msg_hdr, 0);
    default:
      return recvmmsg(fd, &message, 1, 0, NULL) == 1 ? (long)message.msg_len : -1;
  }
}

static long send_by(int form, int fd, void* buffer, size_t size) {
  struct iovec part = {buffer, size};
  struct mmsghdr message = {.msg_hdr = {.msg_iov = &part, .msg_iovlen = 1}};
  switch (form) {
    case 0:
      return write(fd, buffer, size);
    case 1:
      return writev(fd, &part, 1);
    case 2:
      return send(fd, buffer, size, 0);
    case 3:
      return sendto(fd, buffer, size, 0, NULL, 0);
    case 4:
      return sendmsg(fd, &message.msg_hdr, 0);
    default:
      return sendmmsg(fd, &message, 1, 0) == 1 ? (long)message.msg_len : -1;
  }
}

static char sent[kLarge];
static char received[kLarge];

static void* receive_all(void* form) {
  for (long done = 0, size = 0; done < kLarge; done += size) {
    size = receive_by(*(int*)form, ends[0], received + done, kLarge - done);
    HOLDS(size > 0);
  }
  OK(memcmp(sent, received, kLarge));
  return NULL;
}

static void blocking_writes_are_whole_in_every_form(void) {
  OK(socketpair(AF_UNIX, SOCK_STREAM, 0, ends));
  for (int form = 0; form < kForms; ++form) {
    for (int i = 0; i < kLarge; i += 61) sent[i] = (char)(i + form);
    const pthread_t reader = start(receive_all, &form);
    errno = EDOM;
    EXPECT(send_by(form, ends[1], sent, kLarge), kLarge);
    EXPECT(errno, EDOM);
    finish(reader);
  }
  EXPECT(fcntl(ends[0], F_GETFL) & O_NONBLOCK, 0);
}

static void expect_every_form_fails(int fd, int error) {
  char byte = 0;
  for (int form = 0; form < kForms; ++form) {
    set_subject("form", form);
    EXPECT(ERRNO_OF(receive_by(form, fd, &byte, 1)), error);
    EXPECT(ERRNO_OF(send_by(form, fd, &byte, 1)), error);
  }
}

static void calls_that_may_not_wait_give_eagain(void) {
  const struct timeval moment = {0, 1000};
  struct sockaddr_in address;
  char byte = 0;
  OK(socketpair(AF_UNIX, SOCK_STREAM, 0, ends));
  fill(ends[0]);
  EXPECT(ERRNO_OF(recv(ends[0], &byte, 1, MSG_DONTWAIT)), EAGAIN);
  EXPECT(ERRNO_OF(send(ends[0], &byte, 1, MSG_DONTWAIT)), EAGAIN);
  OK(fcntl(ends[0], F_SETFL, O_NONBLOCK));
  expect_every_form_fails(ends[0], EAGAIN);
  FILE* file = tmpfile();
  EXPECT(write(fileno(file), "x", 1), 1);
  EXPECT(ERRNO_OF(sendfile(ends[0], fileno(file), &(off_t){0}, 1)), EAGAIN);
  OK(fclose(file));
  OK(fcntl(ends[0], F_SETFL, 0));
  OK(setsockopt(ends[0], SOL_SOCKET, SO_RCVTIMEO, &moment, sizeof moment));
  OK(setsockopt(ends[0], SOL_SOCKET, SO_SNDTIMEO, &moment, sizeof moment));
  expect_every_form_fails(ends[0], EAGAIN);
  expect_every_form_fails(-1, EBADF);

  OK(pipe2(ends, O_NONBLOCK));
  EXPECT(ERRNO_OF(read(ends[0], &byte, 1)), EAGAIN);
  EXPECT(ERRNO_OF(recv(ends[0], &byte, 1, 0)), ENOTSOCK);
  const int listener = listen_on_loopback(&address);
  OK(fcntl(listener, F_SETFL, O_NONBLOCK));
  EXPECT(ERRNO_OF(accept(listener, NULL, NULL)), EAGAIN);
  EXPECT(ERRNO_OF(accept4(listener, NULL, NULL, 0)), EAGAIN);
  const int client = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK, 0);
  EXPECT(ERRNO_OF(connect(client, (struct sockaddr*)&address, sizeof address)), EINPROGRESS);
}

static void* serve_a_file(void* listener) {
  FILE* file = tmpfile();
  off_t offset = 0;
  EXPECT(write(fileno(file), sent, kLarge), kLarge);
  const int fd = accept4(*(int*)listener, NULL, NULL, SOCK_CLOEXEC);
  HOLDS(fcntl(fd, F_GETFD) == FD_CLOEXEC && (fcntl(fd, F_GETFL) & O_NONBLOCK) == 0);
  while (offset < kLarge) HOLDS(sendfile(fd, fileno(file), &offset, kLarge) > 0);
  OK(close(fd));
  OK(fclose(file));
  return NULL;
}

static void connection_is_made_served_and_refused(void) {
  struct sockaddr_in address;
  int listener = listen_on_loopback(&address);
  memset(sent, 'x', kLarge);
  const pthread_t server = start(serve_a_file, &listener);
  const int fd = socket(AF_INET, SOCK_STREAM, 0);
  OK(connect(fd, (struct sockaddr*)&address, sizeof address));
  EXPECT(recv(fd, received, kLarge, MSG_WAITALL), kLarge);
  OK(memcmp(sent, received, kLarge));
  OK(read(fd, received, 1));
  finish(server);
  EXPECT(ERRNO_OF(connect(fd, (struct sockaddr*)&address, sizeof address)), EISCONN);

  /* The port stays ours, and nothing listens on it. */
  socklen_t size = sizeof address;
  const int deaf = socket(AF_INET, SOCK_STREAM, 0);
  address.sin_port = 0;
  OK(bind(deaf, (struct sockaddr*)&address, size));
  OK(getsockname(deaf, (struct sockaddr*)&address, &size));
  const int refused = socket(AF_INET, SOCK_STREAM, 0);
  EXPECT(ERRNO_OF(connect(refused, (struct sockaddr*)&address, size)), ECONNREFUSED);
}

static int await_readable(int form, int millis) {
  struct timespec time = {millis / 1000, millis % 1000 * 1000000L};
  struct timeval old_time = {time.tv_sec, time.tv_nsec / 1000};
  struct pollfd request = {ends[0], POLLIN, 0};
  struct epoll_event event = {.events = EPOLLIN};
  const int epoll_fd = epoll_create1(0);
  fd_set set;
  FD_ZERO(&set);
  FD_SET(ends[0], &set);
  OK(epoll_ctl(epoll_fd, EPOLL_CTL_ADD, ends[0], &event));
  switch (form) {
    case 0:
      return poll(&request, 1, millis);
    case 1:
      return ppoll(&request, 1, &time, NULL);
    case 2:
      return select(ends[0] + 1, &set, NULL, NULL, &old_time);
    case 3:
      return pselect(ends[0] + 1, &set, NULL, NULL, &time, NULL);
    case 4:
      return epoll_wait(epoll_fd, &event, 1, millis);
#if __GLIBC_PREREQ(2, 35)
    case kForms:
      if (syscall(SYS_epoll_pwait2, epoll_fd, &event, 1, &(struct timespec){0}, NULL, 8) >= 0) {
        return epoll_pwait2(epoll_fd, &event, 1, &time, NULL);
      }
      __attribute__((fallthrough)); /* The kernel is too old. */
#endif
    default:
      return epoll_pwait(epoll_fd, &event, 1, millis, NULL);
  }
}

static void* expect_readable(void* form) {
  EXPECT(await_readable(*(int*)form, 3600000), 1);
  return NULL;
}

static void event_calls_time_out_and_wake(void) {
  char byte;
  OK(pipe(ends));
  for (int form = 0; form <= kForms; ++form) {
    const struct timespec end = millis_from_now(CLOCK_MONOTONIC, 2);
    OK(await_readable(form, 0));
    OK(await_readable(form, 2));
    HOLDS(has_passed(CLOCK_MONOTONIC, end));
    const pthread_t waiter = start(expect_readable, &form);
    await_quiet();
    EXPECT(write(ends[1], "x", 1), 1);
    finish(waiter);
    EXPECT(read(ends[0], &byte, 1), 1);
  }
  EXPECT(ERRNO_OF(ppoll(NULL, 0, &(struct timespec){0, -1}, NULL)), EINVAL);
  EXPECT(ERRNO_OF(select(-1, NULL, NULL, NULL, NULL)), EINVAL);
  EXPECT(ERRNO_OF(epoll_wait(ends[0], &(struct epoll_event){0}, 1, -1)), EINVAL);
}

static void positioned_calls_leave_the_offset_alone(void) {
  FILE* file = tmpfile();
  const int fd = fileno(file);
  char text[8] = "cd";
  const struct iovec part = {text, 2};
  EXPECT(pwrite(fd, "ab", 2, 0), 2);
  EXPECT(pwritev(fd, &part, 1, 2), 2);
  OK(fsync(fd));
  OK(fdatasync(fd));
  EXPECT(pread(fd, text, sizeof text, 0), 4);
  EXPECT(preadv(fd, &part, 1, 1), 2);
  OK(strcmp(text, "bccd"));
  OK(lseek(fd, 0, SEEK_CUR));
  EXPECT(ERRNO_OF(pread(fd, text, 1, -1)), EINVAL);
  OK(fclose(file));
  OK(pipe(ends));
  EXPECT(ERRNO_OF(pread(ends[0], text, 1, 0)), ESPIPE);
  EXPECT(ERRNO_OF(fsync(ends[0])), EINVAL);
}

static void* read_to_the_end(void* unused) {
  char byte;
  OK(read(ends[0], &byte, 1));
  return unused;
}

static void* accept_in_vain(void* listener) {
  EXPECT(ERRNO_OF(accept(*(int*)listener, NULL, NULL)), EINVAL);
  return NULL;
}

static void shutdown_and_the_peers_close_wake_a_blocked_thread(void) {
  struct sockaddr_in address;
  for (int by_peer = 0; by_peer < 2; ++by_peer) {
    OK(socketpair(AF_UNIX, SOCK_STREAM, 0, ends));
    const pthread_t reader = start(read_to_the_end, NULL);
    await_quiet();
    OK(by_peer ? close(ends[1]) : shutdown(ends[0], SHUT_RDWR));
    finish(reader);
  }
  int listener = listen_on_loopback(&address);
  const pthread_t acceptor = start(accept_in_vain, &listener);
  await_quiet();
  OK(shutdown(listener, SHUT_RDWR));
  finish(acceptor);
}

static void* read_from_doomed(void* unused) {
  char byte;
  stage = 1;
  const long size = read(ends[0], &byte, 1);
  HOLDS(size == 0 || errno == EBADF);
  return unused;
}

/* In glibc the reader goes on until the peer closes, and under the flag it fails at once. */
static void closing_under_a_reader_is_safe(void) {
  OK(socketpair(AF_UNIX, SOCK_STREAM, 0, ends));
  const pthread_t reader = start(read_from_doomed, NULL);
  await_count(&stage, 1);
  await_quiet();
  OK(close(ends[0]));
  OK(close(ends[1]));
  finish(reader);
  EXPECT(ERRNO_OF(close(ends[0])), EBADF);
}

static void localhost_is_looked_up(void) {
  struct addrinfo hints = {.ai_family = AF_INET, .ai_socktype = SOCK_STREAM};
  struct addrinfo* found = NULL;
  OK(getaddrinfo("localhost", "80", &hints, &found));
  EXPECT(((struct sockaddr_in*)found->ai_addr)->sin_port, htons(80));
  freeaddrinfo(found);
  hints.ai_flags = AI_NUMERICHOST;
  EXPECT(getaddrinfo("localhost", NULL, &hints, &found), EAI_NONAME);
}

static void* reap(void* child) {
  int status = 0;
  EXPECT(waitpid(*(pid_t*)child, &status, WUNTRACED), *(pid_t*)child);
  HOLDS(WIFSTOPPED(status));
  stage = 1;
  EXPECT(status_of(*(pid_t*)child), SIGKILL);
  return NULL;
}

static void waits_report_a_childs_stop_and_end(void) {
  siginfo_t info;
  int status = 0;
  pid_t child = fork_with_timeout();
  while (child == 0) pause();
  OK(waitpid(child, &status, WNOHANG));
  const pthread_t reaper = start(reap, &child);
  await_quiet();
  OK(kill(child, SIGSTOP));
  await_count(&stage, 1);
  await_quiet();
  OK(kill(child, SIGKILL));
  finish(reaper);

  child = fork_with_timeout();
  if (child == 0) _exit(7);
  OK(waitid(P_ALL, 0, &info, WEXITED | WNOWAIT));
  HOLDS(info.si_pid == child && info.si_status == 7);
  EXPECT(wait(&status), child);
  EXPECT(WEXITSTATUS(status), 7);
  EXPECT(ERRNO_OF(wait(&status)), ECHILD);
}

const struct posix_case io_cases[] = {
    CASE(blocking_writes_are_whole_in_every_form),
    CASE(calls_that_may_not_wait_give_eagain),
    CASE(connection_is_made_served_and_refused),
    CASE(event_calls_time_out_and_wake),
    CASE(positioned_calls_leave_the_offset_alone),
    CASE(shutdown_and_the_peers_close_wake_a_blocked_thread),
    CASE(closing_under_a_reader_is_safe),
    CASE(localhost_is_looked_up),
    CASE(waits_report_a_childs_stop_and_end),
    END_OF_CASES,
};
