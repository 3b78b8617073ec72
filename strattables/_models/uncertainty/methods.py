"""How a method is described in a table, and how its kernel is run."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np

from ..._stats.inference import Array, NoEstimate, Undefined
from ..._warnings import warn
from .. import arguments

T = TypeVar("T")
SMALL_SAMPLE = "small_sample"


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
        Tells from the data, given like the kernel's, that it would not hold its level; `weakness`
        says why. As a default it then gives way to the first of `stand_ins` that applies.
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
    fails: Callable[..., bool] | None = None
    weakness: str = "the counts are small"
    stand_ins: tuple[str, ...] = ()

    @property
    def inputs(self) -> tuple[str, ...]:
        return inputs_of(self.kernel)

    def unless(self, fails: Callable[..., bool], *stand_ins: str, **changes: Any) -> Method:
        """Return this method with the data on which it fails, and what then stands in."""
        return replace(self, fails=fails, stand_ins=stand_ins, **changes)


@lru_cache(maxsize=512)
def inputs_of(kernel: Callable[..., Any]) -> tuple[str, ...]:
    """Return the names of the inputs that a kernel is to be given."""
    fixed = getattr(kernel, "keywords", {})
    known = ("skew", "midp")  # switches that only a table entry sets
    names = inspect.signature(kernel).parameters
    return tuple(name for name in names if name not in fixed and name not in known)


def either(labels: Iterable[str]) -> str:
    """Name the methods that the rows have between them."""
    return " or ".join(dict.fromkeys(labels))


def mixed_label(usual: str, stand_in: str, rows: Array) -> str:
    """Name a method that gave way to another in the marked rows."""
    return stand_in if rows.all() else either([usual, stand_in]) if rows.any() else usual


def chosen(methods: Mapping[str, Method], name: str | None, quantity: str) -> Method:
    """Return the method of this name, or else the first."""
    name = next(iter(methods)) if name is None else name
    return methods[arguments.choice(name, methods, "method", f"for the {quantity}")]
