#!/usr/bin/env python3
"""Compiles programs against the compat headers. Usage: headers_test.py COMPAT_DIR NM COMPILER..."""

import re
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path
from typing import Iterable, Sequence

STRICT = ["-Wall", "-Wextra", "-pedantic", "-Wshadow", "-Wredundant-decls", "-Wundef", "-Werror"]
THREAD_HEADERS = "pthread.h semaphore.h signal.h unistd.h time.h sched.h errno.h".split()
HEADERS = THREAD_HEADERS + ["stdlib.h", "sys/types.h"]

# What may stay glibc's: calls that see none of our ids, and work on our objects as they are.
LEFT_TO_GLIBC = re.compile(
    r"""pthread_(
        [a-z]*attr_\w+ | [gs]etattr_default_np | [gs]etconcurrency | atfork
      | mutex_(consistent|[gs]etprioceiling) | spin_(init|destroy|unlock)
    ) | sem_(open|close|unlink|destroy|getvalue)""",
    re.VERBOSE,
)

# Withdrawn from POSIX, or other names for functions that the cases call. glibc warns of each.
DEPRECATED = re.compile(
    r"pthread_(attr_[gs]etstackaddr|yield|mutex_consistent_np|mutexattr_[gs]etrobust_np)"
)

# The calls that _FORTIFY_SOURCE checks, with a size that is known to fit and with one that is not.
CHECKED_CALLS = """
char buffer[8];
struct pollfd fds[2];
sigjmp_buf place;
#define CALLS(bytes, count) \\
  (read(0, buffer, bytes) + pread(0, buffer, bytes, 0) + recv(0, buffer, bytes, 0) + \\
   recvfrom(0, buffer, bytes, 0, 0, 0) + poll(fds, count, 0) + ppoll(fds, count, 0, 0) + \\
   pread64(0, buffer, bytes, 0))
long known(void) { return CALLS(8, 2); }
long unknown(size_t size) { return CALLS(size, size); }
long allocated(char* buffer, struct pollfd* fds, size_t size) { return CALLS(size, size); }
void jump(void) { siglongjmp(place, 1); }
"""

LIBRARY_MODES = [
    ["-D_GNU_SOURCE"],
    ["-D_GNU_SOURCE", "-O2", "-D_FORTIFY_SOURCE=2"],
    ["-D_GNU_SOURCE", "-O2", "-D_FORTIFY_SOURCE=3", "-D_FILE_OFFSET_BITS=64"],
    ["-D_GNU_SOURCE", "-D_FILE_OFFSET_BITS=64"],
    ["-std=c99", "-D_POSIX_C_SOURCE=200112L"],
    ["-std=c99", "-D_XOPEN_SOURCE=600", "-O2", "-D_FORTIFY_SOURCE=2", "-D_FILE_OFFSET_BITS=64"],
    ["-std=gnu99", "-D_XOPEN_SOURCE=700"],
]

THREAD_LOCALS = """
static __thread int first;
_Thread_local int second;
int third(void) { static __thread int local; return ++local + ++first; }
"""

# C89, and needs no feature-test macro.
PROGRAM = """
struct shared { char before; pthread_mutex_t mutex; pthread_cond_t cond; int sleep; };
static struct shared shared = {0, PTHREAD_MUTEX_INITIALIZER, PTHREAD_COND_INITIALIZER, 0};
typedef char keeps_glibc_size[sizeof(pthread_mutex_t) == __SIZEOF_PTHREAD_MUTEX_T ? 1 : -1];
static void unlock(void* mutex) { pthread_mutex_unlock((pthread_mutex_t*)mutex); }
int (*lock)(pthread_mutex_t*) = pthread_mutex_lock;
static void* run(void* sem) {
  lock(&shared.mutex);
  pthread_cleanup_push(unlock, &shared.mutex);
  pthread_cleanup_push(unlock, &shared.mutex);
  if (sem_wait((sem_t*)sem) != 0 && errno != EINTR) goto out;
  shared.sleep = (int)sleep(1) + sched_yield();
out:
  pthread_cleanup_pop(0);
  pthread_cleanup_pop(1);
  pthread_exit(NULL);
}
int main(void) {
  pthread_t thread;
  pthread_create(&thread, NULL, run, NULL);
  return errno = pthread_join(thread, NULL);
}
"""
PROGRAM_SYMBOLS = {"bthread_errno_location"} | {
    "bthread_compat_" + name
    for name in """pthread_mutex_lock pthread_mutex_unlock cleanup_push cleanup_pop sem_wait sleep
    sched_yield pthread_exit pthread_create pthread_join""".split()
}

