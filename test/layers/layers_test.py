"""Each folder of src/ includes only itself and the layers below it."""

import os
import re
import unittest
from pathlib import Path

SOURCES = Path(__file__).resolve().parents[2] / "src"

# From the bottom up. Folders on one line do not know of each other.
LAYERS = [
    ["base"],
    ["context"],
    ["timer"],
    ["task"],
    ["sched"],
    ["worker"],
    ["pool"],
    ["sync"],
    ["offload"],
    ["io", "local", "id", "callback", "queue", "scope", "channel"],
    ["debug", "compat"],
    ["brpc"],
]
HEIGHT = {folder: height for height, folders in enumerate(LAYERS) for folder in folders}


def forbidden_includes(folder: str, text: str) -> list[str]:
    """The files of src/ that the text includes and a file in that folder may not."""
    found = []
    for name in re.findall(r'^\s*#\s*include\s*["<]([^">]+)', text, re.MULTILINE):
        path = os.path.normpath(f"{folder}/{name}" if name.startswith(".") else name)
        other = path.split("/")[0]
        if other != folder and HEIGHT.get(other, -1) >= HEIGHT[folder]:
            found.append(name)
    return found


class LayersTest(unittest.TestCase):
    def test_every_folder_has_a_layer(self) -> None:
        self.assertEqual({path.name for path in SOURCES.iterdir()} - set(HEIGHT), set())

    def test_includes_only_go_down(self) -> None:
        for path in sorted(SOURCES.glob("*/*")):
            with self.subTest(str(path.relative_to(SOURCES))):
                self.assertEqual(forbidden_includes(path.parent.name, path.read_text()), [])

    def test_includes_that_go_up_or_sideways_are_found(self) -> None:
        names = ["base/a.h", "io/b.h", "debug/c.h", "queue/d.h", "../id/e.h", "sched.h"]
        text = "".join(f'#include "{name}"\n' for name in names)
        self.assertEqual(forbidden_includes("io", text), ["debug/c.h", "queue/d.h", "../id/e.h"])


if __name__ == "__main__":
    unittest.main()
