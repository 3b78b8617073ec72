"""The covariance that contrasts have from sharing a reference group.

Arrays are strata x compared levels, or by stratum for the reference. Only the entries off the
diagonal of a result are meant. Like Greenland's (1989) for odds ratios, those of Mantel-Haenszel
estimates hold in sparse strata too.
"""

from __future__ import annotations

import numpy as np

from ..derived import correlation
from ..inference import Array


def _over(top: Array, bottom: Array) -> Array:
    return np.nan_to_num(top / bottom, posinf=0.0, neginf=0.0)


def _symmetric(first: Array, second: Array, by_stratum: Array, totals: Array) -> Array:
    products = (first.T * by_stratum) @ second
    return (products + products.T) / 2 / np.outer(totals, totals)


def log_odds_ratios(a: Array, n1: Array, c: Array, n0: Array, ratios: Array) -> Array:
    """Of Mantel-Haenszel odds ratios."""
    n = n1 + n0[:, None]
    return _symmetric(_over(a, n), ratios * _over(n1 - a, n), n0, (n0 - c) @ _over(a, n))


def log_risk_ratios(a: Array, n1: Array, c: Array, n0: Array, ratios: Array) -> Array:
    """Of Mantel-Haenszel risk ratios."""
    n = n1 + n0[:, None]
    return _symmetric(_over(a, n), ratios * _over(n1, n), n0 - c, n0 @ _over(a, n))


def log_rate_ratios(a: Array, t1: Array, c: Array, t0: Array, ratios: Array) -> Array:
    """Of Mantel-Haenszel rate or hazard ratios."""
    shares = _over(t1, t1 + t0[:, None])
    return _symmetric(shares, shares, c, c @ shares)


def risk_differences(a: Array, n1: Array, c: Array, n0: Array, differences: Array) -> Array:
    """Of Mantel-Haenszel risk differences."""
    n = n1 + n0[:, None]
    shares, implied = _over(n1, n), _over(a - differences * n1, n)  # the latter times the risk
    totals = n0 @ shares
    with_events = _symmetric(implied, shares, n0 - c, totals)
    return (with_events + _symmetric(shares - implied, shares, c, totals)) / 2


def rate_differences(a: Array, t1: Array, c: Array, t0: Array, differences: Array) -> Array:
    """Of Mantel-Haenszel rate differences."""
    shares = _over(t1, t1 + t0[:, None])
    return _symmetric(shares, shares, c, t0 @ shares)


def log_odds_variance(events: Array, non_events: Array) -> Array:
    """Of each cell's log odds."""
    return 1 / events + 1 / non_events


def risk_variance(events: Array, non_events: Array, log: bool) -> Array:
    """Of each cell's risk, or its logarithm."""
    sizes = events + non_events
    return non_events / events / sizes if log else events * non_events / sizes**3


def rate_variance(events: Array, time: Array, log: bool) -> Array:
    """Of each cell's rate, or its logarithm."""
    return 1 / events if log else events / time**2


def mean_variance(n: Array, squares: Array, is_common: bool) -> Array:
    """Of each cell's mean; in units of the subjects' variance, if that is common to all cells."""
    return 1 / n if is_common else squares / (n - 1) / n


def weighted_correlation(weights: Array, own: Array, shared: Array) -> Array:
    """Of averages over large strata, from the variances of each level's and the shared term."""
    own, shared = (np.nan_to_num(x, posinf=0.0) for x in (own, shared))
    return correlation((weights.T * shared) @ weights + np.diag((weights**2 * own).sum(axis=0)))
