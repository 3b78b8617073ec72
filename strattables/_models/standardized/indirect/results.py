"""The Results of `IndirectStandardization`."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from ...._report import formatting
from ...._report.findings import (
    Counts,
    Detail,
    Figures,
    Findings,
    Funnel,
    Intervals,
    Methods,
    Quantity,
    Rows,
    frozen,
)
from ...._stats import derived, inference, quadratic
from ...._stats.inference import Alternative, Array, Statistic, Undefined
from ...._stats.standardized import indirect, poisson, small_groups
from ...._warnings import Note, caveat, gathering_notes, note, warn
from ... import arguments
from ...results.base import long_index, named_rows, warn_undefined
from ...results.comparison import Comparison
from ...results.estimates import ONE_SIDED, Estimates
from ...results.hypothesis import (
    HypothesisTest,
    allowing_for_skewness,
    finding,
    is_dose,
    note_scores,
    run_test,
    sided,
    trend_hypotheses,
    trend_scores,
)
from ...results.standardized import denominator_name
from ...uncertainty.methods import SMALL_SAMPLE, Method, chosen, mixed_label
from ..group_counts import GroupCounts
from .compare import NOT_COMPARABLE, compared, ratios

COUNT_INTERVALS = {
    "exact": Method("exact Poisson", poisson.exact_limits, test="exact"),
    "midp": Method("mid-p", poisson.midp_limits, test="midp"),
    "byar": Method("Byar", poisson.byar_limits),
}
NORMAL_INTERVALS = {
    "lognormal": Method("lognormal", indirect.lognormal_limits),
    "normal": Method("normal", indirect.normal_limits),
}
TESTS = {
    "exact": Method("exact Poisson", poisson.exact_pvalue),
    "midp": Method("mid-p", partial(poisson.exact_pvalue, midp=True)),
    "score": Method("score", poisson.score_pvalue),
}
FAY = Method("Fay F", small_groups.ratio_limits, test="gamma")
HOMOGENEITY_TESTS = {
    "kilpatrick": Method("Kilpatrick", indirect.pearson_test),
    "score": Method("Pearson", indirect.pearson_test),
    SMALL_SAMPLE: Method("small-sample", indirect.cautious_test),
}
_FUNNEL_FROM = 15


@dataclass(frozen=True, eq=False)
class ObservedCounts(GroupCounts):
    """A table with each group's total of events, which may be known where its cells are not."""

    observed: Array
    has_expected: bool = False  # given directly, in place of the sizes


def _funnel(expected: Array, alpha: float) -> Funnel | None:
    """Return control limits at `alpha` and at 0.002 (Spiegelhalter 2005), if groups are many."""
    if len(expected) < _FUNNEL_FROM or not len(expected := expected[expected > 0]):
        return None
    grid = frozen(np.geomspace(0.9 * expected.min(), 1.05 * expected.max(), 300))
    limits = {level: indirect.control_limits(grid, level) for level in sorted({alpha, 0.002})[::-1]}
    return Funnel(grid, tuple((k, frozen(low), frozen(high)) for k, (low, high) in limits.items()))


def _counted(events: Array) -> small_groups.WeightedCounts:
    return small_groups.WeightedCounts(events, events, np.ones(len(events)))


