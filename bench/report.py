"""Turns benchmark results into Markdown tables and a chart."""
import math
from html import escape
from pathlib import Path
from typing import NamedTuple

# Nanoseconds, by workload, figure and contender.
Results = dict[tuple[str, str, str], float]

OURS = "libbthread"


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


def ratios(row: Row, peers: list[str], results: Results) -> dict[str, float]:
    """Our figure over that of each peer that has one."""
    ours = results.get((row.workload, row.figure, OURS))
    return {peer: ours / theirs for peer in peers
            if ours and (theirs := results.get((row.workload, row.figure, peer)))}


def markdown(header: list[str], body: list[list[str]]) -> str:
    lines = [header, ["---"] + ["--:"] * (len(header) - 1), *body]
    return "".join(f"| {' | '.join(cells)} |\n" for cells in lines)


def table(rows: list[Row], peers: list[str], results: Results) -> str:
    names = [OURS, *peers]
    body = []
    for row in rows:
        against_best = max(ratios(row, peers, results).values(), default=None)
        body.append([f"{row.title} (`{row.workload}`)",
                     *(duration(results.get((row.workload, row.figure, name))) for name in names),
                     "–" if against_best is None else f"{against_best:.2f}"])
    return markdown(["Lower is better", *names, "÷ best peer"], body)


def scale_table(what: str, rows: list[Row], counts: list[int], results: Results) -> str:
    """A column for each count, which stands in the results as a contender."""
    return markdown([what, *(f"{count:,}" for count in counts)], [
        [row.title, *(duration(results.get((row.workload, row.figure, str(count))))
                      for count in counts)] for row in rows])


def marker(peer_index: int, x: int, y: int) -> str:
    """Each peer has a shape as well as a colour, for readers who cannot tell the colours apart."""
    outline, colour = [("m-5 0a5 5 0 1 0 10 0a5 5 0 1 0-10 0", "#0072b2"),
                       ("m-4.5-4.5h9v9h-9z", "#d55e00"),
                       ("m0-6l6 6l-6 6l-6-6z", "#009e73"),
                       ("m0-6l6 11h-12z", "#cc79a7")][peer_index]
    return f'<path d="M{x} {y}{outline}" fill="{colour}" fill-opacity="0.85"/>'


def chart(rows: list[Row], peers: list[str], results: Results) -> str:
    """For each row, a mark for each peer on a logarithmic axis. Left of parity the peer wins."""
    lines = [(row.title, {peer: -math.log2(value) for peer, value in found.items()})
             for row in rows if (found := ratios(row, peers, results))]
    powers = [power for _, marks in lines for power in marks.values()]
    least, most = math.floor(min([-1, *powers])), math.ceil(max([3, *powers]))
    doubling, pitch, top, labels = 60, 22, 84, 290
    parity = labels - least * doubling
    width, bottom = max(parity + most * doubling + 30, 660), top + pitch * len(lines)
    parts = [f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{bottom + 10}" '
             'font-family="sans-serif" font-size="13">',
             '<rect width="100%" height="100%" fill="white"/>',
             f'<rect x="{labels}" y="{top}" width="{parity - labels}" height="{bottom - top}" '
             'fill="#fbe9e4"/>',
             f'<text x="10" y="22" font-weight="bold">How many times better {OURS} is than each '
             'peer (shaded: the peer is better)</text>']
    for index, peer in enumerate(peers):
        parts += [marker(index, 16 + 160 * index, 42),
                  f'<text x="{28 + 160 * index}" y="47">{escape(peer)}</text>']
    for power in range(least, most + 1):
        x, colour = parity + power * doubling, "#ddd" if power else "#333"
        label = f"{2 ** power}×" if power >= 0 else f"1/{2 ** -power}"
        parts += [f'<path d="M{x} {top - 4}V{bottom}" stroke="{colour}"/>',
                  f'<text x="{x}" y="{top - 10}" text-anchor="middle">{label}</text>']
    for index, (title, marks) in enumerate(lines):
        y = top + index * pitch + pitch // 2
        parts += [f'<text x="10" y="{y + 4}">{escape(title)}</text>',
                  f'<path d="M{labels} {y}H{parity + most * doubling}" stroke="#eee"/>',
                  *(marker(peers.index(peer), parity + round(place * doubling), y)
                    for peer, place in marks.items())]
    return "\n".join([*parts, "</svg>\n"])


def replace_section(page: Path, name: str, text: str) -> None:
    """Rewrites what stands between <!-- NAME --> and <!-- end NAME -->."""
    opening, closing = f"<!-- {name} -->\n", f"<!-- end {name} -->"
    old = page.read_text(encoding="utf-8")
    page.write_text(old[:old.index(opening)] + opening + text + old[old.index(closing):],
                    encoding="utf-8")
