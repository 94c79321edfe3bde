"""Turns benchmark results into Markdown tables and a chart."""
import math
from html import escape
from pathlib import Path
from typing import NamedTuple

# Nanoseconds, by workload, figure and contender.
Results = dict[tuple[str, str, str], float]


class Row(NamedTuple):
    workload: str
    figure: str
    title: str


def duration(nanoseconds: float | None) -> str:
    if nanoseconds is None:
        return "–"
    unit, size = next((unit, size) for unit, size in [("ms", 1e6), ("µs", 1e3), ("ns", 0)]
                      if nanoseconds >= size)
    value = nanoseconds / max(size, 1)
    return f"{value:.0f} {unit}" if value >= 100 else f"{value:.1f} {unit}"


def ratio(row: Row, results: Results, peer: str) -> float | None:
    ours, theirs = (results.get((row.workload, row.figure, name)) for name in ("libbthread", peer))
    return ours / theirs if ours and theirs else None


def markdown(header: list[str], body: list[list[str]]) -> str:
    lines = [header, ["---"] + ["--:"] * (len(header) - 1), *body]
    return "".join(f"| {' | '.join(cells)} |\n" for cells in lines)


def table(rows: list[Row], results: Results) -> str:
    names = ["libbthread", "Go", "Boost.Fiber"]
    body = []
    for row in rows:
        against_go = ratio(row, results, "Go")
        body.append([f"{row.title} (`{row.workload}`)",
                     *(duration(results.get((row.workload, row.figure, name))) for name in names),
                     "–" if against_go is None else f"{against_go:.2f}"])
    return markdown(["Lower is better", *names, "÷ Go"], body)


def scale_table(what: str, rows: list[Row], counts: list[int], results: Results) -> str:
    """A column for each count, which stands in the results as a contender."""
    return markdown([what, *(f"{count:,}" for count in counts)], [
        [row.title, *(duration(results.get((row.workload, row.figure, str(count))))
                      for count in counts)] for row in rows])


def chart(rows: list[Row], results: Results) -> str:
    """A bar for each row, from parity with Go, on a logarithmic axis."""
    bars = [(row.title, 1 / value) for row in rows if (value := ratio(row, results, "Go"))]
    doubling, pitch, top, labels = 70, 22, 56, 270
    least = min(-1, math.floor(min(math.log2(speed) for _, speed in bars)))
    most = math.ceil(max(math.log2(speed) for _, speed in bars))
    parity = labels - least * doubling
    width, bottom = parity + most * doubling + 60, top + pitch * len(bars)
    parts = [f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{bottom + 10}" '
             'font-family="sans-serif" font-size="13">',
             '<rect width="100%" height="100%" fill="white"/>',
             '<text x="10" y="22" font-weight="bold">How many times better than Go</text>']
    for power in range(least, most + 1):
        x, colour = parity + power * doubling, "#ddd" if power else "#333"
        parts += [f'<path d="M{x} {top - 4}V{bottom}" stroke="{colour}"/>',
                  f'<text x="{x}" y="{top - 10}" text-anchor="middle">{2.0 ** power:g}×</text>']
    for index, (title, speed) in enumerate(bars):
        y, length = top + index * pitch, round(math.log2(speed) * doubling)
        parts += [f'<text x="10" y="{y + 14}">{escape(title)}</text>',
                  f'<rect x="{parity + min(length, 0)}" y="{y + 2}" width="{abs(length)}" '
                  f'height="16" fill="{"#2a6fb0" if length >= 0 else "#c8502d"}"/>',
                  f'<text x="{parity + max(length, 0) + 5}" y="{y + 14}">{speed:.2f}</text>']
    return "\n".join([*parts, "</svg>\n"])


def replace_section(page: Path, name: str, text: str) -> None:
    """Rewrites what stands between <!-- NAME --> and <!-- end NAME -->."""
    opening, closing = f"<!-- {name} -->\n", f"<!-- end {name} -->"
    old = page.read_text(encoding="utf-8")
    page.write_text(old[:old.index(opening)] + opening + text + old[old.index(closing):],
                    encoding="utf-8")
