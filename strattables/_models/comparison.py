"""Ratios and differences of standardized estimates."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from .._report import formatting
from .._report.paper import Cells, Entry
from .._stats import contrasts, inference
from .._stats.inference import Alternative, Array, Statistic, Undefined
from .._warnings import note
from . import arguments
from .groups import GroupResults, Wording, per_words, warn_undefined
from .hypothesis import HypothesisTest, run_test, sided
from .methods import Method

if TYPE_CHECKING:
    from .comparable import Comparable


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
class Comparison(GroupResults):
    """The Results of ``compare``: each group against the reference.

    ``conf_int`` takes "wald" (the default, on the log scale for ratios) and, for a ratio of
    directly standardized rates or risks, "gamma" (Fay's F limits), which is also what a ratio
    with no events in one group gets.
    """

    _source: Comparable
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
        method : {"wald", "pearson_tocher"}, optional
            "pearson_tocher" takes the variance under equal stratum-specific rates. It exists for
            direct standardization of risks, where it is the default for one comparison, and of
            rates.
        value : float, optional
            For "wald", the ratio or difference under the null hypothesis.
        alternative : {"two-sided", "larger", "smaller"}
        level : label, optional
            With several comparisons, the one to test. By default a Wald test takes all jointly.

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
            arguments.choice(method, tests, "method")
        check = arguments.positive if self._is_ratio() else arguments.real
        value = null if value is None else check(value, "value")
        if level is None and len(index) > 1 and method in (None, "wald"):
            if alternative == "two-sided" and value == null:
                return self._joint_test()
        if (level is None and len(index) > 1) or (
            level is not None and level not in index.tolist()
        ):
            raise ValueError(
                f"This tests one comparison. Pass level= as one of {index[:8].tolist()}."
            )
        name = method or ("wald" if value != null else next(iter(tests)))
        if name != "wald" and value != null:
            raise ValueError(f"method={name!r} does not take value=. 'wald' does.")
        row = 0 if level is None else index.tolist().index(level)

        def compute() -> Statistic:
            if not np.isfinite(z := self._z(name, value)[row]):
                raise Undefined("a group has no finite estimate or no estimate of its variance")
            return inference.z_test(z, alternative)

        quantity = f"the {self._wording().title} ({self._row_labels(index[row : row + 1])[0]})"
        return run_test(compute, name, f"{tests[name]} test", *sided(quantity, value, alternative))

    def _joint_test(self) -> HypothesisTest:
        rows, references = self._pairs
        if self._source._kind == "distribution":
            # A group's shares add up to 1, so its last category says nothing new.
            kept = (rows + 1) % self._categories != 0
            rows, references = rows[kept], references[kept]
        return run_test(
            lambda: contrasts.equality_test(self._source._joint, self._scaled(), rows, references),
            "wald",
            "Wald test of all groups",
            "all groups have the same standardized value",
            "they differ",
        )

    def _tests(self) -> dict[str, str]:
        if self._source._pooled_z() is None:
            return {"wald": "Wald"}
        tests = [("wald", "Wald"), ("pearson_tocher", "Pearson-Tocher")]
        return dict(tests if self._source._kind == "rate" else tests[::-1])

    def _z(self, test: str, value: float) -> Array:
        with np.errstate(all="ignore"):
            if test == "pearson_tocher":
                kernel = self._source._pooled_z()
                assert kernel is not None
                return kernel(*self._pairs)
            estimate, se = self._contrast
            distance = estimate - (np.log(value) if self._is_ratio() else value / self._source._per)
            return np.where(se > 0, distance / se, np.nan)

    @property
    def _categories(self) -> int:
        return len(self._source._index()) // len(self.model._layout.exposure)

    @cached_property
    def _pairs(self) -> tuple[Array, Array]:
        """Return the compared rows of the source, and the reference row of each."""
        rows, width = np.arange(len(self._source._index())), self._categories
        rows = rows[rows // width != self._reference]
        return rows, self._reference * width + rows % width

    def _scaled(self, values: Array | None = None) -> tuple[Array, Array]:
        values = self._source._joint.value if values is None else values
        if self._is_ratio():
            values = values + self._source._origin
            # Two negative means have a positive ratio.
            if (values[~np.isnan(values)] < 0).all():
                return np.log(-values), 1 / values
        return SCALES[self._measure].transform(values)

    @cached_property
    def _contrast(self) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            return contrasts.contrast(self._source._joint, self._scaled(), *self._pairs)

    def _reported(self, contrast: Array) -> Array:
        return np.exp(contrast) if self._is_ratio() else contrast * self._source._per

    def _index(self) -> pd.Index:
        return self._source._index()[self._pairs[0]]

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
        se = self._contrast[1] * (1 if self._is_ratio() else self._source._per)
        return np.where((se > 0) & (se < np.inf), se, np.nan)

    def _warn_without_variance(self, rows: Array, what: str) -> None:
        rows = rows & ~np.isnan(self._values())
        warn_undefined(self._index(), rows, what, "the data give no estimate of its variance")

    def _intervals(self) -> Mapping[str, Method]:
        kernel = self._source._ratio_limits() if self._measure == "ratio" else None
        return {"wald": _WALD} | ({} if kernel is None else {"gamma": Method("Fay F", kernel)})

    def _limits(self, alpha: float, method: str | None) -> Array:
        interval, sturdy = self._interval(method), self._intervals().get("gamma")
        with np.errstate(all="ignore"):
            limits = np.column_stack(
                _WALD.kernel(self._values(), self._raw_errors(), alpha, self._is_ratio())
            )
            rows = np.isnan(limits[:, 0]) | (interval is not _WALD)
            if sturdy is not None and rows.any():
                limits[rows] = np.column_stack(sturdy.kernel(*self._pairs, alpha))[rows]
                if interval is _WALD and not np.isnan(limits[rows]).all():
                    note("Where a group has no events, the limits of its ratio are Fay's F limits.")
        self._warn_without_variance(np.isnan(limits[:, 0]), "interval")
        return limits

    def _more_columns(self, method: str | None) -> dict[str, Any]:
        z = self._z(next(iter(self._tests())), self._null())
        self._warn_without_variance(np.isnan(z), "p-value")
        rows, references = self._pairs
        with np.errstate(all="ignore"):
            crude, _ = self._scaled(self._source._crude_values())
            crude = self._reported(crude[rows] - crude[references])
        return {"pvalue": inference.normal_pvalue(z), "crude": crude}

    def _diagnose(self) -> Any:
        return self._source._diagnose()

    def _row_labels(self, index: pd.Index) -> list[str]:
        reference = self.model._level(self._reference)
        if index.nlevels > 1:
            return [
                f"{formatting.label(a)} vs {reference}, {formatting.label(b)}" for a, b in index
            ]
        return [f"{formatting.label(label)} vs {reference}" for label in index]

    def _wording(self) -> Wording:
        source, scale = self._source._wording(), SCALES[self._measure]
        kind = self._source._kind.replace("distribution", "proportion")
        name = scale.label if self._measure == "odds_ratio" else f"{kind} {scale.label}"
        title = f"standardized {name}{'' if scale.is_ratio else per_words(self._source._per)}"
        test = ("P-value", f"{next(iter(self._tests().values()))} test")
        return Wording(title, formatting.sentence(name), source.how, [*source.facts, test])

    def _strata_fact(self) -> tuple[str, str]:
        return self._source._strata_fact()

    def _adjustment_words(self) -> str:
        return self._source._adjustment_words()

    def _entry(self, alpha: float, method: str | None, digits: int | None) -> Entry:
        entry = super()._entry(alpha, method, digits)
        if self._categories > 1:
            return entry
        source = self._source._entry(alpha, None, digits)
        decimals = formatting.decimals_for(
            self.summary_frame(alpha, method), self._is_ratio(), digits
        )
        null = formatting.number(self._null(), decimals)
        order = [self._reference, *self._pairs[0]]
        assert entry.crude is not None and source.counts is not None
        return entry._replace(
            levels=[source.levels[i] for i in order],
            counts=Cells(source.counts.column, [source.counts.cells[i] for i in order]),
            crude=Cells(
                entry.crude.column._replace(detail=self._wording().column),
                [null, *entry.crude.cells],
            ),
            adjusted=Cells(
                entry.adjusted.column,
                [formatting.reference(null), *entry.adjusted.cells],
            ),
        )
