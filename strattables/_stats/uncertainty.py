"""The one record of how uncertain some estimates are, whatever made them so.

Their covariance is a diagonal of variances of their own, plus the cross products of deviations
that they share. Nothing here forms a matrix of all estimates unless that is the answer.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy

from .inference import ROUNDING, Array

MOST_ENTRIES = 2_000_000  # of a product that is formed at once
_FEW_ENTRIES = 50_000  # are quicker dense


def _dense(matrix: Any) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def _columns(matrix: Any, places: Array, factors: Array) -> Any:
    if isinstance(matrix, np.ndarray):
        return matrix[:, places] * factors
    return matrix.tocsc()[:, places] @ scipy.sparse.diags(factors, format="csc")


def is_too_large(left: Any, right: Any) -> bool:
    """Tell whether the product of two sparse matrices may have far more entries than they."""
    terms = left.getnnz(axis=0).astype(float) @ right.getnnz(axis=1)
    most = max(MOST_ENTRIES, 2 * (left.nnz + right.nnz))
    return min(terms, left.shape[0] * right.shape[1]) > most


class Shared(NamedTuple):
    """Deviations, sources x estimates, whose cross products with these `weights` are covariances.

    A source is a cluster, a replicate, a row or any other independent error. A negative weight
    takes a mean's square away, so that centring leaves sparse deviations sparse. Where they would
    fill too much memory they stay a product, `totals @ slopes`. If the sources `are_common` to
    other analyses of the data, so that subgroups are correlated, they stand in one order in all.
    """

    totals: Any
    weights: Array
    slopes: Any = None
    are_common: bool = False

    def formed(self) -> Shared:
        """Return the same deviations, multiplied out if they are few enough."""
        totals = self.totals
        if self.slopes is not None:
            is_sparse = not isinstance(self.slopes, np.ndarray)
            if is_sparse and is_too_large(totals, self.slopes):
                return self
            totals = totals @ self.slopes
        if not isinstance(totals, np.ndarray):
            totals = totals.toarray() if math.prod(totals.shape) <= _FEW_ENTRIES else totals.tocsc()
        return self._replace(totals=totals, slopes=None)

    def combined(self, *terms: tuple[Array, Array]) -> Shared:
        """Return the sum of some columns times their factors."""
        matrix = self.totals if self.slopes is None else self.slopes
        first, *others = (_columns(matrix, *term) for term in terms)
        return self._with(sum(others, first))

    def summed(self, factors: Array) -> Shared:
        return self._with((self.totals if self.slopes is None else self.slopes) @ factors[:, None])

    def _with(self, matrix: Any) -> Shared:
        changed = {"totals" if self.slopes is None else "slopes": matrix}
        return self._replace(**changed).formed()

    def _blocks(self) -> Iterator[tuple[Any, Array]]:
        """Yield the deviations of some sources at a time, and their weights."""
        if self.slopes is None:
            yield self.totals, self.weights
            return
        totals, slopes = self.totals.tocsr(), self.slopes.tocsr()
        step = max(MOST_ENTRIES // slopes.shape[1], 1)
        for start in range(0, totals.shape[0], step):
            yield totals[start : start + step] @ slopes, self.weights[start : start + step]

    def squares(self) -> Array:
        """Return each estimate's variance, and the size of the terms that add up to it."""
        sums = 0.0
        for block, weights in self._blocks():
            squares = block * block if isinstance(block, np.ndarray) else block.multiply(block)
            sums += np.array([weights, np.abs(weights)]) @ squares
        return np.asarray(sums)

    def covariance(self) -> Array:
        products: Any = 0.0
        for block, weights in self._blocks():
            if isinstance(block, np.ndarray) or block.nnz > 0.05 * math.prod(block.shape):
                block = _dense(block)
                products += (block.T * weights) @ block
            else:
                products += (block.T @ scipy.sparse.diags(weights) @ block).toarray()
        return products


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Each estimate's `own` variance, NaN if it is unknown; its `df`; and what they share."""

    own: Array
    df: Any = math.inf
    shared: tuple[Shared, ...] = ()

    @classmethod
    def of_deviations(
        cls, deviations: Array, weights: Array, df: Any = math.inf, are_common: bool = False
    ) -> Uncertainty:
        """Take dense deviations. An estimate with one that is not finite has no known variance."""
        is_known = np.isfinite(deviations).all(axis=0)
        if not is_known.all():
            deviations = np.where(is_known, deviations, 0.0)
        shared = Shared(deviations, weights, None, are_common)
        return cls(np.where(is_known, 0.0, np.nan), df, (shared,))

    @classmethod
    def of_covariance(cls, covariance: Array, df: Any = math.inf) -> Uncertainty:
        """Take a covariance matrix, or a stack of those of independent sets of estimates."""
        blocks = covariance.reshape(-1, *covariance.shape[-2:])
        variance = np.diagonal(blocks, axis1=1, axis2=2)
        sd = np.sqrt(np.where((variance > 0) & (variance < np.inf), variance, 0.0))[:, None]
        # As correlations, a small variance loses no digits beside a large one.
        scales = sd * sd.transpose(0, 2, 1)
        correlations = np.nan_to_num(blocks / np.where(scales > 0, scales, np.inf))
        weights, vectors = np.linalg.eigh(correlations)
        parts = vectors.transpose(0, 2, 1) * sd
        steps = np.arange(len(parts) + 1)
        totals = (
            parts[0] if len(parts) == 1 else scipy.sparse.bsr_matrix((parts, steps[:-1], steps))
        )
        own = np.where(sd.ravel() > 0, 0.0, variance.ravel())
        return cls(own, df, (Shared(totals, weights.ravel()).formed(),))

    @cached_property
    def variance(self) -> Array:
        if not self.shared:
            return self.own
        variance, size = np.sum([part.squares() for part in self.shared], axis=0)
        variance = variance + self.own
        return np.where(variance < 0.1 * ROUNDING * size, 0.0, variance)

    def covariance(self) -> Array:
        """Return the matrix, in which an unknown variance leaves its covariances at zero."""
        matrix = sum((part.covariance() for part in self.shared), np.zeros((len(self.own),) * 2))
        np.fill_diagonal(matrix, self.variance)
        return matrix

    def take(self, rows: Array, factors: Any = 1.0) -> Uncertainty:
        """Return that of some distinct estimates, each times a factor such as a derivative."""
        factors = np.broadcast_to(factors, len(rows))
        known = np.where(np.isfinite(factors), factors, 0.0)
        own = np.where(np.isfinite(factors), self.own[rows] * known**2, np.nan)
        df = self.df[rows] if np.ndim(self.df) else self.df
        return Uncertainty(own, df, tuple(x.combined((rows, known)) for x in self.shared))

    def times(self, factors: Any) -> Uncertainty:
        return self.take(np.arange(len(self.own)), factors)

    def fixed(self, rows: Any, variance: float = math.nan) -> Uncertainty:
        """Mark some estimates as having an unknown variance, or none."""
        if not rows.any():
            return self
        return replace(self.times(1.0 * ~rows), own=np.where(rows, variance, self.own))

    def without_rounding(self, scale: Any, variance: float = 0.0) -> Uncertainty:
        """Replace the variances that are only what is left when terms of this size cancel."""
        return self.fixed(self.variance <= (ROUNDING * scale) ** 2, variance)

    def differences(self, rows: Array, references: Array) -> Uncertainty:
        """Return that of each row less its reference. Few estimates may serve as references."""
        ones = np.ones(len(rows))
        shared = [x.combined((rows, ones), (references, -ones)) for x in self.shared]
        distinct = np.unique(references)
        if (weights := np.nan_to_num(self.own[distinct])).any():
            shared.append(Shared(1.0 * (distinct[:, None] == references), weights))
        found = Uncertainty(self.own[rows] + 0 * self.own[references], self.df, tuple(shared))
        parts = self.variance[rows] + self.variance[references]
        return found.fixed(found.variance < ROUNDING * parts, 0.0)

    def correlation(self, rows: Array, references: Array) -> Array:
        """Return that of each row with its reference; 0 where it is unknown."""
        if not self.shared:
            return np.zeros(len(rows))
        first, second = self.variance[rows], self.variance[references]
        twice = first + second - self.differences(rows, references).variance
        with np.errstate(all="ignore"):
            return np.nan_to_num(twice / (2 * np.sqrt(first * second)), posinf=0.0, neginf=0.0)

    def total(self, factors: Array) -> Uncertainty:
        """Return that of one weighted sum of the estimates."""
        own = np.where(factors != 0, factors**2 * self.own, 0.0).sum(keepdims=True)
        return Uncertainty(own, np.min(self.df), tuple(x.summed(factors) for x in self.shared))

    def less(self, other: Uncertainty) -> Uncertainty:
        """Return that of the differences from other estimates with the same sources."""
        shared = []
        for ours, theirs in zip(self.shared, other.shared, strict=True):
            if ours.slopes is None and theirs.slopes is None:
                pair = ours.totals, theirs.totals
                is_dense = any(isinstance(x, np.ndarray) for x in pair)
                shared.append(
                    ours._replace(
                        totals=np.subtract(*map(_dense, pair)) if is_dense else pair[0] - pair[1]
                    )
                )
                continue
            same = scipy.sparse.identity(len(self.own))
            slopes = (same if x.slopes is None else x.slopes for x in (ours, theirs))
            totals = scipy.sparse.hstack(
                [*map(scipy.sparse.csc_matrix, (ours.totals, -theirs.totals))]
            )
            shared.append(
                ours._replace(totals=totals, slopes=scipy.sparse.vstack([*slopes], "csc"))
            )
        return Uncertainty(self.own + other.own, self.df, tuple(shared))


def across(analyses: Sequence[Uncertainty], row: int, variances: Array) -> Uncertainty:
    """Return the uncertainty of one row of each of several analyses, given its variances."""
    common = [[x for x in analysis.shared if x.are_common] for analysis in analyses]
    if not (common and all(common)):
        return Uncertainty(variances)
    columns = [x[0].combined((np.array([row]), np.ones(1))) for x in common]
    totals = scipy.sparse.hstack([scipy.sparse.csc_matrix(x.totals) for x in columns])
    shared = columns[0]._replace(totals=totals).formed()
    return Uncertainty(variances - shared.squares()[0], analyses[0].df, (shared,))
