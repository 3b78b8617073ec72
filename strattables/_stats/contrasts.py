"""Differences and ratios of estimates whose covariance is known, by the delta method."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .inference import ROUNDING, Array, Statistic, Undefined, chi_square_test, normal_pvalue
from .quadratic import Deviations, joint_test


class Joint(NamedTuple):
    """Estimates with their covariance matrix, or with only variances if they are independent."""

    value: Array
    covariance: Array

    def variance(self) -> Array:
        return self.covariance if self.covariance.ndim == 1 else np.diag(self.covariance)

    def matrix(self) -> Array:
        return np.diag(self.covariance) if self.covariance.ndim == 1 else self.covariance

    def fixed_at(self, rows: Array, values: Array | float, variance: float = np.nan) -> Joint:
        """Replace the marked estimates by values whose variance is unknown, or zero."""
        covariance = np.where(rows[:, None] | rows, variance, self.covariance)
        return Joint(np.where(rows, values, self.value), covariance)

    def without_rounding(self, outcomes: Array) -> Joint:
        """Mark as unknown the variances of means that are only the rounding of these outcomes."""
        is_rounding = self.variance() <= (ROUNDING * np.abs(outcomes).max()) ** 2
        return self.fixed_at(is_rounding, self.value)

    def between(self, rows: Array, others: Array) -> Array:
        if self.covariance.ndim == 1:
            return np.zeros(len(rows))
        return self.covariance[rows, others]


def identity(value: Array) -> tuple[Array, Array]:
    """The scale of a difference: return the transformed value and its derivative."""
    return value, np.ones(value.shape)


def logarithm(value: Array) -> tuple[Array, Array]:
    """The scale of a ratio."""
    return np.log(value), 1 / value


def logit(value: Array) -> tuple[Array, Array]:
    """The scale of an odds ratio."""
    return np.log(value / (1 - value)), 1 / (value * (1 - value))


def contrast(
    joint: Joint, scale: tuple[Array, Array], rows: Array, references: Array
) -> tuple[Array, Array]:
    """Return each row minus its reference on that scale, and the standard error."""
    (value, slope), variance = scale, joint.variance()
    total = (slope**2 * variance)[rows] + (slope**2 * variance)[references]
    left = total - 2 * slope[rows] * slope[references] * joint.between(rows, references)
    return value[rows] - value[references], np.sqrt(np.where(left < ROUNDING * total, 0.0, left))


def equality_test(
    joint: Joint, scale: tuple[Array, Array], rows: Array, references: Array, fixed: int | None
) -> Statistic:
    """The Wald test that all these contrasts are zero. A `fixed` estimate has no error."""
    value, slope = scale
    used = np.union1d(rows, references)
    variance = (slope**2 * joint.variance())[used]
    varies = (variance != 0) | (used == fixed)
    if not (np.isfinite(value[used]).all() and np.isfinite(variance).all() and varies.all()):
        raise Undefined("a group has no finite estimate or no estimate of its variance")
    if joint.covariance.ndim == 1:
        # Independent groups need no matrix, however many they are.
        gaps = value[used] - np.average(value[used], weights=1 / variance)
        return chi_square_test((gaps**2 / variance).sum(), len(rows))
    identity_rows = np.eye(len(value))
    gradient = (identity_rows[rows] - identity_rows[references])[:, used] * slope[used]
    covariance = gradient @ joint.covariance[np.ix_(used, used)] @ gradient.T
    return joint_test(Deviations(value[rows] - value[references], covariance))


def bonferroni_test(z: Array) -> Statistic:
    """Test that all these contrasts are zero, by the largest of their chi-squares."""
    if np.isnan(z).any():
        raise Undefined("a group has no finite estimate or no estimate of its variance")
    largest = float(np.abs(z).max())
    return Statistic(largest**2, min(len(z) * float(normal_pvalue(largest)), 1.0))
