"""Comparisons, trends and tests of interaction, as functions of estimates and their uncertainty."""

from __future__ import annotations

import numpy as np

from .inference import (
    Alternative,
    Array,
    Statistic,
    Undefined,
    chi_square_test,
    f_test,
    homogeneity_test,
    normal_pvalue,
    z_test,
)
from .quadratic import Deviations, quadratic_form
from .uncertainty import Uncertainty

_NO_VARIANCE = "an estimate is not finite, or has no variance"
_TOO_MANY = "the design has too few degrees of freedom for so many contrasts"


def identity(value: Array) -> tuple[Array, Array]:
    """The scale of a difference: return the transformed value and its derivative."""
    return value, np.ones(value.shape)


def logarithm(value: Array) -> tuple[Array, Array]:
    """The scale of a ratio. Two negative means have a positive one."""
    is_negative = (value[~np.isnan(value)] < 0).all()
    return np.log(-value if is_negative else value), 1 / value


def logit(value: Array) -> tuple[Array, Array]:
    """The scale of an odds ratio."""
    return np.log(value / (1 - value)), 1 / (value * (1 - value))


def sum_test(
    effects: Array, uncertainty: Uncertainty, factors: Array, alternative: Alternative
) -> Statistic:
    """Test a weighted sum of the effects against zero."""
    total, excess = uncertainty.total(factors), np.where(factors != 0, effects * factors, 0.0).sum()
    if not (np.isfinite(excess) and total.variance[0] > 0):
        raise Undefined(_NO_VARIANCE)
    return z_test(excess / np.sqrt(total.variance[0]), alternative, total.df)


def wald_test(effects: Array, uncertainty: Uncertainty) -> Statistic:
    """Test that all are zero. On finite df it is the adjusted F of Korn and Graubard (1990)."""
    if not np.isfinite(effects + uncertainty.variance).all():
        raise Undefined(_NO_VARIANCE)
    if len(effects) > (df := uncertainty.df) + 1:
        raise Undefined(_TOO_MANY)
    statistic, rank = quadratic_form(Deviations(effects, uncertainty.covariance()))
    if df == np.inf:
        return chi_square_test(statistic, rank)
    if rank > df or rank < min(len(effects), df) - 1:
        raise Undefined(_TOO_MANY)
    return f_test(statistic, rank, df, df - rank + 1)


def equality_test(effects: Array, uncertainty: Uncertainty) -> Statistic:
    """Test that the effects are one. If they are independent, this is Cochran's Q."""
    if not uncertainty.shared:  # they need no matrix, however many they are
        gaps = effects - np.average(effects, weights=1 / uncertainty.own)
        return homogeneity_test((gaps**2 / uncertainty.own).sum(), len(effects) - 1)
    rows = np.arange(1, len(effects))
    test = wald_test(effects[1:] - effects[0], uncertainty.differences(rows, 0 * rows))
    return homogeneity_test(test.statistic, test.df) if isinstance(test.df, int) else test


def strata_test(effects: Array, uncertainty: Uncertainty) -> Statistic:
    """Test that the effects of the strata that have a standard error are one."""
    used = np.flatnonzero(np.isfinite(effects) & (uncertainty.variance > 0))
    if len(used) < 2:
        raise Undefined("it needs two strata that carry information")
    if len(used) > uncertainty.df:
        raise Undefined("the design has too few degrees of freedom for so many strata")
    return equality_test(effects[used], uncertainty.take(used))


def bonferroni_test(z: Array) -> Statistic:
    """Test that all these contrasts are zero, by the largest of their chi-squares."""
    if np.isnan(z).any():
        raise Undefined(_NO_VARIANCE)
    largest = float(np.abs(z).max())
    return Statistic(largest**2, min(len(z) * float(normal_pvalue(largest)), 1.0))
