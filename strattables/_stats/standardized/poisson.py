"""Limits and tests for Poisson counts, many at a time. Counts may be fractional."""

from __future__ import annotations

import numpy as np
import scipy

from ..inference import TIE, Alternative, Array, Limits, critical_value
from ..roots import solve_between


def gamma_quantile(shape: Array, lower_tail: float) -> Array:
    """Return a quantile of the gamma distribution; with shape 0 all the mass is at 0."""
    return np.where(shape == 0, 0.0, scipy.special.gammaincinv(shape, lower_tail))


def exact_limits(observed: Array, alpha: float) -> Limits:
    """Garwood (1936)."""
    return gamma_quantile(observed, alpha / 2), scipy.special.gammainccinv(observed + 1, alpha / 2)


def _at_least(x: Array, mean: Array) -> Array:
    return np.where(x > 0, scipy.special.gammainc(x, mean), 1.0)


def _at_most(x: Array, mean: Array) -> Array:
    return np.where(x > -1, scipy.special.gammaincc(x + 1, mean), 0.0)


def _tail(x: Array, mean: Array, side: Array | int, share: Array | float) -> Array:
    """Return P(beyond x on that side) + share * P(x)."""
    upper = share * _at_least(x, mean) + (1 - share) * _at_least(x + 1, mean)
    lower = share * _at_most(x, mean) + (1 - share) * _at_most(x - 1, mean)
    return np.where(np.asarray(side) > 0, upper, lower)


def midp_limits(observed: Array, alpha: float) -> Limits:
    """Lancaster's (1961) mid-p limits."""
    distinct, place = np.unique(observed, return_inverse=True)
    lowest, highest = exact_limits(distinct, alpha / 2)

    def limit(index: int, side: int) -> float:
        x = distinct[index]
        if x == 0 and side > 0:
            return 0.0
        # The search runs on the log scale, as a fractional count has a tiny lower limit.
        bracket = np.log([max(lowest[index], 1e-300), 2 * highest[index]])

        def distance(log_mean: float) -> float:
            return float(_tail(x, np.exp(log_mean), side, 0.5)) - alpha / 2

        crosses = distance(bracket[0]) * distance(bracket[1]) < 0
        return np.exp(solve_between(distance, *bracket)) if crosses else 0.0

    limits = np.array([[limit(i, side) for i in range(len(distinct))] for side in (1, -1)])
    return limits[0, place], limits[1, place]


def byar_limits(observed: Array, alpha: float) -> Limits:
    """Byar's approximation (Breslow and Day 1987, equation 2.13)."""
    z, x, y = critical_value(alpha), observed, observed + 1
    lower = np.where(x > 0, x * (1 - 1 / (9 * x) - z / (3 * np.sqrt(x))) ** 3, 0.0)
    return np.maximum(lower, 0.0), y * (1 - 1 / (9 * y) + z / (3 * np.sqrt(y))) ** 3


def _log_pmf(x: Array, mean: Array) -> Array:
    return scipy.special.xlogy(x, mean) - mean - scipy.special.gammaln(x + 1)


def exact_pvalue(
    observed: Array, expected: Array, alternative: Alternative, midp: bool = False
) -> Array:
    """Two-sided, sum all counts no likelier than the one observed, as R's poisson.test does."""
    share = 0.5 if midp else 1.0
    if alternative != "two-sided":
        return _tail(observed, expected, 1 if alternative == "larger" else -1, share)
    side, level = np.where(observed > expected, 1, -1), _log_pmf(observed, expected)
    # Bisect, on the other side of the mean, for the first count that is no likelier.
    inside = np.where(side > 0, np.floor(expected) + 1, np.ceil(expected) - 1)
    inside = np.where(
        side > 0, np.minimum(inside, np.ceil(observed)), np.maximum(inside, np.floor(observed))
    )
    outside = np.where(side > 0, -1.0, np.ceil(4 * expected + 50))
    while (open_ := np.abs(outside - inside) > 1).any():
        middle = np.floor((inside + outside) / 2)
        likelier = _log_pmf(middle, expected) > level + TIE
        inside = np.where(open_ & likelier, middle, inside)
        outside = np.where(open_ & ~likelier, middle, outside)
    tied = _log_pmf(outside, expected) > level - TIE
    far = _tail(outside, expected, -side, np.where(tied, share, 1.0))
    return np.minimum(_tail(observed, expected, side, share) + np.where(outside < 0, 0.0, far), 1.0)
