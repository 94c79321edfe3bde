"""Gives what the library writes to the real readers: gdb, pprof, perf and Prometheus' parser.

Usage: tools_test.py PROBE [EMULATOR...]
"""

from __future__ import annotations

import json
import os
import re
import resource
import shutil
import subprocess
import sys
import tempfile
import time
import unittest
from pathlib import Path

PROBE = str(Path(sys.argv[1]).resolve())
EMULATOR = sys.argv[2:]
PROJECT = Path(__file__).resolve().parents[2]
EXTENSION = PROJECT / "tools/gdb/bthread_gdb.py"
GDB = "gdb-multiarch" if EMULATOR else "gdb"
TIMEOUT = 100

INSPECTION = [
    "echo [list]\\n",
    "bthread list",
    "echo [scope]\\n",
    "output scope",
    "echo \\n[one]\\n",
    "bthread backtrace waiters[1]",
    "echo [all]\\n",
    "bthread backtrace all",
    "echo [select]\\n",
    "bthread select waiters[2]",
    "print on_stack",
    "print ticket",
    "bthread backtrace spinner",
    "up",
    "echo [selected]\\n",
    "backtrace",
    "echo [none]\\n",
    "bthread select none",
    "backtrace",
    "echo [end]\\n",
]

PARSE_METRICS = """
import json
from prometheus_client.parser import text_string_to_metric_families as parse
print(json.dumps([[family.type, sample.name, sample.labels, sample.value]
                  for family in parse(open("metrics", encoding="utf-8").read())
                  for sample in family.samples]))
"""


def section(output: str, name: str) -> str:
    return re.split(r"^\[\w+\]$", output.partition(f"[{name}]\n")[2], flags=re.M)[0]


def functions(backtrace: str) -> list[str]:
    return re.findall(r"^#\d+ +(?:0x\w+ in )?([^\s(]+)", backtrace, flags=re.M)


def allow_cores() -> None:
    limit = resource.getrlimit(resource.RLIMIT_CORE)[1]
    resource.setrlimit(resource.RLIMIT_CORE, (limit, limit))


class ToolTest(unittest.TestCase):
    def setUp(self) -> None:
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        self.folder = Path(folder.name)
        # Few workers keep core files small.
        self.environment = {**os.environ, "FLAGS_bthread_concurrency": "4", "DEBUGINFOD_URLS": ""}

    def run_tool(self, *command: str, timeout: int = TIMEOUT) -> str:
        result = subprocess.run(
            command,
            cwd=self.folder,
            env=self.environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            timeout=timeout,
            check=False,
        )
        return result.stdout


