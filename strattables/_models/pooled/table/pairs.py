"""Many matched pairs, without a stratum for each.

The Mantel-Haenszel sums of m like pairs are those of one stratum with m times their cells. Only the
null distribution differs, which is binomial in the discordant pairs. Methods that need more than
that are run on the single pairs.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd

from ...._data.values import limits
from ...._report import findings, formatting
from ...._report.findings import Counts, Detail, Findings, Rows, frozen
from ...._stats.inference import Array
from ...._stats.pooled import association
from ...._stats.pooled.conditional import discordant_sum
from ...._warnings import Note, gathering_notes
from ...results.hypothesis import HypothesisTest
from ..fitting import pool
from ..measures import Measure
from .counts import PAIRS, TableCounts
from .results import StratifiedTableResults

ESTIMATORS = ("mh", "cmle")
_INTERVALS = (None, "rbg", "greenland_robins", "sato", "wald", "exact", "midp", "profile")
_FEWEST_DISCORDANT = 20
_TESTS = (None, "cmh", "cochran", "exact", "midp", "wald")


def one_by_one(counts: TableCounts) -> TableCounts:
    """Return a stratum for each pair."""
    copies = (counts.events + counts.non_events)[:, 0].astype(int)
    limits.require_at_most(
        2 * copies.sum(), limits.MOST_CELLS, "members of pairs", "Use the default methods."
    )
    events = np.repeat(PAIRS, copies, axis=0)
    return TableCounts(counts.layout, events, 1 - events, is_paired=True)


def for_pairs(measure: Measure) -> Measure:
    """Return a measure whose tests know that the strata stand for pairs."""
    tests = {
        **measure.null_tests,
        "cmh": replace(measure.null_tests["cmh"], kernel=association.mcnemar_test),
    }
    return replace(measure, null_tests=tests, conditional=discordant_sum)


@dataclass(frozen=True, eq=False, repr=False)
class PairsResults(StratifiedTableResults):
    """The Results of many pairs. Their members are those of any table."""

    _plain: Measure

    @property
    def crude(self) -> Any:
        counts = self._data.crude()
        with gathering_notes() as notes:
            pooled = pool(counts, self._plain, self._pooled.method)._replace(per=self._pooled.per)
        return StratifiedTableResults(type(self.model)(counts), counts, tuple(notes), pooled)

    def strata_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        return self._single.strata_frame(alpha)

    def trend_frame(self, scores: Any = None) -> pd.DataFrame:
        return self._single.trend_frame(scores)

    def test_null(self, method: str | None = None, **options: Any) -> HypothesisTest:
        is_quick = method in _TESTS and not (method is None and options.get("value") is not None)
        if is_quick:
            return super().test_null(method, **options)
        return self._single.test_null(method, **options)

    def test_homogeneity(self, method: str | None = None, **options: Any) -> HypothesisTest:
        if method is None:
            return super().test_homogeneity(method, **options)
        return self._single.test_homogeneity(method, **options)

    def test_trend(self, *args: Any, **options: Any) -> HypothesisTest:
        return self._single.test_trend(*args, **options)

    def attributable_fraction(self, *args: Any, **options: Any) -> pd.DataFrame:
        return self._single.attributable_fraction(*args, **options)

    def crosscheck(self, *args: Any, **options: Any) -> pd.DataFrame:
        return self._single.crosscheck(*args, **options)

    @cached_property
    def _single(self) -> StratifiedTableResults:
        counts, pooled = one_by_one(self._data), self._pooled
        with gathering_notes(silent=True):
            pooled = pool(
                counts, self._plain, pooled.method, "total", self._contrasts[0].zero_correction
            )._replace(per=pooled.per)
        return StratifiedTableResults(self.model, counts, self._fit_notes, pooled)

    @property
    def _copies(self) -> Array:
        return self._data.tallies().second[:, 0]

    def _limits(self, alpha: float, method: str | None) -> Array:
        name = self._interval_name(self._contrasts[0], method)
        if name in _INTERVALS and not (name == "greenland_robins" and not self._is_ratio()):
            return super()._limits(alpha, method)
        return self._single.conf_int(alpha, method).to_numpy(copy=True)

    def _diagnose(self) -> Iterable[Note]:
        if self._copies[1:3].sum() < _FEWEST_DISCORDANT:
            yield from (x for x in cast(Any, self._single.notes) if x.kind == "approximation")
        yield from (x for x in super()._diagnose() if x.kind == "zero_counts")
        if count := float(self._copies @ ~self._contrasts[0].informative):
            sets, measure = formatting.counted(count, "matched set"), self._measure
            verb = "carries" if count == 1 else "carry"
            yield Note(
                f"{sets} {verb} no information on the {measure.label}: {measure.uninformative}."
            )

    def _found_strata(self, alpha: float) -> Iterator[findings.ByStratum]:
        used = self._copies > 0
        first, second = (
            Counts(("events", "total"), frozen(x[used]), frozen(np.ones(used.sum())))
            for x in PAIRS.T
        )
        yield findings.ByStratum(
            Rows(pd.RangeIndex(used.sum()), first), second, sets=frozen(self._copies[used])
        )

    def _find(self, alpha: float, method: str | None, detail: Detail) -> Findings:
        found, informative = super()._find(alpha, method, detail), self._contrasts[0].informative
        return replace(
            found,
            question=found.question._replace(informative_strata=int(self._copies @ informative)),
        )
