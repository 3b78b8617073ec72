"""The Results of `GeneralizedCMH`."""

from __future__ import annotations

from collections.abc import Callable, Iterable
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
    Intervals,
    Methods,
    Quantity,
    Rows,
    frozen,
)
from ...._stats.inference import Alternative, Array, Statistic
from ...._stats.pooled import generalized
from ...._stats.pooled.permutation import shuffled_test
from ...._stats.skewness import Shape
from ...._warnings import Note, named, note
from ... import arguments
from ...results.base import Results, long_index
from ...results.hypothesis import (
    HypothesisTest,
    allowing_for_skewness,
    finding,
    run_test,
    trend_hypotheses,
)
from ...uncertainty.methods import Method, inputs_of, named_rows
from . import mann_whitney
from .counts import CrossCounts
from .mann_whitney import MannWhitneyResults
from .scores import Scoring, scoring

MOST_DF = 500
TESTS = {
    "general": Method("general association", generalized.general_test),
    "mean_scores": Method("mean scores", generalized.mean_scores_test),
    "correlation": Method("correlation", generalized.correlation_test),
}

SHAPES: dict[str, Callable[..., Shape]] = {
    "general": generalized.general_shape,
    "mean_scores": generalized.mean_scores_shape,
    "correlation": generalized.correlation_shape,
}


