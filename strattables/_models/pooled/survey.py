"""Pooled comparisons under a sample design."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._data.rows import roles
from ..._data.standards.matching import Merge
from ..._report import findings
from ..._report.findings import Detail, Findings, Intervals, Methods, Rows, frozen
from ..._report.wording import with_unit
from ..._stats import derived, inference, survey
from ..._stats.inference import Alternative, Array, Statistic
from ..._stats.survey import Estimator, Sampling
from ..._warnings import gathering_notes, note
from .. import arguments
from ..results.base import long_index, named_rows, warn_undefined
from ..results.hypothesis import (
    HypothesisTest,
    finding,
    note_scores,
    run_test,
    sided,
    trend_hypotheses,
    trend_scores,
)
from ..sampled import Sampled, equal_in_strata, t_test, unweighted
from ..uncertainty.survey import EVERYONE, Survey, refusal
from .fitting import standards_for
from .measures import Measure

_MOST_DEVIATIONS = 20_000_000


class Choice(NamedTuple):
    """What was fitted. `kind` is "risk", "rate" or "mean"; `origin` is that of the means."""

    measure: Measure
    method: str
    standard: str
    kind: str
    per: float
    origin: float

    @property
    def estimator(self) -> Estimator:
        if self.measure.of == "odds":
            return survey.LOG_ODDS_RATIO
        return survey.LOG_RATIO if self.measure.is_ratio else survey.DIFFERENCE

    def scaled(self, effects: Array, sampling: Sampling) -> tuple[Array, Sampling]:
        per = 1.0 if self.measure.is_ratio else self.per
        return effects * per, sampling._replace(deviations=sampling.deviations * per)


def fit_under_design(
    model: Any,
    strata: Any,
    measure: Measure,
    method: str,
    kind: str,
    standard: Any = "total",
    per: float = 1.0,
    origin: float = 0.0,
    joint: bool = False,
) -> SurveyResults:
    """Estimate from the weighted totals, with the Mantel-Haenszel weights or a standard's."""
    arguments.choice(method, measure.estimators, "method", f"for the {measure.label}")
    usable = [next(iter(measure.estimators))]
    usable += ["standardized"] * (kind != "mean" and measure.of != "odds")
    if method not in usable or joint:
        what = "joint=True" if method in usable else f"method={method!r}"
        raise refusal(what, f"Use method={usable[0]!r}, or RegressionStandardization.")
    with gathering_notes() as notes:
        strata, standards = standards_for(strata, measure, method, standard)
        layout, levels, title = (
            strata.layout,
            strata.levels(),
            standards[0].title if standards[0] else "",
        )
        choice = Choice(measure, method, title, kind, per, origin)
        estimator = choice.estimator
        if method == "standardized":
            shares = np.array([own.shares for own in standards if own])
            estimator = survey.standardized_contrast(shares, measure.is_ratio)
            layout.survey.warn_of_constant_cells(layout, shares.mean(axis=0))
        effects, sampling = choice.scaled(
            *layout.survey.estimate(estimator, levels, strata.reference)
        )
        index = layout.exposure.values[levels]
        reason = "the groups share no stratum with events, or one lacks a stratum of the standard"
        warn_undefined(
            index,
            np.isnan(effects),
            measure.label,
            reason,
            layout.sharing_advice() if title else "",
        )
        layout.survey.warn(layout, by_cell=method == "standardized")
        layout.survey.evidence().warn(layout.exposure.values)
    quantity = measure.quantity()._replace(per=per)
    return SurveyResults(model, strata, tuple(notes), quantity, index, effects, sampling, choice)


