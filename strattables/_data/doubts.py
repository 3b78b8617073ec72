"""Warnings about data that can be analysed, but are probably not what the user meant."""

from __future__ import annotations

import pandas as pd

from .._warnings import warn
from .dtypes import Array
from .factors import Levels
from .words import TOTAL_WORDS, WORD_PAIRS, fold

_MOST_LABELS_READ = 5_000


def warn_of_totals(stratifier: Levels) -> None:
    """Published tables often carry rows that add up the others."""
    labels = stratifier.values
    if labels.dtype.kind == "O" and 2 < len(labels) <= _MOST_LABELS_READ:
        for label in [] if stratifier.verbatim else labels.tolist():
            # In capitals it is a kind of leukemia.
            if isinstance(label, str) and fold(label) in TOTAL_WORDS and label != "ALL":
                warn(
                    f"{stratifier.name} has the stratum {label!r}. If it adds up the others, leave "
                    f"it out with subset=; if not, write C({stratifier.name})."
                )


def warn_of_codes(name: str, values: Array, copies: Array | None) -> None:
    """An outcome coded 1/2 would pass for a count or a measurement."""
    rows = len(values) if copies is None else copies.sum()
    if rows > 20 and values.min() == 1 and values.max() == 2 and not (values % 1).any():
        warn(
            f"{name} holds only 1 and 2, which are taken as amounts. If they are codes, pass "
            "event=1 or event=2."
        )


def warn_of_order(rows: pd.Index, columns: pd.Index) -> None:
    """A cross-tabulation sorts "no" before "yes", and a table is read by position."""
    remedies = {"row": "table.iloc[::-1]", "column": "table.iloc[:, ::-1]"}
    for (axis, remedy), labels in zip(remedies.items(), (rows, columns), strict=True):
        first, second = (fold(label).removesuffix(".0") for label in labels)
        if (second, first) in WORD_PAIRS:
            warn(
                f"The first {axis} is taken as the exposed or the event, but is labelled "
                f"{labels.tolist()[0]!r}. To reverse the {axis}s, pass {remedy}."
            )
