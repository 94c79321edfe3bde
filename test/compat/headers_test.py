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
WRAPPED = ["pthread.h", "semaphore.h", "signal.h", "unistd.h", "time.h", "sched.h", "errno.h"]
HEADERS = WRAPPED + ["stdlib.h", "sys/types.h"]

# With arguments for a call.
REFUSED = {
    "pthread_cancel": "0",
    "pthread_testcancel": "",
    "pthread_kill": "0, 0",
    "pthread_sigmask": "0, 0, 0",
    "pthread_attr_setsigmask_np": "0, 0",
    "pthread_attr_setstackaddr": "0, 0",
    "pthread_mutex_consistent": "0",
    "pthread_mutex_consistent_np": "0",
    "pthread_mutex_getprioceiling": "0, 0",
    "pthread_mutex_setprioceiling": "0, 0, 0",
    "sem_open": "0, 0",
    "sem_close": "0",
    "sem_unlink": "0",
    "pthread_sigqueue": "0, 0, (union sigval){0}",
}

# What may stay glibc's: calls that see none of our ids or objects, and ask for nothing we lack.
LEFT_TO_GLIBC = re.compile(
    r"""pthread_(
        [a-z]*attr_(init|destroy|get\w+)
      | attr_set(detachstate|stacksize|guardsize|scope|inheritsched)
      | mutexattr_settype | condattr_setclock | rwlockattr_setkind_np
      | [gs]etattr_default_np | [gs]etconcurrency | atfork
    )""",
    re.VERBOSE,
)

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
    return f"#define _GNU_SOURCE\n{including(WRAPPED)}void (*table[])(void) = {{\n{table}}};\n"


class CompatHeaders(unittest.TestCase):
    compat_dir = ""
    nm = ""
    compiler = ""

    def compile(self, source: str, flags: Sequence[str]) -> "subprocess.CompletedProcess[str]":
        command = [self.compiler, "-I", self.compat_dir, "-x", "c", *flags, "-"]
        return subprocess.run(command, input=source, capture_output=True, text=True, check=False)

    def symbols_needed(self, source: str, flags: Sequence[str]) -> "set[str]":
        with tempfile.TemporaryDirectory() as folder:
            output = str(Path(folder) / "program.o")
            result = self.compile(source, [*flags, "-c", "-o", output])
            self.assertEqual(result.returncode, 0, f"{self.compiler} {flags}\n{result.stderr}")
            listing = subprocess.check_output([self.nm, "-u", output], text=True)
        wanted = re.compile("thread|sem_|sleep|yield|errno")
        return {name for name in listing.split() if wanted.search(name)}

    def test_every_language_mode_and_first_header_binds_to_bthreads(self) -> None:
        for index, mode in enumerate(MODES):
            order = HEADERS[index:] + HEADERS[:index]
            source = including(order if index % 2 == 0 else order[:1] + order[:0:-1]) + PROGRAM
            self.assertEqual(self.symbols_needed(source, STRICT + mode), PROGRAM_SYMBOLS, mode)

    def test_every_function_of_glibc_is_redirected_refused_or_harmless(self) -> None:
        text = self.compile("#define _GNU_SOURCE\n" + including(WRAPPED), ["-E", "-P"]).stdout
        declared = set(re.findall(r"\b((?:pthread|sem)_\w+) \(", text)) - set(REFUSED)
        self.assertGreater(len(declared), 100)
        symbols = self.symbols_needed(taking_addresses(declared), ["-w"])
        glibcs = {name for name in symbols if not name.startswith("bthread_compat_")}
        self.assertEqual({name for name in glibcs if not LEFT_TO_GLIBC.fullmatch(name)}, set())

    def test_what_can_never_work_does_not_compile(self) -> None:
        calls = "".join(f"  {name}({arguments});\n" for name, arguments in REFUSED.items())
        source = f"#define _GNU_SOURCE\n{including(WRAPPED)}void use(void) {{\n{calls}}}\n"
        result = self.compile(source, ["-w", "-c", "-o", "/dev/null"])
        refusals = re.findall("error: .*not supported by bthread/compat: ", result.stderr)
        self.assertEqual(len(refusals), len(REFUSED), result.stderr)

    def test_program_keeps_names_that_its_feature_macros_leave_free(self) -> None:
        names = "pthread_barrier_wait pthread_tryjoin_np pthread_kill ESTOP".split()
        source = including(WRAPPED) + "".join(f"typedef int {name};\n" for name in names)
        self.assertEqual(self.symbols_needed(source, STRICT + ["-std=c99"]), set())

    def test_native_headers_need_no_second_flag(self) -> None:
        headers = sorted(Path(self.compat_dir).parent.glob("*.h"))
        native = [f"bthread/{path.name}" for path in headers if 'extern "C" {' in path.read_text()]
        source = including(native) + "int own(void) { return bthread_self() == pthread_self(); }\n"
        self.assertEqual(
            self.symbols_needed(source, STRICT + ["-std=c99", "-Wno-redundant-decls"]),
            {"bthread_self", "bthread_compat_pthread_self"},
        )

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
