"""Ratios and differences of standardized estimates: the Results of ``compare``."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._data.rows import roles
from ..._report import formatting
from ..._report.findings import Contrasted, Detail, Findings, Intervals, Quantity, Rows, frozen
from ..._report.wording import with_unit
from ..._stats import contrasts, derived, inference
from ..._stats.inference import Alternative, Array, Limits, Statistic, Undefined
from ..._stats.standardized import small_groups
from ..._stats.survey import Sampling
from ..._warnings import caveat, note
from .. import arguments
from ..uncertainty.methods import SMALL_SAMPLE, Method, chosen, mixed_label
from ..uncertainty.survey import refusal
from .base import named_rows, warn_undefined
from .estimates import Estimates
from .hypothesis import HypothesisTest, run_test, sided
from .standardized import Standardized


class Scale(NamedTuple):
    """A way to contrast two estimates."""

    label: str
    transform: Callable[[Array], tuple[Array, Array]]
    is_ratio: bool


SCALES = {
    "ratio": Scale("ratio", contrasts.logarithm, True),
    "difference": Scale("difference", contrasts.identity, False),
    "odds_ratio": Scale("odds ratio", contrasts.logit, True),
}
_WALD = Method("Wald", inference.symmetric_limits)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Estimates):
    """The Results of ``compare``: each group against the reference.

    ``conf_int`` takes "wald" (the default, on the log scale for ratios), "small_sample" and, for
    a ratio of directly standardized rates or risks, "gamma" (Fay's F limits). Where a group has
    too few events for "wald", the default is "small_sample", with a note.
    """

    _source: Standardized
    _reference: int
    _measure: str

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values of the default ``test_null``, one for each row."""
        return self._series(self._more_columns(None)["pvalue"])

    def test_null(
        self,
        method: str | None = None,
        *,
        value: float | None = None,
        alternative: Alternative = "two-sided",
        level: Any = None,
    ) -> HypothesisTest:
        """Test that the groups have one standardized value.

        Parameters
        ----------
        method : {"wald", "small_sample", "pearson_tocher"}, optional
            The default is the test that the default limits invert. "pearson_tocher" tests that
            all the specific rates or risks are equal, after direct standardization.
        value : float, optional
            For the first two, the ratio or difference under the null hypothesis.
        alternative : {"two-sided", "larger", "smaller"}
        level : label, optional
            With several comparisons, the one to test. By default all are tested jointly.

        Returns
        -------
        HypothesisTest

        References
        ----------
        Pearson, K. and Tocher, J. F. (1915). On criteria for the existence of differential
        deathrates. *Biometrika* 11, 159-184.

        Examples
        --------
        >>> import strattables as st
        >>> df = st.datasets.load_breast_cancer()
        >>> model = st.DirectStandardization.from_formula(
        ...     "deaths ~ marital_status | age", df, person_time="population"
        ... )
        >>> round(model.fit().compare("married").test_null(value=1.5).z, 2)
        2.9
        """
        arguments.choice(alternative, arguments.ALTERNATIVES, "alternative")
        tests, index, null = self._tests(), self._index(), self._null()
        if method is not None:
            self._refuse_under_design(method)
            arguments.choice(method, tests, "method")
        check = arguments.positive if self._is_ratio() else arguments.real
        value = null if value is None else check(value, "value")
        if level is None and len(index) > 1 and method != "pearson_tocher":
            if alternative == "two-sided" and value == null:
                return self._joint_test(method)
        if (level is None and len(index) > 1) or (
            level is not None and level not in index.tolist()
        ):
            raise ValueError(
                f"This tests one comparison. Pass level= as one of {index[:8].tolist()}."
            )
        row = 0 if level is None else index.tolist().index(level)
        name = method or (SMALL_SAMPLE if self._small_rows(None)[row] else "wald")
        if name == "pearson_tocher" and value != null:
            raise ValueError(f"method={name!r} does not take value=. 'wald' does.")

        def compute() -> Statistic:
            if not np.isfinite(z := self._z(name, value)[row]):
                raise Undefined("a group has no finite estimate or no estimate of its variance")
            if name == "wald" and self._small_rows(None)[row]:
                caveat("The Wald test may not hold its level, as the sample is small.")
            return inference.z_test(z, alternative, self._df())

        comparison = f"{formatting.label(index[row])} vs {self._data.level(self._reference)}"
        hypotheses = sided(f"the {with_unit(self._estimated())} ({comparison})", value, alternative)
        if name == "pearson_tocher":
            null_words = f"the two groups ({comparison}) are alike in every stratum"
            hypotheses = (
                null_words,
                hypotheses[1].replace("it", f"the {with_unit(self._estimated())}", 1),
            )
        return run_test(compute, name, f"{tests[name]} test", *hypotheses)

    def _joint_test(self, method: str | None) -> HypothesisTest:
        rows, references = self._pairs
        if self._source.kind == "distribution":
            # A group's shares add up to 1, so its last category says nothing new.
            kept = (rows + 1) % self._categories != 0
            rows, references = rows[kept], references[kept]
        with np.errstate(all="ignore"):
            se, is_plain = np.sqrt(self._source.joint.variance()), not self._is_ratio()
            is_inflated = (
                is_plain
                and self._source.design is None
                and self._source.groups.inflate_joint_test(se)
            )
        name = method or (SMALL_SAMPLE if is_inflated or self._small_rows(None).any() else "wald")

        def compute() -> Statistic:
            if (sampling := self._sampling()) is not None:
                kept = np.isin(self._pairs[0], rows)
                effects = self._contrast[0] * (1 if self._is_ratio() else self._source.per)
                return derived.wald_test(
                    effects[kept], sampling.covariance()[np.ix_(kept, kept)], sampling.df
                )
            if name == "wald":
                return contrasts.equality_test(
                    self._source.joint, self._scaled(), rows, references, self._source.fixed
                )
            note(
                "As a group is small, the least p-value is multiplied by the number of comparisons."
            )
            return contrasts.bonferroni_test(self._z(method, self._null()))

        title = f"{'Wald' if name == 'wald' else 'Bonferroni'} test of all groups"
        null = "all groups have the same standardized value"
        return run_test(compute, name, title, null, "they differ")

    def _refuse_under_design(self, method: str | None) -> None:
        if self._source.design is not None and method not in (None, "wald"):
            raise refusal(f"method={method!r}", "Choose from 'wald'.")

    def _sampling(self) -> Sampling | None:
        return None if self._source.design is None else self._shared()

    def _shared(self) -> Sampling | None:
        if (shared := self._source.shared) is None:
            return None
        (rows, references), per = self._pairs, 1 if self._is_ratio() else self._source.per
        with np.errstate(all="ignore"):
            deviations = shared.deviations * self._scaled()[1] * per
            return Sampling(deviations[:, rows] - deviations[:, references], shared.df)

    def _df(self) -> float:
        return math.inf if self._source.design is None else self._source.design.sampling.df

    def _tests(self) -> dict[str, str]:
        tests = {"wald": "Wald", SMALL_SAMPLE: "small-sample"}
        if self._source.pooled_z is None:
            return tests
        return tests | {"pearson_tocher": "Pearson-Tocher"}

    def _z(self, method: str | None, value: float) -> Array:
        """Return each row's z by a test, or by the test that an interval of that name inverts."""
        with np.errstate(all="ignore"):
            if method == "pearson_tocher":
                kernel = self._source.pooled_z
                assert kernel is not None
                return kernel(*self._pairs)
            estimate, se = self._contrast
            null = np.log(value) if self._is_ratio() else value / self._source.per
            z, small = np.where(se > 0, (estimate - null) / se, np.nan), self._small_rows(method)
            by_fay = small & self._by_fay(method)
            z[by_fay] = small_groups.ratio_z(*self._counts_of(by_fay), value)
            if (rows := small & ~by_fay).any():
                z[rows] = small_groups.inverted_z(self._sturdy(rows), estimate[rows], null)
            return z

    @cached_property
    def _is_small(self) -> Array:
        groups, (estimate, se) = self._source.groups, self._contrast
        if self._source.design is not None:
            return np.zeros(len(se), bool)
        with np.errstate(all="ignore"):
            slope = np.abs(self._scaled()[1])
            small = [
                groups.take(side).is_small_for_ratio(slope[side], se)
                if self._is_ratio()
                else groups.take(side).is_small(se)
                for side in self._pairs
            ]
        has_variance = ~np.isnan(self._source.joint.variance())
        known = has_variance[self._pairs[0]] & has_variance[self._pairs[1]]
        return (small[0] | small[1]) & known & ~np.isnan(estimate)

    def _small_rows(self, method: str | None) -> Array:
        """Mark the rows that do not get Wald's limits and test."""
        if method is None:
            return self._is_small
        return ~np.isnan(self._contrast[0]) & (method != "wald")

    def _by_fay(self, method: str | None) -> Array:
        """Mark the rows whose limits for small samples are Fay's: ratios of rare events."""
        risks = np.maximum(*(self._source.joint.value[side] for side in self._pairs))
        is_rare = (risks < small_groups.RARE) | (self._source.kind == "rate") | (method == "gamma")
        return is_rare & ("gamma" in self._intervals())

    def _counts_of(
        self, rows: Array
    ) -> tuple[small_groups.WeightedCounts, small_groups.WeightedCounts]:
        events, (first, second) = self._source.groups.events, self._pairs
        return events.take(first[rows]), events.take(second[rows])

    def _sturdy(self, rows: Array) -> Callable[[Any], Limits]:
        """Return the function from alpha to these rows' limits, on the scale of the contrast."""
        joint, groups = self._source.joint, self._source.groups
        first, second = (side[rows] for side in self._pairs)
        sd = np.sqrt(joint.variance())
        correlation = np.nan_to_num(joint.between(first, second) / (sd[first] * sd[second]))
        pair = groups.take(first), groups.take(second)
        if groups.kind == "mean":
            estimate, slope = self._contrast[0][rows], self._scaled()[1]
            slopes = slope[first], slope[second]
            return partial(small_groups.welch_limits, *pair, correlation, estimate, slopes)
        transform = SCALES[self._measure].transform
        return partial(small_groups.mover_limits, *pair, correlation, lambda y: transform(y)[0])

    @property
    def _categories(self) -> int:
        return len(self._source.index) // len(self._data.layout.exposure)

    @cached_property
    def _pairs(self) -> tuple[Array, Array]:
        """Return the compared rows of the source, and the reference row of each."""
        rows, width = np.arange(len(self._source.index)), self._categories
        rows = rows[rows // width != self._reference]
        return rows, self._reference * width + rows % width

    def _scaled(self, values: Array | None = None) -> tuple[Array, Array]:
        values = self._source.joint.value if values is None else values
        if self._is_ratio():
            values = values + self._source.origin
            # Two negative means have a positive ratio.
            if (values[~np.isnan(values)] < 0).all():
                return np.log(-values), 1 / values
        return SCALES[self._measure].transform(values)

    @cached_property
    def _contrast(self) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            return contrasts.contrast(self._source.joint, self._scaled(), *self._pairs)

    def _reported(self, contrast: Array) -> Array:
        return np.exp(contrast) if self._is_ratio() else contrast * self._source.per

    def _index(self) -> pd.Index:
        return self._source.index[self._pairs[0]]

    def _is_ratio(self) -> bool:
        return SCALES[self._measure].is_ratio

    def _null(self) -> float:
        return float(self._is_ratio())

    def _values(self) -> Array:
        return self._reported(self._contrast[0])

    def _errors(self) -> Array:
        errors = self._raw_errors()
        self._warn_without_variance(np.isnan(errors), "standard error")
        return errors

    def _raw_errors(self) -> Array:
        se = self._contrast[1] * (1 if self._is_ratio() else self._source.per)
        return np.where((se > 0) & (se < np.inf), se, np.nan)

    def _warn_without_variance(self, rows: Array, what: str) -> None:
        rows = rows & ~np.isnan(self._values())
        warn_undefined(self._index(), rows, what, "the data give no estimate of its variance")

    def _intervals(self) -> Mapping[str, Method]:
        intervals = {"wald": _WALD, SMALL_SAMPLE: Method("small-sample", small_groups.mover_limits)}
        is_counted = self._source.pooled_z is not None or self._source.contrast == "ratio of SMRs"
        if self._measure == "ratio" and is_counted:
            intervals["gamma"] = Method("Fay F", small_groups.ratio_limits)
        return intervals

    def _limits(self, alpha: float, method: str | None) -> Array:
        self._refuse_under_design(method)
        chosen(self._intervals(), method, self._estimated().name)
        with np.errstate(all="ignore"):
            limits = np.column_stack(
                _WALD.kernel(
                    self._values(), self._raw_errors(), alpha, self._is_ratio(), self._df()
                )
            )
            small = self._small_rows(method) | (np.isnan(limits[:, 0]) & self._is_small)
            by_fay = small & self._by_fay(method)
            limits[by_fay] = np.column_stack(
                small_groups.ratio_limits(*self._counts_of(by_fay), alpha)
            )
            rows = small & ~by_fay
            limits[rows] = self._reported(np.column_stack(self._sturdy(rows)(alpha)))
        if method in (None, "wald"):
            mover = "Welch's" if self._source.kind == "mean" else "MOVER"
            for marked, name in ((by_fay, "Fay's F"), (rows, mover)):
                if marked.any():
                    note(
                        f"The sample of {named_rows(self._index(), marked)} or of the reference is "
                        f"too small for Wald limits, so {name} limits are given."
                    )
        if self._source.kind in ("risk", "distribution") and not self._is_ratio():
            limits = np.clip(limits, -self._source.per, self._source.per)
        self._warn_without_variance(np.isnan(limits[:, 0]), "interval")
        return limits

    def _more_columns(self, method: str | None) -> dict[str, Any]:
        z = self._z(method, self._null())
        if method == "wald":
            z = np.where(np.isnan(z), self._z(None, self._null()), z)
        self._warn_without_variance(np.isnan(z), "p-value")
        rows, references = self._pairs
        with np.errstate(all="ignore"):
            crude, _ = self._scaled(self._source.crude())
            crude = self._reported(crude[rows] - crude[references])
        return {"pvalue": inference.normal_pvalue(z, df=self._df()), "crude": crude}

    def _estimated(self) -> Quantity:
        source, scale = self._source, SCALES[self._measure]
        name = scale.label if self._measure == "odds_ratio" else f"{source.noun} {scale.label}"
        # A reader takes a "standardized mean difference" for Cohen's d.
        prefix = "standardized " * (not source.is_plain)
        title = (
            f"{scale.label} of {prefix}{source.noun}s" if source.kind == "mean" else prefix + name
        )
        unit = "" if scale.is_ratio else source.unit
        ratio_of = "odds" if self._measure == "odds_ratio" else source.unit * scale.is_ratio
        heading = scale.label.capitalize() if source.kind == "mean" else name.capitalize()
        kind = f"{scale.label} of {source.noun}s" if source.kind == "mean" else name
        if source.contrast:
            kind = title = source.contrast
            heading = formatting.sentence(title)
        return Quantity(
            kind.replace(" ", "_"),
            title,
            heading,
            scale.is_ratio,
            self._null(),
            unit,
            source.per,
            ratio_of,
            source.when,
        )

    def _gradient(self) -> Array:
        """Return the slope of each contrast, on its own scale, in each standardized estimate."""
        (rows, references), slope = self._pairs, self._scaled()[1]
        identity = np.eye(len(slope))
        return np.nan_to_num((identity[rows] - identity[references]) * slope, posinf=0, neginf=0)

    def _correlation(self) -> Array:
        gradient = self._gradient()
        return derived.correlation(
            gradient @ np.nan_to_num(self._source.joint.matrix()) @ gradient.T
        )

    def _share_with_event(self) -> float:
        return self._source.events.sum() / self._source.sizes.sum()

    def _find(self, alpha: float, method: str | None, detail: Detail) -> Findings:
        source, frame = self._source, self.summary_frame(alpha, method)
        label = chosen(self._intervals(), method, "").label
        label = label if method else mixed_label(label, "small-sample", self._is_small)
        exposure = self._data.layout.exposure
        counts = source.counts() if self._categories == 1 else None
        is_ordered = len(exposure) > 2 and roles.default_scores(exposure) is not None
        crude, pvalues = Intervals(frozen(frame["crude"])), frozen(frame["pvalue"])
        has_crude = not np.isnan(source.crude()).all()
        return Findings(
            "contrasts",
            self._question(covariates=source.covariates),
            self._estimated(),
            source.methods._replace(interval=label, test=label),
            alpha,
            Rows(frame.index, None, Intervals.of(frame), crude if has_crude else None, pvalues),
            Contrasted(Rows(exposure.values, counts), self._reference, is_ordered),
            over_periods=source.over_periods,
        )
