"""The choice of toolchains in tools/packages.sh, and the reports of bench/run."""

import sys
import unittest
from pathlib import Path
from xml.etree import ElementTree

from installation import PROJECT, ScratchTest, run
from report import OURS, Row, chart, table


class ScriptsTest(ScratchTest):
    def program(self, folder: str, name: str, prints: str) -> Path:
        path = self.scratch / folder / name
        path.parent.mkdir(exist_ok=True)
        path.write_text(f"#!/bin/sh\necho '{prints}'\n")
        path.chmod(0o755)
        return path.parent

    def test_the_newest_toolchain_wins_whether_or_not_it_is_on_the_path(self) -> None:
        old = self.program("old", "tool", "tool version go1.9.8 linux/amd64")
        new = self.program("new", "tool", "tool version go1.26.1 linux/amd64")
        absent = self.scratch / "absent"
        script = 'source "$1"; PATH=$2:$PATH; prefer_newest tool "$3"; command -v tool'
        for on_path, elsewhere in (old, new), (new, old), (absent, new), (new, absent):
            chosen = run("bash", "-euo", "pipefail", "-c", script, "bash",
                         PROJECT / "tools/packages.sh", on_path, elsewhere)
            self.assertEqual(chosen, f"{new}/tool\n")

    def test_a_missing_peer_is_skipped_with_a_message(self) -> None:
        self.program("bench", "compare_bthread", "time 12")
        output = run(sys.executable, "-B", PROJECT / "bench/run", self.scratch, "yield",
                     "--peers=go,tokio,tbb,boost", "--runs=1", PATH=str(self.scratch))
        self.assertEqual(output.count("skipping"), 4, output)
        self.assertIn("(`yield`) | 12.0 ns | – |", output)

    def test_reports_name_versions_and_keep_a_lost_row(self) -> None:
        rows, peers = [Row("lost", "time", "A <lost> row")], ["Slow 1.2", "Fast 3.4", "Unable 5"]
        results = {("lost", "time", name): time
                   for name, time in [(OURS, 30.0), (peers[0], 60.0), (peers[1], 10.0)]}
        text = table(rows, peers, results)
        self.assertIn("| libbthread | Slow 1.2 | Fast 3.4 | Unable 5 |", text)
        self.assertIn("| 30.0 ns | 60.0 ns | 10.0 ns | – | 3.00 |", text)
        labels = set(ElementTree.fromstring(chart(rows, peers, results)).itertext())
        self.assertLessEqual({*peers, "A <lost> row"}, labels)


if __name__ == "__main__":
    unittest.main()
