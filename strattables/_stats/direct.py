"""Directly standardized rates, risks and means. Arrays are groups x strata."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from . import poisson
from .inference import Array, Limits, symmetric_limits, weighted_sum


class Averages(NamedTuple):
    """Each group's standardized value and its variance.

    For rates and risks, the value is the sum over strata of `event_weights * events`.
    """

    value: Array
    variance: Array
    events: Array | None = None
    event_weights: Array | None = None

    def poisson_variance(self) -> Array:
        assert self.events is not None and self.event_weights is not None
        return (self.event_weights**2 * self.events).sum(axis=1)

    def weights(self) -> Array:
        assert self.event_weights is not None
        return self.event_weights


def standardize_events(events: Array, sizes: Array, standard: Array, binomial: bool) -> Averages:
    """Weight the specific rates by `standard`; NaN where a stratum with weight is empty."""
    weights = np.where(standard > 0, standard / np.where(sizes > 0, sizes, np.nan), 0.0)
    spread = events * (1 - events / sizes) if binomial else events
    value, variance = (weights * events).sum(axis=1), weighted_sum(weights**2, spread)
    return Averages(value, variance, events, weights)


def standardize_means(sizes: Array, means: Array, squares: Array, standard: Array) -> Averages:
    """Weight the stratum means; a cell of one observation leaves the variance undefined."""
    variances = np.where(sizes > 1, squares / (sizes - 1) / sizes, np.nan)
    value = weighted_sum(standard, np.where(sizes > 0, means, np.nan))
    variance = weighted_sum(standard**2, variances)
    return Averages(value, np.where(variance > 0, variance, np.nan))


def distribution_covariance(counts: Array, standard: Array) -> Array:
    """Return the covariance of Rosenberg's (1962) standardized distributions, flattened.

    `counts` is groups x strata x categories.
    """
    n = counts.sum(axis=2, keepdims=True)
    used = standard > 0
    p, scale = (counts / n)[:, used], (standard[:, None] ** 2 / n)[:, used]
    blocks = -np.einsum("gik,gil->gkl", p * scale, p)
    same = np.arange(counts.shape[2])
    blocks[:, same, same] = (p * (1 - p) * scale).sum(axis=1)
    return scipy.linalg.block_diag(*blocks)


def _gamma_limits(averages: Averages, extra: Array, extra_variance: Array, alpha: float) -> Limits:
    y, v = averages.value, averages.poisson_variance()
    lower = np.where(y == 0, 0.0, v / y * scipy.special.gammaincinv(y**2 / v, alpha / 2))
    y, v = y + extra, v + extra_variance
    return lower, v / y * scipy.special.gammainccinv(y**2 / v, alpha / 2)


def gamma_limits(averages: Averages, alpha: float) -> Limits:
    """Fay and Feuer (1997): the upper limit allows one more event of the greatest weight."""
    largest = averages.weights().max(axis=1)
    return _gamma_limits(averages, largest, largest**2, alpha)


def tiwari_limits(averages: Averages, alpha: float) -> Limits:
    """Tiwari, Clegg and Zou (2006): the added event has the strata's average weight."""
    w = averages.weights()
    strata = (w != 0).sum(axis=1)
    return _gamma_limits(averages, w.sum(axis=1) / strata, (w**2).sum(axis=1) / strata, alpha)


def dobson_limits(averages: Averages, alpha: float) -> Limits:
    """Dobson et al. (1991): the exact limits of the total count, shifted and scaled."""
    total = np.where(averages.weights() != 0, averages.events, 0.0).sum(axis=1)  # type: ignore[arg-type]
    scale = np.sqrt(averages.poisson_variance() / total)
    lower, upper = poisson.exact_limits(total, alpha)
    return averages.value + scale * (lower - total), averages.value + scale * (upper - total)


def lognormal_limits(averages: Averages, alpha: float) -> Limits:
    """Normal limits for the logarithm (Clayton and Hills 1993, section 14.4)."""
    return symmetric_limits(
        averages.value, np.sqrt(averages.variance) / averages.value, alpha, True
    )


def normal_limits(averages: Averages, alpha: float) -> Limits:
    """The estimate -/+ z standard errors (Chiang 1961)."""
    return symmetric_limits(averages.value, np.sqrt(averages.variance), alpha, log=False)


def binomial_limits(events: Array, sizes: Array, alpha: float) -> Limits:
    """Clopper and Pearson's (1934) limits for single proportions."""

    def lower(x: Array) -> Array:
        return np.where(x > 0, scipy.special.betaincinv(x, sizes - x + 1, alpha / 2), 0.0)

    return lower(events), 1 - lower(sizes - events)


def ratio_limits(averages: Averages, rows: Array, references: Array, alpha: float) -> Limits:
    """Fay's (1999) F limits for a ratio of two standardized rates, valid with no events."""
    y, v = averages.value, averages.poisson_variance()
    largest = averages.weights().max(axis=1)
    raised, raised_df = y + largest, 2 * (y + largest) ** 2 / (v + largest**2)

    def lower(top: Array, bottom: Array) -> Array:
        f = scipy.special.fdtri(2 * y[top] ** 2 / v[top], raised_df[bottom], alpha / 2)
        return np.where(y[top] == 0, 0.0, f) * y[top] / raised[bottom]

    return lower(rows, references), 1 / lower(references, rows)


def pooled_z(
    events: Array, sizes: Array, standard: Array, rows: Array, references: Array, binomial: bool
) -> Array:
    """Pearson and Tocher (1915): the difference over its standard error under equal rates."""
    n1, n0 = sizes[rows], sizes[references]
    pooled = (events[rows] + events[references]) / (n1 + n0)
    spread = pooled * (1 - pooled) if binomial else pooled
    difference = weighted_sum(standard, events[rows] / n1 - events[references] / n0)
    return difference / np.sqrt(weighted_sum(standard**2, spread * (1 / n1 + 1 / n0)))


def cumulative_risk(cumulative_rate: Array) -> Array:
    """Day (1976): the risk over the ages covered, were there no other cause of death."""
    return -np.expm1(-cumulative_rate)
