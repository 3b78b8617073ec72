"""Limits for standardized estimates, and their contrasts, that hold with few events."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy

from .. import skewness
from ..inference import Alternative, Array, Limits, Statistic, symmetric_limits
from ..intervals import z_tests
from ..roots import bisect

RARE = 0.1
_FEWEST_DF, _FEWEST_SUBJECTS = 30, 10


class WeightedCounts(NamedTuple):
    """Weighted sums of Poisson counts: their values and variances, and the weight of one more."""

    value: Array
    variance: Array
    extra: Array

    def take(self, rows: Array) -> WeightedCounts:
        return WeightedCounts(*(part[rows] for part in self))

    def raised(self) -> WeightedCounts:
        return WeightedCounts(self.value + self.extra, self.variance + self.extra**2, self.extra)

    def shape(self) -> Array:
        return self.value**2 / self.variance


def gamma_limits(counts: WeightedCounts, alpha: Any) -> Limits:
    """Fay and Feuer (1997): the upper limit allows one more event."""
    (y, v, _), high = counts, counts.raised()
    lower = np.where(y == 0, 0.0, v / y * scipy.special.gammaincinv(counts.shape(), alpha / 2))
    return lower, high.variance / high.value * scipy.special.gammainccinv(high.shape(), alpha / 2)


def ratio_limits(top: WeightedCounts, bottom: WeightedCounts, alpha: Any) -> Limits:
    """Fay's (1999) F limits for a ratio of two such sums; with equal weights they are exact."""

    def lower(top: WeightedCounts, bottom: WeightedCounts) -> Array:
        f = scipy.special.fdtri(2 * top.shape(), 2 * bottom.shape(), alpha / 2)
        return np.where(top.value == 0, 0.0, f) * top.value / bottom.value

    return lower(top, bottom.raised()), 1 / lower(bottom, top.raised())


def ratio_z(top: WeightedCounts, bottom: WeightedCounts, value: float) -> Array:
    """Return the z whose tail area is the alpha / 2 at which `ratio_limits` reach `value`."""

    def z(top: WeightedCounts, bottom: WeightedCounts, value: float) -> Array:
        tail = scipy.special.fdtr(
            2 * top.shape(), 2 * bottom.shape(), value * bottom.value / top.value
        )
        return -scipy.special.ndtri(np.where(top.value == 0, 0.5, np.clip(tail, 1e-308, 0.5)))

    return z(top, bottom.raised(), value) - z(bottom, top.raised(), np.divide(1, value))


class Groups(NamedTuple):
    """Standardized estimates of one `kind`, with what is needed to judge and mend their limits.

    `step` is how far one typical event moves each estimate. `df` are a mean's degrees of freedom,
    or the subjects in a typical cell of a risk.
    """

    kind: str
    events: WeightedCounts
    non_events: WeightedCounts
    step: Array
    df: Array

    def take(self, rows: Array) -> Groups:
        parts = self.events.take(rows), self.non_events.take(rows), self.step[rows], self.df[rows]
        return Groups(self.kind, *parts)

    def is_small(self, se: Array) -> Array:
        """Mark the estimates too coarse for normal limits, by themselves or in a difference."""
        if self.kind == "mean":
            return self.df < _FEWEST_DF
        risk = self.events.value if self.kind == "risk" else 0.0
        return skewness.is_coarse(self.step, se, risk) | self._has_small_cells()

    def inflate_joint_test(self, se: Array) -> bool:
        """Tell whether estimated variances, over all groups, push Wald's chi-square too high."""
        if self.kind == "mean":
            excess = 3 / self.df
        elif self.kind == "risk":
            excess = 2 * (self.step * (1 - 2 * self.events.value) / se) ** 2 + 3 * self.step
        else:
            excess = 2 * (self.step / se) ** 2
        return len(se) > 3 and bool(excess.sum() > 0.25 * np.sqrt(len(se)))

    def _has_small_cells(self) -> Array:
        # The usual variance of a risk among n subjects is too small by 1 / n.
        return (self.df < _FEWEST_SUBJECTS) & (self.kind == "risk")

    def is_small_for_ratio(self, slope: Array, se: Array) -> Array:
        """The same for a contrast of logarithms, which are nearer normal for a rare event."""
        if self.kind == "mean":
            return self.is_small(se)
        step = self.step * slope
        is_common = (self.kind == "risk") & (self.events.value > 0.5) & (slope < 2)
        is_coarse = np.where(is_common, skewness.is_coarse(step, se), ~(step <= se / 2))
        return is_coarse | self._has_small_cells()

    def limits(self, alpha: Any) -> Limits:
        """Return t limits for means, gamma limits for rates and rare risks, else beta limits.

        The last are Fay's limits for the odds, and Clopper and Pearson's where weights are equal.
        """
        y = self.events.value
        if self.kind == "mean":
            return symmetric_limits(y, np.sqrt(self.events.variance), alpha, False, self.df)
        gamma = np.array(gamma_limits(self.events, alpha))
        if self.kind == "rate":
            return gamma[0], gamma[1]
        mirrored = 1 - np.array(gamma_limits(self.non_events, alpha))[::-1]
        beta = 1 / (1 + 1 / np.array(ratio_limits(self.events, self.non_events, alpha)))
        lower, upper = np.where(self.is_rare(), np.where(y < RARE, gamma, mirrored), beta)
        return lower, upper

    def is_rare(self) -> Array:
        """Mark the risks whose events, or non-events, are as good as Poisson counts."""
        # One event may be a large share of a tiny group, which a Poisson count cannot know.
        y = self.events.value
        return (self.events.extra < RARE) & ((y < RARE) | (y > 1 - RARE))


