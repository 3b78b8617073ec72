"""What `GeneralizedCMH` holds, and the tests of it under a design."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...._data.rows.factors import Levels
from ...._data.values import limits
from ...._stats import contrasts
from ...._stats.inference import Alternative, Array, Statistic, Undefined
from ...._stats.pooled import generalized
from ...._stats.pooled.generalized import SparseTables
from ...._warnings import warn
from ...data import Data
from ...uncertainty.few_events import FEWEST_EVENTS, Evidence
from ...uncertainty.sampling import Sampling


@dataclass(frozen=True, eq=False)
class CrossCounts(Data):
    """The occupied cells of s x r tables, the levels of their columns, and their sampling."""

    tables: SparseTables
    outcome: Levels
    sampling: Sampling

    @property
    def unweighted(self) -> SparseTables:
        return self.tables._replace(n=self.sampling.copies)

    def silent_levels(self) -> Array:
        """Mark the levels that say nothing of their own variance under the design."""
        tables, domain = self.unweighted, self.layout.survey.domain
        usual = np.zeros(tables.shape[1], np.intp)
        usual[tables.row] = tables.column
        sizes, others = tables.by_row(), tables.by_row(tables.column != usual[tables.row])
        shares = np.bincount(tables.column, tables.n, tables.shape[2])[usual] / sizes.sum()
        return domain.is_alone | (
            Evidence.lacks(others, sizes * (1 - shares), domain.clusters) & (sizes > 0)
        )

    def weighted_test(
        self, rows: Array | None, columns: Array | None, alternative: Alternative
    ) -> Statistic:
        """Test the weighted observed less expected, by these scores or by every level."""
        tables, silent = self.tables, self.silent_levels()
        if silent.any() and (rows is None or (~silent).sum() < 2):
            raise Undefined("a small group lies in one cluster, or its outcome does not vary")
        v = generalized.indicators(tables.row) if rows is None else rows[None]
        u = generalized.indicators(tables.column) if columns is None else columns[None]
        what, remedy = "rows times degrees of freedom", "Use scores, or group the values."
        limits.require_at_most(len(v) * len(u) * len(tables.n), limits.MOST_CELLS, what, remedy)
        plain = self.unweighted._replace(stratum=tables.row, shape=(tables.shape[1], 1, 1))
        summed = (
            plain.margin(tables.column, tables.shape[2]) if columns is None else np.zeros((0, 0))
        )
        if (summed[summed.any(axis=1)][:, summed.any(axis=0)] < FEWEST_EVENTS).any():
            warn(
                f"A cell of the summed table has fewer than {FEWEST_EVENTS} rows, so the design's "
                "test of general association may reject too often.",
                "Merge levels, or use method='mean_scores'.",
            )
        if not (products := generalized.cross_products(tables, v, u)).any():
            raise Undefined("within each stratum, the outcome or the exposure does not vary")

        def refit(weights: Array) -> Array:
            return weights @ generalized.cross_products(tables._replace(n=weights), v, u)

        uncertainty = self.sampling.uncertainty(
            excess := tables.n @ products, lambda: products, refit
        )
        if rows is not None:
            return contrasts.sum_test(excess, uncertainty, np.ones(1), alternative)
        return contrasts.wald_test(excess, uncertainty)
