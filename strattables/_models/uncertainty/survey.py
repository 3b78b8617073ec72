"""What models of counts hold under a design: each cell's totals, by cluster or replicate."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from ..._data.inputs.counts import Layout
from ..._data.rows.design import Drawn, Plan
from ..._data.rows.sample import Sample
from ..._data.standards.matching import Merge
from ..._report.findings import Counts, frozen
from ..._stats import survey
from ..._stats.inference import Array
from ..._stats.survey import Estimator
from ..._stats.uncertainty import Uncertainty, is_too_large
from ..._warnings import warn
from .few_events import Evidence
from .methods import named_rows
from .sampling import Domain, linearized, replicated

_FEWEST_ROWS, _MOST_LOSS = 10, 0.2
EVERYONE = -1  # the position of all levels together


def _by_estimate(cells: Sequence[Array], factors: Any, size: int) -> Any:
    """Return, cells x estimates, the factors of each estimate's cells."""
    columns = np.tile(np.indices(cells[0].shape)[0].ravel(), len(cells))
    entries = np.ravel(factors), (np.ravel(cells), columns)
    return scipy.sparse.csc_matrix(entries, (size, len(cells[0])))


@dataclass(frozen=True, eq=False)
class Survey:
    """Totals of some outcomes and, last, of the sizes; each is strata x levels.

    Attributes
    ----------
    kind
        "rate", "hazard", "mean", or else a kind of risk.
    rows
        The same totals, unweighted.
    spread
        Each cluster's or replicate's totals, in the cells as they were read. `view` adds those up
        to the present ones.
    presence
        Like `spread`, but always by cluster: a cell's size is above zero if the cluster holds it.
    is_nested
        Each stratum of the analysis lies within one cluster, as a matched set does.
    """

    plan: Plan
    kind: str
    totals: Array
    rows: Array
    spread: Any
    presence: Any
    view: Any
    domain: Domain
    is_nested: bool

    def merged(self, merge: Merge) -> Survey:
        """Return the totals in wider strata."""
        totals, rows = merge.total(self.totals, 1), merge.total(self.rows, 1)
        target = np.arange(totals.size).reshape(totals.shape)[:, merge.members].ravel()
        entries = np.ones(len(target)), (np.arange(len(target)), target)
        view = self.view @ scipy.sparse.csc_matrix(entries, (len(target), totals.size))
        return replace(self, totals=totals, rows=rows, view=view)

    def estimate(
        self,
        estimator: Estimator,
        *groups: Any,
        outcome: Any = 0,
        each_stratum: bool = False,
        as_domains: bool = False,
    ) -> tuple[Array, Uncertainty]:
        """Return an estimate for each row of levels, or for each of its strata in turn.

        The estimator is given the outcome and the size of each of the `groups`, rows x strata.
        For lonely strata the domain is all rows of the analysis, or each estimate's own if they
        are taken `as_domains`.
        """
        *picks, outcome = np.broadcast_arrays(*map(np.atleast_1d, (*groups, outcome)))
        cells = [self._places[part, :, group] for group in picks for part in (outcome, -1)]
        cells = [cell.reshape(-1, 1) for cell in cells] if each_stratum else cells

        def of(totals: Array) -> list[Array]:
            flat = np.concatenate([totals, totals.sum(axis=2, keepdims=True)], axis=2).ravel()
            return [flat[cell] for cell in cells]

        with np.errstate(all="ignore"):
            slopes = estimator.slopes(*of(self.totals))
        domains = cells[1::2] if as_domains else None
        return self.of_function(lambda x: estimator(*of(x)), slopes, cells, domains)

    def of_function(
        self,
        function: Callable[[Array], Array],
        slopes: Any,
        cells: Sequence[Array] | None = None,
        domains: Sequence[Array] | None = None,
    ) -> tuple[Array, Uncertainty]:
        """Return a function of the totals, given its values' slopes in all or some cells."""
        if cells is None:
            slopes = [slopes.reshape(len(slopes), -1)]
            cells = [np.broadcast_to(self._places[..., :-1].ravel(), slopes[0].shape)]
        view, factors = self._with_everyone, _by_estimate(cells, slopes, self._places.size)

        def holds() -> Any:
            sizes = domains or [self._places[-1, None, :, EVERYONE]]
            return self._held @ _by_estimate(sizes, np.ones(np.shape(sizes)), self._places.size)

        with np.errstate(all="ignore"):
            estimates = function(self.totals)
        if self.plan.scales is not None:
            others = (function((row @ self.view).reshape(self.totals.shape)) for row in self.spread)
            found = replicated(self.plan, estimates, others)
        elif is_too_large(view, factors):  # as when each group is set against all the others
            found = linearized(self.plan, self.spread @ view, factors, holds)
        else:
            found = linearized(self.plan, self.spread, view @ factors, holds)
        everyone = self.totals.sum(axis=2, keepdims=True)
        scale = np.abs(np.concatenate([self.totals, everyone], axis=2)).ravel() @ abs(factors)
        return estimates, found.without_rounding(scale).fixed(~np.isfinite(estimates))

    def silent(self, *groups: Any, each_stratum: bool = False) -> Array:
        """Mark the estimates that rest on a group that says nothing of its own variance."""
        levels, cells = self.domain.is_alone, self.clusters == 1
        if len(groups) > 1:
            levels = levels | self.evidence.is_silent[:, 0]
        picks = np.array(np.broadcast_arrays(*map(np.atleast_1d, groups)))
        is_silent = np.append(levels, False)[picks].any(axis=0)
        if not each_stratum:
            return is_silent
        if len(groups) > 1:
            counts = self.rows[0].T, self.rows[-1].T
            cells[:-1] |= Evidence.of(*counts, self.kind, self.clusters[:-1]).is_silent
        return (is_silent[:, None] | cells[picks].any(axis=0)).ravel()

    @cached_property
    def clusters(self) -> Array:
        """How many hold each cell, levels x strata, with all levels together last."""
        return (self.plan.copies @ (self._held > 0))[self._places[-1].T]

    @property
    def has_lone_cells(self) -> Array:
        """Mark the levels whose every cell lies in one cluster, and so seems to have no error."""
        return self.clusters[:-1].max(axis=1) == 1

    @cached_property
    def evidence(self) -> Evidence:
        totals = self.rows.sum(axis=1).T
        return Evidence.of(totals[:, :-1], totals[:, -1:], self.kind, self.domain.clusters[:, None])

    def counts(self, origin: float = 0.0, level: int | None = None) -> Counts:
        """Return unweighted counts by level, or by stratum of one, and the weighted figure."""
        (events, sizes), (top, bottom) = (
            x[[0, -1]].sum(axis=1) if level is None else x[[0, -1], :, level]
            for x in (self.rows, self.totals)
        )
        with np.errstate(all="ignore"):
            if self.kind == "mean":
                return Counts(("mean", "total"), frozen(top / bottom + origin), frozen(sizes))
            names = "events", "person_time" if self.kind == "rate" else "total"
            return Counts(
                names,
                frozen(events),
                frozen(sizes),
                frozen(top / bottom) if self.plan.is_weighted else None,
            )

    def warn(self, layout: Layout, shares: Array | None = None, has_own_df: bool = False) -> None:
        """Warn of few clusters, and of strata so sparse that linearization falls short.

        With a standard's `shares`, each cell has an estimate of its own.
        """
        labels, by_cell = layout.exposure.values, shares is not None
        self.domain.warn(labels, has_own_df)
        sizes = self.rows[-1] if by_cell else self.rows[-1].sum(axis=1)
        is_linearized = self.plan.scales is None and not (self.is_nested and not by_cell)
        if len(layout.strata) > 1 and (is_linearized or (by_cell and self.has_lone_cells.any())):
            advice = "Merge strata or, if they are matched sets, make them the clusters."
            if layout.nobs < _FEWEST_ROWS * (sizes > 0).sum():
                warn(
                    f"The {'cells' if by_cell else 'strata'} hold fewer than {_FEWEST_ROWS} rows "
                    "on average, which makes the design's standard errors too small.",
                    advice,
                )
            elif (rows := self._lost_variance(by_cell) > _MOST_LOSS).any():
                warn(
                    f"Each stratum holds so few {self.plan.unit}s of {named_rows(labels, rows)} "
                    "that the design's standard errors are too small.",
                    advice,
                )
        if shares is not None and self.kind in ("rate", "risk", "distribution"):
            counts = self.rows[:-1], self.rows[-1]
            if (rows := survey.lacks_variance(*counts, shares, self.kind != "rate")).any():
                warn(
                    f"The outcome does not vary in a small stratum of {named_rows(labels, rows)} "
                    "that the standard gives much weight, so the design's limits and tests are too "
                    "narrow.",
                    "Merge strata.",
                )

    def _lost_variance(self, by_cell: bool) -> Array:
        clusters = self.clusters[:-1] if by_cell else self.clusters[-1:]
        restored = len(self.plan.sampled) / self.plan.copies.sum()
        lost = survey.share_lost_to_means(self.totals[-1].T, clusters, restored)
        return np.where(self.domain.is_alone, 0.0, lost)

    @cached_property
    def _places(self) -> Array:
        parts, strata, levels = self.totals.shape
        return np.arange(parts * strata * (levels + 1)).reshape(parts, strata, -1)

    @cached_property
    def _with_everyone(self) -> Any:
        """The view to the cells, and to the sums of all levels beside them."""
        own, size = self._places[..., :-1], self.totals.size
        targets = np.stack([own, np.broadcast_to(self._places[..., -1:], own.shape)], axis=3)
        entries = np.ones(2 * size), targets.ravel(), 2 * np.arange(size + 1)
        return self.view @ scipy.sparse.csr_matrix(entries, (size, self._places.size))

    @property
    def _held(self) -> Any:
        is_size = np.arange(self._places.size) >= self._places[-1].min()
        return self.presence @ self._with_everyone.multiply(is_size).tocsc()


