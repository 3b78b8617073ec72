"""The columns of a table, from rows of findings."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import formatting
from ..document import Column, Figure, Table
from ..findings import Counts, Figures, Findings, Intervals


class FilledColumn(NamedTuple):
    """A column and its cells."""

    column: Column
    cells: Sequence[str]


def table(columns: Sequence[FilledColumn], more: Sequence[str] = ()) -> Table:
    """Set columns side by side; `more` are lines to end with."""
    rows = zip(*(column.cells for column in columns), strict=True)
    return Table([column.column for column in columns], [*rows, *more])


def decimals(findings: Findings, digits: int | None) -> int:
    """Return the decimals of an analysis's estimates."""
    estimates = findings.rows.estimates or Intervals(np.zeros(0))
    if findings.total is not None and np.isnan(estimates.estimate).all():
        estimates = Intervals(np.array([findings.total]))
    return formatting.decimals_for(estimates, findings.quantity.is_ratio, digits)


def counts(found: Counts, header: str, rows: Any, digits: int | None = None) -> FilledColumn:
    """Return "events/total", "mean (n)" or "total"."""
    names, second = tuple(name.replace("_", "-") for name in found.names), found.second[rows]
    if found.first is None:
        return FilledColumn(Column(header, names[1]), [formatting.count(n) for n in second])
    if names[0] != "mean":
        cells = list(map(formatting.fraction, found.first[rows], second))
        return FilledColumn(Column(header, "/".join(names), names), cells)
    places = formatting.decimals_for(Intervals(found.first), False, digits)
    cells = []
    for value, size in zip(found.first[rows], second, strict=True):
        mean, n = formatting.number(value, places), formatting.count(size)
        cells.append(Figure(f"{mean} ({n})", [*mean.parts, n]))
    return FilledColumn(Column(header, "mean (n)", ("mean", "n")), cells)


def estimates(
    findings: Findings, found: Intervals, header: str, places: int, rows: Any
) -> FilledColumn:
    """Return estimates of the analysis's quantity, with any limits."""
    quantity = findings.quantity
    column = formatting.interval_column(header, quantity.heading, findings.alpha)
    if found.lower is None:
        column = Column(header or quantity.heading)
    return FilledColumn(column, formatting.intervals(found, places, quantity.is_ratio, rows))


def pvalues(values: Any, header: str = "P-value") -> FilledColumn:
    """Return a column of p-values."""
    return FilledColumn(Column(header), [formatting.pvalue(p) for p in values])


def figures(found: Figures, places: int, rows: Any) -> FilledColumn:
    """Return a further column, in its own style."""
    values = found.values[rows]
    if found.style == "count":
        cells = [formatting.count(value) for value in values]
    elif found.style == "share":
        cells = [formatting.share(value) for value in values]
    else:
        if found.style != "estimate":
            sizes = [abs(value) for value in values if math.isfinite(value)]
            places = 2 if found.style == "ratio" else formatting.decimals_at(max(sizes, default=0))
        cells = [formatting.number(value, places, found.style == "ratio") for value in values]
    return FilledColumn(Column(found.heading, found.unit), cells)