@unittest.skipUnless(shutil.which(GDB), f"needs {GDB}")
class GdbTest(ToolTest):
    def gdb(self, *commands: str) -> str:
        setup = [f"source {EXTENSION}"]
        if EMULATOR:
            setup.append(f"set sysroot {EMULATOR[EMULATOR.index('-L') + 1]}")
            paths = [word.partition("=")[2] for word in EMULATOR if "LD_LIBRARY_PATH" in word]
            paths.append(str(Path(PROBE).parents[2]))
            setup.append(f"set solib-search-path {':'.join(paths)}")
        options = [word for command in [*setup, *commands] for word in ("-ex", command)]
        output = self.run_tool(GDB, "-nx", "-batch", *options, PROBE)
        if "ptrace: Operation not permitted" in output:
            self.skipTest("ptrace is not allowed here")
        self.assertFalse("Python Exception" in output, output)
        return output

    def stop_at(self, place: str) -> list[str]:
        """The commands that start the probe and run it to a breakpoint."""
        if not EMULATOR:
            return [f"break {place}", "run"]
        socket = self.folder / "gdb.socket"
        emulator = subprocess.Popen([*EMULATOR, "-g", str(socket), PROBE], env=self.environment)
        self.addCleanup(emulator.wait)
        self.addCleanup(emulator.kill)
        while not socket.exists():
            self.assertIsNone(emulator.poll())
            time.sleep(0.01)
        return [f"target remote {socket}", f"break {place}", "continue"]

    def check_inspection(self, output: str) -> None:
        listing = section(output, "list")
        self.assertEqual(len(listing.splitlines()), 5, output)
        waiters = re.findall(r'bthread (\d+) "waiter" tag 0 <waiter>: waiting for mutex', listing)
        self.assertEqual(len(waiters), 3, output)
        joined = re.search(r'"a\\"\\\\\\n\\x1b\\xffz".* waiting for join of bthread (\d+)', listing)
        self.assertIn(joined and joined[1], waiters, output)
        self.assertRegex(listing, r'"spinner" tag 0 <spin>: running on thread \d')
        scopes = re.findall(r"; in scope (\d+)", listing)
        self.assertEqual(scopes, section(output, "scope").split(), output)

        for name in ("one", "selected"):
            frames = functions(section(output, name))
            self.assertEqual(frames[frames.index("wait_at_gate") + 1], "waiter", output)
            self.assertNotIn("all_parked", frames)
        self.assertIn("ticket=4201", section(output, "one").replace("ticket@entry=", ""))
        stacks = [functions(stack) for stack in section(output, "all").split("\nbthread ")[1:]]
        self.assertEqual(len(stacks), 5, output)
        self.assertEqual(sum("spin" in frames for frames in stacks), 1, output)
        self.check_ends_at_entry(stacks, output)

        self.assertRegex(section(output, "select"), r"\$1 = 4203\n\$2 = 4202\n")
        self.assertRegex(section(output, "select"), r"in waiter \(.*\n.*wait_at_gate.*\n$")
        self.assertEqual(functions(section(output, "none"))[-1], "main", output)

    def check_ends_at_entry(self, stacks: list[list[str]], output: str) -> None:
        self.assertEqual({frames[-1] for frames in stacks}, {"bthread_fcontext_base"}, output)
        self.assertNotIn("Backtrace stopped", output)

    def test_live_process_is_inspected_and_then_runs_to_its_end(self) -> None:
        leave_selected = "bthread select waiters[0]"
        output = self.gdb(*self.stop_at("all_parked"), *INSPECTION, leave_selected, "continue")
        self.check_inspection(output)
        self.assertIn("exited normally", output)

    def test_core_left_by_a_crash_is_inspected(self) -> None:
        subprocess.run(
            [*EMULATOR, PROBE, "abort"],
            cwd=self.folder,
            env=self.environment,
            preexec_fn=allow_cores,
            timeout=TIMEOUT,
            check=False,
        )
        cores = list(self.folder.glob("qemu_*.core" if EMULATOR else "core*"))
        if not cores:
            self.skipTest("core files are off, or go elsewhere")
        self.check_inspection(self.gdb(f"core-file {cores[0]}", *INSPECTION))

    @unittest.skipIf(EMULATOR, "gcore needs a native process")
    def test_core_from_gcore_is_inspected_without_guard_regions(self) -> None:
        self.environment["FLAGS_bthread_use_guard_regions"] = "false"
        self.environment["MALLOC_ARENA_MAX"] = "1"  # gcore writes out all that is reserved.
        self.gdb(*self.stop_at("all_parked"), "gcore made.core")
        self.check_inspection(self.gdb("core-file made.core", *INSPECTION))

    @unittest.skipIf(EMULATOR, "needs the native strip")
    def test_stripped_library_will_do(self) -> None:
        library = re.search(r"(libbthread\S+) => (\S+)", self.run_tool("ldd", PROBE))
        assert library is not None
        self.run_tool("strip", "-o", library[1], library[2])
        preload = f"set environment LD_PRELOAD {self.folder / library[1]}"
        output = self.gdb(preload, *self.stop_at("all_parked"), *INSPECTION)
        self.assertNotIn("bthread::internal", output)
        self.assertRegex(section(output, "select"), r"\$1 = 4203\n\$2 = 4202\n")

    def test_mistakes_get_an_explanation(self) -> None:
        output = self.gdb(
            "bthread list", *self.stop_at("main"), "bthread list", "bthread select 12345"
        )
        self.assertIn("There is no process", output)
        self.assertIn("No bthreads.", output)
        self.assertIn("There is no live bthread 12345.", output)


class DumpTest(ToolTest):
    def stacks(self, program: Path) -> list[list[str]]:
        dumps = re.split(r"^ *bthread \d+.*\n", self.run_tool(*EMULATOR, str(program)), flags=re.M)
        stacks = [dump.splitlines() for dump in dumps if "#0" in dump]
        self.assertEqual(len(stacks), 9, dumps)
        return stacks

    def test_stacks_end_in_the_function_that_the_program_started(self) -> None:
        for level in "O0", "O2":
            for stack in self.stacks(Path(PROBE).with_name(f"debug_wrappers_{level}")):
                self.assertRegex(stack[-1], r"wrappers\.cc:\d+$", stack)

    @unittest.skipIf(EMULATOR, "needs the native strip")
    def test_at_most_one_wrapper_stays_without_debug_information(self) -> None:
        for level in "O0", "O2":
            self.run_tool("strip", "--strip-debug", "-o", level,
                          str(Path(PROBE).with_name(f"debug_wrappers_{level}")))
            for stack in self.stacks(self.folder / level):
                self.assertLessEqual(sum("bthread::" in line for line in stack), 1, stack)
                self.assertIn("UserFunction", "".join(stack))


