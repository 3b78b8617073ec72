"""The Results of `IndirectStandardization`."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._report import formatting
from .._report.document import Column
from .._report.paper import Cells
from .._stats import indirect, inference, poisson
from .._stats.inference import Alternative, Array, Statistic, Undefined
from .._warnings import note, warn
from . import arguments
from .base import long_index
from .groups import GroupResults, Wording, denominator_name, per_words, warn_undefined
from .hypothesis import HypothesisTest, run_test, sided
from .methods import Method

if TYPE_CHECKING:
    from matplotlib.axes import Axes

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
_FUNNEL_FROM = 15


@dataclass(frozen=True, eq=False, repr=False)
class IndirectResults(GroupResults):
    """The Results of `IndirectStandardization`; ``params`` are observed over expected.

    ``summary_frame`` adds ``pvalue``, ``observed``, ``expected`` and ``rate``.
    """

    _expected: Array  # groups x strata
    _model_variance: Array | None  # of the log ratios, after Mantel and Stark's iteration
    _standard_rate: float
    _per: float
    _standard_title: str
    _standard_group: int | None
    _is_total: bool

    @property
    def observed(self) -> pd.Series:
        """Each group's events."""
        return self._series(self.model._observed)

    @property
    def expected(self) -> pd.Series:
        """The events that each group would have had at the standard rates."""
        return self._series(self._expected.sum(axis=1))

    @property
    def rates(self) -> pd.Series:
        """The indirectly standardized rates: each ratio times the standard's crude rate."""
        if math.isnan(self._standard_rate):
            warn(
                "The standardized rates are undefined without the standard's crude rate. Pass "
                "standard_rate= to fit()."
            )
        return self._series(self._rates())

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values for a ratio of 1, from the default ``test_null``."""
        return self._series(self._pvalues(self._test_name(None), 1.0, "two-sided"))

    def strata_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return each group's observed and expected events in each stratum.

        The frame is indexed by stratum and has one block of rows for each ``level``. The
        ``estimate`` is their ratio, with exact limits, and ``weight`` is the stratum's share of
        the group's expected events.
        """
        alpha = arguments.significance(alpha)
        table = self.model._table
        strata = self.model._layout.strata
        events, expected = table.events.ravel(), self._expected.ravel()
        with np.errstate(all="ignore"):
            figures = np.where(
                expected > 0,
                np.array([events, *poisson.exact_limits(events, alpha)]) / expected,
                np.nan,
            )
            weight = (self._expected / self._expected.sum(axis=1, keepdims=True)).ravel()
        columns = {
            "level": self._index().repeat(len(strata)),
            denominator_name(table.kind): table.sizes.ravel(),
            "observed": events,
            "expected": expected,
            **dict(zip(("estimate", "lower", "upper"), figures, strict=True)),
            "weight": weight,
        }
        return pd.DataFrame(columns, index=long_index(strata, len(self._index())), copy=True)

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
        method : {"exact", "midp", "score"}, optional
            "exact", the default, is two-sided as R's ``poisson.test`` is. After Mantel and
            Stark's iteration the only test is "wald".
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
        0.005
        """
        name, value = self._test_name(method), arguments.positive(value, "value")
        arguments.choice(alternative, arguments.ALTERNATIVES, "alternative")
        groups = self._groups(level)
        if len(groups) != 1:
            raise ValueError(
                "This tests one group. Pass level= as one of "
                f"{self.model._layout.exposure.listing()}, or see pvalues."
            )
        row = groups[0]

        def compute() -> Statistic:
            if math.isnan(pvalue := float(self._pvalues(name, value, alternative)[row])):
                raise Undefined(
                    "the group is the standard, or has no expected count or no variance"
                )
            if name in ("exact", "midp"):
                return Statistic(float(self.model._observed[row]), pvalue)
            return inference.z_test(self._z(name, value)[row], alternative)

        title = f"{TESTS[name].label if name in TESTS else 'Wald'} test"
        hypotheses = sided(
            f"observed over expected for {self.model._level(row)}", value, alternative
        )
        return run_test(compute, name, title, *hypotheses)

    def test_homogeneity(self, method: str | None = None, *, level: Any = None) -> HypothesisTest:
        """Test that a group's rates are one multiple of the standard's in all strata.

        Parameters
        ----------
        method : {"kilpatrick"}, optional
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
        arguments.choice(method or "kilpatrick", ("kilpatrick",), "method")
        events, rows = self.model._table.events, self._groups(level)

        def compute() -> Statistic:
            known = rows[~np.isnan(events + self._expected).any(axis=1)[rows]]
            if not len(known):
                raise Undefined("it needs observed and expected events in each stratum")
            if len(known) < len(rows):
                note("The test of homogeneity leaves out groups with no counts by stratum.")
            if self._is_total or self._model_variance is not None:
                note(
                    "The test of homogeneity treats rates fitted to these data as known, so "
                    "it is conservative."
                )
            return indirect.kilpatrick_test(events[known], self._expected[known])

        who = "each group" if len(rows) != 1 else self.model._level(rows[0])
        null = f"observed over expected for {who} is the same in every stratum"
        return run_test(
            compute,
            "kilpatrick",
            "Kilpatrick test of homogeneity",
            null,
            "it differs between strata",
        )

    def plot(
        self, ax: Axes | None = None, *, alpha: float = 0.05, method: str | None = None
    ) -> Axes:
        """Draw the ratios with their intervals or, from 15 groups on, as a funnel plot.

        The funnel has control limits at `alpha` and at 0.002 (Spiegelhalter 2005). The
        arguments are those of the other models' ``plot``.
        """
        if len(self._index()) < _FUNNEL_FROM:
            return super().plot(ax, alpha=alpha, method=method)
        from .._report.charts import funnel

        frame = pd.DataFrame({"estimate": self.params, "expected": self.expected})
        frame = frame[np.isfinite(frame["estimate"]) & (frame["expected"] > 0)]
        grid = np.geomspace(0.9 * frame["expected"].min(), 1.05 * frame["expected"].max(), 300)
        curves = {}
        for level in sorted({arguments.significance(alpha), 0.002}, reverse=True):
            lower, upper = indirect.control_limits(grid, level)
            name = f"{formatting.percent_level(level)} limits"
            curves[name] = pd.DataFrame({"expected": grid, "lower": lower, "upper": upper})
        return funnel(ax, frame, curves)

    def _groups(self, level: Any) -> Array:
        if level is not None:
            return np.array([self.model._layout.exposure.position(level, "level")])
        groups = np.arange(len(self._index()))
        return groups if self._standard_group is None else np.delete(groups, self._standard_group)

    def _test_name(self, method: str | None) -> str:
        names = list(TESTS) if self._model_variance is None else ["wald"]
        return arguments.choice(names[0] if method is None else method, names, "method")

    def _z(self, name: str, value: float) -> Array:
        if name == "wald":
            errors = self._log_errors()
            return np.where(errors > 0, np.log(self._values() / value) / errors, np.nan)
        expected = value * self._expected.sum(axis=1)
        return (self.model._observed - expected) / np.sqrt(expected)

    def _pvalues(self, name: str, value: float, alternative: Alternative) -> Array:
        expected = value * self._expected.sum(axis=1)
        usable, pvalues = expected > 0, np.full(len(expected), np.nan)
        with np.errstate(all="ignore"):
            if name == "wald":
                return inference.normal_pvalue(self._z(name, value), alternative)
            pvalues[usable] = TESTS[name].kernel(
                self.model._observed[usable], expected[usable], alternative
            )
        return pvalues

    def _rates(self) -> Array:
        with np.errstate(all="ignore"):
            return self._values() * self._standard_rate * self._per

    def _index(self) -> pd.Index:
        return self.model._layout.exposure.values

    def _is_ratio(self) -> bool:
        return True

    def _null(self) -> float:
        return 1.0

    def _values(self) -> Array:
        with np.errstate(all="ignore"):
            return self.model._observed / self._expected.sum(axis=1)

    def _log_errors(self) -> Array:
        with np.errstate(all="ignore"):
            variance = (
                1 / self.model._observed if self._model_variance is None else self._model_variance
            )
            return np.where(np.isfinite(variance * self._values()), np.sqrt(variance), np.nan)

    def _errors(self) -> Array:
        errors = self._log_errors()
        rows = np.isnan(errors) & ~np.isnan(self._values())
        warn_undefined(
            self._index(),
            rows,
            "standard error",
            "it has no events, or all of them, or none expected",
        )
        return errors

    def _intervals(self) -> Mapping[str, Method]:
        return (
            COUNT_INTERVALS | NORMAL_INTERVALS if self._model_variance is None else NORMAL_INTERVALS
        )

    def _limits(self, alpha: float, method: str | None) -> Array:
        interval, observed = self._interval(method), self.model._observed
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
            "pvalue": self._pvalues(self._test_name(self._interval(method).test), 1.0, "two-sided"),
            "observed": self.model._observed.copy(),
            "expected": self._expected.sum(axis=1),
            "rate": self._rates(),
        }

    def _counts(self, frame: pd.DataFrame) -> Cells:
        column = Column("", "observed/expected", ("observed", "expected"))
        return Cells(column, list(map(formatting.fraction, frame["observed"], frame["expected"])))

    def _extra_cells(self, frame: pd.DataFrame) -> list[Cells]:
        if math.isnan(self._standard_rate):
            return super()._extra_cells(frame)
        decimals = formatting.decimals_at(self._standard_rate * self._per)
        rates = [formatting.number(rate, decimals) for rate in frame["rate"]]
        column = Column(self.model._table.kind.capitalize(), per_words(self._per).strip())
        return [*super()._extra_cells(frame), Cells(column, rates)]

    def _summary_tests(self) -> list[HypothesisTest]:
        return [self.test_homogeneity()] if len(self.model._layout.strata) > 1 else []

    def _diagnose(self) -> Iterable[str]:
        if self._model_variance is None and len(self._groups(None)) > 1:
            yield (
                "Each SMR weights the strata by its own group's makeup, so the SMRs and rates are "
                "not comparable with each other. To compare groups, standardize directly."
            )
        if self.model._table.kind == "risk":
            yield "Events are taken as Poisson counts, which is conservative for a common outcome."

    def _wording(self) -> Wording:
        how = (
            "indirect standardization"
            if self._model_variance is None
            else "Mantel and Stark's iterated standardization"
        )
        facts = [("Standard", self._standard_title), ("Method", how)]
        return Wording(
            "standardized ratio (SMR)", "SMR", f"by {how} to {self._standard_title}", facts
        )
