"""How a method is described in a table, and how the lack of a result is told."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from ..._report import formatting
from ..._stats import intervals
from ..._stats.inference import Array, NoEstimate, Undefined
from ..._warnings import warn

T = TypeVar("T")
SMALL_SAMPLE = "small_sample"


def named_rows(index: pd.Index, rows: Array) -> str:
    """Return "a, b and 3 more" for the marked rows."""
    return formatting.named_listing(index[rows])


def warn_undefined(index: pd.Index, rows: Array, what: str, reason: str, advice: str = "") -> None:
    """Warn once for all the rows whose figure is NaN."""
    if rows.any():
        fact = f"The {what} of {named_rows(index, rows)} is undefined: {reason}."
        warn(fact, advice, "undefined")


def attempt(subject: str, compute: Callable[[], T], fallback: T, remedy: str = "") -> T:
    """Run a kernel; if the data do not define its result, say why and return the fallback."""
    try:
        with np.errstate(all="ignore"):
            return compute()
    except Undefined as reason:
        is_consequence = isinstance(reason, NoEstimate)
        warn(
            f"{subject} is undefined: {reason}.",
            remedy,
            "consequence" if is_consequence else "undefined",
        )
        return fallback


class Variant(NamedTuple):
    """What a method is in the rows that an input marks, even if it was asked for by name.

    The `reason` is that of a method that has no result there.
    """

    marks: str
    method: Method
    reason: str = ""


@dataclass(frozen=True)
class Method:
    """An estimator, interval or test. Its kernel is given the inputs that its parameters name.

    Attributes
    ----------
    label
        Its name as it reads inside a sentence.
    estimators
        The estimators that an interval goes with; None for all.
    test
        The test that gives the p-value beside this estimate or interval.
    is_variance
        The kernel returns the estimate's variance rather than limits.
    corrects
        Marks the strata to which the kernel adds `zero_correction`.
    informative
        Marks the strata that it can use, where those differ from the measure's; `uninformative`
        then says what is wrong with the others.
    large_strata
        It is valid only if each stratum is large.
    remark
        A note that goes with every use.
    fails
        Tells from the data, given like the kernel's, that it would not hold its level, or names
        the input that marks such rows; `weakness` says why. As a default it then gives way to the
        first of `stand_ins` that applies.
    homogeneity
        The default test of homogeneity after this estimator, if that is not the measure's.
    """

    label: str
    kernel: Callable[..., Any]
    estimators: tuple[str, ...] | None = None
    test: str | None = None
    is_variance: bool = False
    corrects: Callable[[Any], Array] | None = None
    informative: Callable[[Any], Array] | None = None
    uninformative: str = ""
    large_strata: bool = False
    remark: str = ""
    fails: Callable[..., bool] | str | None = None
    weakness: str = "the counts are small"
    stand_ins: tuple[str, ...] = ()
    variant: Variant | None = None
    homogeneity: str | None = None

    @property
    def inputs(self) -> tuple[str, ...]:
        return inputs_of(self.kernel)

    def unless(self, fails: Callable[..., bool] | str, *stand_ins: str, **changes: Any) -> Method:
        """Return this method with the data on which it fails, and what then stands in."""
        return replace(self, fails=fails, stand_ins=stand_ins, **changes)


@lru_cache(maxsize=512)
def inputs_of(kernel: Callable[..., Any]) -> tuple[str, ...]:
    """Return the names of the inputs that a kernel is to be given."""
    fixed = getattr(kernel, "keywords", {})
    known = ("skew", "midp")  # switches that only a table entry sets
    names = inspect.signature(kernel).parameters
    return tuple(name for name in names if name not in fixed and name not in known)


WALD_LIMITS = Method("Wald", intervals.wald_limits, test="wald")
WALD_TESTS = Method("Wald", intervals.wald_tests)
DESIGN_WALD, WALD_F = (
    replace(WALD_LIMITS, label="design-based t"),
    replace(WALD_TESTS, label="Wald F"),
)
NORMAL = Method("normal", intervals.normal_limits, test="wald")
LOGNORMAL = Method("lognormal", intervals.lognormal_limits, test="wald")
DESIGN_INTERVALS = {
    "korn_graubard": Method("Korn-Graubard", intervals.korn_graubard_limits),
    "logit": Method("logit", intervals.logit_limits),
    "normal": replace(NORMAL, label="design-based t"),
    "lognormal": replace(LOGNORMAL, label="design-based lognormal"),
}
