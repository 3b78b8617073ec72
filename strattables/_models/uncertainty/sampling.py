"""From influence values, or a way to refit, to the uncertainty that the sampling gives."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
import scipy

from ..._data.rows.design import Drawn, Plan
from ..._data.rows.sample import Sample
from ..._data.rows.tally import renumber
from ..._report import formatting
from ..._stats import survey
from ..._stats.inference import Array
from ..._stats.uncertainty import Shared, Uncertainty
from ..._warnings import gathering_notes, warn

FEWEST_DF, _FEWEST_CLUSTERS = 8, 5
_SOURCES: WeakKeyDictionary[Plan, tuple[Any, Array]] = WeakKeyDictionary()


def _sources(plan: Plan) -> tuple[Any, Array]:
    if plan not in _SOURCES:
        _SOURCES[plan] = survey.sources(plan.stratum, plan.copies, plan.sampled, plan.lonely)
    return _SOURCES[plan]


def _lonely_inflation(plan: Plan, holds: Callable[[], Any]) -> Any:
    if plan.lonely != "average":
        return 1.0
    inflation = survey.lonely_inflation(plan.stratum, plan.copies, plan.sampled, holds())
    if np.isnan(inflation).any():
        warn(
            "An estimate's rows all lie in strata of one cluster, so it has no standard error.",
            "Merge those strata, or pass lonely='adjust'.",
        )
    return inflation


def linearized(plan: Plan, totals: Any, slopes: Any, holds: Callable[[], Any]) -> Uncertainty:
    """Take each cluster's total of influence values, as the product `totals @ slopes`.

    `holds` is above zero where a cluster has any rows of the domain, or of each estimate's.
    """
    matrix, weights = _sources(plan)
    shared = Shared(totals, weights, slopes, are_common=True).formed()
    shared = shared._replace(totals=matrix @ shared.totals).formed()
    found = Uncertainty(np.zeros(slopes.shape[1]), plan.df, (shared,))
    return found.times(_lonely_inflation(plan, holds)) if plan.lonely == "average" else found


def replicated(plan: Plan, estimates: Array, replicates: Iterable[Array]) -> Uncertainty:
    """Take the estimates of each replicate."""
    assert plan.scales is not None
    with gathering_notes(silent=True), np.errstate(all="ignore"):
        deviations = np.array([x - estimates for x in replicates])
    if (np.isfinite(estimates) & ~np.isfinite(deviations).all(axis=0)).any():
        warn(
            "An estimate is undefined in some replicates, and so has no standard error.",
            "Merge the smallest strata or groups.",
        )
    return Uncertainty.of_deviations(deviations, plan.scales, plan.df, are_common=True)


class Domain(NamedTuple):
    """By level, the `clusters` that hold its rows and their `df`; and the df of all the rows.

    Those df are the clusters less their strata, or the rank of the rows' replicates less one.
    The df in `contrasts` lose one only for each stratum that a level holds whole.
    Independent rows have no `plan`, and all of these are infinite.
    """

    plan: Plan | None
    clusters: Array
    df: Array
    contrasts: Array
    own_df: float = np.inf

    @classmethod
    def independent(cls, count: int) -> Domain:
        return cls(None, *np.full((3, count), np.inf))

    @classmethod
    def of(cls, drawn: Drawn | None, levels: Array, count: int) -> Domain:
        if drawn is None:
            return cls.independent(count)
        plan, size = drawn.plan, len(drawn.plan.copies)
        keys = renumber(levels.astype(np.intp) * size + drawn.cluster, count * size)[0]
        level, cluster = np.divmod(keys, size)
        clusters = np.bincount(level, plan.copies[cluster], count)
        if (replicates := drawn.replicates) is not None:
            order = np.argsort(levels, kind="stable")
            parts = np.split(order, np.cumsum(np.bincount(levels, minlength=count))[:-1])
            *df, own_df = (replicates.take(rows).df(plan.df) for rows in [*parts, order])
            return cls(plan, clusters, np.array(df), np.array(df), own_df)
        strata = len(plan.sampled)
        pairs, pair = np.unique(level * strata + plan.stratum[cluster], return_inverse=True)
        sizes = np.bincount(plan.stratum, plan.copies)[pairs % strata]
        whole = np.bincount(
            pairs // strata, np.bincount(pair, plan.copies[cluster]) == sizes, count
        )
        own = clusters - np.bincount(pairs // strata, minlength=count)
        held = np.bincount(cluster, minlength=size) > 0
        of_all = float(plan.copies @ held - len(np.unique(pairs % strata)))
        return cls(plan, clusters, own, clusters - np.maximum(whole, 1), of_all)

    def take(self, levels: Array) -> Domain:
        clusters, df, contrasts = (x[levels] for x in (self.clusters, self.df, self.contrasts))
        return self._replace(clusters=clusters, df=df, contrasts=contrasts)

    @property
    def is_alone(self) -> Array:
        """Mark the levels that lie in one cluster, and so say nothing of their own variance."""
        return self.clusters == 1

    @property
    def has_few_df(self) -> bool:
        """Tell whether the rows have too few degrees of freedom, though the design has enough."""
        return self.plan is not None and self.own_df < FEWEST_DF <= self.plan.df

    def _has_few_clusters(self, df: float, has_own_df: bool) -> Array:
        """Mark the levels with very few, or with far fewer than t on the design's df allows for."""
        is_allowed_for = has_own_df and self.has_few_df
        is_short = (self.contrasts < min(FEWEST_DF, df / 3)) & (not is_allowed_for)
        return (self.clusters > 1) & ((self.clusters < _FEWEST_CLUSTERS) | is_short)

    def warn(self, labels: pd.Index, has_own_df: bool = False) -> None:
        """Sandwich errors are too small, and unsteady, with few clusters."""
        if (plan := self.plan) is None:
            return
        advice = "Merge groups" + " or sampling strata" * (len(plan.sampled) > 1) + "."
        if self.is_alone.any():
            whose = (
                f" of {formatting.named_listing(labels[self.is_alone])}" if len(labels) > 1 else ""
            )
            warn(
                f"One {plan.unit} holds all the data{whose}, which leaves no standard error.",
                advice,
            )
        if plan.df < FEWEST_DF:
            whose = f"The design has only {plan.df} degrees of freedom"
        elif self.has_few_df and not has_own_df:
            whose = (
                f"The {plan.unit}s analysed give {self.own_df:g} of {plan.df} degrees of freedom"
            )
        elif (few := self._has_few_clusters(plan.df, has_own_df)).any():
            names = formatting.named_listing(labels[few])
            whose = f"No more than {self.clusters[few].max():g} {plan.unit}s hold {names}"
        else:
            return
        warn(f"{whose}, too few for the limits to be trusted.", advice)


