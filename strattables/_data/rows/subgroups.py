"""The subgroups that `by=` asks for."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._warnings import caveat, named
from ..values import limits
from ..values.dtypes import Array
from .factors import Factor, tidy
from .tally import crossed

_MOST_SUBGROUPS = 5_000


class Split(NamedTuple):
    """One division of the rows. Those that lack its variables have the code -1.

    `confounders` are the variables that it reads and that the analysis adjusts for. If there are
    any, its subgroups can share no standard. `dropped` counts each subgroup's incomplete rows.
    """

    heading: Any
    labels: pd.Index
    codes: Array
    confounders: frozenset[Any]
    dropped: Array

    def without(self, incomplete: Array, copies: Array | None) -> Split:
        lost = incomplete & (self.codes >= 0)
        weights = None if copies is None else copies[lost]
        dropped = np.bincount(self.codes[lost], weights, len(self.labels))
        return self._replace(codes=self.codes[~incomplete], dropped=dropped)

    def rows(self) -> Iterator[Array]:
        """Yield each subgroup's rows, from one sort."""
        small = (self.codes + 1).astype(np.min_scalar_type(len(self.labels)))
        ends = np.cumsum(np.bincount(small, minlength=len(self.labels) + 1))
        yield from np.split(np.argsort(small, kind="stable"), ends[:-1])[1:]


def split(
    heading: Any, factors: Sequence[Factor], copies: Array | None, confounders: frozenset[Any]
) -> Split:
    """Cross the factors. A row that lacks one stays in the analysis of all rows."""
    known = np.logical_and.reduce([factor.positions() >= 0 for factor in factors])
    name = " and ".join(named(factor.levels.name) for factor in factors)
    if not known.any():
        raise ValueError(f"by= finds no subgroup: {factors[0].levels.name!r} is always missing.")
    if not known.all():
        count = int((~known).sum() if copies is None else copies @ ~known)
        rows = "1 row lacks" if count == 1 else f"{count:,} rows lack"
        caveat(f"{rows} {name}, and so count{'s' * (count == 1)} overall but in no subgroup.")
        factors, copies = (
            [f.take(known) for f in factors],
            None if copies is None else copies[known],
        )
    found = crossed([tidy(factor, copies) for factor in factors])
    levels, size = found.levels, known.sum() if copies is None else copies.sum()
    remedy = f"Group it, as in pd.qcut({factors[0].levels.code}, 4)."
    limits.require_at_most(len(levels), _MOST_SUBGROUPS, f"subgroups of {levels.name!r}", remedy)
    is_numeric = levels.values.dtype.kind in "iuf" and not levels.verbatim
    if is_numeric and len(levels) > max(20, size / 3):
        raise ValueError(
            f"by={levels.name!r} looks continuous, with {len(levels):,} values. {remedy}"
        )
    codes = np.full(len(known), -1)
    codes[known] = found.codes
    return Split(heading, levels.values, codes, confounders, np.zeros(len(levels)))