def own_limits(groups: Groups, se: Array, alpha: float) -> Limits:
    """Return `Groups.limits`, which a mean with no standard error lacks."""
    lower, upper = np.where(np.isnan(se) & (groups.kind == "mean"), np.nan, groups.limits(alpha))
    return lower, upper


def typical_step(weights: Array, sizes: Array) -> Array:
    """Average the subjects' weights by their share of the variance, over the last axis."""
    squares = np.where(sizes > 0, sizes * weights * weights, 0.0)
    return np.where(sizes > 0, squares * np.abs(weights), 0.0).sum(axis=-1) / squares.sum(axis=-1)


def from_variance(kind: str, value: Array, variance: Array, step: Array) -> Groups:
    """Describe estimates by the counts that would have their variance (Korn and Graubard 1998)."""
    df = np.maximum(1 / step - 1, 1.0)
    if kind == "mean":
        means = WeightedCounts(value, variance * (df + 1) / df, step)
        return Groups(kind, means, means, step, df)
    value = np.clip(value, 0.0, 1.0 if kind == "risk" else np.inf)
    unit = variance / (value * (1 - value) if kind == "risk" else value)
    # A sandwich is too small where events are few, so it may not fall below the model's variance.
    unit = np.fmax(np.where(np.isfinite(unit), unit, 0.0), 0.5 * step)
    rest = 1 - value
    return Groups(
        kind,
        WeightedCounts(value, unit * value, step),
        WeightedCounts(rest, unit * rest, step),
        step,
        df,
    )


def _mover_limits(
    first: Groups, second: Groups, correlation: Array, scale: Callable[[Array], Array], alpha: Any
) -> Limits:
    """Zou and Donner (2008): limits of a difference on some scale, from each estimate's limits."""
    y1, l1, u1 = scale(np.array([first.events.value, *first.limits(alpha)]))
    y0, l0, u0 = scale(np.array([second.events.value, *second.limits(alpha)]))

    def margin(a: Array, b: Array) -> Array:
        return np.sqrt(a**2 + b**2 - 2 * correlation * a * b)

    finite = np.isfinite(y1 - y0)
    return (
        np.where(finite, y1 - y0 - margin(y1 - l1, u0 - y0), l1 - u0),
        np.where(finite, y1 - y0 + margin(u1 - y1, y0 - l0), u1 - l0),
    )


def _welch_limits(
    first: Groups,
    second: Groups,
    correlation: Array,
    estimate: Array,
    slopes: tuple[Array, Array],
    alpha: Any,
) -> Limits:
    """Welch's (1947) limits for a contrast of two means, with these slopes on its scale."""
    v1, v0 = slopes[0] ** 2 * first.events.variance, slopes[1] ** 2 * second.events.variance
    df = (v1 + v0) ** 2 / (v1**2 / first.df + v0**2 / second.df)
    se = np.sqrt(v1 + v0 - 2 * correlation * np.sqrt(v1 * v0))
    return symmetric_limits(estimate, se, alpha, False, df)


def _inverted_z(limits: Callable[[Array], Limits], estimate: Array, value: float) -> Array:
    """Return the signed z of the level at which the limits reach `value`."""

    def covers(z: Array) -> Array:
        lower, upper = limits(2 * scipy.special.ndtr(-z))
        return ~((lower > value) | (upper < value))

    z = bisect(covers, np.zeros(len(estimate)), np.full(len(estimate), 37.0), steps=32)
    return np.where(z < 1e-7, 0.0, np.sign(estimate - value) * z)


class Pairs(NamedTuple):
    """Groups and their references, and their contrast on the `scale` that has these slopes."""

    first: Groups
    second: Groups
    correlation: Array
    effect: Array
    first_slope: Array
    second_slope: Array
    scale: Callable[[Array], tuple[Array, Array]]

    def limits(self, alpha: Any) -> Limits:
        groups = self.first, self.second, self.correlation
        if self.first.kind == "mean":
            return _welch_limits(*groups, self.effect, (self.first_slope, self.second_slope), alpha)
        return _mover_limits(*groups, lambda y: self.scale(y)[0], alpha)


def pair_limits(pairs: Pairs, log: bool, alpha: float) -> Limits:
    """Return Welch's limits for means, and otherwise MOVER limits."""
    lower, upper = (np.exp if log else np.positive)(pairs.limits(alpha))
    return lower, upper


def pair_tests(pairs: Pairs, log: bool, value: float, alternative: Alternative) -> Statistic:
    """The tests that `pair_limits` invert."""
    null = np.log(value) if log else value
    return z_tests(_inverted_z(pairs.limits, pairs.effect, null), alternative)


def fay_tests(
    top: WeightedCounts, bottom: WeightedCounts, value: float, alternative: Alternative
) -> Statistic:
    """The tests that `ratio_limits` invert."""
    return z_tests(ratio_z(top, bottom, value), alternative)
