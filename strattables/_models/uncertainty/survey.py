"""What the models hold under a design: each cell's weighted totals, by cluster or replicate."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy

from ..._data.inputs.counts import Layout
from ..._data.rows.design import Drawn, Plan, replicate_df
from ..._data.rows.sample import Sample
from ..._data.rows.tally import renumber
from ..._data.standards.matching import Merge
from ..._report import formatting
from ..._stats import survey
from ..._stats.inference import Array
from ..._stats.survey import Estimator, Sampling
from ..._warnings import warn
from .few_events import Evidence

FEWEST_DF, _FEWEST_CLUSTERS, _FEWEST_ROWS = 8, 5, 10
EVERYONE = -1  # the position of all levels together


def refusal(what: str, instead: str) -> ValueError:
    """Return the error for what a design makes invalid."""
    return ValueError(
        f"{what} takes the rows as independent, so it cannot go with design=. {instead}"
    )


def refuse_design(design: Any, model: str, instead: str) -> None:
    """For the models that take none."""
    if design is not None:
        raise refusal(model, instead)


def linearized(plan: Plan, totals: Array, holds: Callable[[], Array]) -> Sampling:
    """Return the sampling of estimates from each cluster's total of their influence values.

    `holds` marks the clusters that have any of each estimate's rows.
    """
    deviations = survey.cluster_deviations(totals / plan.copies[:, None], *plan[:4], holds)
    if plan.lonely == "average" and (np.isnan(deviations) & ~np.isnan(totals)).any():
        warn(
            "An estimate's rows all lie in strata of one cluster, so it has no standard error.",
            "Merge those strata, or pass lonely='adjust'.",
        )
    return Sampling(deviations, plan.df)


def replicated(plan: Plan, estimates: Array, replicates: Array) -> Sampling:
    """Return the sampling of estimates from their replicates."""
    assert plan.scales is not None
    if (np.isfinite(estimates) & ~np.isfinite(replicates).all(axis=0)).any():
        warn(
            "An estimate is undefined in some replicates, and so has no standard error.",
            "Merge the smallest strata or groups.",
        )
    deviations = np.where(np.isfinite(replicates), replicates - estimates, np.nan)
    return Sampling(deviations * np.sqrt(plan.scales)[:, None], plan.df)


def _df_of_replicates(drawn: Drawn, rows: Array) -> int:
    assert drawn.replicates is not None
    some = rows[:: len(rows) // (4 * drawn.replicates.shape[1]) + 1]
    df = replicate_df(drawn.replicates[some])
    if df < drawn.plan.df and len(some) < len(rows):  # a few rows mostly have the full rank
        df = replicate_df(drawn.replicates[rows])
    return min(max(df, 0), drawn.plan.df)


class Domain(NamedTuple):
    """By level, the `clusters` that hold its rows and their `df`; and the df of all the rows.

    Those df are the clusters less their strata, or the rank of the rows' replicates less one.
    """

    clusters: Array
    df: Array
    own_df: float

    @classmethod
    def of(cls, drawn: Drawn, levels: Array, count: int) -> Domain:
        plan, size = drawn.plan, len(drawn.plan.copies)
        keys = renumber(levels.astype(np.intp) * size + drawn.cluster, count * size)[0]
        level, cluster = np.divmod(keys, size)
        clusters = np.bincount(level, plan.copies[cluster], count)
        if drawn.replicates is not None:
            order = np.argsort(levels, kind="stable")
            parts = np.split(order, np.cumsum(np.bincount(levels, minlength=count))[:-1])
            df = np.array([_df_of_replicates(drawn, rows) for rows in parts])
            return cls(clusters, df, _df_of_replicates(drawn, order))
        strata = len(plan.sampled)
        pairs = renumber(level * strata + plan.stratum[cluster], count * strata)[0]
        df = clusters - np.bincount(pairs // strata, minlength=count)
        held = np.bincount(cluster, minlength=size) > 0
        return cls(clusters, df, float(plan.copies @ held - len(np.unique(pairs % strata))))

    @property
    def is_alone(self) -> Array:
        """Mark the levels that lie in one cluster, and so say nothing of their own variance."""
        return self.clusters == 1

    def warn(self, plan: Plan, layout: Layout, has_own_df: bool = False) -> None:
        """Sandwich errors are too small, and unsteady, with few clusters."""
        labels, advice = layout.exposure.values, "Merge groups or sampling strata."
        if self.is_alone.any():
            whose = (
                f" of {formatting.named_listing(labels[self.is_alone])}" if len(labels) > 1 else ""
            )
            warn(f"One cluster holds all the rows{whose}, which leaves no standard error.", advice)
        if plan.df < FEWEST_DF:
            whose = f"The design has only {plan.df} degrees of freedom"
        elif self.own_df < FEWEST_DF and not has_own_df:
            whose = (
                f"The clusters that hold these rows give {self.own_df:g} of the {plan.df} degrees "
                "of freedom"
            )
        elif (few := (self.clusters > 1) & (self.clusters < _FEWEST_CLUSTERS)).any():
            names = formatting.named_listing(labels[few])
            whose = f"Fewer than {_FEWEST_CLUSTERS} clusters hold {names}"
        else:
            return
        warn(f"{whose}, too few for the limits to be trusted.", advice)


def _sums(by_cluster: Any, view: Any, cells: Sequence[Array], factors: Any) -> Any:
    """Return, clusters x rows, each row's sum of some cells times their factors."""
    columns = np.tile(np.indices(cells[0].shape)[0].ravel(), len(cells))
    entries, shape = (np.ravel(factors), (np.ravel(cells), columns)), (view.shape[1], len(cells[0]))
    return by_cluster @ (view @ scipy.sparse.csr_matrix(entries, shape))


