"""Splitting the contrast of two crude rates into a part due to rates and parts due to makeup.

Group 1 is studied and group 0 is the reference. Arrays are 2 x strata, indexed by group.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from .. import skewness
from ..inference import Array, weighted_sum
from .small_groups import typical_step


class Components(NamedTuple):
    """The parts, the rate's first, and the derivative of each in the specific rates.

    For a ratio it is the derivative of the logarithm.
    """

    value: Array
    gradient: Array  # components x 2 x strata

    def standard_errors(self, rate_variances: Array) -> Array:
        return np.sqrt(np.diag(self.covariance(rate_variances)))

    def covariance(self, rate_variances: Array) -> Array:
        return weighted_sum(self.gradient[:, None] * self.gradient, rate_variances).sum(axis=2)


def rate_variances(rates: Array, sizes: Array, binomial: bool) -> Array:
    """Return the variances of specific risks or rates."""
    return rates * (1 - rates if binomial else 1) / sizes


def _shares(sizes: Array) -> Array:
    return sizes / sizes.sum(axis=1, keepdims=True)


def _additive(rates: Array, sizes: Array, share_changes: Sequence[Array]) -> Components:
    mean_share = _shares(sizes).mean(axis=0)
    gradient = np.array([[-mean_share, mean_share], *([c / 2, c / 2] for c in share_changes)])
    return Components(weighted_sum(gradient, rates).sum(axis=1), gradient)


def kitagawa(rates: Array, sizes: Array) -> Components:
    """Kitagawa (1955): each change is weighted by the mean of the other quantity."""
    s0, s1 = _shares(sizes)
    return _additive(rates, sizes, [s1 - s0])


def das_gupta(rates: Array, sizes: Array, factors: Sequence[Array]) -> Components:
    """Das Gupta (1991): one composition effect for each of the cross-classified `factors`.

    A cell's share is written as a product of one coefficient for each factor, and the change in
    that product is divided among them symmetrically.
    """
    count = len(factors)
    subsets = [s for size in range(count + 1) for s in combinations(range(count), size)]
    margins = {}
    for subset in subsets:
        cell = np.zeros(sizes.shape[1], dtype=np.intp)
        for factor in subset:
            cell = np.unique(cell * sizes.shape[1] + factors[factor], return_inverse=True)[1]
        margins[subset] = np.array([np.bincount(cell, group)[cell] for group in sizes])

    def without(factor: int) -> list[tuple[tuple[int, ...], float]]:
        others = [subset for subset in subsets if factor not in subset]
        return [(s, 1 / (count * math.comb(count - 1, len(s)))) for s in others]

    coefficients = np.ones((count, *sizes.shape))
    for factor in range(count):
        for subset, weight in without(factor):
            coefficients[factor] *= (
                margins[tuple(sorted((*subset, factor)))] / margins[subset]
            ) ** weight

    changes = np.zeros((count, sizes.shape[1]))
    for factor in range(count):
        for subset, weight in without(factor):
            held = [coefficients[f, int(f in subset)] for f in range(count) if f != factor]
            changes[factor] += weight * np.prod(held, axis=0)
        changes[factor] *= coefficients[factor, 1] - coefficients[factor, 0]
    return _additive(rates, sizes, list(changes))


def _multiplicative(rates: Array, sizes: Array, powers: Array) -> Components:
    """Each component is a product of powers[g, h] of group g's rates on group h's makeup."""
    shares = _shares(sizes)
    sums = weighted_sum(shares[None], rates[:, None])
    used = powers != 0
    value = np.where(used, sums**powers, 1.0).prod(axis=(1, 2))
    return Components(value, np.where(used, powers / sums, 0.0) @ shares)


def miettinen(rates: Array, sizes: Array) -> Components:
    """Miettinen (1972): the standardized mortality ratio times the confounding ratio."""
    return _multiplicative(rates, sizes, np.array([[[0, -1], [0, 1]], [[-1, 1], [0, 0]]], float))


def kitagawa_ratio(rates: Array, sizes: Array) -> Components:
    """Kitagawa (1964): geometric means of the ratios with either group as the standard."""
    return _multiplicative(rates, sizes, np.array([[[-1, -1], [1, 1]], [[-1, 1], [-1, 1]]]) / 2)


def makeup_slopes(split: Callable[[Array], Array], sizes: Array) -> Array:
    """Return the derivatives of `split(sizes)` in the log of each size, as components x cells."""
    slopes = []
    for cell in np.ndindex(*sizes.shape):
        factor = np.ones(sizes.shape)
        factor[cell] += 1e-5
        slopes.append((split(sizes * factor) - split(sizes / factor)) / (2 * np.log(factor[cell])))
    return np.transpose(slopes)


def makeup_covariance(slopes: Array, sizes: Array) -> Array:
    """Return the covariance that comes from the multinomial sampling of each group.

    The parts depend on shares alone, so the sizes may be taken as independent Poisson counts.
    """
    return slopes / sizes.ravel() @ slopes.T


def total_slopes(parts: Components, rates: Array, sizes: Array, makeup: Array) -> Array:
    """Return the derivatives in each cell's events and in its size: components x 2 x 2 x strata."""
    on_sizes = makeup.reshape(parts.gradient.shape) - parts.gradient * rates
    return np.nan_to_num(np.stack([parts.gradient, on_sizes], axis=1) / sizes, posinf=0, neginf=0)


def makeup_inflation(rates: Array, sizes: Array, rate_variances: Array) -> float:
    """Return how many times a sampled makeup would multiply the variance of Kitagawa's parts."""
    shares, fixed = _shares(sizes), kitagawa(rates, sizes).standard_errors(rate_variances) ** 2
    slopes = np.array([(rates[1] - rates[0]) / 2, (rates[1] + rates[0]) / 2])
    spread = shares @ slopes.T**2 - (shares @ slopes.T) ** 2
    return float(np.nanmax([1.0, *(1 + (1 / sizes.sum(axis=1)) @ spread / fixed)]))


def is_coarse(parts: Components, sizes: Array, errors: Array, log: bool) -> bool:
    """Tell whether one event moves some part too far for Wald limits."""
    steps = np.nan_to_num(typical_step(parts.gradient / sizes, sizes)).max(axis=1)
    moved = (steps > 1e-12 * steps.max()) & ~np.isnan(parts.value)
    return bool(skewness.is_coarse(steps / 2 if log else steps, errors)[moved].any())