class Tally(NamedTuple):
    """Each estimate's unweighted events and size, its `crude` figure, and the rows behind it."""

    events: Array
    sizes: Array
    crude: Array
    domain: Domain


class Sampling(NamedTuple):
    """The rows of a model: their `weights`, the `copies` that each stands for, and any design."""

    weights: Array
    copies: Array
    drawn: Drawn | None

    @classmethod
    def of(cls, sample: Sample) -> Sampling:
        weights = np.ones(len(sample.stratum)) if sample.weights is None else sample.weights.copy()
        if sample.drawn is None:
            return cls(weights, weights, None)
        copies = np.ones(len(weights)) if sample.copies is None else sample.copies
        return cls(weights, copies, sample.drawn)

    def take(self, rows: Array) -> Sampling:
        return Sampling(self.weights[rows], self.copies[rows], self.drawn and self.drawn.take(rows))

    def tally(self, levels: Array, count: int, events: Any, sizes: Any = 1.0) -> Tally:
        """Add up each row's events and size by level."""
        plain = [np.bincount(levels, self.copies * x, count) for x in (events, sizes)]
        weighted = plain
        if self.drawn is not None:
            plain = [x.round(9) for x in plain]
            weighted = [np.bincount(levels, self.weights * x, count) for x in (events, sizes)]
        with np.errstate(all="ignore"):
            crude = weighted[0] / weighted[1]
        return Tally(plain[0], plain[1], crude, Domain.of(self.drawn, levels, count))

    def uncertainty(
        self,
        estimates: Array,
        influence: Callable[[], Any],
        refit: Callable[[Array], Array],
        analysed: Array | None = None,
    ) -> Uncertainty:
        """Return the uncertainty of any estimates.

        Parameters
        ----------
        influence
            Gives their derivatives in the rows' weights, rows x estimates. Under a design it may
            be a sparse matrix.
        refit
            Gives them under other weights, some of which may be zero.
        analysed
            Marks the rows of a subgroup, if the other subgroups' rows are here too.
        """
        if (drawn := self.drawn) is None:
            is_part = analysed is not None and not analysed.all()
            return Uncertainty.of_deviations(influence(), self.weights, are_common=is_part)
        if drawn.replicates is not None:
            drawn.replicates.require_unchanged()
            refits = (refit(self.weights * (x / drawn.weights)) for x in drawn.replicates)
            return replicated(drawn.plan, estimates, refits).without_rounding(np.abs(estimates))
        slopes, members, is_known = influence(), self._members(drawn), np.isfinite(estimates)
        if isinstance(slopes, np.ndarray):
            is_known &= np.isfinite(slopes).all(axis=0)
            slopes = slopes if is_known.all() else np.where(is_known, slopes, 0.0)
        own = np.ones(len(self.weights)) if analysed is None else analysed
        found = linearized(drawn.plan, members, slopes, lambda: members @ own[:, None])
        return found.without_rounding(self.weights @ abs(slopes)).fixed(~is_known)

    def running_variance(
        self,
        estimates: Array,
        changes: Callable[[], survey.Changes],
        refit: Callable[[Array], Array],
    ) -> Array:
        """Return the design's variance of a curve, whose influence values would be too many."""
        drawn = self.drawn
        assert drawn is not None
        if drawn.replicates is not None:
            return self.uncertainty(estimates, changes, refit).variance
        (matrix, weights), members = _sources(drawn.plan), self._members(drawn)
        inflation = _lonely_inflation(drawn.plan, lambda: members @ self.weights[:, None])
        return survey.running_variance(matrix @ members, weights, changes()) * inflation**2

    def _members(self, drawn: Drawn) -> Any:
        """Return the weights as a matrix, clusters x rows."""
        entries = self.weights, drawn.cluster, np.arange(len(self.weights) + 1)
        return scipy.sparse.csc_matrix(entries, (len(drawn.plan.copies), len(self.weights)))
