"""Every C and C++ block in the documents compiles, and links if it is a whole program."""

import re
import unittest

from installation import CC, CXX, PROJECT, InstalledTest, run

BLOCK = re.compile(r"^ *```(c|cpp|c\+\+|cc)\n(.*?)^ *```", re.MULTILINE | re.DOTALL)


class SnippetsTest(InstalledTest):
    def test_every_snippet_compiles(self) -> None:
        count = 0
        for document in sorted([*PROJECT.glob("README.md"), *PROJECT.glob("docs/*.md")]):
            text = document.read_text()
            package = "bthread-brpc" if document.stem == "brpc" else "bthread"
            for block in BLOCK.finditer(text):
                count += 1
                language, source = block.groups()
                compiler = [CC, "-x", "c"] if language == "c" else [CXX, "-x", "c++"]
                flags = self.installed.pkg_config("--cflags", package)
                if re.search(r"\bmain\(", source):
                    flags += [*self.installed.pkg_config("--libs", package), "-lglog", "-lgflags"]
                else:
                    flags += ["-c", "-Wno-unused"]
                line = text.count("\n", 0, block.start()) + 2
                with self.subTest(f"{document.name}:{line}"):
                    run(*compiler, "-Wall", "-Werror", "-", *flags, "-o", self.scratch / "snippet",
                        text=f'#line {line} "{document.name}"\n{source}')
        self.assertGreater(count, 0)


if __name__ == "__main__":
    unittest.main()
