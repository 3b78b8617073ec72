"""Indirect standardization with t limits: of means, and of anything under a design."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...._report.findings import (
    Counts,
    Detail,
    Figures,
    Findings,
    Intervals,
    Methods,
    Quantity,
    Rows,
    frozen,
)
from ...._stats import survey
from ...._stats.contrasts import Joint
from ...._stats.derived import correlation
from ...._stats.inference import (
    ROUNDING,
    Alternative,
    Array,
    Statistic,
    Undefined,
    normal_pvalue,
    symmetric_limits,
)
from ...._stats.standardized import indirect, small_groups
from ...._stats.survey import Sampling
from ...._warnings import gathering_notes
from ... import arguments
from ...results.base import long_index
from ...results.comparison import Comparison
from ...results.hypothesis import (
    HypothesisTest,
    finding,
    is_dose,
    note_scores,
    run_test,
    sided,
    trend_hypotheses,
    trend_scores,
)
from ...results.standardized import Design, Standardized, denominator_name
from ...sampled import Sampled, equal_in_strata, t_test, unweighted
from ...uncertainty.survey import EVERYONE
from .compare import NOT_COMPARABLE, compared, ratios

SMR = Quantity("smr", "standardized ratio (SMR)", "SMR", True, 1.0, ratio_of="rate")
EXCESS = Quantity("excess", "observed less expected mean", "Excess", False, 0.0, "mean")


class Reference(NamedTuple):
    """The standard's figure in each stratum and overall, measured from the table's origin.

    `source` is the group or `EVERYONE` that they are estimated from, or None if they are known.
    """

    rates: Array
    crude: float
    title: str
    source: int | None
    per: float


def _under_design(
    data: Any, reference: Reference, rows: Any, each_stratum: bool = False
) -> tuple[Array, Sampling]:
    sample, whole, source = data.layout.survey, data.layout.whole, reference.source
    log, options = data.table.kind != "mean", {"each_stratum": each_stratum}
    if source is not None and whole is None:
        return sample.estimate(survey.against_group(log), rows, source, **options)
    rates = reference.rates[:, None] if each_stratum else reference.rates
    effects, own = sample.estimate(survey.against_rates(rates, log), rows, **options)
    if source is None:
        return effects, own
    # A subgroup's standard comes from all rows, which lie in the same clusters.
    sizes = data.table.sizes[rows][:, None] if each_stratum else data.table.sizes[rows]
    with np.errstate(all="ignore"):
        shared = whole.layout.survey.estimate(
            survey.expected_at(sizes, log), 0 * rows + source, **options
        )[1]
    return effects, own._replace(deviations=own.deviations - shared.deviations)


def _of_means(data: Any, reference: Reference) -> tuple[Array, Sampling]:
    table, whole, source = data.table, (data.layout.whole or data).table, reference.source
    gaps = indirect.expected_by_stratum(table.sizes, table.events - reference.rates)
    effects = gaps.sum(axis=1) / table.sizes.sum(axis=1)
    if source is None:
        return effects, Sampling(*indirect.mean_deviations(table.sizes, table.squares, None))
    counts = ((np.arange(len(effects)) == source) | (source == EVERYONE))[:, None]
    total = (whole.sizes * counts).sum(axis=0)
    shares = np.nan_to_num(table.sizes * counts / total)
    deviations, df = indirect.mean_deviations(table.sizes, table.squares, shares)
    if whole is not table:
        others = np.maximum(whole.sizes - table.sizes, 0.0) * counts
        variances = indirect.cell_variances(whole.sizes, whole.squares)
        deviations = np.vstack(
            [deviations, indirect.deviations_from_others(table.sizes, others, variances, total)]
        )
    return effects, Sampling(deviations, df)


def _of_cell_means(data: Any, reference: Reference) -> tuple[Array, Array]:
    """Return the error of each cell's mean less its stratum's standard, and the cell's df."""
    table, whole, source = data.table, (data.layout.whole or data).table, reference.source
    counts = np.zeros((len(table.sizes), 1), bool)
    if source is not None:
        counts[slice(None) if source == EVERYONE else source] = True
    variance = indirect.cell_contrast_variances(
        table.sizes, table.squares, whole.sizes, whole.squares, counts
    )
    return np.sqrt(variance), np.where(table.sizes > 1, table.sizes - 1, np.nan)


