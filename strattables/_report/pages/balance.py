"""The table of covariate balance."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from .. import formatting, units
from ..document import Column, Document, Figure, Table, label_column
from ..findings import Findings
from ..wording import TERM, Labels, Phrases
from .paper_cells import estimable

_LEVEL = re.compile(r"(?:C\(([\w.]+)[^\[]*\)|([\w.]+))\[(?:T\.)?(.*)\]")
SPLINE = re.compile(r"(?:bs|cr|cc)\(([\w.]+),[^:]*\)\[(\d+)\]")


def covariate(name: Any, labels: Labels) -> str:
    """Return a column of a design in words: "race[T.white]" as "race: white"."""
    if labels(name) == name and (parts := SPLINE.fullmatch(name)):
        return f"{labels(parts[1])}, spline term {int(parts[2]) + 1}"
    if labels(name) != name or not (parts := _LEVEL.fullmatch(name)) or "]:" in name:
        return labels(name, TERM)
    variable = parts[1] or parts[2]
    return f"{labels(variable)}: {labels(parts[3], variable)}"


def _row(name: str, figures: Any, labels: Labels) -> list[str]:
    before, after, *means = figures
    is_share = _LEVEL.fullmatch(name) is not None and "]:" not in name
    places = 1 if is_share else units.three_figures([np.array(means)])
    shown = [formatting.number(x * (100 if is_share else 1), places) for x in means]
    differences: list[Figure] = [formatting.number(x) for x in (before, after)]
    return [covariate(name, labels) + ", %" * is_share, *map(estimable, [*shown, *differences])]


def document(
    findings: Findings, labels: Labels, title: str | None, most_rows: int | None
) -> Document:
    """Lay out each covariate's means by level, and its difference before and after weighting."""
    found, levels, words = findings.balance, findings.levels, Phrases(findings, labels)
    assert found is not None and levels is not None
    others = labels.rows(levels.rows.labels.delete(levels.reference))
    figures = np.column_stack([column.values for column in found.extras])
    width, size = 4 + (not np.isnan(figures[:, 1]).all()), len(figures) // len(others)
    rows: list[Any] = []
    for place, name in enumerate(found.labels.get_level_values(-1)):
        if len(others) > 1 and place % size == 0:
            rows.append(f"{others[place // size]} vs {words.reference()}")
        rows.append(_row(name, figures[place], labels)[:width])
    names = words.reference(), others[0] if len(others) == 1 else labels("compared level")
    columns = [
        label_column(labels("Covariate")),
        *(Column(words.exposure(), name) for name in names),
        *(Column(labels("Difference"), labels(name)) for name in ("unweighted", "weighted")),
    ]
    notes = [
        "Means and percentages are before weighting. Differences are in units of the pooled "
        "standard deviation before weighting."
    ]
    for table in findings.tables:
        sizes = [x.values for x in table.extras if x.kind == "effective_size"]
        pairs = (zip(labels.rows(table.labels), x, strict=True) for x in sizes)
        notes += [
            f"Effective sample size: {formatting.listing(f'{n:,.0f} for {k}' for k, n in x)}."
            for x in pairs
        ]
    notes += [labels.text(x.fact) for x in findings.notes if x.kind == "trimming"]
    if np.isnan(figures[:, 0]).any():
        notes.append("NE, not estimable.")
    title = f"Balance of the covariates, by {words.exposure()}" if title is None else title
    return Document(title, (), (), [Table(columns[:width], rows)], notes)
