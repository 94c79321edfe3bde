"""Builds and runs programs against an installed libbthread."""

import os
import re
import shlex
import subprocess
import tempfile
import unittest
from pathlib import Path

PROJECT = Path(__file__).resolve().parents[2]
PROGRAMS = PROJECT / "test/installed/programs"
CC = os.environ.get("CC", "cc")
CXX = os.environ.get("CXX", "c++")


def run(*command: str | Path, text: str = "", fails: bool = False, **env: str) -> str:
    """Runs a command, which must succeed unless it `fails`, and returns all that it printed."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("FLAGS_")}
    result = subprocess.run(command, input=text, env=inherited | env, text=True, timeout=550,
                            stdout=subprocess.PIPE, stderr=subprocess.STDOUT, check=False)
    if (result.returncode != 0) != fails:
        line = shlex.join(map(str, command))
        raise AssertionError(f"{line}\nended with status {result.returncode}:\n{result.stdout}")
    return result.stdout


def without_comments(source: str) -> str:
    return re.sub(r"/\*.*?\*/|//[^\n]*", "", source, flags=re.DOTALL)


class Installation:
    def __init__(self, prefix: Path) -> None:
        self.prefix = prefix
        self.include = prefix / "include"
        self.lib = prefix / os.environ.get("BTHREAD_LIBDIR", "lib")
        self.rpath = f"-Wl,-rpath,{self.lib}"

    def headers(self) -> list[Path]:
        return sorted(self.include.glob("bthread/*.h"))

    def pkg_config(self, *arguments: str) -> list[str]:
        return shlex.split(run("pkg-config", *arguments, PKG_CONFIG_PATH=f"{self.lib}/pkgconfig"))

    def link_lines(self) -> dict[str, list[str]]:
        """The published ways to link, by name."""
        static = self.pkg_config("--static", "--libs", "bthread")
        return {
            "plain": [f"-L{self.lib}", "-lbthread", self.rpath],
            "shared": [*self.pkg_config("--libs", "bthread"), self.rpath],
            "archive": ["-l:libbthread.a" if word == "-lbthread" else word for word in static],
            "static": ["-static", *static],
        }


class ScratchTest(unittest.TestCase):
    """Gives each test a folder outside the checkout."""

    def setUp(self) -> None:
        folder = tempfile.TemporaryDirectory(prefix="bthread-test-")
        self.addCleanup(folder.cleanup)
        self.scratch = Path(folder.name)


class InstalledTest(ScratchTest):
    """A test of the installation at $BTHREAD_PREFIX."""

    def setUp(self) -> None:
        super().setUp()
        self.installed = Installation(Path(os.environ["BTHREAD_PREFIX"]))
        self.lines = self.installed.link_lines()

    def compile(self, name: str, *options: str) -> Path:
        """Compiles one of programs/, or another file named from there."""
        compiler = [CC, "-std=c99"] if name.endswith(".c") else [CXX, "-std=c++11"]
        output = self.scratch / f"{Path(name).name}.o"
        run(*compiler, "-Wall", "-Wextra", "-pedantic", "-Werror", *options,
            f"-I{self.installed.include}", f"-I{PROJECT}/test", "-c", PROGRAMS / name, "-o", output)
        return output

    def link(self, objects: list[Path], *options: str, name: str = "program") -> Path:
        """Links with the C compiler unless an object came from C++."""
        compiler = CXX if any(path.name.endswith(".cc.o") for path in objects) else CC
        run(compiler, *objects, *options, "-o", self.scratch / name)
        return self.scratch / name
