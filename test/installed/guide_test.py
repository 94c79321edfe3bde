"""The server that ends docs/guide.md, built as the guide says and seen as a client sees it."""

import os
import re
import signal
import socket
import subprocess
import tempfile
import time
import unittest
from pathlib import Path

from installation import CXX, PROJECT, Installation, run
from snippets_test import BLOCK

PATIENCE_SECONDS = 60
NEVER_MS = 3_600_000  # A time-out that cannot be what ends a wait within our patience.


def limit_lifetime() -> None:
    """An alarm survives exec, so a server ends even if it hangs or the test is killed."""
    signal.alarm(PATIENCE_SECONDS)


def receive_line(client: socket.socket) -> bytes:
    """Empty once the server has closed the connection."""
    with client.makefile("rb", buffering=0) as stream:
        return stream.readline()


class GuideTest(unittest.TestCase):
    program: Path

    @classmethod
    def setUpClass(cls) -> None:
        folder = tempfile.TemporaryDirectory(prefix="bthread-test-")
        cls.addClassCleanup(folder.cleanup)
        cls.program = Path(folder.name) / "tally"
        installed = Installation(Path(os.environ["BTHREAD_PREFIX"]))
        _, source = BLOCK.findall((PROJECT / "docs/guide.md").read_text("utf-8"))[-1]
        run(CXX, "-Wall", "-Wextra", "-Werror", "-x", "c++", "-",
            *installed.pkg_config("--cflags", "--libs", "bthread"), installed.rpath,
            "-o", cls.program, text=source)

    def launch(self, *arguments: str) -> "subprocess.Popen[str]":
        process = subprocess.Popen([self.program, *arguments], stdin=subprocess.DEVNULL,
                                   stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True,
                                   preexec_fn=limit_lifetime)
        self.addCleanup(process.__exit__, None, None, None)
        self.addCleanup(process.kill)
        return process

    def start_server(self, timeout_ms: int = NEVER_MS) -> None:
        self.server = self.launch("0", str(timeout_ms))
        assert self.server.stdout is not None
        self.output = self.server.stdout
        greeting = self.output.readline()
        match = re.fullmatch(r"listening on 127\.0\.0\.1:([1-9]\d*)\n", greeting)
        assert match is not None, greeting
        self.port = int(match[1])

    def connect(self) -> socket.socket:
        client = socket.create_connection(("127.0.0.1", self.port), PATIENCE_SECONDS)
        self.addCleanup(client.close)
        return client

    def ask(self, client: socket.socket, text: bytes) -> bytes:
        client.sendall(text)
        return receive_line(client)

    def assert_stops_on(self, number: signal.Signals) -> None:
        self.server.send_signal(number)
        self.assertEqual(self.output.read(), "stopped\n")
        self.assertEqual(self.server.wait(PATIENCE_SECONDS), 0)

    def test_listens_on_loopback_only(self) -> None:
        self.start_server()
        rows = [line.split() for line in Path("/proc/net/tcp").read_text("ascii").splitlines()[1:]]
        descriptors = {os.readlink(path) for path in Path(f"/proc/{self.server.pid}/fd").iterdir()
                       if path.is_socket()}
        self.assertEqual({row[1] for row in rows if f"socket:[{row[9]}]" in descriptors},
                         {f"{socket.htonl(socket.INADDR_LOOPBACK):08X}:{self.port:04X}"})

    def test_clients_share_the_counts(self) -> None:
        self.start_server()
        clients = [self.connect() for _ in range(50)]
        for client in clients:
            client.sendall(b"apple\n")
        self.assertEqual(sorted(int(receive_line(client)) for client in clients), [*range(1, 51)])

    def test_lines_may_arrive_together_or_in_parts(self) -> None:
        self.start_server()
        client = self.connect()
        self.assertEqual(self.ask(client, b"apple\npear\napp"), b"1\n")
        self.assertEqual(receive_line(client), b"1\n")
        self.assertEqual(self.ask(client, b"le\n"), b"2\n")

    def test_endless_line_ends_only_its_own_connection(self) -> None:
        self.start_server()
        self.assertEqual(self.ask(self.connect(), b"x" * 4097), b"")
        self.assertEqual(self.ask(self.connect(), b"apple\n"), b"1\n")

    def test_silent_client_is_dropped_at_the_deadline(self) -> None:
        self.start_server(timeout_ms=200)
        before = time.monotonic()
        client = self.connect()
        self.assertEqual(receive_line(client), b"timed out\n")
        self.assertGreaterEqual(time.monotonic() - before, 0.2)  # Never early, however late.
        self.assertEqual(receive_line(client), b"")
        self.assert_stops_on(signal.SIGTERM)

    def test_signal_stops_it_while_clients_are_connected(self) -> None:
        for number in (signal.SIGTERM, signal.SIGINT):
            with self.subTest(number.name):
                self.start_server()
                idle, halfway = self.connect(), self.connect()
                self.assertEqual(self.ask(idle, b"apple\n"), b"1\n")
                self.assertEqual(self.ask(halfway, b"apple\npe"), b"2\n")
                self.assert_stops_on(number)
                self.assertEqual([receive_line(idle), receive_line(halfway)], [b"", b""])

    def test_signal_just_after_the_greeting_is_not_lost(self) -> None:
        self.start_server()
        self.assert_stops_on(signal.SIGTERM)

    def test_reports_name_the_clients(self) -> None:
        self.start_server()
        client = self.connect()
        self.assertEqual(self.ask(client, b"apple\n"), b"1\n")
        self.server.send_signal(signal.SIGUSR1)
        for wanted in (r'  bthread \d+ "client" ', r'bthread_live_by_name\{name="client"\} 1$'):
            self.assertTrue(any(re.match(wanted, line) for line in self.output), wanted)
        self.assertEqual(self.ask(client, b"apple\n"), b"2\n")

    def test_bad_arguments_are_refused(self) -> None:
        for arguments in ("", "0", "65536 1", "-1 1", "port 1", "0 0", "0 1s", "0 1 1"):
            with self.subTest(arguments):
                process = self.launch(*arguments.split())
                self.assertIn("usage:", process.communicate(timeout=PATIENCE_SECONDS)[0])
                self.assertEqual(process.returncode, 2)

    def test_port_in_use_is_reported(self) -> None:
        self.start_server()
        second = self.launch(str(self.port), "1")
        self.assertIn("cannot listen", second.communicate(timeout=PATIENCE_SECONDS)[0])
        self.assertEqual(second.returncode, 1)


if __name__ == "__main__":
    unittest.main()
