"""Markdown tables, their place in the docs, and the targets that figures are held against."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

DOCS = Path(__file__).resolve().parents[1] / "docs"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table, padded so that it reads well in a terminal too."""
    cells = [list(header), *([str(cell) for cell in row] for row in rows)]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in cells)


def write_section(page: str, name: str, text: str) -> None:
    """Put ``text`` between ``<!-- begin name -->`` and ``<!-- end name -->`` in a page of docs."""
    path = DOCS / page
    begin, end = f"<!-- begin {name} -->", f"<!-- end {name} -->"
    old = path.read_text(encoding="utf-8")
    before, after = old[: old.index(begin)], old[old.index(end) :]
    path.write_text(f"{before}{begin}\n{text}\n{after}", encoding="utf-8")


class Target(NamedTuple):
    """A measured ratio, and the range that it should lie in."""

    measure: str
    value: float
    least: float = 0.0
    most: float = np.inf

    def row(self) -> list[str]:
        goal = f"at least {self.least:g}" if self.least else f"at most {self.most:g}"
        met = self.least <= self.value <= self.most
        return [self.measure, ratio(self.value), goal, "yes" if met else "**no**"]


Section = tuple[str, list[Target]]


def with_summary(text: str, targets: list[Target]) -> Section:
    """A section whose table is followed by one of the figures that its targets measure."""
    summary = table(["Measure", "Result"], [target.row()[:2] for target in targets])
    return f"{text}\n\n{summary}" if targets else text, targets


def geometric_mean(values: ArrayLike) -> float:
    """The geometric mean."""
    return float(np.exp(np.mean(np.log(values))))


def ratio(value: float) -> str:
    """A ratio to three digits."""
    return f"{value:.3g}" if np.isfinite(value) else "none"
