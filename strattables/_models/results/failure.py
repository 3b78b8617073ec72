"""The Results of an analysis that failed: those of one that did not, with NaN for each figure."""

from __future__ import annotations

import copy
import inspect
import math
from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._warnings import Note, gathering_notes
from .hypothesis import HypothesisTest

# Their rows are subjects or their times, of which such an analysis has none.
_BY_SUBJECT = ("weights", "propensity", "curve_frame")


class Failure(NamedTuple):
    """The Results whose shape is taken, and the model that failed, with why and its lost rows."""

    like: Any
    model: Any
    notes: tuple[Note, ...]
    dropped: int

    def results(self) -> Any:
        failed = copy.copy(self.like)
        vars(failed).update(model=self.model, _failure=self)
        return failed

    def emptied(self, name: str, value: Any) -> Any:
        if hasattr(value, "__findings__"):
            return self._replace(like=value).results()
        if isinstance(value, HypothesisTest):
            empty: dict[str, Any] = dict.fromkeys(("df", "z", "i_squared", "pvalue_se"))
            return replace(value, statistic=math.nan, pvalue=math.nan, notes=self.notes, **empty)
        if isinstance(value, pd.Series | pd.DataFrame) and name in _BY_SUBJECT:
            return value.iloc[:0].copy()
        if isinstance(value, pd.Series):
            return pd.Series(np.nan, value.index, name=value.name)
        if isinstance(value, pd.DataFrame):
            figures = np.full(value.shape, np.nan)
            blank = pd.DataFrame(figures, value.index, value.columns)
            return blank.assign(level=value["level"].array) if "level" in value else blank
        if isinstance(value, float):
            return math.nan
        raise ValueError(f"This subgroup has no {name}(). {self.notes[0]}")


def _guarded(member: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(member)
    def call(self: Any, *args: Any, **kwargs: Any) -> Any:
        if (failure := self._failure) is None:
            return member(self, *args, **kwargs)
        with gathering_notes(silent=True):
            return failure.emptied(member.__name__, member(failure.like, *args, **kwargs))

    return call


def empty_after_failure(cls: type) -> None:
    """Make each public member of a class of Results give NaN where the analysis failed."""
    for name, member in list(vars(cls).items()):
        if isinstance(member, property) and member.fget and not name.startswith("_"):
            setattr(cls, name, property(_guarded(member.fget)))
        elif inspect.isfunction(member) and not name.startswith("_"):
            setattr(cls, name, _guarded(member))