@dataclass(frozen=True, eq=False, repr=False)
class GeneralizedCMHResults(Results):
    """The Results of `GeneralizedCMH`: three tests, and each group's mean score."""

    _data: CrossCounts
    _rows: Scoring
    _columns: Scoring

    @property
    def crude(self) -> GeneralizedCMHResults:
        """The Results of the same analysis with the strata merged into one."""
        data, tables = self._data, self._data.tables
        if any(s.numbers is not None and s.numbers.ndim == 2 for s in (self._rows, self._columns)):
            raise ValueError("Scores set by stratum have no meaning once the strata are merged.")
        merged = tables._replace(
            stratum=np.zeros_like(tables.stratum), shape=(1, *tables.shape[1:])
        )
        data = replace(data, layout=data.layout.unstratified(), tables=merged)
        return replace(self, model=type(self.model)(data), _data=data)

    def test_null(
        self,
        method: str | None = None,
        *,
        alternative: Alternative = "two-sided",
        permutations: int | None = None,
        seed: int = 0,
    ) -> HypothesisTest:
        """Test that the two variables are unrelated within strata.

        Parameters
        ----------
        method : {"general", "mean_scores", "correlation"}
            Against any pattern (the default), against a difference in the groups' mean scores,
            or against a linear trend. The second needs an ordered outcome, and the third an
            ordered exposure too. A test of more than 500 degrees of freedom is refused.
        alternative : {"two-sided", "larger", "smaller"}
            For "correlation"; "larger" means a positive one.
        permutations : int, optional
            Find the p-value from so many shuffles of the outcomes within strata. Its Monte Carlo
            error is ``pvalue_se``.
        seed : int, default 0

        Returns
        -------
        HypothesisTest
            Its df is the rank of the covariance matrix.

        Examples
        --------
        >>> import strattables as st
        >>> model = st.GeneralizedCMH([[[9, 5, 2], [3, 6, 8]], [[7, 4, 4], [2, 5, 9]]])
        >>> model.fit().test_null("general").df
        2
        """
        name = arguments.choice("general" if method is None else method, TESTS, "method")
        draws = 0 if permutations is None else arguments.whole(permutations, "permutations", 1)
        self._data.refuse_under_design(draws, "permutations=", "Leave it out.")
        shuffles = draws, arguments.whole(seed, "seed", 0)
        return self._test(name, alternative, method is None, shuffles=shuffles)

    def mann_whitney(self, reference: Any = None) -> MannWhitneyResults:
        """Estimate the chance that a subject outranks one of the reference in the same stratum.

        Ties count as half, and strata are weighted by n1 n0 / (n + 1). Only the order of the
        outcome is used, not its scores.

        Parameters
        ----------
        reference : label, optional
            By default it is chosen by the rules of ``from_formula``.

        Returns
        -------
        MannWhitneyResults

        References
        ----------
        Kawaguchi, A., Koch, G. G. and Wang, X. (2011). Stratified multivariate Mann-Whitney
        estimators. *Statistics in Biopharmaceutical Research* 3, 217-231.

        Examples
        --------
        >>> import strattables as st
        >>> model = st.GeneralizedCMH([[[9, 5, 2], [3, 6, 8]], [[7, 4, 4], [2, 5, 9]]])
        >>> model.fit().mann_whitney().params.round(2).item()
        0.72
        """
        if (outcome := self._data.outcome).order in ("none", "categories"):
            raise ValueError(
                f"The levels of {outcome.name!r} ({outcome.listing()}) have no declared order. "
                f"Write C({outcome.code}, levels=[...]), or use an ordered Categorical."
            )
        return mann_whitney.estimate(self.model, self._data, reference)

    def _test(
        self,
        name: str,
        alternative: Alternative,
        is_default: bool,
        rows: Scoring | None = None,
        shuffles: tuple[int, int] = (0, 0),
    ) -> HypothesisTest:
        arguments.choice(alternative, arguments.ALTERNATIVES, "alternative")
        if alternative != "two-sided" and name != "correlation":
            raise ValueError(
                f"method={name!r} has no direction; alternative= is for 'correlation'."
            )
        if obstacle := self._too_large(name):
            raise ValueError(obstacle)
        tables, test = self._data.tables, TESTS[name]
        inputs = {
            "tables": lambda: tables,
            "row_scores": lambda: (rows or self._rows).of_cells(tables, tables.row),
            "column_scores": lambda: self._column_scores,
            "alternative": lambda: alternative,
        }
        values = [inputs[input_]() for input_ in test.inputs]
        outcome, exposure = self._columns.levels.name, self._rows.levels.name
        null = f"{outcome} is unrelated to {exposure} within strata"
        hypotheses = {
            "general": (null, "they are related in some way"),
            "mean_scores": (null, "the mean score differs between levels"),
            "correlation": trend_hypotheses(outcome, exposure, alternative),
        }[name]

        scores = [x for x in values if isinstance(x, np.ndarray)]
        if self._data.layout.plan is not None:
            sides = [None, None, *scores][-2:]
            weighted = partial(self._data.weighted_test, sides[0], sides[1], alternative)
            return run_test(weighted, name, f"design-based {test.label} test", *hypotheses)

        def compute() -> Statistic:
            if shuffles[0]:
                return shuffled_test(test.kernel(*values), tables, scores, alternative, *shuffles)
            shape = SHAPES[name](*values[: len(inputs_of(SHAPES[name]))])
            return allowing_for_skewness(test.kernel(*values), shape, alternative, is_default)

        return run_test(
            compute, name, f"{test.label}{' permutation' * bool(shuffles[0])} test", *hypotheses
        )

    def test_trend(
        self, scores: Any = None, *, alternative: Alternative = "two-sided"
    ) -> HypothesisTest:
        """Return the correlation test, with other exposure `scores` if any are given."""
        rows = (
            self._rows
            if scores is None
            else scoring(self._rows.levels, scores, "scores", self._data.layout)
        )
        return self._test("correlation", alternative, is_default=True, rows=rows)

    def summary_frame(self) -> pd.DataFrame:
        """Return one row for each exposure level.

        The columns are ``total``, the mean outcome score as ``estimate``, and the mean that its
        strata lead one to expect under no association as ``expected``. The last two are NaN if
        the outcome has no order. Under a design ``total`` is unweighted, and the means weighted.

        Examples
        --------
        >>> import strattables as st
        >>> model = st.GeneralizedCMH([[[9, 5, 2], [3, 6, 8]], [[7, 4, 4], [2, 5, 9]]])
        >>> model.fit().summary_frame().round(2)
             total  estimate  expected
        row
        1     31.0      1.68      2.03
        2     33.0      2.36      2.03
        """
        tables = self._data.tables
        total, scores = tables.by_row(), self._scores_or_nan()
        with np.errstate(all="ignore"):
            columns = {
                "total": self._data.unweighted.by_row(),
                "estimate": tables.by_row(scores) / total,
                "expected": tables.by_row(generalized.stratum_mean(tables, scores)) / total,
            }
        return pd.DataFrame(columns, index=self._rows.levels.values.view())

    def strata_frame(self) -> pd.DataFrame:
        """Return the ``total`` and mean score (``estimate``) of each ``level`` in each stratum."""
        tables = self._data.tables
        levels = self._rows.levels.values
        strata = self._data.layout.strata
        total = tables.margin(tables.row, len(levels)).T.ravel()
        with np.errstate(all="ignore"):
            mean = tables.margin(tables.row, len(levels), self._scores_or_nan()).T.ravel() / total
        total = self._data.unweighted.margin(tables.row, len(levels)).T.ravel()
        columns = {"level": levels.repeat(len(strata)), "total": total, "estimate": mean}
        return pd.DataFrame(columns, index=long_index(strata, len(levels)))

    @cached_property
    def _column_scores(self) -> Array:
        return self._columns.of_cells(self._data.tables, self._data.tables.column)

    def _scores_or_nan(self) -> Array:
        if self._columns.is_possible:
            return self._column_scores
        return np.full(len(self._data.tables.n), np.nan)

    def _too_large(self, name: str) -> str:
        _, s, r = self._data.tables.shape
        df = {"general": (s - 1) * (r - 1), "mean_scores": s - 1}.get(name, 1)
        if df <= MOST_DF:
            return ""
        others = "'mean_scores' or 'correlation'" if s - 1 <= MOST_DF else "'correlation'"
        return (
            f"The {TESTS[name].label} test of {s:,} x {r:,} tables would have {df:,} degrees of "
            f"freedom, above the limit of {MOST_DF}. Use method={others}, or group the values."
        )

    def _possible_tests(self, method: str | None) -> list[HypothesisTest]:
        if method is not None:
            return [self.test_null(method)]
        tests = []
        needs = {
            "general": [],
            "mean_scores": [self._columns],
            "correlation": [self._columns, self._rows],
        }
        for name, scorings in needs.items():
            if unscored := [s.levels for s in scorings if not s.is_possible]:
                note(
                    f"The {TESTS[name].label} test is left out, as {unscored[0].name} has no "
                    "declared order.",
                    f"Give it one with C({unscored[0].code}, levels=[...]).",
                )
            elif obstacle := self._too_large(name):
                note("", obstacle)
            else:
                tests.append(self._test(name, "two-sided", is_default=True))
        return tests

    def _diagnose(self) -> Iterable[Note]:
        tables, strata = self._data.unweighted, self._data.layout.strata
        unused = ~tables.informative()
        if count := int(unused.sum()):
            yield Note(
                f"{formatting.counted(count, 'stratum', 'strata')} "
                f"({named_rows(strata, unused)}) "
                f"{'carries' if count == 1 else 'carry'} no information: the exposure or the "
                "outcome does not vary."
            )
        cells = tables.shape[1] * tables.shape[2]
        if not self._too_large("general") and tables.by_stratum()[~unused].sum() < 5 * cells:
            yield Note(
                "With fewer than 5 observations for each cell of the summed table, the p-value of "
                "the general association test is not to be trusted.",
                is_caveat=True,
            )

    def _find(self, alpha: float, method: str | None, detail: Detail) -> Findings:
        frame, tables, outcome = self.summary_frame(), self._data.tables, self._data.outcome
        rows = Rows(frame.index, Counts(("", "total"), None, frozen(frame["total"])))
        if self._columns.is_possible:
            expected = Figures(
                "Expected with no association", frozen(frame["expected"]), "estimate"
            )
            rows = rows._replace(estimates=Intervals(frozen(frame["estimate"])), extras=(expected,))
        distribution = None
        if detail == "all" and len(outcome) <= MOST_DF:
            counts = np.zeros(tables.shape[1:])
            np.add.at(counts, (tables.row, tables.column), tables.n)
            names = map(formatting.label, outcome.values)
            distribution = Rows(frame.index, extras=tuple(map(Figures, names, frozen(counts.T))))
        scores = [
            (f"Scores of {named(s.levels.name)}", str(s)) for s in (self._columns, self._rows)
        ]
        tests = self._possible_tests(method)
        return Findings(
            "tests",
            self._question(),
            Quantity("mean_score", "mean score", "Mean score"),
            Methods("generalized Cochran-Mantel-Haenszel", details=tuple(scores)),
            alpha,
            rows,
            tests=tuple(
                finding(t, "trend" if t.method == "correlation" else "null") for t in tests
            ),
            distribution=distribution,
        )