def _by_cluster(sample: Sample, drawn: Drawn, amounts: Sequence[Array]) -> Any:
    cell, cells = sample.cell(), sample.shape[0] * sample.shape[1]
    if (clusters := len(drawn.plan.copies)) * cells <= len(cell):
        key = drawn.cluster * cells + cell
        sums = [np.bincount(key, x * sample.weights, clusters * cells) for x in amounts]
        return scipy.sparse.csc_matrix(np.hstack([x.reshape(clusters, cells) for x in sums]))
    where, shape = (drawn.cluster, cell), (clusters, cells)
    return scipy.sparse.hstack(
        [scipy.sparse.csc_matrix((x * sample.weights, where), shape) for x in amounts], "csc"
    )


def with_survey(layout: Layout, sample: Sample, kind: str, *amounts: Any) -> Layout:
    """Add the totals of each row's outcomes and size to a layout, if the sample has a design."""
    if (drawn := sample.drawn) is None:
        return layout
    amounts = tuple(np.broadcast_to(np.asarray(x, float), len(sample.stratum)) for x in amounts)
    totals = np.array([sample.total(x) for x in amounts])
    rows = np.array([replace(sample, weights=sample.copies).total(x) for x in amounts])
    spread = presence = _by_cluster(sample, drawn, amounts)
    if drawn.replicates is not None:
        cell, copies = sample.cell(), 1.0 if sample.copies is None else sample.copies
        where, shape = (cell, np.arange(len(cell))), (totals[0].size, len(cell))
        summing = scipy.sparse.vstack(
            [scipy.sparse.csc_matrix((x * copies, where), shape) for x in amounts], "csc"
        )
        summing.eliminate_zeros()
        spread = np.array([summing @ weights for weights in drawn.replicates])
    view = scipy.sparse.identity(totals.size, format="csc")
    domain = Domain.of(drawn, sample.exposure.codes, sample.shape[1])
    is_nested = drawn.nests(sample.stratum)
    found = Survey(drawn.plan, kind, totals, rows, spread, presence, view, domain, is_nested)
    nobs = sample.rows_used if kind == "rate" else rows[-1].sum()
    return replace(layout, survey=found, nobs=float(nobs))
