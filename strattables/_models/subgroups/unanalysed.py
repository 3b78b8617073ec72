"""The Results of a subgroup that cannot be analysed."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, wraps
from typing import Any

import numpy as np
import pandas as pd

from ..._report.findings import Detail, Findings, Quantity
from ..._stats.inference import Array
from ..._warnings import Note, gathering_notes, warn
from ..results.base import Results
from ..results.estimates import Estimates
from ..results.hypothesis import HypothesisTest

# Their rows are subjects or their times, of which such a subgroup has none.
_BY_SUBJECT = ("weights", "propensity", "curve_frame")


def unanalysed(model: Any, overall: Results, reason: str, dropped: int) -> Unanalysed:
    """Warn of the reason, and return NaN in the shape of the Results of all rows."""
    with gathering_notes() as notes:
        warn("The data allow no estimate.", f"The reason: {reason.rstrip('.')}.")
    return _shaped_like(overall, model, tuple(notes), dropped)


def _shaped_like(like: Results, model: Any, notes: tuple[Note, ...], dropped: int) -> Unanalysed:
    kind = UnanalysedEstimates if isinstance(like, Estimates) else Unanalysed
    return kind(model, None, notes, like, dropped)


@dataclass(frozen=True, eq=False, repr=False)
class Unanalysed(Results):
    """Every member of the Results of all rows, with NaN for each figure. ``notes`` says why."""

    _like: Any
    _dropped: int

    @property
    def nobs(self) -> float:
        return 0

    @property
    def nobs_dropped(self) -> int:
        return self._dropped

    def summary_frame(self, *args: Any, **kwargs: Any) -> pd.DataFrame:
        return self._emptied("summary_frame", partial(self._like.summary_frame, *args, **kwargs))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if not inspect.isfunction(getattr(type(self._like), name, None)):
            return self._emptied(name, partial(getattr, self._like, name))

        @wraps(method := getattr(self._like, name))
        def call(*args: Any, **kwargs: Any) -> Any:
            return self._emptied(name, partial(method, *args, **kwargs))

        return call

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *(x for x in dir(self._like) if not x.startswith("_"))]

    def _emptied(self, name: str, of_all_rows: Callable[[], Any]) -> Any:
        with gathering_notes(silent=True):
            value = of_all_rows()
        if isinstance(value, Results):
            return _shaped_like(value, self.model, self._fit_notes, self._dropped)
        if isinstance(value, HypothesisTest):
            empty: dict[str, Any] = dict.fromkeys(("df", "z", "i_squared", "pvalue_se"))
            return replace(value, statistic=math.nan, pvalue=math.nan, notes=self.notes, **empty)
        if isinstance(value, pd.Series | pd.DataFrame) and name in _BY_SUBJECT:
            return value.iloc[:0].copy()
        if isinstance(value, pd.Series):
            return pd.Series(np.nan, value.index, name=value.name)
        if isinstance(value, pd.DataFrame):
            return value.assign(**{x: np.nan for x in value.columns if x != "level"})
        if isinstance(value, float):
            return math.nan
        raise ValueError(f"This subgroup has no {name}(). {self._fit_notes[0]}")

    def _notes_with(self, gathered: Any) -> Any:
        return self._fit_notes

    def _estimated(self) -> Quantity:
        return self._like.__measure__()

    def _find(self, alpha: float, method: str | None, detail: Detail) -> Findings:
        return self._like.__findings__(alpha, method, "estimates").emptied(self._dropped)


class UnanalysedEstimates(Unanalysed, Estimates):
    """The same, where the Results of all rows have estimates."""

    @property
    def df_design(self) -> int | None:
        return self._like.df_design

    def interaction(self, alpha: float = 0.05, method: str = "mover") -> pd.DataFrame:
        return self._emptied("interaction", partial(self._like.interaction, alpha, method))

    def _derived(self, findings: Findings) -> tuple[()]:
        return ()

    def _index(self) -> pd.Index:
        return self._like.params.index

    def _is_ratio(self) -> bool:
        return self._estimated().is_ratio

    def _values(self) -> Array:
        return np.full(len(self._index()), np.nan)

    _errors = _values

    def _limits(self, alpha: float, method: str | None) -> Array:
        limits = self._emptied("conf_int", partial(self._like.conf_int, alpha, method))
        return limits.to_numpy(copy=True)