def linearized(model: Any, data: Any, reference: Reference, notes: Any) -> LinearizedResults:
    """Estimate each group's departure from the standard, and its error."""
    table, labels = data.table, data.layout.exposure.values
    if data.layout.survey is None:
        effects, sampling = _of_means(data, reference)
    else:
        effects, sampling = _under_design(data, reference, np.arange(len(labels)))
    quantity = EXCESS if table.kind == "mean" else SMR
    return LinearizedResults(
        model, data, tuple(notes), quantity, labels, effects, sampling, reference
    )


@dataclass(frozen=True, eq=False, repr=False)
class LinearizedResults(Sampled):
    """The Results of `IndirectStandardization` for means, or under a design.

    For means, ``params`` are the observed less the expected mean. Under a design ``observed`` and
    ``expected`` are weighted. The members are those of the usual Results, and every test is Wald's.
    """

    _reference: Reference

    @property
    def df_design(self) -> int | None:
        """The design's degrees of freedom; None without a design."""
        return None if self._data.layout.survey is None else int(self._found.df)

    @property
    def observed(self) -> pd.Series:
        """Each group's events, or its mean."""
        return self._series(self._by_group(self._data.table.events))

    @property
    def expected(self) -> pd.Series:
        """What each group would have had at the standard's rates or means."""
        sizes, rates = self._data.table.sizes, self._reference.rates
        cells = indirect.expected_by_stratum(sizes, rates) if self._is_ratio() else rates
        return self._series(self._by_group(cells))

    @property
    def rates(self) -> pd.Series:
        """The standard's crude rate times each ratio, or its mean plus each excess."""
        crude, origin = self._reference.crude, self._data.table.origin
        values = self._values()
        with np.errstate(all="ignore"):
            rates = values * crude * self._reference.per
        return self._series(rates if self._is_ratio() else values + crude + origin)

    def strata_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return each group's ``observed`` and ``expected`` figure by stratum, and the contrast.

        The limits are t limits, and ``weight`` is the stratum's share in the group's estimate.
        """
        alpha, data, is_ratio = arguments.significance(alpha), self._data, self._is_ratio()
        table, strata, rates = data.table, data.layout.strata, self._reference.rates
        sample, sizes = data.layout.survey, table.sizes
        with np.errstate(all="ignore"):
            if is_ratio:
                observed, expected = table.events, indirect.expected_by_stratum(sizes, rates)
                estimate, weight = observed / expected, expected
            else:
                observed = np.where(sizes > 0, table.events, np.nan) + table.origin
                expected = np.broadcast_to(rates + table.origin, sizes.shape)
                estimate, weight = observed - expected, sizes
            errors, df = self._errors_by_stratum()
            lower, upper = symmetric_limits(estimate, errors, alpha, is_ratio, df)
            weight = weight / weight.sum(axis=1, keepdims=True)
        cells = {
            denominator_name(table.kind): sizes if sample is None else sample.rows[-1].T,
            "observed": observed,
            "expected": expected,
            "estimate": estimate,
            "lower": lower,
            "upper": upper,
            "weight": weight,
        }
        if data.has_expected:
            del cells["person_time"]
        columns = {name: x.flatten() for name, x in cells.items()}
        level = self._labels.to_flat_index().repeat(len(strata))
        return pd.DataFrame({"level": level, **columns}, long_index(strata, len(self._labels)))

    def _errors_by_stratum(self) -> tuple[Array, Any]:
        """Return each cell's error, of the log for a ratio, and its degrees of freedom."""
        data, reference = self._data, self._reference
        if data.layout.survey is None:
            errors, df = _of_cell_means(data, reference)
        else:
            groups = range(len(self._labels))
            with gathering_notes(silent=True):  # a cell without limits speaks for itself
                cells = [_under_design(data, reference, x, True)[1].variance() for x in groups]
            errors, df = np.sqrt(cells), np.array(self._df())
        rounding = ROUNDING * (1.0 if self._is_ratio() else np.abs(data.table.events).max())
        return np.where((errors > rounding) & ~self._is_fixed()[:, None], errors, np.nan), df

    def test_null(
        self,
        method: str | None = None,
        *,
        value: float | None = None,
        alternative: Alternative = "two-sided",
        level: Any = None,
    ) -> HypothesisTest:
        """Test one group's departure from the standard."""
        name, row = self._named(method, ("wald",)), self._row(level)
        arguments.choice(alternative, arguments.ALTERNATIVES, "alternative")
        value = self._null() if value is None else value
        hypotheses = sided(
            f"the {self._quantity.name} of {self._data.level(row)}", value, alternative
        )
        return run_test(
            lambda: self._wald(row, value, alternative), name, "Wald F test", *hypotheses
        )

    def test_homogeneity(self, method: str | None = None, *, level: Any = None) -> HypothesisTest:
        """Test, under a design, that one group departs from the standard alike in all strata."""
        name, row, sample = (
            self._named(method, ("wald",)),
            self._row(level),
            self._data.layout.survey,
        )
        if sample is None:
            raise ValueError("For means, use test_homogeneity() of StratifiedMeans.")

        def compute() -> Statistic:
            return equal_in_strata(*_under_design(self._data, self._reference, row, True))

        null = f"the {self._quantity.name} of {self._data.level(row)} is the same in every stratum"
        return run_test(compute, name, "Wald F test of homogeneity", null, "it differs")

    def test_trend(
        self, scores: Any = None, *, alternative: Alternative = "two-sided"
    ) -> HypothesisTest:
        """Test the slope of the estimates on the groups' scores, weighted by their sizes."""
        arguments.choice(alternative, arguments.ALTERNATIVES, "alternative")
        layout, values = self._data.layout, self._values()
        numbers = trend_scores(layout, scores)
        weights = (
            self.expected.to_numpy() if self._is_ratio() else self._data.table.sizes.sum(axis=1)
        )

        def compute() -> Statistic:
            note_scores(self._labels, numbers)
            if (used := weights != 0).sum() < 2:
                raise Undefined("it needs two groups in which events are expected")
            contrast = (weights * (numbers - weights @ numbers / weights.sum()))[used]
            deviations = self._deviations_of_values()[:, used] @ contrast
            return t_test(float(contrast @ values[used]), deviations, self._df(), alternative)

        hypotheses = trend_hypotheses(
            f"the {self._quantity.name}", layout.exposure.name, alternative
        )
        return run_test(compute, "trend", "Wald F test for trend", *hypotheses)

    def compare(self, reference: Any = None, measure: str | None = None) -> Comparison:
        """Return the ratio of two SMRs, or the difference of two excesses."""
        values, sizes, sample = (
            self._values(),
            self._data.table.sizes.sum(axis=1),
            self._data.layout.survey,
        )
        sampling = self._found._replace(deviations=self._deviations_of_values())
        observed, methods, covariance = (
            self.observed.to_numpy(),
            self._methods(),
            sampling.covariance(),
        )
        if self._is_ratio():
            found = ratios(self._data, observed, self.expected.to_numpy(), covariance, methods)
        else:
            with np.errstate(all="ignore"):
                groups = small_groups.from_variance("mean", values, np.diag(covariance), 1 / sizes)
            title = "difference of indirectly standardized means"
            found = Standardized(
                "mean",
                self._labels,
                Joint(values, covariance),
                groups,
                observed * sizes,
                sizes,
                methods,
                contrast=title,
            )
        if (is_fixed := self._is_fixed()).any():
            found = replace(found, fixed=int(is_fixed.argmax()))
        if sample is not None:
            rows = sample.rows.sum(axis=1)
            if self._is_ratio():
                expected = indirect.expected_by_stratum(sample.rows[-1].T, self._reference.rates)
                found = replace(found, events=rows[0], sizes=expected.sum(axis=1))
            found = found.under(
                Design(sampling, rows[0], rows[-1], sample.domain.df), sample.plan.words
            )
        return compared(
            self.model, self._data, found, reference, measure, [*self._fit_notes, NOT_COMPARABLE]
        )

    def _deviations_of_values(self) -> Array:
        """Return those of the ratios, not of their logs. A ratio of 0 is 0 in every cluster."""
        if not self._is_ratio():
            return self._found.deviations
        values = self._values()
        with np.errstate(all="ignore"):
            return np.where(values == 0, 0.0, self._found.deviations * values)

    def _by_group(self, cells: Array) -> Array:
        table = self._data.table
        if self._is_ratio():
            return cells.sum(axis=1)
        with np.errstate(all="ignore"):
            sums = indirect.expected_by_stratum(table.sizes, cells).sum(axis=1)
            return sums / table.sizes.sum(axis=1) + table.origin

    def _row(self, level: Any) -> int:
        exposure, rows = self._data.layout.exposure, np.flatnonzero(~self._is_fixed())
        if level is None and len(rows) != 1:
            raise ValueError(f"This tests one group. Pass level= as one of {exposure.listing()}.")
        return int(rows[0]) if level is None else exposure.position(level, "level")

    def _is_fixed(self) -> Array:
        count = len(self._labels)
        source = self._reference.source if self._data.layout.whole is None else None
        return (np.arange(count) == source) | (source == EVERYONE and count == 1)

    def _sampling(self) -> Any:
        return None if self._data.layout.survey is None else self._found

    def _df(self) -> float:
        return self._found.df

    def _correlation(self) -> Array:
        return correlation(self._found.covariance())

    def _intervals(self) -> tuple[str, ...]:
        return ("lognormal", "normal") if self._is_ratio() else ("normal",)

    def _more_columns(self, method: str | None) -> dict[str, Any]:
        with np.errstate(all="ignore"):
            z = np.where(self._is_fixed(), np.nan, self._effects / self._errors())
        figures = {"observed": self.observed, "expected": self.expected, "rate": self.rates}
        return {
            "pvalue": normal_pvalue(z, df=self._df()),
            **{k: x.to_numpy() for k, x in figures.items()},
        }

    def _methods(self) -> Methods:
        sample = self._data.layout.survey
        design = "" if sample is None else sample.plan.words
        return Methods(
            "",
            "indirect standardization",
            self._reference.title,
            "t",
            takes_standard=True,
            design=design,
        )

    def _find(self, alpha: float, method: str | None, detail: Detail) -> Findings:
        frame, table, layout = (
            self.summary_frame(alpha, method),
            self._data.table,
            self._data.layout,
        )
        counts = Counts(
            ("mean", "total"), frozen(frame["observed"]), frozen(table.sizes.sum(axis=1))
        )
        if layout.survey is not None:
            counts = unweighted(layout.survey, table.kind, table.origin)
            if self._data.has_expected:
                counts = Counts(("observed", "expected"), counts.first, counts.second)
        extras = (
            ()
            if self._is_ratio()
            else (Figures("Expected", frozen(frame["expected"]), "estimate"),)
        )
        rows = Rows(frame.index, counts, Intervals.of(frame), None, frozen(frame["pvalue"]), extras)
        tests = (finding(self.test_trend(), "trend"),) if is_dose(layout.exposure) else ()
        return Findings(
            "groups", self._question(), self._quantity, self._methods(), alpha, rows, tests=tests
        )
