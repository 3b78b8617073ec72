"""Clogg's (1978) purged rates. Counts are groups x strata x outcome categories."""

from __future__ import annotations

import numpy as np

from ..inference import Array


def partial_purge(counts: Array, baseline: Array) -> tuple[Array, Array]:
    """Divide out the saturated log-linear model's group-by-stratum term, and collapse.

    `baseline` weights the groups against which that term is measured: equal shares, or one
    group. The result is each group's distribution, flattened, with its delta-method covariance.
    """
    groups, _, categories = counts.shape
    level = np.log(counts).mean(axis=2)
    # Terms in the group alone would cancel from its rates, so they are left in.
    purged = counts * np.exp(baseline @ level - level)[:, :, None]
    purged /= purged.sum(axis=(1, 2), keepdims=True)
    rates = purged.sum(axis=1)

    # d rate[j, m] / d log purged[j, i, k], then through the interaction to the log counts.
    slope = purged[:, None] * (np.eye(categories) - rates[:, :, None])[:, :, None, :]
    through_level = slope.sum(axis=3, keepdims=True) / categories
    own = slope - through_level
    shared = through_level[..., 0].reshape(groups * categories, -1)
    covariance = (shared * np.einsum("j,jik->i", baseline**2, 1 / counts)) @ shared.T
    cross = np.einsum("j,jmik,jik->jmi", baseline, own, 1 / counts).reshape(shared.shape) @ shared.T
    covariance += cross + cross.T
    blocks = covariance.reshape(groups, categories, groups, categories)
    same = np.arange(groups)
    blocks[same, :, same, :] += np.einsum("jmik,jnik,jik->jmn", own, own, 1 / counts)
    return rates.ravel(), covariance


def marginal_purge(events: Array, sizes: Array, standard: Array) -> Array:
    """Divide out the group-by-stratum term of the collapsed table (Clogg and Eliason 1988).

    That term is measured against `standard`. Arrays are groups x strata.
    """
    interaction = np.where(sizes > 0, sizes / (sizes.sum(axis=1, keepdims=True) * standard), np.inf)
    return (events / interaction).sum(axis=1) / (sizes / interaction).sum(axis=1)
