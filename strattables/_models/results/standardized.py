"""Estimates that share a standard population, and so can be compared."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._report.findings import Counts, Methods, Quantity, frozen
from ..._stats.contrasts import Joint
from ..._stats.inference import Array
from ..._stats.standardized.small_groups import Groups
from ..._stats.survey import Sampling


def denominator_name(kind: str) -> str:
    """Return the name of the column that holds the groups' sizes."""
    return "person_time" if kind == "rate" else "total"


class Design(NamedTuple):
    """Under a design: the sampling, and each row's unweighted counts and own df.

    Where each row is a domain of its own, `for_contrasts` is their sampling as parts of one.
    """

    sampling: Sampling
    events: Array
    sizes: Array
    df: Array
    for_contrasts: Sampling | None = None


@dataclass(frozen=True, eq=False)
class Standardized:
    """One estimate for each label of `index`, before scaling by `per`, measured from `origin`.

    Attributes
    ----------
    groups
        What the limits for small samples need.
    events, sizes
        Each row's events, or its sum of outcomes from `origin`, and its size.
    pooled_z
        Pearson and Tocher's statistic. Only independent weighted sums of events have it.
    contrast, plain, name, when
        If the estimates are no simple rates, risks or means: the name of a comparison, their crude
        values, their noun, and the words that follow it. They are not standardized if `is_plain`.
    fixed
        The row of a group that is its own standard, and so has no error.
    shared
        Their deviations, if other subgroups' estimates rest on the same clusters or rows.
    over_periods
        They are risks up to each period, which is the last level of the index.
    """

    kind: str
    index: pd.Index
    joint: Joint
    groups: Groups
    events: Array
    sizes: Array
    methods: Methods
    origin: float = 0.0
    per: float = 1.0
    covariates: str | None = None
    pooled_z: Callable[[Array, Array], Array] | None = None
    design: Design | None = None
    fixed: int | None = None
    shared: Sampling | None = None
    contrast: str = ""
    plain: Array | None = None
    name: str = ""
    when: str = ""
    is_plain: bool = False
    over_periods: bool = False

    @property
    def noun(self) -> str:
        return self.name or ("proportion" if self.kind == "distribution" else self.kind)

    @property
    def unit(self) -> str:
        return "risk" if self.kind == "distribution" else self.kind

    def crude(self) -> Array:
        with np.errstate(all="ignore"):
            return self.events / self.sizes if self.plain is None else self.plain

    def reported(self, values: Array) -> Array:
        return (values + self.origin) * self.per

    def quantity(self) -> Quantity:
        name = "standardized " * (not self.is_plain) + self.noun
        names = name.replace(" ", "_"), name, name.capitalize()
        crude = self.noun.capitalize() if self.is_plain else self.noun
        return Quantity(*names, unit=self.unit, per=self.per, when=self.when, crude_heading=crude)

    def counts(self) -> Counts:
        events = None if self.kind == "mean" and not self.when else frozen(self.events)
        names = "events", denominator_name(self.kind)
        if self.contrast == "ratio of SMRs":
            return Counts(("observed", "expected"), events, frozen(self.sizes))
        if self.when or self.over_periods:  # with censoring, the share with an event is no risk
            return Counts(("events", "subjects"), events, frozen(self.sizes))
        if (design := self.design) is None:
            return Counts(names, events, frozen(self.sizes))
        events = None if self.kind == "mean" else frozen(design.events)
        return Counts(names, events, frozen(design.sizes), frozen(self.crude()))

    def under(self, design: Design, words: str) -> Standardized:
        """Return the same estimates with the covariance of the design that `words` name."""
        methods = self.methods._replace(details=(), design=words)
        return replace(self.with_sampling(design), methods=methods, pooled_z=None)

    def with_sampling(self, design: Design) -> Standardized:
        joint = Joint(self.joint.value, design.sampling.covariance())
        return replace(self, joint=joint, design=design, shared=design.sampling)