MODES = [
    ["-std=c89"],
    ["-std=gnu89", "-O2", "-D_GNU_SOURCE"],
    ["-std=c99", "-D_POSIX_C_SOURCE=199309L"],
    ["-std=c99", "-O2", "-D_XOPEN_SOURCE=500"],
    ["-std=gnu99", "-fexceptions", "-D_POSIX_C_SOURCE=200112L"],
    ["-std=c11", "-D_XOPEN_SOURCE=700", "-pthread"],
    ["-std=c17", "-O2", "-D_DEFAULT_SOURCE", "-D_FORTIFY_SOURCE=2"],
    ["-std=gnu17", "-O2"],
    ["-std=gnu17", "-D_GNU_SOURCE", "-D_FILE_OFFSET_BITS=64"],
]


def including(headers: Iterable[str]) -> str:
    return "".join(f"#include <{header}>\n" for header in headers)


def taking_addresses(names: Iterable[str]) -> str:
    table = "".join(f"(void (*)(void)){name},\n" for name in sorted(names))
    return f"void (*table[])(void) = {{\n{table}}};\n"


class CompatHeaders(unittest.TestCase):
    compat_dir = ""
    nm = ""
    compiler = ""

    def compile(self, source: str, flags: Sequence[str]) -> "subprocess.CompletedProcess[str]":
        command = [self.compiler, "-I", self.compat_dir, "-x", "c", *flags, "-"]
        return subprocess.run(command, input=source, capture_output=True, text=True, check=False)

    def symbols_needed(
        self, source: str, flags: Sequence[str], wanted: str = "thread|sem_|sleep|yield|errno"
    ) -> "set[str]":
        with tempfile.TemporaryDirectory() as folder:
            output = str(Path(folder) / "program.o")
            result = self.compile(source, [*flags, "-c", "-o", output])
            self.assertEqual(result.returncode, 0, f"{self.compiler} {flags}\n{result.stderr}")
            listing = subprocess.check_output([self.nm, "-u", output], text=True)
        return {name for name in listing.split() if re.search(wanted, name)}

    def functions_declared(self, source: str, flags: Sequence[str]) -> "set[str]":
        text = self.compile(source, [*flags, "-E", "-P"]).stdout
        return set(re.findall(r"\bextern [^;(){}]*?(\w+) \(", text))

    def thread_functions(self, headers: Iterable[str]) -> "set[str]":
        declared = self.functions_declared(including(headers), ["-D_GNU_SOURCE"])
        names = {name for name in declared if name.startswith(("pthread_", "sem_"))}
        self.assertGreater(len(names), 100)
        return names

    def wrapped_headers(self) -> "list[str]":
        root = Path(self.compat_dir)
        paths = [*root.glob("*.h"), *root.glob("sys/*.h")]
        return sorted(str(path.relative_to(root)) for path in paths)

    def test_every_language_mode_and_first_header_binds_to_bthreads(self) -> None:
        for index, mode in enumerate(MODES):
            order = HEADERS[index:] + HEADERS[:index]
            source = including(order if index % 2 == 0 else order[:1] + order[:0:-1]) + PROGRAM
            self.assertEqual(self.symbols_needed(source, STRICT + mode), PROGRAM_SYMBOLS, mode)

    def test_every_function_of_glibc_is_redirected_or_harmless(self) -> None:
        source = including(THREAD_HEADERS) + taking_addresses(self.thread_functions(THREAD_HEADERS))
        symbols = self.symbols_needed(source, ["-w", "-D_GNU_SOURCE"])
        glibcs = {name for name in symbols if not name.startswith("bthread_compat_")}
        self.assertEqual({name for name in glibcs if not LEFT_TO_GLIBC.fullmatch(name)}, set())

    def test_every_function_of_glibc_has_a_case(self) -> None:
        cases = "".join(path.read_text() for path in Path(__file__).parent.glob("*.c"))
        code = re.sub(r"/\*.*?\*/", "", cases, flags=re.DOTALL)
        unused = self.thread_functions(THREAD_HEADERS) - set(re.findall(r"\w+", code))
        self.assertEqual({name for name in unused if not DEPRECATED.fullmatch(name)}, set())

    def test_no_mode_binds_a_redirected_call_to_glibc(self) -> None:
        headers = self.wrapped_headers()
        text = "".join(Path(self.compat_dir, header).read_text() for header in headers)
        redirected = set(re.findall(r"^BTHREAD_COMPAT_REDIRECT(?:_TO)?\((\w+)", text, re.MULTILINE))
        for mode in LIBRARY_MODES:
            names = redirected & self.functions_declared(including(headers), mode)
            self.assertGreater(len(names), 80, mode)
            source = including(headers) + taking_addresses(names)
            symbols = self.symbols_needed(source, ["-w", *mode], "^(?!_GLOBAL)..")
            self.assertEqual({name for name in symbols if "bthread_" not in name}, set(), mode)

    def test_fortified_calls_keep_their_checks(self) -> None:
        source = including(self.wrapped_headers()) + CHECKED_CALLS
        wanted = "read|recv|poll|jmp"
        for level in "2", "3":
            for bits in "-U_FILE_OFFSET_BITS", "-D_FILE_OFFSET_BITS=64":
                mode = ["-w", "-O2", "-D_GNU_SOURCE", "-D_FORTIFY_SOURCE=" + level, bits]
                # Which calls are checked depends on the compiler, so glibc's own headers are asked.
                glibcs = self.symbols_needed(source, [*mode, "-idirafter", self.compat_dir], wanted)
                self.assertIn("__longjmp_chk", glibcs)
                ours = {"bthread_compat_" + name.lstrip("_").replace("64", "") for name in glibcs}
                self.assertEqual(self.symbols_needed(source, mode, wanted), ours, mode)

    def test_each_thread_local_is_warned_of_unless_a_switch_settles_it(self) -> None:
        source = including(["stdlib.h"]) + THREAD_LOCALS
        result = self.compile(source, ["-fsyntax-only"])
        self.assertEqual(len(re.findall("warning: under bthread/compat", result.stderr)), 3)
        self.assertEqual(result.returncode, 0, result.stderr)
        switches = {"WORKER_LOCALS": set(), "KERNEL_THREADS": {"bthread_compat_use_kernel_threads"}}
        for switch, symbols in switches.items():
            flags = [*STRICT, "-DBTHREAD_COMPAT_" + switch]
            self.assertEqual(self.symbols_needed(source, flags), symbols)

    def test_program_keeps_names_that_its_feature_macros_leave_free(self) -> None:
        names = "pthread_barrier_wait pthread_tryjoin_np pthread_kill ESTOP".split()
        source = including(THREAD_HEADERS) + "".join(f"typedef int {name};\n" for name in names)
        self.assertEqual(self.symbols_needed(source, STRICT + ["-std=c99"]), set())

    def test_variable_may_be_named_sigset(self) -> None:
        source = including(["signal.h"]) + "extern sigset_t sigset;\nvoid* use = &sigset;\n"
        self.assertEqual(self.symbols_needed(source, STRICT, "sigset"), {"sigset"})

    def test_signal_calls_are_ours_without_their_header(self) -> None:
        calls = "int use(void) { return pthread_kill(0L, 0) + pthread_sigmask(0, NULL, NULL); }\n"
        self.assertEqual(
            self.symbols_needed(including(["pthread.h"]) + calls, ["-w", "-std=gnu89"]),
            {"bthread_compat_pthread_kill", "bthread_compat_pthread_sigmask"},
        )

    def test_native_headers_need_no_second_flag(self) -> None:
        headers = sorted(Path(self.compat_dir).parent.glob("*.h"))
        native = [f"bthread/{path.name}" for path in headers if 'extern "C" {' in path.read_text()]
        source = including(native) + "int own(void) { return bthread_self() == pthread_self(); }\n"
        self.assertEqual(
            self.symbols_needed(source, STRICT + ["-std=c99", "-Wno-redundant-decls"]),
            {"bthread_self", "bthread_compat_pthread_self"},
        )

    def test_cxx_and_assembler_can_include_the_other_headers(self) -> None:
        for header in "stdio.h", "sys/socket.h":
            result = self.compile(including([header]), ["-x", "c++", "-Werror", "-fsyntax-only"])
            self.assertEqual(result.returncode, 0, result.stderr)
        # glibc's own stdio.h is no assembler, so that can only be preprocessed.
        for header, step in ("stdio.h", "-E"), ("sys/socket.h", "-E"), ("errno.h", "-c"):
            flags = ["-x", "assembler-with-cpp", "-Werror", step, "-o", "/dev/null"]
            result = self.compile(including([header]), flags)
            self.assertEqual(result.returncode, 0, result.stderr)

    def test_cxx_is_told_why_not(self) -> None:
        result = self.compile(including(["pthread.h"]), ["-x", "c++", "-E"])
        self.assertNotEqual(result.returncode, 0)
        self.assertIn("bthread/compat is for C only", result.stderr)


def main() -> int:
    CompatHeaders.compat_dir, CompatHeaders.nm, *compilers = sys.argv[1:]
    passed = True
    for compiler in compilers:
        CompatHeaders.compiler = compiler
        suite = unittest.defaultTestLoader.loadTestsFromTestCase(CompatHeaders)
        passed &= unittest.TextTestRunner().run(suite).wasSuccessful()
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
