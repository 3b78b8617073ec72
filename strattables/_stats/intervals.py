"""Limits and tests of many estimates at once, from their standard errors."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy

from .inference import (
    Alternative,
    Array,
    Limits,
    Statistic,
    critical_value,
    normal_pvalue,
    symmetric_limits,
)


def normal_limits(estimate: Array, se: Array, df: Any, alpha: float) -> Limits:
    """The estimate -/+ z, or t, standard errors (Chiang 1961)."""
    return symmetric_limits(estimate, se, alpha, False, df)


def lognormal_limits(estimate: Array, se: Array, df: Any, alpha: float) -> Limits:
    """The same for the logarithm (Clayton and Hills 1993, section 14.4)."""
    return symmetric_limits(estimate, se / estimate, alpha, True, df)


def wald_limits(estimate: Array, se: Array, log: bool, df: Any, alpha: float) -> Limits:
    """The first for a difference, and the second for a ratio."""
    return (lognormal_limits if log else normal_limits)(estimate, se, df, alpha)


def logit_limits(estimate: Array, se: Array, df: Any, alpha: float) -> Limits:
    """The same for the log odds of a probability."""
    logits = scipy.special.logit(estimate), se / (estimate * (1 - estimate))
    lower, upper = scipy.special.expit(normal_limits(*logits, df, alpha))
    return lower, upper


def korn_graubard_limits(
    estimate: Array, variance: Array, subjects: Array, own_df: Array, alpha: float
) -> Limits:
    """Korn and Graubard (1998): Clopper-Pearson limits at an effective size, at most the actual."""
    shrink = (
        critical_value(alpha, np.maximum(subjects - 1, 1))
        / critical_value(alpha, np.maximum(own_df, 1))
    ) ** 2
    effective = estimate * (1 - estimate) / variance * shrink
    size = np.where(variance <= 1e-28, subjects, np.minimum(effective, subjects))

    def lower(x: Array) -> Array:
        return np.where(x < 1e-12, 0.0, scipy.special.betaincinv(x, size - x + 1, alpha / 2))

    return lower(size * estimate), 1 - lower(size * (1 - estimate))


def z_tests(z: Array, alternative: Alternative, df: Any = np.inf) -> Statistic:
    """Return a statistic of arrays, whose `df` are those of t."""
    return Statistic(z * z, normal_pvalue(z, alternative, df), df, z)  # type: ignore[arg-type]


def wald_tests(
    effect: Array, errors: Array, log: bool, df: Any, value: float, alternative: Alternative
) -> Statistic:
    """Test each effect, which is the logarithm of a ratio, against `value`."""
    excess = effect - (np.log(value) if log else value)
    return z_tests(np.where(errors > 0, excess / errors, np.nan), alternative, df)


def logit_tests(
    estimate: Array, se: Array, df: Any, value: float, alternative: Alternative
) -> Statistic:
    """The tests that `logit_limits` invert."""
    excess = scipy.special.logit(estimate) - scipy.special.logit(value)
    return z_tests(excess * estimate * (1 - estimate) / se, alternative, df)
