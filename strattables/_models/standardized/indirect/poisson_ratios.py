"""SMRs of independent events, whose limits and tests are those of Poisson counts."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...._stats import quadratic
from ...._stats.inference import Alternative, Array, Limits, Statistic, Undefined
from ...._stats.standardized import indirect, poisson, small_groups
from ...._stats.standardized.small_groups import WeightedCounts
from ...._stats.uncertainty import Uncertainty
from ...._warnings import caveat, gathering_notes, note
from ...results.compared import FAY_LIMITS, FAY_TESTS
from ...results.hypothesis import HypothesisTest, allowing_for_skewness, run_test
from ...uncertainty.methods import LOGNORMAL, NORMAL, SMALL_SAMPLE, WALD_TESTS, Method, Variant
from ...uncertainty.survey import EVERYONE
from .departures import Departures, ObservedCounts, StandardRates

_EXACT = Method(
    "exact Poisson", partial(indirect.ratio_limits, of_count=poisson.exact_limits), test="exact"
)
_WITH_NO_EVENTS = Variant("has_no_events", _EXACT, "there are no events")
NORMAL_INTERVALS = {
    "lognormal": replace(LOGNORMAL, variant=_WITH_NO_EVENTS),
    "normal": replace(NORMAL, variant=_WITH_NO_EVENTS),
}
COUNT_INTERVALS = {
    "exact": _EXACT,
    "midp": Method(
        "mid-p", partial(indirect.ratio_limits, of_count=poisson.midp_limits), test="midp"
    ),
    "byar": Method("Byar", partial(indirect.ratio_limits, of_count=poisson.byar_limits)),
}
_TESTS = {
    "exact": Method("exact Poisson", indirect.exact_tests),
    "midp": Method("mid-p", partial(indirect.exact_tests, midp=True)),
    "score": Method("score", indirect.score_tests),
}
_HOMOGENEITY_TESTS = {
    "kilpatrick": Method("Kilpatrick", indirect.pearson_test),
    "score": Method("Pearson", indirect.pearson_test),
    SMALL_SAMPLE: Method("small-sample", indirect.cautious_test),
}


def _counted(events: Array) -> WeightedCounts:
    return WeightedCounts(events, events, np.ones(len(events)))


def _unless_uncertain(methods: dict[str, Method], fay: Method) -> dict[str, Method]:
    weakness = "the sampling error of the standard rates matters"
    return {k: x.unless("is_uncertain", "gamma", weakness=weakness) for k, x in methods.items()} | {
        "gamma": fay
    }


class PoissonRatios(Departures):
    """Observed over expected events. After Mantel and Stark's iteration they have its `model`."""

    trend_title = "Poisson score test for trend"
    no_variance = "it has no events, or all of them, or none expected"

    def __init__(
        self, data: ObservedCounts, standard: StandardRates, model: Uncertainty | None
    ) -> None:
        self.are_comparable, self._model = model is not None, model
        super().__init__(data, standard)

    def _fit(self) -> None:
        source, table = self.standard.source, (self.data.layout.whole or self.data).table
        self._is_internal, self.is_uncertain = source is not None, np.zeros(len(self.index), bool)
        self._group = None if source == EVERYONE else source
        self.has_no_events = (self.observed == 0) & (self.expected > 0)
        self.is_fixed = self.is_fixed & self.are_comparable & (source != EVERYONE)
        self.intervals, self.tests = COUNT_INTERVALS | NORMAL_INTERVALS, _TESTS
        known = self._model or Uncertainty(1 / self.observed)
        self._known = self.uncertainty = known.fixed(~np.isfinite(known.variance * self.estimate))
        if self._model is not None:
            self.approach = "Mantel and Stark's iterated standardization"
            self.intervals, self.tests = NORMAL_INTERVALS, {"wald": WALD_TESTS}
        if self._group is not None:
            self._source = table.events[self._group], table.sizes[self._group]
        if self._group is not None and self._model is None:
            self.top = _counted(self.observed)
            self.bottom = indirect.expected_counts(self.data.table.sizes, *self._source)
            self.is_uncertain = indirect.error_matters(self.observed, self.bottom) & ~np.isnan(
                self.estimate
            )
            self.is_uncertain[self._group] = False
            shared = indirect.shared_error(
                self.expected_cells * self.is_uncertain[:, None], self._source[0]
            )
            self.uncertainty = replace(self._known, shared=(shared,))
            self.intervals = _unless_uncertain(self.intervals, FAY_LIMITS)
            self.tests = _unless_uncertain(_TESTS, FAY_TESTS)
        self.raw = self.uncertainty

    @property
    def se(self) -> Array:
        """Normal limits take the standard rates as known."""
        return np.sqrt(self._known.variance) * self.estimate

    def _of_estimates(self) -> Uncertainty:
        if self._group is None or self._model is not None:
            return super()._of_estimates()
        own = self.data.table.events[self._group]
        found = indirect.uncertainty_with_standard(
            self.estimate, self.expected_cells, self._source[0], own, self._group
        )
        return found.fixed(
            (self.observed == 0) | (np.arange(len(self.index)) == self.own_group), 0.0
        )

    def cell_limits(self, estimates: Array, alpha: float) -> Limits:
        """Return exact limits, which count the error of a small standard group."""
        table, events = self.data.table, self.data.table.events.ravel()
        limits = np.array(poisson.exact_limits(events, alpha)) / self.expected_cells.ravel()
        if self._group is not None:
            cells = indirect.expected_counts(*(x[..., None] for x in (table.sizes, *self._source)))
            expected = WeightedCounts(*(part.ravel() for part in cells))
            rows = indirect.error_matters(events, expected) & (expected.value > 0)
            rows.reshape(estimates.shape)[self._group] = False
            limits[:, rows] = small_groups.ratio_limits(
                _counted(events[rows]), expected.take(rows), alpha
            )
        lower, upper = np.where(
            self.expected_cells > 0, limits.reshape(2, *estimates.shape), np.nan
        )
        return lower, upper

    def trend(self, scores: Array, alternative: Alternative) -> Statistic:
        table, counts = self.data.table, (self.observed[None], self.expected[None])
        if self._is_internal and not np.isnan(table.events).any():
            counts = table.events.T, table.sizes.T
        events = quadratic.poisson_events(*counts)
        test = quadratic.trend_test(events.deviations, scores, alternative, False)
        return allowing_for_skewness(test, events.trend_shape(scores), alternative, True)

    def homogeneity(self, method: str | None, rows: Array, *hypotheses: str) -> HypothesisTest:
        tests = {
            k: x
            for k, x in _HOMOGENEITY_TESTS.items()
            if k != "score" or self.own_group is not None
        }
        name = self.named(tests, method)
        with gathering_notes() as why, np.errstate(all="ignore"):
            try:
                name, fit = self._one_ratio_each(rows, method)
            except Undefined as reason:
                fit = reason

        def compute() -> Statistic:
            if isinstance(fit, Undefined):
                raise fit
            return tests[name].kernel(*fit)

        return run_test(
            compute,
            name,
            f"{tests[name].label} test of homogeneity",
            hypotheses[0],
            hypotheses[1],
            why,
        )

    def _one_ratio_each(self, rows: Array, method: str | None) -> tuple[str, Any]:
        """Return the test to use, and the events, fitted events and df that it takes."""
        table, group = self.data.table, self.own_group
        known = rows[~np.isnan(table.events + self.expected_cells).any(axis=1)[rows]]
        if not len(known):
            raise Undefined("it needs observed and expected events in each stratum")
        if len(known) < len(rows):
            note("The test of homogeneity leaves out groups with no counts by stratum.")
        is_uncertain = (
            group is not None
            and group not in known
            and indirect.standard_matters(
                table.sizes[known],
                table.sizes[group],
                self.estimate[known],
                table.sizes[known].size,
            )
        )
        name = method or ("score" if is_uncertain else "kilpatrick")
        if name == "score" or (name == SMALL_SAMPLE and is_uncertain):
            known = np.union1d(known, [group])
            fitted, df = indirect.fitted_together(table.events[known], table.sizes[known])
        else:
            fitted, df = indirect.fitted_to_standard(
                table.events[known], self.expected_cells[known]
            )
            if self.is_uncertain[known].any() and group is None:
                caveat(
                    "The test of homogeneity takes the standard group's rates as known, and so "
                    "may reject too often here.",
                    "Fit this subgroup with subset=.",
                )
            elif self._is_internal and (group is None or self.are_comparable):
                note(
                    "The test of homogeneity treats rates fitted to these data as known, so "
                    "it is conservative."
                )
            elif is_uncertain:
                caveat(
                    "Kilpatrick's test takes the standard group's rates as known, and so rejects "
                    "too often here.",
                    "method='score' counts their error.",
                )
        if name != SMALL_SAMPLE and indirect.too_sparse_for_pearson(fitted, df):
            if method is None:
                name = SMALL_SAMPLE
                note("As the expected counts are small, homogeneity has the small-sample test.")
            else:
                caveat("The test of homogeneity may not hold its level, as the counts are small.")
        return name, (table.events[known], fitted, df)