@dataclass(frozen=True, eq=False, repr=False)
class IndirectResults(Estimates):
    """The Results of `IndirectStandardization`; ``params`` are observed over expected.

    ``summary_frame`` adds ``pvalue``, ``observed``, ``expected`` and ``rate``.
    """

    _expected: Array  # groups x strata
    _model_variance: indirect.Shared | None  # of the log ratios, after Mantel and Stark's iteration
    _standard_rate: float
    _per: float
    _standard_title: str
    _standard_group: int | None
    _is_total: bool
    _source_group: int | None  # whose rates are the standard, here or in all subgroups together

    @property
    def observed(self) -> pd.Series:
        """Each group's events."""
        return self._series(self._data.observed)

    @property
    def expected(self) -> pd.Series:
        """The events that each group would have had at the standard rates."""
        return self._series(self._expected.sum(axis=1))

    @property
    def rates(self) -> pd.Series:
        """The indirectly standardized rates: each ratio times the standard's crude rate."""
        if math.isnan(self._standard_rate):
            warn(
                "The standardized rates are undefined without the standard's crude rate.",
                "Pass standard_rate= to fit().",
            )
        return self._series(self._rates())

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values for a ratio of 1, from the default ``test_null``."""
        return self._series(self._pvalues_beside(None))

    def strata_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return each group's observed and expected events in each stratum.

        The frame is indexed by stratum and has one block of rows for each ``level``. The
        ``estimate`` is their ratio, with exact limits that count the error of a small standard
        group, and ``weight`` is the stratum's share of
        the group's expected events.
        """
        alpha = arguments.significance(alpha)
        table = self._data.table
        strata = self._data.layout.strata
        events, expected = table.events.ravel(), self._expected.ravel()
        with np.errstate(all="ignore"):
            figures = np.where(
                expected > 0,
                np.array([events, *poisson.exact_limits(events, alpha)]) / expected,
                np.nan,
            )
            if self._source_group is not None:
                self._count_error_of_standard(figures[1:], alpha)
            weight = (self._expected / self._expected.sum(axis=1, keepdims=True)).ravel()
        columns = {
            "level": self._index().repeat(len(strata)),
            denominator_name(table.kind): table.sizes.ravel(),
            "observed": events,
            "expected": expected,
            **dict(zip(("estimate", "lower", "upper"), figures, strict=True)),
            "weight": weight,
        }
        if self._data.has_expected:
            del columns["person_time"]
        return pd.DataFrame(columns, index=long_index(strata, len(self._index())), copy=True)

    def _count_error_of_standard(self, limits: Array, alpha: float) -> None:
        table, group = self._data.table, self._source_group
        cells = (x[..., None] for x in (table.sizes, *self._source_counts))
        expected = small_groups.WeightedCounts(
            *(part.ravel() for part in indirect.expected_counts(*cells))
        )
        events = table.events.ravel()
        rows = indirect.error_matters(events, expected) & (expected.value > 0)
        rows.reshape(table.events.shape)[group] = False
        limits[:, rows] = small_groups.ratio_limits(
            _counted(events[rows]), expected.take(rows), alpha
        )

    def test_null(
        self,
        method: str | None = None,
        *,
        value: float = 1.0,
        alternative: Alternative = "two-sided",
        level: Any = None,
    ) -> HypothesisTest:
        """Test one group's ratio.

        Parameters
        ----------
        method : {"exact", "midp", "score", "gamma"}, optional
            "exact", the default, is two-sided as R's ``poisson.test`` is. "gamma" counts the error
            of a standard group, and is the default where that matters. After Mantel and Stark's
            iteration the only test is "wald".
        value : float, default 1
            The ratio under the null hypothesis.
        alternative : {"two-sided", "larger", "smaller"}
        level : label, optional
            The group; needed where there are several besides the standard.

        Returns
        -------
        HypothesisTest

        Examples
        --------
        >>> import strattables as st
        >>> df = st.datasets.load_breast_cancer()
        >>> model = st.IndirectStandardization.from_formula(
        ...     "deaths ~ marital_status | age", df, person_time="population"
        ... )
        >>> round(model.fit(standard_group="married").test_null(value=1.3).pvalue, 3)
        0.017
        """
        name, value = self._test_name(method), arguments.positive(value, "value")
        arguments.choice(alternative, arguments.ALTERNATIVES, "alternative")
        groups = self._groups(level)
        if len(groups) != 1:
            raise ValueError(
                "This tests one group. Pass level= as one of "
                f"{self._data.layout.exposure.listing()}, or see pvalues."
            )
        row = groups[0]
        if method is None and self._is_uncertain[row]:
            name = "gamma"

        def compute() -> Statistic:
            if math.isnan(pvalue := float(self._pvalues(name, value, alternative)[row])):
                raise Undefined(
                    "the group is the standard, or has no expected count or no variance"
                )
            if name != "gamma":
                self._doubt_known_rates(np.arange(len(self._index())) == row)
            if name in ("exact", "midp"):
                return Statistic(float(self._data.observed[row]), pvalue)
            return inference.z_test(self._z(name, value)[row], alternative)

        title = f"{(TESTS | {'gamma': FAY})[name].label if name != 'wald' else 'Wald'} test"
        hypotheses = sided(
            f"observed over expected for {self._data.level(row)}", value, alternative
        )
        return run_test(compute, name, title, *hypotheses)

    def test_homogeneity(self, method: str | None = None, *, level: Any = None) -> HypothesisTest:
        """Test that a group's rates are one multiple of the standard's in all strata.

        Parameters
        ----------
        method : {"kilpatrick", "score", "small_sample"}, optional
            "kilpatrick" takes the standard rates as known. "score" is Pearson's chi-square of the
            Poisson model with terms for group and stratum, for a standard group. By default it is
            used where that group's error matters, and "small_sample" where counts are small.
        level : label, optional
            The group. By default the statistics of all groups but the standard are added up.

        Returns
        -------
        HypothesisTest

        References
        ----------
        Kilpatrick, S. J. (1962). Occupational mortality indices. *Population Studies* 16, 175-187.

        Examples
        --------
        >>> import strattables as st
        >>> df = st.datasets.load_breast_cancer()
        >>> model = st.IndirectStandardization.from_formula(
        ...     "deaths ~ marital_status | age", df, person_time="population"
        ... )
        >>> model.fit(standard_group="married").test_homogeneity().df
        5
        """
        names = [k for k in HOMOGENEITY_TESTS if k != "score" or self._standard_group is not None]
        name = arguments.choice(method or "kilpatrick", names, "method")
        rows = self._groups(level)
        who = "each group" if len(rows) != 1 else self._data.level(rows[0])
        null = f"observed over expected for {who} is the same in every stratum"
        with gathering_notes() as why, np.errstate(all="ignore"):
            try:
                name, fit = self._one_ratio_each(rows, method)
            except Undefined as reason:
                fit = reason

        def compute() -> Statistic:
            if isinstance(fit, Undefined):
                raise fit
            return HOMOGENEITY_TESTS[name].kernel(*fit)

        title = f"{HOMOGENEITY_TESTS[name].label} test of homogeneity"
        return run_test(compute, name, title, null, "it differs between strata", why)

    def compare(self, reference: Any = None, measure: str | None = None) -> Comparison:
        """Return each group's SMR over that of a reference group.

        Two SMRs weight the strata differently. Their ratio estimates a rate ratio only if each
        group's rates are one multiple of the standard's, and a caveat says so.

        Parameters
        ----------
        reference : label, optional
            By default it is the model's reference, chosen by the rules of ``from_formula``.
        measure : {"ratio"}, optional

        Returns
        -------
        Comparison
            Its interval "gamma" is the exact conditional one, if the standard rates are known.

        References
        ----------
        Breslow, N. E. and Day, N. E. (1987). *Statistical Methods in Cancer Research*, volume 2,
        section 3.4. IARC.

        Examples
        --------
        >>> import pandas as pd, strattables as st
        >>> df = pd.DataFrame({"dose": [0, 1], "deaths": [20, 45], "due": [20, 15]})
        >>> model = st.IndirectStandardization.from_formula("deaths ~ dose", df, expected="due")
        >>> model.fit().compare().params.round(2).item()
        3.0
        """
        with gathering_notes(silent=True):
            covariance = self.cov_params().to_numpy(copy=True)
            if (group := self._source_group) is not None and self._model_variance is None:
                covariance = indirect.covariance_with_standard(
                    self._values(),
                    self._expected,
                    self._source_counts[0],
                    self._data.table.events[group],
                    group,
                )
                if self._standard_group is not None:
                    covariance[group] = covariance[:, group] = 0.0  # exactly: its ratio is 1
        methods = Methods(
            approach=self._approach(), standard=self._standard_title, takes_standard=True
        )
        found = ratios(
            self._data, self._data.observed, self._expected.sum(axis=1), covariance, methods
        )
        notes = [*self._fit_notes, *[NOT_COMPARABLE] * (self._model_variance is None)]
        found = replace(found, fixed=self._standard_group)
        return compared(self.model, self._data, found, reference, measure, notes)

    def _approach(self) -> str:
        if self._model_variance is None:
            return "indirect standardization"
        return "Mantel and Stark's iterated standardization"

    def test_trend(
        self, scores: Any = None, *, alternative: Alternative = "two-sided"
    ) -> HypothesisTest:
        """Test for a trend of the ratios over ordered groups.

        With outside rates it shares the observed events among the groups by their expected ones.
        With rates from these data it does so within each stratum, as `StratifiedRates` does.

        Parameters
        ----------
        scores : list, dict or Series, optional
            By default numeric groups score themselves, and ordered ones 1, 2, 3 and so on.
        alternative : {"two-sided", "larger", "smaller"}

        Returns
        -------
        HypothesisTest

        References
        ----------
        Breslow, N. E. and Day, N. E. (1987). *Statistical Methods in Cancer Research*, volume 2,
        section 3.4. IARC.

        Examples
        --------
        >>> import pandas as pd, strattables as st
        >>> df = pd.DataFrame({"dose": [0, 1, 2], "deaths": [20, 30, 45], "due": [20, 20, 20]})
        >>> model = st.IndirectStandardization.from_formula("deaths ~ dose", df, expected="due")
        >>> round(model.fit().test_trend().z, 2)
        3.14
        """
        layout, table = self._data.layout, self._data.table
        arguments.choice(alternative, arguments.ALTERNATIVES, "alternative")
        numbers = trend_scores(layout, scores)
        counts = self._data.observed[None], self._expected.sum(axis=1)[None]
        if (self._is_total or self._standard_group is not None) and not np.isnan(
            table.events
        ).any():
            counts = table.events.T, table.sizes.T

        def compute() -> Statistic:
            note_scores(layout.exposure.values, numbers)
            events = quadratic.poisson_events(*counts)
            test = quadratic.trend_test(events.deviations, numbers, alternative, False)
            return allowing_for_skewness(test, events.trend_shape(numbers), alternative, True)

        hypotheses = trend_hypotheses("observed over expected", layout.exposure.name, alternative)
        return run_test(compute, "trend", "Poisson score test for trend", *hypotheses)

    def _one_ratio_each(self, rows: Array, method: str | None) -> tuple[str, Any]:
        """Return the test to use, and the events, fitted events and df that it takes."""
        table, group = self._data.table, self._standard_group
        known = rows[~np.isnan(table.events + self._expected).any(axis=1)[rows]]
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
                self._values()[known],
                table.sizes[known].size,
            )
        )
        name = method or ("score" if is_uncertain else "kilpatrick")
        if name == "score" or (name == SMALL_SAMPLE and is_uncertain):
            known = np.union1d(known, [group])
            fitted, df = indirect.fitted_together(table.events[known], table.sizes[known])
        else:
            fitted, df = indirect.fitted_to_standard(table.events[known], self._expected[known])
            if self._is_uncertain[known].any() and group is None:
                caveat(
                    "The test of homogeneity takes the standard group's rates as known, and so "
                    "may reject too often here.",
                    "Fit this subgroup with subset=.",
                )
            elif self._is_total or self._model_variance is not None:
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

    def _groups(self, level: Any) -> Array:
        if level is not None:
            return np.array([self._data.layout.exposure.position(level, "level")])
        groups = np.arange(len(self._index()))
        return groups if self._standard_group is None else np.delete(groups, self._standard_group)

    def _test_name(self, method: str | None) -> str:
        names = list(TESTS) if self._model_variance is None else ["wald"]
        names += ["gamma"] if "gamma" in self._intervals() else []
        return arguments.choice(names[0] if method is None else method, names, "method")

    def _z(self, name: str, value: float) -> Array:
        if name == "wald":
            errors = self._log_errors()
            return np.where(errors > 0, np.log(self._values() / value) / errors, np.nan)
        if name == "gamma":
            z = small_groups.ratio_z(_counted(self._data.observed), self._expected_counts, value)
            return np.where(np.isnan(self._values()), np.nan, z)
        expected = value * self._expected.sum(axis=1)
        return (self._data.observed - expected) / np.sqrt(expected)

    def _pvalues(self, name: str, value: float, alternative: Alternative) -> Array:
        expected = value * self._expected.sum(axis=1)
        usable, pvalues = expected > 0, np.full(len(expected), np.nan)
        with np.errstate(all="ignore"):
            if name in ("wald", "gamma"):
                return inference.normal_pvalue(self._z(name, value), alternative)
            pvalues[usable] = TESTS[name].kernel(
                self._data.observed[usable], expected[usable], alternative
            )
        return pvalues

    def _pvalues_beside(self, interval: str | None) -> Array:
        pvalues = self._pvalues(self._test_name(self._interval(interval).test), 1.0, "two-sided")
        if interval is None and self._is_uncertain.any():
            return np.where(self._is_uncertain, self._pvalues("gamma", 1.0, "two-sided"), pvalues)
        return pvalues

    def _central_pvalue(self, row: int, method: str | None) -> float | None:
        name = self._interval(method).test
        if name not in ("exact", "midp"):
            return None
        counts = self._data.observed[[row]], self._expected[[row]].sum(axis=1)
        return min(2 * min(TESTS[name].kernel(*counts, side)[0] for side in ONE_SIDED), 1.0)

    def _agreeing_interval(self) -> str | None:
        return "exact" if self._model_variance is None else None

    @property
    def _source_counts(self) -> tuple[Array, Array]:
        """Return the events and sizes behind the standard rates."""
        whole = self._data.layout.whole if self._standard_group is None else None
        table = (whole or self._data).table
        return table.events[self._source_group], table.sizes[self._source_group]

    @cached_property
    def _expected_counts(self) -> small_groups.WeightedCounts:
        with np.errstate(all="ignore"):
            return indirect.expected_counts(self._data.table.sizes, *self._source_counts)

    @cached_property
    def _is_uncertain(self) -> Array:
        """Mark the groups whose limits must count the error of the standard group's rates."""
        if "gamma" not in self._intervals():
            return np.zeros(len(self._index()), bool)
        with np.errstate(all="ignore"):
            rows = indirect.error_matters(self._data.observed, self._expected_counts)
        rows[self._source_group] = False
        return rows & ~np.isnan(self._values())

    def _doubt_known_rates(self, rows: Array) -> None:
        if (rows := rows & self._is_uncertain).any():
            caveat(
                "The standard rates are taken as known, though their error is large enough to "
                f"matter for {named_rows(self._index(), rows)}.",
                "method='gamma' counts it.",
            )

    def _interval_label(self, method: str | None) -> str:
        label = self._interval(method).label
        return (
            label
            if method
            else mixed_label(label, FAY.label, self._is_uncertain[self._groups(None)])
        )

    def _rates(self) -> Array:
        with np.errstate(all="ignore"):
            return self._values() * self._standard_rate * self._per

    def _index(self) -> pd.Index:
        return self._data.layout.exposure.values

    def _is_ratio(self) -> bool:
        return True

    def _null(self) -> float:
        return 1.0

    def _values(self) -> Array:
        with np.errstate(all="ignore"):
            return self._data.observed / self._expected.sum(axis=1)

    def _log_errors(self) -> Array:
        with np.errstate(all="ignore"):
            model = self._model_variance
            variance = 1 / self._data.observed if model is None else model.variance
            return np.where(np.isfinite(variance * self._values()), np.sqrt(variance), np.nan)

    def _errors(self) -> Array:
        errors = self._log_errors()
        if self._is_uncertain.any():
            with np.errstate(all="ignore"):
                wider = np.sqrt(errors**2 + 1 / self._expected_counts.shape())
            errors = np.where(self._is_uncertain, wider, errors)
        rows = np.isnan(errors) & ~np.isnan(self._values())
        warn_undefined(
            self._index(),
            rows,
            "standard error",
            "it has no events, or all of them, or none expected",
        )
        return errors

    def _estimated(self) -> Quantity:
        return Quantity("smr", "standardized ratio (SMR)", "SMR", True, 1.0, ratio_of="rate")

    def _correlation(self) -> Array:
        if self._model_variance is not None:
            return derived.correlation(self._model_variance.covariance())
        if not self._is_uncertain.any():
            return np.eye(len(self._index()))
        shares = indirect.shared_error(self._expected, self._source_counts[0])
        shares *= self._is_uncertain[:, None]
        return derived.correlation(
            indirect.Shared(self._errors() ** 2, shares, shares).covariance()
        )

    def _intervals(self) -> Mapping[str, Method]:
        if self._model_variance is not None:
            return NORMAL_INTERVALS
        fay = {} if self._source_group is None else {"gamma": FAY}
        return COUNT_INTERVALS | NORMAL_INTERVALS | fay

    def _interval(self, method: str | None) -> Method:
        return chosen(self._intervals(), method, "standardized ratio (SMR)")

    def _limits(self, alpha: float, method: str | None) -> Array:
        interval, rows = self._interval(method), self._is_uncertain
        if interval is FAY:
            interval, rows = COUNT_INTERVALS["exact"], ~np.isnan(self._values())
        limits = self._limits_of_known_rates(interval, alpha)
        if method not in (None, "gamma"):
            self._doubt_known_rates(rows)
        elif rows.any():
            with np.errstate(all="ignore"):
                counts = _counted(self._data.observed[rows]), self._expected_counts.take(rows)
                limits[rows] = np.column_stack(FAY.kernel(*counts, alpha))
            note(
                f"The limits and p-value of {named_rows(self._index(), rows)} are Fay's, which "
                "count the sampling error of the standard rates."
            )
        return limits

    def _limits_of_known_rates(self, interval: Method, alpha: float) -> Array:
        observed = self._data.observed
        expected = self._expected.sum(axis=1, keepdims=True)
        with np.errstate(all="ignore"):
            if "observed" in interval.inputs:
                return np.column_stack(interval.kernel(observed, alpha)) / expected
            limits = np.column_stack(interval.kernel(self._values(), self._log_errors(), alpha))
            rows = np.isnan(limits[:, 0]) & (self._values() > 0)
            warn_undefined(self._index(), rows, "interval", "it has no standard error")
            if (none := (observed == 0) & (expected[:, 0] > 0)).any():
                limits[none] = (
                    np.column_stack(poisson.exact_limits(observed[none], alpha)) / expected[none]
                )
                note("Groups with no events have exact Poisson limits.")
        return limits

    def _more_columns(self, method: str | None) -> dict[str, Any]:
        return {
            "pvalue": self._pvalues_beside(method),
            "observed": self._data.observed.copy(),
            "expected": self._expected.sum(axis=1),
            "rate": self._rates(),
        }

    def _diagnose(self) -> Iterable[Note]:
        if self._model_variance is None and len(self._groups(None)) > 1:
            yield Note(
                "Each SMR weights the strata by its own group's makeup, so the SMRs are not "
                "comparable with each other.",
                "To compare groups, standardize directly.",
                is_caveat=True,
            )
        if self._data.table.kind == "risk":
            yield Note(
                "Events are taken as Poisson counts, which is conservative for a common outcome."
            )

    def _find(self, alpha: float, method: str | None, detail: Detail) -> Findings:
        frame, kind = self.summary_frame(alpha, method), self._data.table.kind
        counts = Counts(
            ("observed", "expected"), frozen(frame["observed"]), frozen(frame["expected"])
        )
        rows = Rows(frame.index, counts, Intervals.of(frame), None, frozen(frame["pvalue"]))
        if not math.isnan(self._standard_rate):
            unit = formatting.per_words(self._per).strip()
            rows = rows._replace(
                extras=(Figures(kind.capitalize(), frozen(frame["rate"]), unit=unit),)
            )
        tests, layout = [], self._data.layout
        if is_dose(layout.exposure):
            tests.append(finding(self.test_trend(), "trend"))
        if detail == "all" and len(layout.strata) > 1:
            tests.append(finding(self.test_homogeneity(), "homogeneity"))
        return Findings(
            "groups",
            self._question(),
            self._estimated(),
            Methods(
                "",
                self._approach(),
                self._standard_title,
                self._interval_label(method),
                takes_standard=True,
            ),
            alpha,
            rows,
            tests=tuple(tests),
            funnel=_funnel(counts.second, alpha) if detail == "all" else None,
        )
