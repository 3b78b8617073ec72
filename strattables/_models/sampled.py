"""The Results whose errors come from a sample design."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._report.findings import Counts, Quantity, frozen
from .._stats import derived, inference
from .._stats.inference import Alternative, Array, Statistic, Undefined
from .._stats.survey import Sampling
from . import arguments
from .results.base import warn_undefined
from .results.estimates import Estimates
from .uncertainty.survey import Survey, refusal


def t_test(excess: float, deviations: Array, df: float, alternative: Alternative) -> Statistic:
    """Test one figure against zero."""
    if not (np.isfinite(excess) and (se := np.sqrt(deviations @ deviations)) > 0):
        raise Undefined("there is no finite estimate, or it has no variance")
    return inference.z_test(excess / se, alternative, df)


def equal_in_strata(effects: Array, sampling: Sampling) -> Statistic:
    """Test that the strata's finite effects are one."""
    used = np.isfinite(effects) & (sampling.variance() > 0)
    inference.require_two_strata(int(used.sum()))
    if used.sum() > sampling.df:
        raise Undefined("the design has too few degrees of freedom for so many strata")
    deviations = sampling.deviations[:, used]
    return derived.equal_effects(effects[used], deviations.T @ deviations, sampling.df)


def unweighted(survey: Survey, kind: str, origin: float = 0.0, level: int | None = None) -> Counts:
    """Return unweighted counts by level, or by stratum of one level, and the weighted figure."""
    (events, sizes), (top, bottom) = (
        x[[0, -1]].sum(axis=1) if level is None else x[[0, -1], :, level]
        for x in (survey.rows, survey.totals)
    )
    with np.errstate(all="ignore"):
        if kind == "mean":
            return Counts(("mean", "total"), frozen(top / bottom + origin), frozen(sizes))
        names = "events", "person_time" if kind == "rate" else "total"
        return Counts(names, frozen(events), frozen(sizes), frozen(top / bottom))


@dataclass(frozen=True, eq=False, repr=False)
class Sampled(Estimates):
    """Estimates with t limits on the design's degrees of freedom, of the logarithm for a ratio."""

    _quantity: Quantity
    _labels: pd.Index
    _effects: Array
    _found: Sampling

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values for no difference, from the default ``test_null``."""
        return self._series(self._more_columns(None)["pvalue"])

    def _named(self, method: str | None, choices: tuple[str, ...]) -> str:
        if method is not None and method not in choices and self._sampling() is not None:
            raise refusal(f"method={method!r}", f"Choose from {', '.join(map(repr, choices))}.")
        context = f"for the {self._quantity.name}"
        return arguments.choice(
            choices[0] if method is None else method, choices, "method", context
        )

    def _wald(self, row: int, value: Any, alternative: Alternative) -> Statistic:
        check = arguments.positive if self._is_ratio() else arguments.real
        null = check(value, "value")
        excess = self._effects[row] - (np.log(null) if self._is_ratio() else null)
        return t_test(excess, self._found.deviations[:, row], self._found.df, alternative)

    def _estimated(self) -> Quantity:
        return self._quantity

    def _index(self) -> pd.Index:
        return self._labels

    def _is_ratio(self) -> bool:
        return self._quantity.is_ratio

    def _null(self) -> float:
        return float(self._is_ratio())

    def _sampling(self) -> Sampling:
        return self._found

    def _values(self) -> Array:
        return np.exp(self._effects) if self._is_ratio() else self._effects.copy()

    def _errors(self) -> Array:
        errors = np.sqrt(self._found.variance())
        errors = np.where(errors > 1e-14 * np.abs(self._effects), errors, np.nan)
        rows = np.isnan(errors) & ~np.isnan(self._effects) & ~self._is_fixed()
        source = "data" if self._sampling() is None else "clusters"
        warn_undefined(self._labels, rows, "standard error", f"the {source} give no estimate of it")
        return np.where(self._is_fixed(), 0.0, errors)

    def _is_fixed(self) -> Array:
        return np.zeros(len(self._labels), bool)

    def _intervals(self) -> tuple[str, ...]:
        return ("wald",)

    def _limits(self, alpha: float, method: str | None) -> Array:
        name, values, errors = (
            self._named(method, self._intervals()),
            self._values(),
            self._errors(),
        )
        is_log = self._is_ratio() and name != "normal"
        errors = errors * values if self._is_ratio() and not is_log else errors
        with np.errstate(all="ignore"):
            limits = np.column_stack(
                inference.symmetric_limits(values, errors, alpha, is_log, self._df())
            )
        if self._quantity.unit == "risk":
            return np.clip(limits, -self._quantity.per, self._quantity.per)
        return np.maximum(limits, 0) if self._is_ratio() else limits