@dataclass(frozen=True, eq=False, repr=False)
class SurveyResults(Sampled):
    """The Results of a pooled model under a design: one row for each level against the reference.

    Limits are "wald", on t. Every test is an F on the design's degrees of freedom.
    """

    _choice: Choice

    @property
    def crude(self) -> SurveyResults:
        """The Results of the same analysis with the strata merged into one."""
        (measure, _, _, kind, per, origin), strata = self._choice, self._data.crude()
        everyone = Merge(strata.layout.strata, np.zeros(len(self._data.layout.strata), np.intp))
        strata = replace(
            strata, layout=replace(strata.layout, survey=self._survey.merged(everyone))
        )
        method, model = next(iter(measure.estimators)), type(self.model)(strata)
        return fit_under_design(model, strata, measure, method, kind, "total", per, origin)

    def strata_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return each stratum's unweighted counts, own estimate, limits and share of the weight."""
        alpha, data, blocks = arguments.significance(alpha), self._data, []
        for level in data.levels():
            columns: dict[str, Any] = {}
            for arm, position in (("exposed", level), ("unexposed", data.reference)):
                names, *counts = self._counts(position)[:3]
                columns |= {f"{arm}_{name}": x for name, x in zip(names, counts, strict=True)}
            blocks.append(pd.DataFrame(columns | self._by_stratum(level, alpha)))
        frame = pd.concat(blocks).set_axis(long_index(data.layout.strata, len(blocks)))
        frame.insert(0, "level", self._labels.to_flat_index().repeat(len(data.layout.strata)))
        return frame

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

        The arguments are those without a design. The default, "cmh" for a table and "score" for
        rates, tests the sum of observed less expected. "wald" tests the estimate, and any `value`.
        """
        self._check(alternative, correction)
        summed = next(iter(self._choice.measure.null_tests))
        is_margin = value is not None and value != self._null()
        is_plain = self._choice.method != "standardized" and not is_margin
        name = self._named(method, tuple(dict.fromkeys([summed, "wald"] if is_plain else ["wald"])))
        data, title = self._data, "Wald F test" if name == "wald" else "design-based score test"
        if level is None and len(self._labels) > 1 and alternative == "two-sided" and not is_margin:

            def jointly() -> Statistic:
                excess, sampling = self._effects, self._found
                if name != "wald":
                    excess, sampling = self._survey.estimate(survey.EXCESS, data.levels(), EVERYONE)
                return derived.wald_test(excess, sampling.covariance(), sampling.df)

            null = (
                f"{data.layout.outcome} is unrelated to {data.layout.exposure.name} within strata"
            )
            return run_test(jointly, name, f"{title} of all levels", null, "the levels differ")
        position, value = data.compared_level(level), self._null() if value is None else value

        def compute() -> Statistic:
            if name == "wald":
                return self._wald(data.levels().index(position), value, alternative)
            excess, sampling = self._survey.estimate(survey.PAIR_EXCESS, position, data.reference)
            return t_test(excess[0], sampling.deviations[:, 0], sampling.df, alternative)

        return run_test(compute, name, title, *sided(self._words(position), value, alternative))

    def test_homogeneity(
        self, method: str | None = None, *, level: Any = None, seed: int = 0
    ) -> HypothesisTest:
        """Test that the measure is the same in every stratum, by Wald's F."""
        name, position = self._named(method, ("wald",)), self._data.compared_level(level)

        def compute() -> Statistic:
            effects, sampling = self._in_strata(position)
            if (lacking := ~(sampling.variance() > 0)).any():
                names = named_rows(self._data.layout.strata, lacking)
                note(f"The test of homogeneity leaves out {names}, for want of a standard error.")
            return equal_in_strata(effects, sampling)

        null = f"{self._words(position)} is the same in every stratum"
        whose = f" for {self._data.level(position)}" * (len(self._labels) > 1)
        return run_test(compute, name, f"Wald F test of homogeneity{whose}", null, "it differs")

    def test_trend(
        self,
        scores: Any = None,
        *,
        alternative: Alternative = "two-sided",
        correction: bool = False,
    ) -> HypothesisTest:
        """Test the scores' sum of observed less expected, as Mantel's test does."""
        self._check(alternative, correction)
        layout = self._data.layout
        numbers = trend_scores(layout, scores)

        def compute() -> Statistic:
            note_scores(layout.exposure.values, numbers)
            excess, (deviations, df) = self._survey.estimate(
                survey.EXCESS, np.arange(len(numbers)), EVERYONE, is_summed=True
            )
            return t_test(float(excess @ numbers), deviations @ numbers, df, alternative)

        hypotheses = trend_hypotheses(str(layout.outcome), layout.exposure.name, alternative)
        return run_test(compute, "trend", "design-based score test for trend", *hypotheses)

    def attributable_fraction(self, *args: Any, **kwargs: Any) -> pd.DataFrame:
        """Not available under a design."""
        raise refusal("attributable_fraction()", "Among the exposed it is 1 - 1 / ratio.")

    def crosscheck(self, *args: Any, **kwargs: Any) -> pd.DataFrame:
        """Not available under a design."""
        raise refusal("crosscheck()", "Compare with R's survey package.")

    @property
    def _survey(self) -> Survey:
        return self._data.layout.survey

    def _check(self, alternative: Alternative, correction: bool) -> None:
        arguments.choice(alternative, arguments.ALTERNATIVES, "alternative")
        if arguments.flag(correction, "correction"):
            raise refusal("A continuity correction", "Leave it out.")

    def _words(self, level: int) -> str:
        data = self._data
        return (
            f"the {with_unit(self._quantity)} ({data.level(level)} vs {data.level(data.reference)})"
        )

    def _counts(self, level: int | None) -> findings.Counts:
        return unweighted(self._survey, self._choice.kind, self._choice.origin, level)

    def _in_strata(self, level: int) -> tuple[Array, Sampling]:
        choice, reference = self._choice, self._data.reference
        return choice.scaled(
            *self._survey.estimate(choice.estimator, level, reference, each_stratum=True)
        )

    def _by_stratum(self, level: int, alpha: float) -> dict[str, Array]:
        totals, is_ratio = (
            self._survey.totals[:, :, [level, self._data.reference]],
            self._is_ratio(),
        )
        cells = totals.transpose(2, 0, 1).reshape(4, -1, 1)
        with np.errstate(all="ignore"):
            effects = self._choice.estimator(*cells) * (1 if is_ratio else self._choice.per)
            weights, se = self._choice.estimator.terms(*cells)[1].ravel(), effects * np.nan
            if len(effects) * len(self._found.deviations) <= _MOST_DEVIATIONS:
                se = np.sqrt(self._in_strata(level)[1].variance())
            values = np.exp(effects) if is_ratio else effects
            limits = inference.symmetric_limits(
                values, np.where(se > 1e-12, se, np.nan), alpha, is_ratio, self._df()
            )
            weights = weights / weights.sum() * (np.nan if self._choice.standard else 1)
        return dict(
            zip(("estimate", "lower", "upper", "weight"), (values, *limits, weights), strict=True)
        )

    def _share_with_event(self) -> float:
        return self._survey.totals[0].sum() / self._survey.totals[-1].sum()

    def _agreeing_interval(self) -> str:
        return "wald"

    def _more_columns(self, method: str | None) -> dict[str, Any]:
        return {"pvalue": [self.test_null(method, level=level).pvalue for level in self._labels]}

    def _find(self, alpha: float, method: str | None, detail: Detail) -> Findings:
        data, choice, frame = self._data, self._choice, self.summary_frame(alpha, method)
        exposure, strata, crude, tests, blocks = (
            data.layout.exposure,
            data.layout.strata,
            None,
            [],
            [],
        )
        is_ordered = len(exposure) > 2 and roles.default_scores(exposure) is not None
        if len(strata) > 1:
            with gathering_notes():
                crude = Intervals.of(self.crude.summary_frame(alpha))
        if detail == "all":
            tests.append(finding(self.test_null(), "null"))
            for level in data.levels():
                own = self._by_stratum(level, alpha)
                rows = Rows(strata, self._counts(level), Intervals.of(own))
                blocks.append(
                    findings.ByStratum(rows, self._counts(data.reference), frozen(own["weight"]))
                )
        if is_ordered:
            tests.append(finding(self.test_trend(), "trend"))
        if detail != "estimates" and 1 < len(strata) <= self._df() and not self._survey.is_nested:
            tests += [finding(self.test_homogeneity(level=x), "homogeneity") for x in self._labels]
        test = self.test_null(method, level=self._labels[0]).title.removesuffix(" test")
        label, design = choice.measure.estimators[choice.method].label, self._survey.plan.words
        return Findings(
            "contrasts",
            self._question(),
            self._quantity,
            Methods(label, "", choice.standard, "design-based t", test, design=design),
            alpha,
            Rows(frame.index, None, Intervals.of(frame), crude, frozen(frame["pvalue"])),
            findings.Contrasted(
                Rows(exposure.values, self._counts(None)), data.reference, is_ordered
            ),
            tuple(tests),
            tuple(blocks),
        )
