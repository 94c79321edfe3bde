#!/usr/bin/env python3
"""Tests the HTTP example over loopback.

usage: http_hello_test.py SERVER [Protocol | Load]...
"""

import os
import re
import resource
import signal
import socket
import subprocess
import sys
import time
import unittest

SERVER = sys.argv[1]
SKIPPED_STATUS = 77
PATIENCE_SECONDS = 120  # Also when the programs end by themselves, should the test be killed.
CONNECTIONS = 10_000
SECONDS_UNDER_LOAD = 3

GET = b"GET / HTTP/1.1\r\nHost: localhost\r\n\r\n"
OK = b"HTTP/1.1 200 OK\r\nContent-Type: text/plain\r\nContent-Length: 14\r\n"
BODY = b"Hello, world!\n"
REPLY = OK + b"\r\n" + BODY


def set_descriptor_limit(soft: int) -> None:
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))


def receive(client: socket.socket, size: int) -> bytes:
    """Fewer bytes only if the server closes the connection."""
    with client.makefile("rb") as stream:
        return stream.read(size)


class ServerTest(unittest.TestCase):
    def launch(self, *command: str, descriptors: int) -> "subprocess.Popen[str]":
        process = subprocess.Popen(
            command,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            preexec_fn=lambda: set_descriptor_limit(descriptors),
        )
        self.addCleanup(process.__exit__, None, None, None)
        self.addCleanup(process.kill)
        return process

    def start_server(self, seconds: int = PATIENCE_SECONDS) -> None:
        # With a low limit, which it must raise for itself.
        self.server = self.launch(SERVER, "0", str(seconds), descriptors=64)
        assert self.server.stdout is not None
        greeting = self.server.stdout.readline()
        match = re.fullmatch(r"listening on http://127\.0\.0\.1:(\d+)/\n", greeting)
        assert match is not None, greeting
        self.port = int(match[1])

    def connect(self) -> socket.socket:
        client = socket.create_connection(("127.0.0.1", self.port), PATIENCE_SECONDS)
        self.addCleanup(client.close)
        return client


class Protocol(ServerTest):
    def converse(self, requests: bytes) -> bytes:
        """Everything that the server says until it closes the connection."""
        client = self.connect()
        client.sendall(requests)
        return receive(client, -1)

    def test_connection_is_kept_alive(self) -> None:
        self.start_server()
        client = self.connect()
        for _ in range(3):
            client.sendall(GET)
            self.assertEqual(receive(client, len(REPLY)), REPLY)

    def test_pipelined_requests_are_answered_in_order(self) -> None:
        self.start_server()
        post = b"POST / HTTP/1.1\r\ncontent-length: 10000\r\n\r\n" + b"x" * 10_000
        last = b"HEAD / HTTP/1.1\r\nConnection: close\r\n\r\n"
        self.assertEqual(
            self.converse(GET * 200 + post + last), REPLY * 201 + OK + b"Connection: close\r\n\r\n"
        )

    def test_replies_are_not_held_behind_half_a_request(self) -> None:
        self.start_server()
        client = self.connect()
        for part in (GET + GET[:-1], GET[-1:]):
            client.sendall(part)
            self.assertEqual(receive(client, len(REPLY)), REPLY)

    def test_old_version_closes_unless_asked_not_to(self) -> None:
        self.start_server()
        get = b"GET / HTTP/1.0\r\n"
        kept = OK + b"Connection: keep-alive\r\n\r\n" + BODY
        closed = OK + b"Connection: close\r\n\r\n" + BODY
        self.assertEqual(
            self.converse(get + b"Connection: Keep-Alive\r\n\r\n" + get + b"\r\n"), kept + closed
        )

    def test_malformed_request_is_refused(self) -> None:
        self.start_server()
        for request in (b"hello\r\n\r\n", b"POST / HTTP/1.1\r\nContent-Length: -1\r\n\r\n"):
            self.assertRegex(self.converse(request), rb"^HTTP/1.1 400 ")

    def test_server_ends_by_itself(self) -> None:
        self.start_server(seconds=1)
        self.assertEqual(self.server.wait(PATIENCE_SECONDS), 0)

    def test_bad_argument_is_refused(self) -> None:
        server = self.launch(SERVER, "65536", "1", descriptors=64)
        self.assertIn("usage:", server.communicate(timeout=PATIENCE_SECONDS)[0])
        self.assertEqual(server.returncode, 2)


class Load(ServerTest):
    DESCRIPTORS = CONNECTIONS + 100

    def setUp(self) -> None:
        hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        if hard != resource.RLIM_INFINITY and hard < self.DESCRIPTORS:
            self.skipTest(f"needs {self.DESCRIPTORS} descriptors, and `ulimit -Hn` is {hard}")
        self.start_server()

    def open_descriptors(self) -> int:
        return len(os.listdir(f"/proc/{self.server.pid}/fd"))

    def test_every_one_of_many_connections_is_served(self) -> None:
        set_descriptor_limit(self.DESCRIPTORS)
        clients = [self.connect() for _ in range(CONNECTIONS)]
        for client in clients:
            client.sendall(GET)
        for client in clients:
            self.assertEqual(receive(client, len(REPLY)), REPLY)

    def test_wrk_sees_no_errors(self) -> None:
        client = self.connect()  # The server has its own descriptors open once it has served one.
        client.sendall(GET)
        self.assertEqual(receive(client, len(REPLY)), REPLY)
        before = self.open_descriptors()
        wrk = self.launch(
            "wrk",
            "--threads=2",
            f"--connections={CONNECTIONS}",
            f"--duration={PATIENCE_SECONDS}s",
            "--timeout=30s",
            f"http://127.0.0.1:{self.port}/",
            descriptors=self.DESCRIPTORS,
        )
        while self.open_descriptors() < before + CONNECTIONS:
            self.assertIsNone(wrk.poll(), "wrk ended before all its connections were accepted")
            time.sleep(0.1)
        time.sleep(SECONDS_UNDER_LOAD)
        self.assertGreaterEqual(self.open_descriptors(), before + CONNECTIONS)

        wrk.send_signal(signal.SIGINT)  # It reports, and ends.
        report = wrk.communicate(timeout=PATIENCE_SECONDS)[0]
        print(report)
        self.assertEqual(wrk.returncode, 0)
        self.assertRegex(report, r"\b[1-9]\d* requests in")
        self.assertNotRegex(report, "Socket errors|Non-2xx")
        self.assertIsNone(self.server.poll())


if __name__ == "__main__":
    result = unittest.main(argv=[sys.argv[0], *sys.argv[2:]], exit=False, verbosity=2).result
    sys.exit(1 if not result.wasSuccessful() else SKIPPED_STATUS if result.skipped else 0)
