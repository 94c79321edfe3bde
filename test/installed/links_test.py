"""Every relative link in the documents leads to a file, and to a heading if it names one."""

import re
import unittest
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote, urlsplit

from installation import PROJECT, ScratchTest

FENCED = re.compile(r"^ *```.*?^ *```", re.MULTILINE | re.DOTALL)
CODE = re.compile(r"`[^`]*`")
HEADING = re.compile(r"^#{1,6} +(.*?) *$", re.MULTILINE)
# An inline link or image, the definition of a reference, or an HTML attribute.
LINK = re.compile(r'\]\(([^)\s]+)[^)]*\)|^\[[^\]]+\]: +(\S+)|\b(?:href|src)="([^"]+)"',
                  re.MULTILINE)


def blank_out(pattern: re.Pattern[str], text: str) -> str:
    """Removes the matches but not their line breaks, so that line numbers stay right."""
    return pattern.sub(lambda match: " " + "\n" * match[0].count("\n"), text)


def anchors(document: Path) -> set[str]:
    """The names that GitHub gives to the headings."""
    seen: Counter[str] = Counter()
    names = set()
    for heading in HEADING.findall(blank_out(FENCED, document.read_text("utf-8"))):
        words = re.sub(r"\]\([^)]*\)", "", heading).lower()
        name = re.sub(r"[^\w -]", "", words).replace(" ", "-")
        names.add(f"{name}-{seen[name]}" if seen[name] else name)
        seen[name] += 1
    return names


def broken_links(document: Path) -> Iterator[str]:
    text = blank_out(CODE, blank_out(FENCED, document.read_text("utf-8")))
    for match in LINK.finditer(text):
        link = match[1] or match[2] or match[3]
        parts = urlsplit(link)
        if parts.scheme or parts.netloc:
            continue
        target = document.parent / unquote(parts.path) if parts.path else document
        line = text.count("\n", 0, match.start()) + 1
        if not target.exists():
            yield f"{document.name}:{line}: no such file: {link}"
        elif parts.fragment and target.suffix == ".md" and parts.fragment not in anchors(target):
            yield f"{document.name}:{line}: no such heading: {link}"


class LinksTest(ScratchTest):
    def test_every_link_resolves(self) -> None:
        documents = [PROJECT / "README.md", *sorted(PROJECT.glob("docs/**/*.md"))]
        self.assertGreater(len(documents), 1)
        broken = [link for document in documents for link in broken_links(document)]
        if broken:
            self.fail("\n".join(["these links are broken:", *broken]))

    def test_only_broken_links_are_reported(self) -> None:
        page = self.scratch / "page.md"
        page.write_text(
            "# C++ locks, `and_more`\n"
            "## Twice\n"
            "## Twice\n"
            "```sh\n# Comment\n[code](absent.md)\n```\n"
            "[a](#c-locks-and_more) [b](page.md#twice-1) [c](https://example.com/) `[d](absent)`\n"
            "[`e`](absent.md) [f](#comment)\n"
            "![g](absent.svg) [h\ni](page.md#twice-2)\n"
            "[j]: absent.txt\n", "utf-8")
        self.assertEqual(list(broken_links(page)), [
            "page.md:9: no such file: absent.md",
            "page.md:9: no such heading: #comment",
            "page.md:10: no such file: absent.svg",
            "page.md:11: no such heading: page.md#twice-2",
            "page.md:12: no such file: absent.txt",
        ])


if __name__ == "__main__":
    unittest.main()
