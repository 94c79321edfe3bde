"""Programs work through every published link line, from before main() until after it."""

import re
import unittest
from pathlib import Path
from typing import Callable

from installation import PROGRAMS, PROJECT, InstalledTest, run


class LinkingTest(InstalledTest):
    def on_every_line(self, objects: list[Path], check: Callable[[Path], object],
                      *libraries: str) -> None:
        for name, line in self.lines.items():
            with self.subTest(name):
                program = self.link(objects, *line, *libraries)
                is_shared = "libbthread.so" in run("readelf", "--dynamic", program)
                self.assertEqual(is_shared, name in ("plain", "shared"))
                check(program)

    def test_a_c99_program_runs(self) -> None:
        self.on_every_line([self.compile("hello.c")],
                           lambda program: self.assertEqual(run(program), "counted to 100\n"))

    def test_every_name_of_the_api_links(self) -> None:
        self.on_every_line([self.compile("every_name.cc")], run)

    def test_a_program_with_another_string_type_links_and_passes_texts(self) -> None:
        self.on_every_line([self.compile("id_texts.cc", "-D_GLIBCXX_USE_CXX11_ABI=0")], run)
        run(self.link([self.compile("every_name.cc", "-D_GLIBCXX_USE_CXX11_ABI=0")],
                      *self.lines["shared"]))

    def test_programs_built_with_libcxx_run(self) -> None:
        program = self.scratch / "program"
        clang = ["clang++", "-std=c++11", "-stdlib=libc++", "-o", str(program)]
        try:
            run(*clang, "-x", "c++", "-", text="#include <string>\nint main() {}")
        except (AssertionError, FileNotFoundError):
            self.skipTest("needs clang++ and libc++")
        c_frame = self.compile("c_frame.c")
        for name in "id_texts.cc", "every_name.cc", "unwinding.cc":
            with self.subTest(name):
                run(*clang, f"-I{self.installed.include}", f"-I{PROJECT}/test", PROGRAMS / name,
                    c_frame, *self.lines["shared"])
                run(program)

    def test_linking_starts_no_thread_and_prints_nothing(self) -> None:
        def check(program: Path) -> None:
            self.assertEqual(run(program), "")
            self.assertEqual(run(program, FLAGS_bthread_concurrency="12", FLAGS_cpu_set="x"), "")
        self.on_every_line([self.compile("idle.c")], check)

    def test_exceptions_and_exits_unwind_through_c_frames(self) -> None:
        self.on_every_line([self.compile("unwinding.cc"), self.compile("c_frame.c")], run)

    def test_exits_run_the_cleanups_of_a_c_program(self) -> None:
        self.on_every_line([self.compile("cleanups.c", "-fexceptions")], run)

    def test_the_library_works_before_and_after_main(self) -> None:
        def check(program: Path) -> None:
            self.assertEqual(run(program, FLAGS_bthread_concurrency="13", FLAGS_cpu_set=""),
                             "before 13\nmain 13\nafter 13\n")
            output = run(program, FLAGS_bthread_concurrency="3")
            self.assertEqual(len(re.findall(r'bthread_concurrency refuses "3"', output)), 1)
            self.assertRegex(output, r"after \d+\n$")
        self.on_every_line([self.compile("outside_main.cc")], check)

    def test_flags_can_be_declared_and_parsed(self) -> None:
        exports = run("nm", "--dynamic", "--demangle", self.installed.lib / "libbthread.so")
        flags = re.findall(r" [^U] \S*::FLAGS_(\w+)", exports)

        def check(program: Path) -> None:
            listed = run(program, "--bthread_concurrency=6", "--stack_size_small=65536",
                         "--notask_group_set_worker_name", "--key_table_list_size=7")
            self.assertEqual(set(flags) - set(listed.split()), set())
            self.assertIn("bthread_concurrency refuses",
                          run(program, "--bthread_concurrency=2", fails=True))
        self.on_every_line([self.compile("flags.cc")], check, "-lgflags")

    def test_a_plugin_that_uses_bthreads_can_be_loaded_and_unloaded(self) -> None:
        plugin = self.link([self.compile("hello.c", "-fPIC", "-Dmain=hello")], "-shared",
                           *self.lines["shared"], name="plugin.so")
        host = self.link([self.compile("plugin_host.c")], "-ldl", "-pthread")
        self.assertEqual(run(host, plugin), "counted to 100\n" * 6)


if __name__ == "__main__":
    unittest.main()
