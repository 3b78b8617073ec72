"""The Results of the models that pool comparisons within strata."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ..._data.rows import roles
from ..._report import findings, formatting
from ..._report.findings import (
    Counts,
    Detail,
    Findings,
    Intervals,
    Methods,
    Quantity,
    Rows,
    Test,
    frozen,
)
from ..._report.wording import with_unit
from ..._stats.derived import correlation
from ..._stats.inference import Alternative, Array, Statistic, Undefined
from ..._warnings import Note, gathering_notes
from .. import arguments
from ..results.base import long_index, named_rows
from ..results.estimates import ONE_SIDED, Estimates
from ..results.hypothesis import (
    HypothesisTest,
    finding,
    note_scores,
    run_test,
    sided,
    trend_hypotheses,
    trend_scores,
)
from ..uncertainty.methods import SMALL_SAMPLE, either
from .contrast import Contrast
from .fitting import Pooled, pool
from .measures import Measure

R = TypeVar("R", bound="StratifiedResults")


@dataclass(frozen=True, eq=False, repr=False)
class StratifiedResults(Estimates):
    """Pooled comparisons within strata: one row for each level against the reference."""

    _pooled: Pooled

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values for no difference.

        They come from the default ``test_null`` for a Mantel-Haenszel estimate, and from the
        Wald test for any other. Where the default limits invert a test, they come from that.
        """
        return self._series(self._pvalues(None))

    @property
    def crude(self: R) -> R:
        """The Results of the same analysis with the strata merged into one."""
        pooled, strata = self._pooled, self._data.crude()
        method = "mh" if pooled.method == "standardized" else pooled.method
        with gathering_notes() as notes:
            options = self._contrasts[0].zero_correction, pooled.covariance is not None
            pooled = pool(strata, pooled.measure, method, "total", *options)._replace(
                per=pooled.per
            )
        return type(self)(type(self.model)(strata), strata, tuple(notes), pooled)

    def strata_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return each stratum's counts, own estimate, Wald limits and share of the weight.

        The frame is indexed by stratum and has one block of rows for each exposure ``level``.
        The columns are ``level``, the counts of the exposed and of the unexposed, ``estimate``,
        ``lower``, ``upper`` and ``weight``. A ratio of 0 or infinity is given as such; its other
        limit comes from adding ``zero_correction`` to the counts. A stratum too small for Wald
        limits gets the outer of its score and likelihood ratio limits.

        Examples
        --------
        >>> import strattables as st
        >>> res = st.StratifiedTable([[[10, 20], [5, 30]], [[8, 12], [6, 25]]]).fit()
        >>> res.strata_frame()[["estimate", "weight"]].round(2)
           estimate  weight
        1      3.00    0.52
        2      2.78    0.48
        """
        alpha, data = arguments.significance(alpha), self._data
        levels, strata, tallies = data.levels(), data.layout.strata, data.tallies()
        columns: dict[str, Any] = {"level": self._index().repeat(len(strata))}
        for arm, picks in (("exposed", levels), ("unexposed", [data.reference] * len(levels))):
            for name, values in zip(tallies.names, tallies[1:], strict=True):
                columns[f"{arm}_{name}"] = values[:, picks].T.ravel()
        blocks = [self._stratum_columns(contrast, alpha) for contrast in self._contrasts]
        columns |= {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
        return pd.DataFrame(columns, index=long_index(strata, len(levels)))

    def test_null(
        self,
        method: str | None = None,
        *,
        value: float | None = None,
        alternative: Alternative = "two-sided",
        correction: bool = False,
        level: Any = None,
    ) -> HypothesisTest:
        """Test that exposure and outcome are unrelated within strata, or test a margin.

        Parameters
        ----------
        method : str, optional
            The test. The model's ``fit`` lists the choices and the default.
        value : float, optional
            The ratio or difference under the null hypothesis, such as a non-inferiority margin.
        alternative : {"two-sided", "larger", "smaller"}
            "larger" means that the measure is above its null value.
        correction : bool, default False
            Apply a continuity correction, which never overshoots zero.
        level : label, optional
            With several exposure levels, test this one against the reference. By default all
            are tested jointly.

        Returns
        -------
        HypothesisTest

        Examples
        --------
        >>> import strattables as st
        >>> res = st.StratifiedTable([[[10, 20], [5, 30]], [[8, 12], [6, 25]]]).fit()
        >>> round(res.test_null("exact").pvalue, 4)
        0.0184
        """
        measure, tests = self._measure, self._measure.null_tests
        default = next(iter(tests))
        name = arguments.choice(
            default if method is None else method, tests, "method", f"for the {measure.label}"
        )
        arguments.choice(alternative, arguments.ALTERNATIVES, "alternative")
        value = measure.null if value is None else self._null_value(value)
        wanted = {
            "value": value != measure.null,
            "correction": arguments.flag(correction, "correction"),
        }
        for option, is_wanted in wanted.items():
            if is_wanted and option not in tests[name].inputs:
                able = ", ".join(repr(k) for k, test in tests.items() if option in test.inputs)
                raise ValueError(
                    f"method={name!r} does not take {option}= for the {measure.label}."
                    + (f" These do: {able}." if able else "")
                )
        is_plain = name == default and alternative == "two-sided" and not any(wanted.values())
        if level is None and len(self._contrasts) > 1 and is_plain:
            layout = self._data.layout
            null = f"{layout.outcome} is unrelated to {layout.exposure.name} within strata"
            compute = partial(self._data.joint_test, method is None)
            return run_test(compute, name, self._data.joint_title, null, "the levels differ")
        contrast = self._contrast(level)
        with gathering_notes() as why:
            if method is None and not correction:
                name = contrast.default(tests, name, "test", value=value)
        corrected = " with continuity correction" if correction else ""
        return run_test(
            lambda: contrast.run(
                tests[name], "test", value=value, alternative=alternative, correction=correction
            ),
            name,
            f"{tests[name].label} test{corrected}{contrast.name}",
            *sided(self._quantity(contrast), value * self._pooled.per, alternative),
            why,
        )

    def test_homogeneity(
        self, method: str | None = None, *, level: Any = None, seed: int = 0
    ) -> HypothesisTest:
        """Test that the measure is the same in every stratum.

        Parameters
        ----------
        method : str, optional
            The test. The model's ``fit`` lists the choices and the default.
        level : label, optional
            The exposure level to test; needed where there are several.
        seed : int, default 0
            For Zelen's test, where its p-value is simulated.

        Returns
        -------
        HypothesisTest
            NaN, with a warning, for matched sets and for fewer than two informative strata.

        Examples
        --------
        >>> import strattables as st
        >>> res = st.StratifiedTable([[[10, 20], [5, 30]], [[8, 12], [6, 25]]]).fit()
        >>> round(res.test_homogeneity("tarone").pvalue, 2)
        0.93
        """
        tests = self._measure.homogeneity_tests
        name = self._default_homogeneity() if method is None else method
        name = arguments.choice(name, tests, "method", f"for the {self._measure.label}")
        contrast, seed = self._contrast(level), arguments.whole(seed, "seed", 0)
        is_refused = self._data.is_matched() and (method is None or tests[name].large_strata)
        with gathering_notes() as why:
            if method is None and not is_refused:
                name = contrast.default(tests, name, "test of homogeneity")

        def compute() -> Statistic:
            if is_refused:
                raise Undefined("a matched set is too small to have an estimate of its own")
            return contrast.run(tests[name], "test of homogeneity", seed=seed)

        same = "has the same direction" if name == "gail_simon" else "is the same"
        null = f"{self._quantity(contrast).replace('common ', '', 1)} {same} in every stratum"
        title = f"{tests[name].label} test of homogeneity{contrast.name}"
        remedy = "Compare subgroups of sets." if is_refused else ""
        if is_refused and SMALL_SAMPLE in tests:
            remedy += f" If the strata are no matched sets, pass method={SMALL_SAMPLE!r}."
        return run_test(compute, name, title, null, "it differs between strata", why, remedy)

    def test_trend(
        self,
        scores: Any = None,
        *,
        alternative: Alternative = "two-sided",
        correction: bool = False,
    ) -> HypothesisTest:
        """Test for a linear trend over ordered exposure levels, within strata.

        Parameters
        ----------
        scores : list, dict or Series, optional
            One number for each level: a list in the levels' order, or keyed by label. By
            default numeric levels score themselves, and ordered ones 1, 2, 3 and so on.
        alternative : {"two-sided", "larger", "smaller"}
            "larger" means that the outcome rises with the scores.
        correction : bool, default False
            Apply a continuity correction of half the least step between scores.

        Returns
        -------
        HypothesisTest
            Its ``z`` has the sign of the trend.

        References
        ----------
        Mantel, N. (1963). Chi-square tests with one degree of freedom: extensions of the
        Mantel-Haenszel procedure. *JASA* 58, 690-700.

        Examples
        --------
        >>> import strattables as st
        >>> df = st.datasets.load_snoring()
        >>> model = st.StratifiedTable.from_formula(
        ...     "snorers ~ age | sex", df, trials="total"
        ... )
        >>> round(model.fit().test_trend([35, 45, 55]).z, 2)
        5.94
        """
        arguments.choice(alternative, arguments.ALTERNATIVES, "alternative")
        arguments.flag(correction, "correction")
        layout = self._data.layout
        levels, numbers = layout.exposure, trend_scores(layout, scores)

        def compute() -> Statistic:
            note_scores(levels.values, numbers)
            return self._data.trend_test(numbers, alternative, correction)

        hypotheses = trend_hypotheses(str(layout.outcome), levels.name, alternative)
        return run_test(compute, "trend", self._data.trend_title, *hypotheses)

    @property
    def _measure(self) -> Measure:
        return self._pooled.measure

    @property
    def _contrasts(self) -> tuple[Contrast, ...]:
        return self._pooled.contrasts

    def _default_homogeneity(self) -> str:
        return next(iter(self._measure.homogeneity_tests))

    def _interval_name(self, contrast: Contrast, method: str | None) -> str:
        names = self._measure.intervals_for(self._pooled.method)
        if method is None:
            usable = {name: self._measure.intervals[name] for name in names}
            return contrast.default(usable, names[0], "interval")
        context = f"for the {self._pooled.estimator.label} {self._measure.label}"
        return arguments.choice(method, names, "method", context)

    def _test_name(self, contrast: Contrast, interval: str | None) -> str:
        """Return the test that goes with an interval: the one it inverts, if any."""
        if own := self._measure.intervals[self._interval_name(contrast, interval)].test:
            return own
        if self._pooled.estimator.test is None:
            return "wald"
        return contrast.default(self._measure.null_tests, self._pooled.estimator.test, "test")

    def _null_value(self, value: Any) -> float:
        if self._measure.is_ratio:
            return arguments.positive(value, "value")
        if not abs(arguments.real(value, "value")) < self._measure.bound * (
            per := self._pooled.per
        ):
            raise ValueError(
                f"value={value!r} is no {self._measure.label}: it must lie between {-per:g} and "
                f"{per:g}. Write a margin of 10 percentage points as {0.1 * per:.2f}."
            )
        return float(value) / per

    def _contrast(self, level: Any) -> Contrast:
        position = self._data.compared_level(level)
        return self._contrasts[position - (position > self._data.reference)]

    def _quantity(self, contrast: Contrast) -> str:
        data = self._data
        level = data.levels()[self._contrasts.index(contrast)]
        comparison = (
            f"{data.layout.exposure.name}: {data.level(level)} vs {data.level(data.reference)}"
        )
        return f"the common {with_unit(self._estimated())} ({data.layout.outcome}; {comparison})"

    def _estimated(self) -> Quantity:
        return self._measure.quantity()._replace(per=self._pooled.per)

    def _correlation(self) -> Array:
        pooled, estimates = self._pooled, [contrast.estimate for contrast in self._contrasts]
        if pooled.covariance is not None:
            return correlation(pooled.covariance)
        return self._data.correlation(pooled.measure, pooled.method, estimates)

    def _share_with_event(self) -> float:
        if self._data.layout.is_case_control or self._data.is_matched():
            return math.nan
        _, events, sizes = self._data.tallies()
        return events.sum() / sizes.sum()

    def _stratum_columns(self, contrast: Contrast, alpha: float) -> dict[str, Array]:
        columns = contrast.by_stratum(alpha)
        return {k: x if k == "weight" else x * self._pooled.per for k, x in columns.items()}

    def _pvalues(self, interval: str | None) -> list[float]:
        return [
            self.test_null(self._test_name(contrast, interval), level=level).pvalue
            for contrast, level in zip(self._contrasts, self._index(), strict=True)
        ]

    def _null(self) -> float:
        return self._measure.null

    def _central_pvalue(self, row: int, method: str | None) -> float | None:
        name, level = self._test_name(self._contrasts[row], method), self._index()[row]
        if (
            name not in ("exact", "midp")
            or self._interval_name(self._contrasts[row], method) != name
        ):
            return None
        tails = (self.test_null(name, alternative=side, level=level) for side in ONE_SIDED)
        return min(2 * min(test.pvalue for test in tails), 1.0)

    def _agreeing_interval(self) -> str | None:
        intervals = self._measure.intervals
        usable = self._measure.intervals_for(self._pooled.method)
        return next((name for name in usable if intervals[name].test), None)

    def _more_columns(self, method: str | None) -> dict[str, Any]:
        return {"pvalue": self._pvalues(method)}

    @cached_property
    def _contrast_index(self) -> pd.Index:
        values, reference = self._data.layout.exposure.values, self._data.reference
        return (
            values[1 - reference : 2 - reference] if len(values) == 2 else values.delete(reference)
        )

    def _index(self) -> pd.Index:
        return self._contrast_index

    def _is_ratio(self) -> bool:
        return self._measure.is_ratio

    def _values(self) -> Array:
        return (
            np.array([contrast.estimate.value for contrast in self._contrasts]) * self._pooled.per
        )

    def _errors(self) -> Array:
        return (
            np.array([contrast.standard_error() for contrast in self._contrasts]) * self._pooled.per
        )

    def _limits(self, alpha: float, method: str | None) -> Array:
        usable, limits = self._measure.intervals_for(self._pooled.method), []
        sturdy = [other for other in ("exact", "score", SMALL_SAMPLE) if other in usable]
        for contrast in self._contrasts:
            name = self._interval_name(contrast, method)
            can_help = sturdy and name not in sturdy and contrast.informative.any()
            remedy = f"Try method={sturdy[0]!r}." if can_help else ""
            limits.append(contrast.limits(self._measure.intervals[name], alpha, remedy))
        return np.array(limits, dtype=float) * self._pooled.per

    def _diagnose(self) -> Iterable[Note]:
        strata, measure, estimator = self._data.layout.strata, self._measure, self._pooled.estimator
        for contrast in self._contrasts:
            unused = ~contrast.used_by(estimator)
            if count := int(unused.sum()):
                subject = formatting.counted(count, "matched set")
                if not self._data.is_matched():
                    names = named_rows(strata, unused)
                    subject = f"{formatting.counted(count, 'stratum', 'strata')} ({names})"
                yield Note(
                    f"{subject} {'carries' if count == 1 else 'carry'} no information on the "
                    f"{measure.label}{contrast.name}: "
                    f"{estimator.uninformative or measure.uninformative}."
                )
            if contrast.standard is not None and not contrast.standard.all():
                names = named_rows(strata, contrast.standard == 0)
                yield Note(f"The standard{contrast.name} has no one in these strata: {names}.")
            if measure.is_ratio and contrast.estimate.value in (0, math.inf):
                value = "infinite" if contrast.estimate.value else "0"
                yield Note(
                    f"The {measure.label}{contrast.name} is {value} "
                    "because of zero counts, so it has no standard error.",
                    kind="zero_counts",
                )

    def _find(self, alpha: float, method: str | None, detail: Detail) -> Findings:
        data, pooled, frame = self._data, self._pooled, self.summary_frame(alpha, method)
        crude, intervals, tests = None, pooled.measure.intervals, pooled.measure.null_tests
        if len(data.layout.strata) > 1:
            # Variance formulas are about pooling strata, so a single table takes the default one.
            interval = None if method is None or intervals[method].is_variance else method
            with gathering_notes():  # its notes would repeat those of the adjusted estimate
                merged = self.crude
                crude = Intervals.of(
                    merged.conf_int(alpha, interval).assign(estimate=merged.params)
                )
        methods = Methods(
            estimator="joint " * (pooled.covariance is not None) + pooled.estimator.label,
            standard=pooled.standard,
            interval=either(
                intervals[self._interval_name(c, method)].label for c in self._contrasts
            ),
            test=either(tests[self._test_name(c, method)].label for c in self._contrasts),
        )
        used = np.logical_or.reduce([c.used_by(pooled.estimator) for c in self._contrasts])
        exposure, (names, first, second) = data.layout.exposure, data.crude().tallies()
        is_ordered = len(exposure) > 2 and roles.default_scores(exposure) is not None
        totals = Rows(exposure.values, Counts(names, frozen(first[0]), frozen(second[0])))
        return Findings(
            "contrasts",
            self._question(informative_strata=int(used.sum()), is_matched=data.is_matched()),
            self._estimated(),
            methods,
            alpha,
            Rows(frame.index, None, Intervals.of(frame), crude, frozen(frame["pvalue"])),
            findings.Contrasted(totals, data.reference, is_ordered),
            tuple(self._found_tests(is_ordered, detail)),
            tuple(self._found_strata(alpha)) if detail == "all" else (),
            self._found_tables(),
        )

    def _found_tests(self, is_ordered: bool, detail: Detail) -> Iterator[Test]:
        if detail == "all":
            yield finding(self.test_null(), "null")
        if is_ordered:
            yield finding(self.test_trend(), "trend")
        if (
            detail != "estimates"
            and len(self._data.layout.strata) > 1
            and not self._data.is_matched()
        ):
            for level, contrast in zip(self._index(), self._contrasts, strict=True):
                yield finding(self.test_homogeneity(level=level), "homogeneity", contrast.name)

    def _found_strata(self, alpha: float) -> Iterator[findings.ByStratum]:
        data, (names, first, second) = self._data, self._data.tallies()

        def counts(level: int) -> Counts:
            return Counts(names, frozen(first[:, level]), frozen(second[:, level]))

        reference = counts(data.reference)
        for level, contrast in zip(data.levels(), self._contrasts, strict=True):
            own = self._stratum_columns(contrast, alpha)
            rows = Rows(data.layout.strata, counts(level), Intervals.of(own))
            yield findings.ByStratum(rows, reference, frozen(own["weight"]))

    def _found_tables(self) -> tuple[Rows, ...]:
        return ()
