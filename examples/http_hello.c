/* An HTTP/1.1 server with one bthread for each connection, written as plain blocking code.
 *
 *   http_hello [PORT [SECONDS [ADDRESS]]]
 *
 * PORT is 8080 by default, and 0 picks a free one. The server ends after SECONDS, or never if that
 * is 0. ADDRESS is 127.0.0.1 by default. */
#ifndef _GNU_SOURCE
#define _GNU_SOURCE /* NOLINT(bugprone-reserved-identifier): for memmem(). */
#endif

#include <arpa/inet.h>
#include <bthread/bthread.h>
#include <bthread/unstable.h>
#include <netinet/tcp.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/resource.h>
#include <unistd.h>

#define BODY "Hello, world!\n"
#define OK "HTTP/1.1 200 OK\r\nContent-Type: text/plain\r\nContent-Length: 14\r\n"
#define REFUSAL "HTTP/1.1 400 Bad Request\r\nContent-Length: 0\r\nConnection: close\r\n\r\n"

enum { kBufferSize = 4096 };

/* It lives on its bthread's stack. */
struct connection {
  int fd;
  size_t begin, end; /* The part of `input` that has yet to be parsed. */
  size_t pending;    /* The part of `output` that has yet to be sent. */
  char input[kBufferSize];
  char output[kBufferSize];
};

struct request {
  bool valid;
  bool head_only;
  bool old_version;
  bool keep_alive;
  long body_size;
};

/* ---- Buffers. Each call returns false when the connection is of no more use. ---- */

static bool flush(struct connection* c) {
  const ssize_t size = (ssize_t)c->pending;
  c->pending = 0;
  return size == 0 || bthread_send(c->fd, c->output, size, MSG_NOSIGNAL) == size;
}

static bool put(struct connection* c, const char* text) {
  const size_t size = strlen(text);
  if (c->pending + size > kBufferSize && !flush(c)) return false;
  memcpy(c->output + c->pending, text, size);
  c->pending += size;
  return true;
}

/* Replies are held until the input runs out, so that pipelined requests share one send. */
static bool refill(struct connection* c) {
  if (!flush(c)) return false;
  memmove(c->input, c->input + c->begin, c->end - c->begin);
  c->end -= c->begin;
  c->begin = 0;
  const ssize_t got = bthread_read(c->fd, c->input + c->end, kBufferSize - c->end);
  if (got > 0) c->end += got;
  return got > 0;
}

static bool skip(struct connection* c, size_t size) {
  while (size > c->end - c->begin) {
    size -= c->end - c->begin;
    c->begin = c->end;
    if (!refill(c)) return false;
  }
  c->begin += size;
  return true;
}

/* Returns the next line without its CR LF, good until the next call; or null. */
static const char* read_line(struct connection* c) {
  for (;;) {
    char* line = c->input + c->begin;
    char* line_end = memmem(line, c->end - c->begin, "\r\n", 2);
    if (line_end != NULL) {
      *line_end = '\0';
      c->begin += line_end - line + 2;
      return line;
    }
    if (c->end - c->begin == kBufferSize || !refill(c)) return NULL;
  }
}

/* ---- HTTP ---- */

/* Returns -1 unless the text is a number from 0 to `most`. */
static long parse_number(const char* text, long most) {
  char* end = NULL;
  const long number = strtol(text, &end, 10);
  return end != text && *end == '\0' && number >= 0 && number <= most ? number : -1;
}

static const char* value_of(const char* header, const char* name) {
  return strncasecmp(header, name, strlen(name)) == 0 ? header + strlen(name) : NULL;
}

static void parse_header(const char* header, struct request* request) {
  const char* connection = value_of(header, "Connection:");
  const char* length = value_of(header, "Content-Length:");
  if (connection != NULL && strcasestr(connection, "keep-alive")) request->keep_alive = true;
  if (connection != NULL && strcasestr(connection, "close")) request->keep_alive = false;
  if (length != NULL) request->body_size = parse_number(length, INT32_MAX);
  if (request->body_size < 0 || value_of(header, "Transfer-Encoding:")) request->valid = false;
}