@dataclass(frozen=True, eq=False)
class Survey:
    """Totals of some outcomes and, last, of the sizes; each is strata x levels.

    Attributes
    ----------
    kind
        "rate", "mean", or else a kind of risk.
    rows
        The same totals, unweighted.
    spread
        Each cluster's or replicate's totals, in the cells as they were read. `view` adds those up
        to the present ones.
    presence
        Like `spread`, but always by cluster: a cell's size is above zero if the cluster holds it.
    domain
        The clusters that hold each level.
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
        view = self.view @ scipy.sparse.csr_matrix(entries, (len(target), totals.size))
        return replace(self, totals=totals, rows=rows, view=view)

    def estimate(
        self,
        estimator: Estimator,
        *groups: Any,
        outcome: Any = 0,
        each_stratum: bool = False,
        is_summed: bool = False,
        as_domains: bool = False,
    ) -> tuple[Array, Sampling]:
        """Return an estimate for each row of levels, or for each stratum of one row.

        The estimator is given the outcome and the size of each of the `groups`, rows x strata. It
        has no variance if one of them says nothing of its own, unless the rows are to be summed
        (`is_summed`) and two others do. For lonely strata the domain is all rows of the analysis,
        or each estimate's own if they are taken `as_domains`.
        """
        parts, strata, levels = self.totals.shape
        places = np.arange(parts * strata * (levels + 1)).reshape(parts, strata, -1)
        *groups, outcome = np.broadcast_arrays(*map(np.atleast_1d, (*groups, outcome)))  # type: ignore[assignment]
        cells = [places[part, :, group] for group in groups for part in (outcome, -1)]
        cells = [cell.T for cell in cells] if each_stratum else cells
        with_everyone = scipy.sparse.kron(
            scipy.sparse.identity(parts * strata),
            scipy.sparse.hstack([scipy.sparse.identity(levels), np.ones((levels, 1))]),
            "csr",
        )
        view = self.view @ with_everyone

        def holds() -> Array:
            sizes = cells[1::2] if as_domains else [places[-1, None, :, EVERYONE]]
            return _sums(self.presence, view, sizes, np.ones(np.shape(sizes))).toarray()

        with np.errstate(all="ignore"):
            values = [(self.totals.ravel() @ with_everyone)[cell] for cell in cells]
            estimates, slopes = estimator(*values), estimator.slopes(*values)
            if self.plan.scales is not None:
                others = [estimator(*(row[cell] for cell in cells)) for row in self.spread @ view]
                sampling = replicated(self.plan, estimates, np.array(others))
            else:
                influence = _sums(self.spread, view, cells, slopes).toarray()
                sampling = linearized(self.plan, influence, holds)
            sampling = sampling.without_rounding(np.abs(np.multiply(slopes, values)).sum((0, 2)))
        is_silent = self._is_silent(np.array(groups), is_summed) | ~np.isfinite(estimates)
        for sizes in cells[1::2] if each_stratum else ():
            held = _sums(self.presence, view, [sizes], np.ones(sizes.shape)) > 0
            is_silent |= self.plan.copies @ held == 1
        if each_stratum and len(groups) > 1:
            by_cell = Evidence.of(self.rows[0].T, self.rows[-1].T, self.kind).is_silent
            is_silent |= by_cell[[x[0] for x in groups if x[0] != EVERYONE]].any(axis=0)
        sampling.deviations[:, is_silent] = np.nan
        return estimates, sampling

    def _is_silent(self, groups: Array, is_summed: bool) -> Array:
        levels = self.domain.is_alone
        if len(groups) > 1:
            levels = levels | self.evidence().is_silent[:, 0]
        if is_summed and (~levels).sum() > 1:
            return np.zeros(groups.shape[1], bool)
        return np.append(levels, False)[groups].sum(axis=0) > 0

    def evidence(self) -> Evidence:
        totals = self.rows.sum(axis=1).T
        return Evidence.of(totals[:, :-1], totals[:, -1:], self.kind)

    def warn_of_constant_cells(self, layout: Layout, shares: Array) -> None:
        """A cell with no events adds nothing to a design's variance, however much it weighs."""
        if self.kind == "mean":
            return
        is_lacking = survey.lacks_variance(
            self.rows[:-1], self.rows[-1], shares, self.kind != "rate"
        )
        if is_lacking.any():
            names = formatting.named_listing(layout.exposure.values[is_lacking])
            warn(
                f"The outcome does not vary in a small stratum of {names} that the standard gives "
                "much weight, so the design's limits and tests are too narrow.",
                "Merge strata.",
            )

    def warn(self, layout: Layout, by_cell: bool, has_own_df: bool = False) -> None:
        """Warn of few clusters, and of strata or cells so sparse that linearization falls short."""
        self.domain.warn(self.plan, layout, has_own_df)
        sizes = self.rows[-1] if by_cell else self.rows[-1].sum(axis=1)
        count = (sizes > 0).sum()
        is_linearized = self.plan.scales is None and not (self.is_nested and not by_cell)
        if is_linearized and len(layout.strata) > 1 and layout.nobs < _FEWEST_ROWS * count:
            warn(
                f"The {'cells' if by_cell else 'strata'} hold fewer than {_FEWEST_ROWS} rows on "
                "average, which makes the design's standard errors too small.",
                "Merge strata or, if they are matched sets, make them the clusters.",
            )


