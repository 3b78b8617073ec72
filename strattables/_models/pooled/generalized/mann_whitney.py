"""The Results of `mann_whitney`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy

from ...._report.findings import (
    Contrasted,
    Counts,
    Detail,
    Findings,
    Intervals,
    Methods,
    Quantity,
    Rows,
    frozen,
)
from ...._stats import inference
from ...._stats.derived import correlation
from ...._stats.inference import Array
from ...._stats.pooled import mann_whitney
from ...._warnings import gathering_notes, warn
from ... import arguments
from ...results.base import warn_undefined
from ...results.estimates import Estimates

_INTERVALS = {"logit": "logit", "wald": "Wald"}
_FEWEST = 10


def estimate(model: Any, data: Any, reference: Any) -> MannWhitneyResults:
    """Compare each level with the reference."""
    exposure, tables = data.layout.exposure, data.tables
    with gathering_notes() as notes, np.errstate(all="ignore"):
        position = (
            data.layout.settled_reference()
            if reference is None
            else exposure.position(reference, "reference")
        )
        levels = np.delete(np.arange(len(exposure)), position)
        values, influence = zip(
            *(mann_whitney.probability(tables, x, position) for x in levels.tolist()), strict=True
        )
        covariance = (np.array(influence) * tables.n) @ np.array(influence).T
        reason = "it shares no stratum with the reference"
        warn_undefined(exposure.values[levels], np.isnan(values), "probability", reason)
        sizes = tables.by_row(tables.informative()[tables.stratum])
        if sizes.min() < _FEWEST:
            warn(f"A group has under {_FEWEST} informative subjects, too few to trust the limits.")
    df = np.maximum(np.minimum(sizes[levels], sizes[position]) - 1, 1)
    return MannWhitneyResults(model, data, tuple(notes), position, np.array(values), covariance, df)


@dataclass(frozen=True, eq=False, repr=False)
class MannWhitneyResults(Estimates):
    """For each level, the chance that its subject outranks one of the reference in their stratum.

    ``conf_int`` takes "logit" (the default, with t on the smaller group's size less 1) and "wald".
    """

    _reference: int
    _probabilities: Array
    _covariance: Array
    _degrees: Array

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values for a probability of one half."""
        return self._series(self._more_columns(None)["pvalue"])

    def _index(self) -> pd.Index:
        return self._data.layout.exposure.values.delete(self._reference)

    def _is_ratio(self) -> bool:
        return False

    def _null(self) -> float:
        return 0.5

    def _values(self) -> Array:
        return self._probabilities.copy()

    def _errors(self) -> Array:
        errors = np.sqrt(np.diag(self._covariance))
        warn_undefined(self._index(), errors < 1e-12, "standard error", "the groups do not overlap")
        return np.where(errors < 1e-12, np.nan, errors)

    def _correlation(self) -> Array:
        return correlation(self._covariance)

    def _scaled(self, method: str | None) -> tuple[Array, Array, Any]:
        """Return the distance from one half, its error and the df, on the interval's scale."""
        p, errors = self._probabilities, self._errors()
        if arguments.choice(method or "logit", _INTERVALS, "method") == "wald":
            return p - 0.5, errors, np.full(len(p), np.inf)
        with np.errstate(all="ignore"):
            return scipy.special.logit(p), errors / (p * (1 - p)), self._degrees

    def _limits(self, alpha: float, method: str | None) -> Array:
        centre, errors, df = self._scaled(method)
        limits = np.column_stack(
            inference.symmetric_limits(centre, errors, alpha, False, np.minimum(df, 1e18))
        )
        return np.clip(limits + 0.5, 0, 1) if method == "wald" else scipy.special.expit(limits)

    def _more_columns(self, method: str | None) -> dict[str, Any]:
        rows = zip(*self._scaled(method), strict=True)
        return {"pvalue": [inference.normal_pvalue(x / se, df=df) for x, se, df in rows]}

    def _find(self, alpha: float, method: str | None, detail: Detail) -> Findings:
        frame, label = self.summary_frame(alpha, method), _INTERVALS[method or "logit"]
        totals = Counts(("", "total"), None, frozen(self._data.tables.by_row()))
        return Findings(
            "contrasts",
            self._question(),
            Quantity("mann_whitney", "probability of the higher outcome", "Probability", null=0.5),
            Methods("Mann-Whitney", interval=label, test=label),
            alpha,
            Rows(frame.index, None, Intervals.of(frame), None, frozen(frame["pvalue"])),
            Contrasted(Rows(self._data.layout.exposure.values, totals), self._reference),
        )