static bool read_request(struct connection* c, struct request* request) {
  const char* line = read_line(c);
  if (line == NULL) return false;
  const char* version = strrchr(line, ' ');
  const bool current = version != NULL && strcmp(version, " HTTP/1.1") == 0;
  const bool old = version != NULL && strcmp(version, " HTTP/1.0") == 0;
  *request = (struct request){.valid = current || old,
                              .head_only = strncmp(line, "HEAD ", 5) == 0,
                              .old_version = old,
                              .keep_alive = current};
  while ((line = read_line(c)) != NULL && *line != '\0') parse_header(line, request);
  return line != NULL && (!request->valid || skip(c, request->body_size));
}

/* Returns whether to read another request. */
static bool reply(struct connection* c, const struct request* request) {
  if (!request->valid) {
    put(c, REFUSAL);
    return false;
  }
  const char* head = OK "Connection: close\r\n\r\n";
  if (request->keep_alive) {
    head = request->old_version ? OK "Connection: keep-alive\r\n\r\n" : OK "\r\n";
  }
  return put(c, head) && (request->head_only || put(c, BODY)) && request->keep_alive;
}

/* ---- Threads ---- */

static void* serve(void* fd) {
  struct connection c;
  c.fd = (int)(intptr_t)fd;
  c.begin = c.end = c.pending = 0;
  struct request request;
  while (read_request(&c, &request) && reply(&c, &request)) {
  }
  flush(&c);
  bthread_close(c.fd);
  return NULL;
}

static void* accept_connections(void* listener) {
  for (;;) {
    const int fd = bthread_accept(*(int*)listener, NULL, NULL);
    if (fd < 0) {
      bthread_usleep(10000); /* Most likely out of descriptors, until a connection ends. */
      continue;
    }
    bthread_t tid;
    void* arg = (void*)(intptr_t)fd;
    if (bthread_start_background(&tid, &BTHREAD_ATTR_SMALL, serve, arg) != 0) bthread_close(fd);
  }
  return NULL;
}

/* Returns the socket and stores the port that it got; or -1. */
static int listen_on(struct sockaddr_in* address) {
  const int fd = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK, 0);
  const int on = 1;
  socklen_t size = sizeof(*address);
  const bool ok = fd >= 0 && setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof(on)) == 0 &&
                  setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof(on)) == 0 &&
                  bind(fd, (struct sockaddr*)address, size) == 0 && listen(fd, 65535) == 0 &&
                  getsockname(fd, (struct sockaddr*)address, &size) == 0;
  return ok ? fd : -1;
}

static void raise_descriptor_limit(void) {
  struct rlimit limit;
  if (getrlimit(RLIMIT_NOFILE, &limit) != 0) return;
  limit.rlim_cur = limit.rlim_max;
  setrlimit(RLIMIT_NOFILE, &limit);
}

int main(int argc, char** argv) {
  const long port = argc > 1 ? parse_number(argv[1], UINT16_MAX) : 8080;
  const long seconds = argc > 2 ? parse_number(argv[2], INT32_MAX) : 0;
  const char* host = argc > 3 ? argv[3] : "127.0.0.1";
  struct sockaddr_in address = {.sin_family = AF_INET, .sin_port = htons((uint16_t)port)};
  if (argc > 4 || port < 0 || seconds < 0 || inet_pton(AF_INET, host, &address.sin_addr) != 1) {
    fprintf(stderr, "usage: %s [PORT [SECONDS [ADDRESS]]]\n", argv[0]);
    return 2;
  }

  raise_descriptor_limit();
  static int listener;
  listener = listen_on(&address);
  if (listener < 0) {
    perror("cannot listen");
    return 1;
  }
  bthread_t acceptor;
  const int error = bthread_start_background(&acceptor, NULL, accept_connections, &listener);
  if (error != 0) {
    errno = error;
    perror("cannot start a bthread");
    return 1;
  }
  printf("listening on http://%s:%d/\n", host, ntohs(address.sin_port));
  fflush(stdout);
  return seconds == 0 ? bthread_join(acceptor, NULL) : bthread_usleep(seconds * UINT64_C(1000000));
}