def _by_cluster(sample: Sample, drawn: Drawn, cell: Array, amounts: Sequence[Array]) -> Any:
    cells, clusters = sample.shape[0] * sample.shape[1], len(drawn.plan.copies)
    if drawn.replicates is not None:
        copies, rows = 1.0 if sample.copies is None else sample.copies, np.arange(len(cell))
        shape = cells, len(cell)
        parts = (scipy.sparse.csr_matrix((x * copies, (cell, rows)), shape) for x in amounts)
        return np.hstack([(part @ drawn.replicates).T for part in parts])
    if clusters * cells <= len(cell):
        key = drawn.cluster * cells + cell
        sums = [np.bincount(key, x * sample.weights, clusters * cells) for x in amounts]
        return scipy.sparse.csr_matrix(np.hstack([x.reshape(clusters, cells) for x in sums]))
    where, shape = (drawn.cluster, cell), (clusters, cells)
    return scipy.sparse.hstack(
        [scipy.sparse.csr_matrix((x * sample.weights, where), shape) for x in amounts], "csr"
    )


def with_survey(layout: Layout, sample: Sample, kind: str, *amounts: Any) -> Layout:
    """Add the totals of each row's outcomes and size to a layout, if the sample has a design."""
    if (drawn := sample.drawn) is None:
        return layout
    amounts = tuple(np.broadcast_to(np.asarray(x, float), len(sample.stratum)) for x in amounts)
    totals = np.array([sample.total(x) for x in amounts])
    rows = np.array([replace(sample, weights=sample.copies).total(x) for x in amounts])
    spread = presence = _by_cluster(sample, drawn, sample.cell(), amounts)
    if drawn.replicates is not None:
        where = drawn.cluster, totals[:-1].size + sample.cell()
        presence = scipy.sparse.csr_matrix(
            (amounts[-1], where), (len(drawn.plan.copies), totals.size)
        )
    found = Survey(
        drawn.plan,
        kind,
        totals,
        rows,
        spread,
        presence,
        scipy.sparse.identity(totals.size, format="csr"),
        Domain.of(drawn, sample.exposure.codes, sample.shape[1]),
        drawn.nests(sample.stratum),
    )
    nobs = sample.rows_used if kind == "rate" else rows[-1].sum()
    return replace(layout, survey=found, nobs=float(nobs))
