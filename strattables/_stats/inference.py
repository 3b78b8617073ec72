"""What kernels return, and the steps from a statistic to a p-value or an interval."""

from __future__ import annotations

import math
from typing import Any, Literal, NamedTuple

import numpy as np
import scipy  # loads its subpackages on first use, which keeps our import quick
from numpy.typing import NDArray

Array = NDArray[Any]
Alternative = Literal["two-sided", "larger", "smaller"]
Limits = tuple[Any, Any]

TIE = 1e-7  # as in R, outcomes this close in log probability are equally likely
ROUNDING = 1e-12  # the share of a long sum that may be rounding error


class Undefined(Exception):
    """The data do not define the quantity asked for; the argument is the reason."""


class NoEstimate(Undefined):
    """The quantity rests on an estimate that is itself undefined."""


class Estimate(NamedTuple):
    """A pooled estimate. For a ratio (`log`), `se` is the standard error of its logarithm."""

    value: float
    se: float
    weights: Array
    log: bool
    df: float = math.inf


class Statistic(NamedTuple):
    """The outcome of a test."""

    statistic: float
    pvalue: float
    df: int | tuple[float, float] | None = None
    z: float | None = None
    i_squared: float | None = None
    pvalue_se: float | None = None


def critical_value(alpha: float, df: Any = math.inf) -> Any:
    """Return the upper alpha/2 point of the normal distribution, or of t on finite df."""
    if isinstance(df, float) and df == math.inf:
        return -scipy.special.ndtri(alpha / 2)
    return -scipy.special.stdtrit(df, alpha / 2)


def normal_pvalue(z: Any, alternative: Alternative = "two-sided", df: Any = math.inf) -> Any:
    """Return the tail area of z, or of t on finite df."""
    lower = -abs(z) if alternative == "two-sided" else -z if alternative == "larger" else z
    is_normal = isinstance(df, float) and df == math.inf
    tail = scipy.special.ndtr(lower) if is_normal else scipy.special.stdtr(df, lower)
    return 2 * tail if alternative == "two-sided" else tail


def z_test(z: float, alternative: Alternative, df: float = math.inf) -> Statistic:
    """Report a signed z as a chi-square on 1 df, or a signed t as an F."""
    pvalue = float(normal_pvalue(z, alternative, df))
    return Statistic(float(z * z), pvalue, 1 if df == math.inf else (1, df), float(z))


def score_test(
    excess: float, variance: float, alternative: Alternative, continuity: float = 0.0
) -> Statistic:
    """Test observed minus expected against its null variance.

    The continuity term shrinks the excess towards zero and never past it.
    """
    if not variance > 0:
        raise Undefined("within each stratum, the outcome or the exposure does not vary")
    excess = math.copysign(max(abs(excess) - continuity, 0.0), excess)
    return z_test(excess / math.sqrt(variance), alternative)


def chi_square_test(statistic: float, df: int) -> Statistic:
    """Refer a statistic to the chi-square distribution."""
    statistic = max(float(statistic), 0.0)
    return Statistic(statistic, float(scipy.special.chdtrc(df, statistic)), int(df))


def f_test(explained: float, df: int, residual: float, residual_df: float) -> Statistic:
    """Refer the ratio of two mean squares to the F distribution."""
    if not (residual_df > 0 and residual > 0):
        raise Undefined("no residual variation is left to test against")
    statistic = float(max(explained, 0.0) / df / (residual / residual_df))
    return Statistic(
        statistic, float(scipy.special.fdtrc(df, residual_df, statistic)), (df, residual_df)
    )


def symmetric_limits(value: Any, se: Any, alpha: float, log: bool, df: Any = math.inf) -> Limits:
    """Return value -/+ z * se, on the log scale for a ratio."""
    margin = critical_value(alpha, df) * se
    if log:
        return value * np.exp(-margin), value * np.exp(margin)
    return value - margin, value + margin


def require_finite_log(value: float) -> None:
    """Refuse a ratio of 0 or infinity."""
    if not 0 < value < math.inf:
        raise Undefined(f"the estimate is {'0' if value == 0 else 'infinite'}")


def require_standard_error(estimate: Estimate) -> None:
    """Refuse an estimate that has no usable standard error."""
    if estimate.log:
        require_finite_log(estimate.value)
    if not 0 < estimate.se < math.inf:
        raise Undefined("the data give no estimate of the variance")


def wald_limits(estimate: Estimate, alpha: float) -> Limits:
    """Return limits from the estimator's own standard error."""
    require_standard_error(estimate)
    return symmetric_limits(estimate.value, estimate.se, alpha, estimate.log, estimate.df)


def wald_test(estimate: Estimate, value: float, alternative: Alternative) -> Statistic:
    """Test the estimate against `value` with its own standard error."""
    require_standard_error(estimate)
    distance = math.log(estimate.value / value) if estimate.log else estimate.value - value
    return z_test(distance / estimate.se, alternative, estimate.df)


def ratio_estimate(
    numerator: float, denominator: float, variance: float, weights: Array
) -> Estimate:
    """Form a ratio that may be 0 or infinite; `variance` is that of its logarithm."""
    if not (numerator > 0 or denominator > 0):
        raise Undefined("its numerator and denominator are both zero")
    value = numerator / denominator if denominator > 0 else math.inf
    return Estimate(value, np.sqrt(variance), weights, log=True)


def finite_sample_factor(n: Array) -> Array:
    """Return n / (n - 1), held at 2 where fractional counts would let it grow without bound."""
    n = np.maximum(n, 2.0)
    return n / (n - 1)


def weighted_sum(weights: Array, values: Array) -> Any:
    """Sum over the last axis; a value with no weight may be undefined."""
    return np.where(weights != 0, weights * values, 0.0).sum(axis=-1)


def homogeneity_test(q: float, df: int) -> Statistic:
    """Refer a chi-square to its distribution, with the I-squared of Higgins and Thompson (2002)."""
    return chi_square_test(q, df)._replace(i_squared=float(1 - df / q) if q > df else 0.0)


def require_two_strata(count: int) -> None:
    """Refuse to compare strata where there is only one."""
    if count < 2:
        raise Undefined("it needs two strata that carry information")


def correction(strata: Array, zero_correction: float) -> Array:
    """Return what to add to each count of the marked strata."""
    if zero_correction == 0 and strata.any():
        raise Undefined("a stratum has a zero count and zero_correction is 0")
    return zero_correction * strata
