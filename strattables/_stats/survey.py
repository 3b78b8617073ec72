"""The variance of any estimate under a sample design, by linearization or from replicates.

Either way an estimate gets `deviations`, one for each cluster or replicate, whose sum of squares is
its variance. Their cross products are covariances, between rows and between analyses alike.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy

from .inference import ROUNDING, Array, Limits, critical_value

_STEP = 1e-100  # of a complex step, whose derivative has no rounding error


class Sampling(NamedTuple):
    """The deviations, clusters x estimates, and the design's degrees of freedom."""

    deviations: Array
    df: float

    def variance(self) -> Array:
        return np.einsum("ij,ij->j", self.deviations, self.deviations)

    def covariance(self) -> Array:
        return self.deviations.T @ self.deviations

    def without_rounding(self, scale: Array) -> Sampling:
        """Set to zero the errors that are only what is left when terms of this size cancel."""
        is_rounding = self.variance() <= (ROUNDING * scale) ** 2
        if not is_rounding.any():
            return self
        return self._replace(deviations=np.where(is_rounding, 0.0, self.deviations))


def cluster_deviations(
    totals: Array,
    stratum: Array,
    copies: Array,
    sampled: Array,
    lonely: str,
    holds: Callable[[], Array],
) -> Array:
    """Centre the clusters' totals of influence values in their strata, and scale them.

    `holds` marks the clusters that have any of each estimate's rows. A lonely stratum gets the
    average variance of the other strata that hold the estimate's domain, or NaN if none does.
    """
    counts = np.bincount(stratum, copies)
    members = scipy.sparse.csr_matrix(
        (copies / counts[stratum], (stratum, np.arange(len(stratum))))
    )
    centres, alone = members @ totals, (counts == 1) & (sampled < 1)
    factor = (1 - sampled) * counts / np.maximum(counts - 1, 1)
    if lonely == "adjust":
        centres[alone] = copies @ totals / copies.sum()
    deviations = (totals - centres[stratum]) * np.sqrt(copies * factor[stratum])[:, None]
    if lonely == "average" and alone.any():
        held = members @ holds() > 0
        others = held[~alone].sum(axis=0)
        deviations *= np.sqrt(held.sum(axis=0) / np.where(others > 0, others, np.nan))
    return deviations


class Estimator(NamedTuple):
    """A function of totals: `combine` of the sums over strata of `terms` of the cells."""

    terms: Callable[..., Sequence[Array]]
    combine: Callable[..., Array]

    def __call__(self, *cells: Array) -> Array:
        return self.combine(*(term.sum(axis=-1) for term in self.terms(*cells)))

    def slopes(self, *cells: Array) -> list[Array]:
        """Return the derivative of each row's estimate in each of its cells, rows x strata."""

        def nudged(values: Sequence[Array], place: int) -> list[Array]:
            return [x + 1j * _STEP * (i == place) for i, x in enumerate(values)]

        sums = [term.sum(axis=-1) for term in self.terms(*cells)]
        outer = [self.combine(*nudged(sums, j)).imag[:, None] / _STEP for j in range(len(sums))]
        inner = (self.terms(*nudged(cells, place)) for place in range(len(cells)))
        slopes = (sum(a * b.imag / _STEP for a, b in zip(outer, x, strict=True)) for x in inner)
        return [np.nan_to_num(slope, posinf=0.0, neginf=0.0) for slope in slopes]


def _over(top: Array, bottom: Array) -> Array:
    return np.where(bottom.real > 0, top / bottom, 0.0)


def _log_ratio(top: Array, bottom: Array) -> Array:
    return np.log(top) - np.log(bottom)


