"""Each way of getting the library gives programs that run outside the checkout.

$BTHREAD_BUILD_DIR is a finished build, with its Debian packages.
"""

import json
import os
import re
import shlex
import shutil
import unittest
from pathlib import Path

from installation import CC, CXX, PROGRAMS, PROJECT, Installation, ScratchTest, run

BUILD = Path(os.environ["BTHREAD_BUILD_DIR"])
CONSUMER = PROJECT / "test/package/consumer"
HELLO = "counted to 100\n"


def field(package: Path, name: str) -> str:
    return run("dpkg-deb", "--field", package, name).strip()


class PackageTest(ScratchTest):
    def check_pkg_config(self, installed: Installation) -> None:
        program = self.scratch / "program"
        cflags = installed.pkg_config("--cflags", "bthread")
        for name, line in installed.link_lines().items():
            with self.subTest(name):
                run(CC, "-std=c99", *cflags, PROGRAMS / "hello.c", *line, "-o", program)
                self.assertEqual(run(program), HELLO)
        for package, compiler, source in [("bthread-compat", CC, "ported.c"),
                                          ("bthread-brpc", CXX, "adapter.cc")]:
            with self.subTest(package):
                flags = installed.pkg_config("--cflags", "--libs", package)
                run(compiler, CONSUMER / source, *flags, installed.rpath, "-o", program)
                run(program)

    def check_consumer(self, how: str, *options: str, with_cxx: bool,
                       source: Path = PROJECT) -> Path:
        """Builds and runs the consumer project, and returns its build folder."""
        build = self.scratch / f"consumer-{with_cxx}"
        run("cmake", "-G", "Ninja", "-S", CONSUMER, "-B", build, f"-DHOW={how}",
            f"-DSOURCE={source}", f"-DWITH_CXX={with_cxx}", "-DCMAKE_EXPORT_COMPILE_COMMANDS=ON",
            *options, CFLAGS="", CXXFLAGS="")
        run("cmake", "--build", build)

        self.assertEqual(run(build / "hello_bthread"), HELLO)
        self.assertEqual(run(build / "hello_static"), HELLO)
        self.assertNotIn("libbthread", run("readelf", "--dynamic", build / "hello_static"))
        run(build / "ported")
        for name in ["unwinding_bthread", "unwinding_static", "adapter"] if with_cxx else []:
            run(build / name)

        # The consumer's files get an include path from us and nothing more.
        for name in "hello.c", "ported.c", "unwinding.cc":
            for seen in self.compile_options(build, name):
                leaked = [word for word in seen if not re.match(r"-(I|isystem|o$|c$)", word)]
                self.assertEqual(leaked, [])
                self.assertEqual([word for word in seen if word.endswith("/src")], [])
        self.assertIn("Total Tests: 0", run("ctest", "--test-dir", build, "--show-only"))
        self.assertNotRegex((build / "build.ninja").read_text(), r"gtest|bthread_bench|million")
        return build

    @staticmethod
    def compile_options(build: Path, name: str) -> list[list[str]]:
        """The options of each command that compiles a file of that name."""
        entries = json.loads((build / "compile_commands.json").read_text())
        return [[word for word in shlex.split(entry["command"]) if word.startswith("-")]
                for entry in entries if Path(entry["file"]).name == name]

    def test_debian_packages_work_and_name_their_dependencies(self) -> None:
        packages = {field(path, "Package"): path for path in BUILD.glob("packages/*.deb")}
        self.assertCountEqual(packages, ["libbthread1", "libbthread-dev"])
        runtime, dev = packages["libbthread1"], packages["libbthread-dev"]
        for name in "libc6", "libgcc-s1", "libstdc++6", "libgflags2", "libgoogle-glog":
            self.assertIn(name, field(runtime, "Depends"))
        for name in f"libbthread1 (= {field(runtime, 'Version')})", "libgoogle-glog-dev":
            self.assertIn(name, field(dev, "Depends"))
        run("apt-get", "install", "--simulate", runtime, dev)

        # Unpacked, not installed, so that the test changes nothing on this machine.
        root = self.scratch / "root"
        installed = Installation(root / "usr")
        run("dpkg-deb", "--extract", runtime, root)
        self.assertTrue((installed.lib / "libbthread.so.1").exists())
        self.assertFalse(installed.include.exists())
        run("dpkg-deb", "--extract", dev, root)
        self.assertTrue((installed.prefix / "share/bthread/bthread_gdb.py").exists())
        self.check_pkg_config(installed)
        self.check_consumer("find_package", f"-DCMAKE_PREFIX_PATH={root}/usr", with_cxx=False)

    def test_debug_symbols_are_apart_and_no_package_holds_a_build_path(self) -> None:
        root = self.scratch / "root"
        packages = {field(path, "Package"): path for path in BUILD.glob("packages/*deb")}
        self.assertIn("libbthread1 (= ", field(packages["libbthread1-dbgsym"], "Depends"))
        for package in packages.values():
            run("dpkg-deb", "--extract", package, root)
        installed = Installation(root / "usr")
        library = installed.lib / "libbthread.so.1"
        self.assertNotRegex(run("readelf", "--sections", "--wide", library), r"\.debug_|\.symtab")
        for path in root.rglob("*"):
            if path.is_file():
                self.assertFalse(f"{PROJECT}/".encode() in path.read_bytes(), path)

        # Without the symbols, a dump has the program's frames and no nameless ones.
        program = self.scratch / "program"
        flags = ["-g", *installed.pkg_config("--cflags", "--libs", "bthread"), installed.rpath]
        run(CXX, f"-I{PROJECT}/test", PROJECT / "test/debug/wrappers.cc", *flags, "-o", program)
        dumps = run(program)
        self.assertEqual(dumps.count("UserFunction(int) at "), 9, dumps)
        self.assertNotRegex(dumps, r"\?\?|header_detail")

        run(CC, PROJECT / "test/debug/probe.c", *flags, "-o", program)
        for folder, has_symbols in (self.scratch, False), (root / "usr/lib/debug", True):
            commands = [f"set debug-file-directory {folder}", "break all_parked", "run",
                        f"source {installed.prefix}/share/bthread/bthread_gdb.py",
                        "bthread backtrace waiters[1]"]
            stack = run("gdb", "-nx", "-batch", *(f"-ex={command}" for command in commands),
                        program, DEBUGINFOD_URLS="")
            self.assertIn("wait_at_gate (ticket=4201)", stack)
            self.assertEqual("/usr/src/libbthread/src/" in stack, has_symbols, stack)

    def test_an_installed_tree_can_be_moved(self) -> None:
        run("cmake", "--install", BUILD, "--prefix", self.scratch / "first")
        moved = (self.scratch / "first").rename(self.scratch / "second")
        for path in [*moved.rglob("*.pc"), *moved.rglob("*.cmake")]:
            self.assertNotIn(str(PROJECT), path.read_text(), path)
        self.check_pkg_config(Installation(moved))
        for with_cxx in False, True:
            self.check_consumer("find_package", f"-DCMAKE_PREFIX_PATH={moved}", with_cxx=with_cxx)

    def test_fetch_content_from_git(self) -> None:
        # A repository of its own, so that changes not yet committed are tested too.
        origin = self.scratch / "origin"
        shutil.copytree(PROJECT, origin, ignore=shutil.ignore_patterns("build", ".git"))
        git = ["git", "-C", str(origin), "-c", "user.name=test", "-c", "user.email=test@localhost"]
        run(*git, "init", "--initial-branch=main")
        run(*git, "add", ".")
        run(*git, "commit", "--no-gpg-sign", "--message=Snapshot")
        self.check_consumer("FetchContent", with_cxx=True, source=origin)

    def test_add_subdirectory_is_optimised_and_sets_no_build_type(self) -> None:
        build = self.check_consumer("add_subdirectory", with_cxx=False)
        self.assertIn("CMAKE_BUILD_TYPE:STRING=\n", (build / "CMakeCache.txt").read_text())
        self.assertIn("-O2", self.compile_options(build, "task_group.cc")[0])


if __name__ == "__main__":
    unittest.main()
