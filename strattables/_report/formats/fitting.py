"""Fitting a table to a page: the size of its type, its columns' widths, and panels if need be."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from ..document import Figure, Table, one_line

_NARROW, _WIDE = frozenset(" .,:;'|!il()[]fjtI/-"), frozenset("mwMW%@<>=∞")
_LEAST_LABEL, _MOST_LABEL = 8.0, 20.0  # ems


class Setting(NamedTuple):
    """A table as it is set: the `size` of its type and its `widths`, both in points.

    In a `stacked` table, limits stand below their estimates.
    """

    table: Table
    size: float
    widths: list[float]
    stacked: bool


def ems(text: str) -> float:
    """Return a little more than the width of some text in a book type."""

    def width(c: str) -> float:
        if c in _NARROW:
            return 0.8 if c == "-" else 0.52 if c == "/" else 0.38
        return (
            0.98 if c in _WIDE or c > "\u2e7f" else 0.79 if c.isupper() or not c.isascii() else 0.55
        )

    return sum(map(width, one_line(text)))


def pieces(cell: str, stacked: bool) -> list[str]:
    """Return the lines of a cell of figures."""
    return re.split(r" (?=\()", cell) if stacked and isinstance(cell, Figure) else [cell]


def words(text: str) -> list[str]:
    """Cut a heading where a line may break: at spaces outside "(95% CI)", and after a slash."""
    return re.findall(r"\([\d.]+% CI\)|[^\s/]{4,}/(?=\S{4})|\S+", one_line(text))


def lines(text: str, room: float) -> list[str]:
    """Break a heading into lines of at most so many ems; only an overlong word is cut."""
    found: list[str] = []
    for word in words(text):
        joined = found[-1] + " " * (not found[-1].endswith("/")) + word if found else word
        if found and ems(joined) <= room + 1e-9:
            found[-1] = joined
            continue
        while ems(word) > room + 1e-9 and len(word) > 1:
            end = max(n for n in range(1, len(word)) if n == 1 or ems(word[:n]) <= room)
            found, word = [*found, word[:end]], word[end:]
        found.append(word)
    return found


def _needs(table: Table, stacked: bool, bold: float) -> tuple[list[float], list[float]]:
    """Return the least and the most ems that each column can use."""
    rows = [row for row in table.rows if not isinstance(row, str)]
    indent, least, most = float(len(rows) < len(table.rows)), [], []
    for place, column in enumerate(table.columns):
        cells = {row[place] for row in rows}
        longest = bold * max((ems(w) for line in column.lines for w in words(line)), default=0.0)
        header = bold * max(map(ems, column.lines), default=0.0)
        if column.numeric:
            floor = full = max((ems(x) for c in cells for x in pieces(c, stacked)), default=1.0)
        else:
            full = max(map(ems, cells), default=1.0) + indent
            word = max((ems(w) for cell in cells for w in cell.split()), default=1.0) + indent
            floor = min(full, max(min(word, _MOST_LABEL), _LEAST_LABEL))
        least.append(max(floor, min(longest, _MOST_LABEL * 0.7)))
        most.append(max(least[-1], full, min(header, 9.0)))
    return least, most


def _part(table: Table, columns: Sequence[int]) -> Table:
    rows = [row if isinstance(row, str) else [row[i] for i in columns] for row in table.rows]
    return Table([table.columns[i] for i in columns], rows)


def fitted(
    table: Table, page: float, gap: float, steps: Sequence[tuple[float, bool]], bold: float = 1.0
) -> list[Setting]:
    """Take the first step of size and stacking that fits, or else split the table in panels."""
    for size, stacked in steps:
        least, most = _needs(table, stacked, bold)
        spare = (page - gap * (len(least) - 1)) / size - sum(least)
        if spare >= 0 or (len(least) <= 2 and (size, stacked) == steps[-1]):
            for place in range(len(least)):  # the labels first
                extra = min(most[place] - least[place], spare)
                least[place], spare = least[place] + extra, spare - extra
            return [Setting(table, size, [size * width for width in least], stacked)]
    # Columns that are headed by one subgroup stay together.
    owners = [column.header.partition(", ")[0] for column in table.columns]
    middle = (len(owners) + 1) // 2
    half = min(
        range(2, len(owners)),
        key=lambda i: (bool(owners[i]) and owners[i] == owners[i - 1], abs(i - middle)),
        default=middle,
    )
    parts = range(half), [0, *range(half, len(table.columns))]
    return [fit for part in parts for fit in fitted(_part(table, part), page, gap, steps, bold)]