class MetricsTest(ToolTest):
    def test_prometheus_parses_the_metrics(self) -> None:
        # The distribution's module may not be visible to the Python that runs this test.
        pythons = [python for python in (sys.executable, "/usr/bin/python3") if shutil.which(python)
                   and self.run_tool(python, "-c", "import prometheus_client") == ""]
        if not pythons:
            self.skipTest("needs python3-prometheus-client")
        text = self.run_tool(*EMULATOR, PROBE, "metrics")
        (self.folder / "metrics").write_text(text, "utf-8")
        parsed = self.run_tool(pythons[0], "-c", PARSE_METRICS)
        self.assertTrue(parsed.startswith("["), parsed)
        samples = json.loads(parsed)
        self.assertEqual(len(samples), len(re.findall(r"^bthread_", text, flags=re.M)))
        self.assertEqual({sample[0] for sample in samples}, {"gauge", "counter", "histogram"})
        self.assertIn(["gauge", "bthread_live", {"tag": "0"}, 5], samples)
        self.assertIn(["gauge", "bthread_live_by_name", {"name": "waiter"}, 3], samples)
        self.assertTrue(any(sample[2].get("name", "").startswith('a"\\\n') for sample in samples))

    def test_the_manual_shows_what_the_example_prints(self) -> None:
        manual = (PROJECT / "docs/debugging.md").read_text("utf-8")
        shown = re.search(r"debugging grow \| grep -E '(.*?)'\n(.*?)```", manual, flags=re.S)
        assert shown is not None
        example = Path(PROBE).parents[2] / "examples/debugging"
        lines = self.run_tool(*EMULATOR, str(example), "grow").splitlines()
        self.assertEqual([line for line in lines if re.search(shown[1], line)],
                         shown[2].splitlines())
        for name in re.findall(r"^# TYPE bthread_(\w+)", "\n".join(lines), flags=re.M):
            self.assertIn(f"`{name}`", manual)


class TimelineTest(ToolTest):
    def test_timeline_is_json_with_a_track_for_each_worker(self) -> None:
        self.run_tool(*EMULATOR, PROBE, "record", "mutex")
        events = json.loads((self.folder / "timeline.json").read_text("utf-8"))["traceEvents"]
        tracks = {event["tid"] for event in events if event["name"] == "thread_name"}
        slices = [event for event in events if event["ph"] == "X"]
        self.assertEqual({event["name"] for event in slices}, {'a"\\\n\x1b\\xff\u00e9'})
        self.assertLessEqual({event["tid"] for event in slices}, tracks)
        reasons = [event["args"]["reason"] for event in slices]
        self.assertEqual(reasons.count("sleep"), 8 * 10 * 3)
        self.assertEqual(reasons.count("ended"), 8)
        self.assertIn("mutex", reasons)
        for track in tracks:
            runs = sorted((e["ts"], e["ts"] + e["dur"]) for e in slices if e["tid"] == track)
            for earlier, later in zip(runs, runs[1:]):
                self.assertLessEqual(round(earlier[1], 3), later[0])


@unittest.skipIf(EMULATOR, "needs a native process")
class ProfilerTest(ToolTest):
    @unittest.skipUnless(shutil.which("google-pprof"), "needs google-pprof")
    def test_planted_hot_lock_comes_out_on_top(self) -> None:
        for kind in ("mutex", "rwlock", "semaphore"):
            with self.subTest(kind):
                self.run_tool(PROBE, "record", kind)
                report = self.run_tool("google-pprof", "--text", PROBE, "locks.prof")
                self.assertRegex(report, rf"Total: .* seconds\n.*% use_{kind}\n")

    @unittest.skipUnless(shutil.which("go"), "needs Go")
    def test_go_pprof_reads_the_contention_profile(self) -> None:
        self.run_tool(PROBE, "record", "mutex")
        # A recent Go compiles pprof when it is first used.
        report = self.run_tool("go", "tool", "pprof", "-top", PROBE, "locks.prof", timeout=400)
        self.assertRegex(report, r"Type: delay\n(.*\n)*.* cum%\n.*% +use_mutex\n")

    @unittest.skipUnless(shutil.which("perf"), "needs perf")
    def test_perf_call_chains_end_at_the_entry(self) -> None:
        for method in "dwarf,1024", "fp":
            options = ["-N", "-e", "cpu-clock:u", "-F", "200", "--call-graph", method]
            log = self.run_tool("perf", "record", "-o", "perf.data", *options, PROBE, "burn")
            if "Captured and wrote" not in log:
                self.skipTest("perf cannot record here")
            script = self.run_tool("perf", "script", "-i", "perf.data", "--no-inline", "-Fip,sym")
            chains = [sample.split() for sample in script.split("\n\n") if " burn\n" in sample]
            self.assertEqual({chain[-1] for chain in chains}, {"bthread_fcontext_base"},
                             (method, chains[:1]))


if __name__ == "__main__":
    unittest.main(argv=sys.argv[:1], verbosity=2)
