#!/usr/bin/env python3
"""Tests the proxy example over loopback. The test is its clients and its three back ends.

usage: proxy_test.py PROXY
"""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import time
import unittest

PROXY = sys.argv[1]
PATIENCE_SECONDS = 30
LIFE_SECONDS = 120  # The proxy then ends by itself, should the test be killed.
LONG_TIMEOUT_MS = 65_000  # Longer than the test's patience, so that it hides no hang.


def read_line(peer: socket.socket) -> bytes:
    """Less than a line only if the proxy closes the connection."""
    line = b""
    while not line.endswith(b"\n") and (byte := peer.recv(1)):
        line += byte
    return line


class ProxyTest(unittest.TestCase):
    def keep(self, peer: socket.socket) -> socket.socket:
        self.addCleanup(peer.close)
        peer.settimeout(PATIENCE_SECONDS)
        return peer

    def start(self, timeout_ms: int = LONG_TIMEOUT_MS, listening: int = 3) -> None:
        """The back ends beyond `listening` refuse connections."""
        ends = [self.keep(socket.socket()) for _ in range(3)]
        for end in ends:
            end.bind(("127.0.0.1", 0))
        self.backends = ends[:listening]
        for end in self.backends:
            end.listen(128)
        ports = [str(end.getsockname()[1]) for end in ends]
        self.proxy = subprocess.Popen([PROXY, "0", str(timeout_ms), *ports], text=True,
                                      stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
                                      preexec_fn=lambda: signal.alarm(LIFE_SECONDS))
        self.addCleanup(self.proxy.__exit__, None, None, None)
        self.addCleanup(self.proxy.kill)
        assert self.proxy.stdout is not None
        greeting = self.proxy.stdout.readline()
        self.assertRegex(greeting, r"^listening on 127\.0\.0\.1:\d+\n$")
        self.port = int(greeting.split(":")[1])

    def connect(self) -> socket.socket:
        return self.keep(socket.create_connection(("127.0.0.1", self.port)))

    def ask(self, client: socket.socket, request: bytes) -> list[socket.socket]:
        """Sends a request, and returns its connection at each back end."""
        client.sendall(request)
        calls = [self.keep(backend.accept()[0]) for backend in self.backends]
        self.assertEqual([read_line(call) for call in calls], [request] * len(calls))
        return calls

    def assert_dropped(self, peers: list[socket.socket]) -> None:
        self.assertEqual([read_line(peer) for peer in peers], [b""] * len(peers))

    def assert_stops_on(self, number: signal.Signals) -> None:
        self.proxy.send_signal(number)
        self.assertEqual(self.proxy.communicate(timeout=PATIENCE_SECONDS)[0], "stopped\n")
        self.assertEqual(self.proxy.returncode, 0)

    def count_sockets(self) -> int:
        folder = f"/proc/{self.proxy.pid}/fd"
        count = 0
        for fd in os.listdir(folder):
            # The library has files of /proc and /sys open for a moment now and then.
            with contextlib.suppress(FileNotFoundError):
                count += os.readlink(f"{folder}/{fd}").startswith("socket:")
        return count

    def test_first_answer_wins_and_the_rest_are_dropped(self) -> None:
        self.start()
        idle = self.count_sockets()
        client = self.connect()
        for turn in range(30):  # The descriptors' numbers are reused at each turn.
            calls = self.ask(client, b"question %d\n" % turn)
            calls[turn % 3].sendall(b"answer %d\n" % turn)
            self.assertEqual(read_line(client), b"answer %d\n" % turn)
            self.assert_dropped(calls)
        self.assertEqual(self.count_sockets(), idle + 1)
        self.assert_stops_on(signal.SIGTERM)

    def test_requests_in_flight_get_their_own_answers(self) -> None:
        self.start()
        clients = [self.connect() for _ in range(20)]
        calls = [self.ask(client, b"%d\n" % number) for number, client in enumerate(clients)]
        for number in reversed(range(len(clients))):
            calls[number][number % 3].sendall(b"for %d\n" % number)
        for number, client in enumerate(clients):
            self.assertEqual(read_line(client), b"for %d\n" % number)

    def test_back_ends_that_fail_do_not_win(self) -> None:
        self.start(listening=2)
        client = self.connect()
        broken, sound = self.ask(client, b"question\n")
        broken.sendall(b"half an ans")
        broken.shutdown(socket.SHUT_WR)
        self.assert_dropped([broken])
        sound.sendall(b"answer\n")
        self.assertEqual(read_line(client), b"answer\n")

    def test_client_is_told_when_all_fail(self) -> None:
        self.start(listening=0)
        client = self.connect()
        client.sendall(b"one\ntwo\n")
        self.assertEqual([read_line(client), read_line(client)], [b"no answer\n"] * 2)

    def test_deadline_ends_a_request_that_nobody_answers(self) -> None:
        self.start(timeout_ms=100)
        idle = self.count_sockets()
        client = self.connect()
        began = time.monotonic()
        client.sendall(b"question\n")
        self.assertEqual(read_line(client), b"no answer\n")
        self.assertGreaterEqual(time.monotonic() - began, 0.1)
        self.assertEqual(self.count_sockets(), idle + 1)

    def test_sigterm_ends_requests_and_idle_connections(self) -> None:
        self.start()
        idle, busy = self.connect(), self.connect()
        calls = self.ask(busy, b"question\n")
        self.assert_stops_on(signal.SIGTERM)
        self.assert_dropped([idle, busy, *calls])

    def test_signal_straight_after_the_greeting_is_not_lost(self) -> None:
        self.start()
        self.assert_stops_on(signal.SIGINT)

    def test_bad_arguments_get_the_usage(self) -> None:
        bad: list[list[str]] = [[], ["0", "100"], ["0", "100", "x"], ["70000", "100", "1"]]
        for arguments in bad:
            result = subprocess.run([PROXY, *arguments], capture_output=True, text=True,
                                    timeout=PATIENCE_SECONDS, check=False)
            self.assertEqual((result.returncode, result.stderr[:6]), (2, "usage:"))


if __name__ == "__main__":
    unittest.main(argv=sys.argv[:1])
