"""Every public header compiles alone, in each language that it is for, and keeps to itself."""

import re
import unittest

from installation import CC, CXX, InstalledTest, run

C_HEADERS = ["bthread.h", "types.h", "errno.h", "unstable.h", "id.h", "butex.h", "io.h", "debug.h",
             "scope.h", "signals.h"]
CXX_STANDARDS = ["c++11", "c++14", "c++17", "c++20"]


def includes(*names: str) -> str:
    return "".join(f"#include <bthread/{name}>\n" for name in names)


class HeadersTest(InstalledTest):
    def check(self, standard: str, source: str, *options: str) -> str:
        language = [CXX, "-x", "c++"] if "++" in standard else [CC, "-x", "c"]
        return run(*language, f"-std={standard}", "-Wall", "-Wextra", "-pedantic", "-Werror",
                   f"-I{self.installed.include}", *(options or ["-fsyntax-only"]), "-", text=source)

    def every_header(self) -> str:
        return includes(*(header.name for header in self.installed.headers()))

    def test_c_headers_compile_alone_as_c(self) -> None:
        for name in C_HEADERS:
            for standard in ["c99", "c11"]:
                with self.subTest(name, standard=standard):
                    self.check(standard, includes(name, name))

    def test_every_header_compiles_alone_as_cxx(self) -> None:
        for header in self.installed.headers():
            for standard in CXX_STANDARDS:
                with self.subTest(header.name, standard=standard):
                    self.check(standard, includes(header.name, header.name))

    def test_headers_compile_with_private_made_public(self) -> None:
        source = "#include <bits/stdc++.h>\n#define private public\n" + self.every_header()
        for standard in CXX_STANDARDS:
            with self.subTest(standard):
                self.check(standard, source, "-fsyntax-only", "-Wno-keyword-macro")

    def test_headers_leave_the_names_of_brpc_and_glog_alone(self) -> None:
        text = self.check("c++17", self.every_header(), "-E", "-dD")
        macros = r"^#define (?:LOG|CHECK|berror|DISALLOW_\w*|BAIDU_\w*)\b"
        others = r"\bnamespace (?:butil|bvar)\b|/glog/|/gflags/"
        self.assertEqual(re.findall(f"{macros}|{others}", text, re.MULTILINE), [])

    def test_headers_bring_in_those_that_programs_count_on(self) -> None:
        promises = {
            "bthread.h": ["bthread/mutex.h", "bthread/condition_variable.h", "bthread/id.h",
                          "bthread/errno.h", "iostream", "pthread.h", "sys/socket.h"],
            "unstable.h": ["bthread/errno.h"],
            "countdown_event.h": ["bthread/bthread.h"],
            "rwlock.h": ["bthread/bthread.h"],
            "execution_queue.h": ["bthread/bthread.h", "bthread/butex.h"],
            "timer_thread.h": ["bthread/mutex.h"],
            "singleton_on_bthread_once.h": ["bthread/bthread.h"],
        }
        for name, promised in promises.items():
            files = self.check("c++11", includes(name), "-M").split()
            for other in promised:
                with self.subTest(name, brings=other):
                    self.assertTrue(any(file.endswith(f"/{other}") for file in files))


if __name__ == "__main__":
    unittest.main()
