"""Survival times as a series of tables, one for each risk set (Mantel 1966)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from . import association, odds_ratio, pooling, rates
from .cells import Cells, null_moments
from .inference import Alternative, Array, Estimate, Statistic, Undefined
from .pooling import Effects
from .rates import RateCells


class RiskSets(NamedTuple):
    """Events and numbers at risk (event times x arms), and the stratum of each event time."""

    events: Array
    at_risk: Array
    stratum: Array


def risk_sets(
    time: Array,
    entry: Array | None,
    event: Array,
    arm: Array,
    stratum: Array,
    weights: Array | None,
) -> tuple[RiskSets, RiskSets]:
    """Return the risk sets within strata, and those of all subjects together.

    A subject is at risk over (entry, time], so one censored at an event time is still at risk.
    """
    times = time if entry is None else np.concatenate([time, entry])
    distinct, rank = np.unique(times, return_inverse=True)
    arms, places = int(arm.max()) + 1, len(distinct) + 1
    # Place 0 comes before every time: there all subjects enter, unless `entry` says otherwise.
    exit_place = rank[: len(time)] + 1
    entry_place = np.zeros_like(exit_place) if entry is None else rank[len(time) :] + 1

    def tabulate(exit_slot: Array, entry_slot: Array, slot_stratum: Array) -> RiskSets:
        def count(slot: Array, amounts: Array | None) -> Array:
            size = len(slot_stratum) * arms
            return np.bincount(slot * arms + arm, amounts, size).reshape(-1, arms)

        def at_risk(amounts: Array | None) -> Array:
            change = count(exit_slot, amounts) - count(entry_slot, amounts)
            return np.cumsum(change[::-1], axis=0)[::-1][has_event].astype(float)

        events = count(exit_slot, event if weights is None else event * weights)
        has_event = events.any(axis=1)
        sizes = at_risk(weights)
        if weights is not None:
            # Sums of fractional weights do not cancel exactly where no one is left.
            sizes = np.where(at_risk(weights > 0) > 0, np.maximum(sizes, events[has_event]), 0.0)
        return RiskSets(events[has_event], sizes, slot_stratum[has_event])

    together = tabulate(exit_place, entry_place, np.zeros(places, dtype=np.intp))
    strata = int(stratum.max()) + 1
    if strata == 1:
        return together, together
    entry_key = np.arange(strata) * places if entry is None else stratum * places + entry_place
    keys, slot = np.unique(
        np.concatenate([stratum * places + exit_place, entry_key]), return_inverse=True
    )
    entry_slot = slot[len(time) :][stratum] if entry is None else slot[len(time) :]
    return tabulate(slot[: len(time)], entry_slot, keys // places), together


class TwoArms(NamedTuple):
    """The risk sets of two arms, the number at risk standing for person-time."""

    sets: RateCells
    stratum: Array
    strata: int

    def take(self, strata: Array) -> TwoArms:
        rows = strata[self.stratum]
        renumbered = (np.cumsum(strata) - 1)[self.stratum[rows]]
        return TwoArms(self.sets.take(rows), renumbered, int(strata.sum()))

    def by_stratum(self, values: Array) -> Array:
        return np.bincount(self.stratum, values, self.strata)

    def tables(self) -> Cells:
        a, n1, c, n0 = self.sets
        return Cells(a, n1 - a, c, n0 - c)


def two_arms(sets: RiskSets, arm: int, reference: int, strata: int) -> TwoArms:
    """Keep the event times at which the two arms can be compared."""
    events, at_risk, stratum = sets
    cells = RateCells(events[:, arm], at_risk[:, arm], events[:, reference], at_risk[:, reference])
    rows = rates.has_both_arms_and_an_event(cells)
    return TwoArms(cells.take(rows), stratum[rows], strata)


def has_comparison(cells: TwoArms) -> Array:
    """Mark the strata with an event while both arms were at risk."""
    return np.bincount(cells.stratum, minlength=cells.strata) > 0


def _with_stratum_weights(estimate: Estimate, cells: TwoArms) -> Estimate:
    return estimate._replace(weights=cells.by_stratum(estimate.weights))


def mantel_haenszel(cells: TwoArms) -> Estimate:
    """The Mantel-Haenszel rate ratio over risk sets (Clayton and Hills 1993, chapter 15)."""
    return _with_stratum_weights(rates.mantel_haenszel_ratio(cells.sets), cells)


def cox(cells: TwoArms) -> Estimate:
    """Cox's (1972) partial likelihood estimate, with Breslow's (1974) handling of ties."""
    return _with_stratum_weights(rates.maximum_likelihood(cells.sets), cells)


def peto(cells: TwoArms) -> Estimate:
    """exp((O - E) / V), of Yusuf, Peto et al. (1985)."""
    estimate = odds_ratio.peto(cells.tables())
    if not estimate.weights.any():
        raise Undefined("no one outlived any event time at which both arms were at risk")
    return _with_stratum_weights(estimate, cells)


def logrank_test(cells: TwoArms, alternative: Alternative, correction: bool) -> Statistic:
    """The Mantel-Haenszel test over risk sets."""
    return association.cmh_test(cells.tables(), alternative, correction)


def effects(cells: TwoArms) -> Effects:
    """Each stratum's Mantel-Haenszel log hazard ratio; NaN where that is not finite."""
    r, s, v = map(cells.by_stratum, rates.ratio_terms(cells.sets))
    finite = r * s > 0
    return Effects(r / s, np.where(finite, np.log(r / s), np.nan), v / (r * s), log=True)


def one_step_effects(cells: TwoArms) -> Effects:
    """Each stratum's (O - E) / V, which is finite even where one arm has no events."""
    excess, variance = map(cells.by_stratum, null_moments(cells.tables()))
    excess, variance = excess[variance > 0], variance[variance > 0]
    return Effects(np.exp(excess / variance), excess / variance, 1 / variance, log=True)


def homogeneity(cells: TwoArms) -> Statistic:
    """The sum of the strata's log-rank chi-squares, less that of their total."""
    return pooling.wald_homogeneity(one_step_effects(cells))


def gail_simon(cells: TwoArms) -> Statistic:
    """Gail and Simon's test on the strata's log-rank z statistics."""
    return pooling.gail_simon(one_step_effects(cells))