# Those that compare two groups take each one's total of the outcome and its size: y1, n1, y0, n0.
LOG_ODDS_RATIO = Estimator(
    lambda y1, n1, y0, n0: (_over(y1 * (n0 - y0), n1 + n0), _over(y0 * (n1 - y1), n1 + n0)),
    _log_ratio,
)
LOG_RATIO = Estimator(
    lambda y1, n1, y0, n0: (_over(y1 * n0, n1 + n0), _over(y0 * n1, n1 + n0)), _log_ratio
)
DIFFERENCE = Estimator(
    lambda y1, n1, y0, n0: (_over(y1 * n0 - y0 * n1, n1 + n0), _over(n1 * n0, n1 + n0)), np.divide
)
# A group's outcome less its share of that of all: y, n, then the totals of all.
EXCESS = Estimator(lambda y, n, every_y, every_n: (y - _over(n * every_y, every_n),), np.positive)
PAIR_EXCESS = Estimator(DIFFERENCE.terms, lambda excess, _: excess)


def _weighted(shares: Array, y: Array, n: Array) -> Array:
    return np.where(shares > 0, shares * y / np.where(n.real > 0, n, np.nan), 0.0)


def standardized(shares: Array) -> Estimator:
    """Return the average of y / n over a fixed standard."""
    return Estimator(lambda y, n: (_weighted(shares, y, n),), np.positive)


def standardized_contrast(shares: Array, log: bool) -> Estimator:
    """Return the log ratio or the difference of two such averages."""
    return Estimator(
        lambda y1, n1, y0, n0: (_weighted(shares, y1, n1), _weighted(shares, y0, n0)),
        _log_ratio if log else np.subtract,
    )


def against_rates(rates: Array, log: bool) -> Estimator:
    """Return observed over expected on the log scale, or their difference for each subject."""
    return Estimator(
        lambda y, n: (y, np.where(n.real > 0, n * rates, 0.0), n),
        lambda y, expected, n: _log_ratio(y, expected) if log else (y - expected) / n,
    )


def against_group(log: bool) -> Estimator:
    """The same with the rates of a part of the sample, whose error then counts."""
    return Estimator(
        lambda y, n, y0, n0: (y, np.where(n.real > 0, n * y0 / n0, 0.0), n),
        against_rates(np.zeros(0), log).combine,
    )


def expected_at(sizes: Array, log: bool) -> Estimator:
    """Return what groups of fixed sizes would have at y / n: the log total, or the mean."""
    return Estimator(
        lambda y, n: (_weighted(sizes / sizes.sum(axis=-1, keepdims=True), y, n),),
        np.log if log else np.positive,
    )


def lacks_variance(events: Array, sizes: Array, shares: Array, binomial: bool) -> Array:
    """Mark the levels whose constant cells would add half to their standardized variance.

    Those cells are given their strata's rates. The arrays are strata x levels, and `events` has
    outcomes before those.
    """

    def variances(rates: Array) -> Array:
        spread = rates * (1 - rates) if binomial else rates
        return np.nan_to_num(shares[:, None] ** 2 * spread / sizes, posinf=0.0)

    with np.errstate(all="ignore"):
        seen = variances(events / sizes)
        due = variances(events.sum(axis=2, keepdims=True) / sizes.sum(axis=1, keepdims=True))
    total = seen.sum(axis=1)
    return (((due * (seen == 0)).sum(axis=1) > total / 2) & (total > 0)).sum(axis=0) > 0


def korn_graubard_limits(
    risk: Array, variance: Array, rows: Array, df: Array, alpha: float
) -> Limits:
    """Korn and Graubard (1998): Clopper-Pearson limits at an effective size, at most the rows."""
    shrink = (
        critical_value(alpha, np.maximum(rows - 1, 1)) / critical_value(alpha, np.maximum(df, 1))
    ) ** 2
    size = np.where(
        variance <= 1e-28, rows, np.minimum(risk * (1 - risk) / variance * shrink, rows)
    )

    def lower(x: Any) -> Array:
        return np.where(x < 1e-12, 0.0, scipy.special.betaincinv(x, size - x + 1, alpha / 2))

    return lower(size * risk), 1 - lower(size * (1 - risk))


def logit_limits(risk: Array, variance: Array, df: float, alpha: float) -> Limits:
    """Return t limits for the log odds, as risks."""
    centre, margin = scipy.special.logit(risk), np.sqrt(variance) / (risk * (1 - risk))
    margin = margin * critical_value(alpha, df)
    return scipy.special.expit(centre - margin), scipy.special.expit(centre + margin)
