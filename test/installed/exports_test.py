"""The libraries define the public API, all of it, and nothing else that a program could meet."""

import re
import unittest

from installation import PROJECT, InstalledTest, run, without_comments


class ExportsTest(InstalledTest):
    def defined(self, library: str, *options: str) -> list[str]:
        table = run("nm", "--defined-only", "--extern-only", "--demangle", *options,
                    self.installed.lib / library)
        return re.findall(r"^\w+ [^A] (.*)$", table, re.MULTILINE)

    def exported(self) -> list[str]:
        return self.defined("libbthread.so", "--dynamic")

    def header_text(self) -> str:
        headers = self.installed.include.glob("bthread/**/*.h")
        return "".join(without_comments(header.read_text()) for header in headers)

    def test_every_export_is_a_flag_or_is_declared_in_a_public_header(self) -> None:
        public = set(re.findall(r"\w+", self.header_text())) | {"bthread_debug_layout"}
        public |= {f"bthread_compat_{name}" for name in public}  # Those headers paste the prefix.
        former = (PROJECT / "src/compat/former_symbols.cc").read_text()  # For older programs.
        public |= set(re.findall(r"bthread_compat_\w+", former))
        for symbol in self.exported():
            name, version = symbol.split("@@")
            name = re.sub(r"^(typeinfo|typeinfo name|vtable) for |\[abi:\w+\]|[(<].*|~", "", name)
            with self.subTest(symbol):
                is_private = name.startswith("bthread_private_")
                self.assertEqual(version, "BTHREAD_PRIVATE_1" if is_private else "BTHREAD_1")
                if not is_private and not re.fullmatch(r"(bthread::)?fL[BISU]::FLAGS_\w+", name):
                    self.assertRegex(name, r"^(bthread(_|::)|ESTOP$|get_thread_local_keytable_)")
                    self.assertEqual(set(re.findall(r"\w+", name)) - public, set())

    def test_every_declared_function_is_in_both_libraries(self) -> None:
        pattern = r"^\s*BTHREAD_(?:FAST_)?API\s+(?:__attribute__\(\(\w+\)\))?[^(;]*?(\w+)\("
        declared = set(re.findall(pattern, self.header_text(), re.MULTILINE))
        self.assertLessEqual({"bthread_exit", "butex_wait", "bthread_read"}, declared)
        for symbols in self.exported(), self.defined("libbthread.a"):
            self.assertEqual(declared - set(re.findall(r"\w+", " ".join(symbols))), set())

    def test_no_pthread_function_is_defined(self) -> None:
        symbols = self.exported() + self.defined("libbthread.a")
        self.assertEqual([name for name in symbols if re.match(r"(pthread|sem)_", name)], [])

    def test_the_shared_library_is_versioned_and_stays_loaded(self) -> None:
        tables = run("readelf", "--wide", "--dynamic", "--segments",
                     self.installed.lib / "libbthread.so", LC_ALL="C")
        self.assertIn("soname: [libbthread.so.1]", tables)
        self.assertIn("NODELETE", tables)
        self.assertRegex(tables, r"GNU_STACK.* RW ")
        self.assertEqual(re.findall(r"Shared library: \[(.*)\]", tables)[0], "libgcc_s.so.1")


if __name__ == "__main__":
    unittest.main()
