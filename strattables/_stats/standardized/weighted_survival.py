"""Standardized Kaplan-Meier curves of weighted subjects, and their derivatives in the weights."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..inference import Array
from ..risk_spans import Spans
from ..survey import Changes
from . import survival
from .survival import Steps


class WeightedCurves(NamedTuple):
    """Each arm's curves in the subjects' strata, which are averaged by `shares`.

    Other weights may end a curve's follow-up sooner. It then stays level, as in R's survey.
    """

    spans: Spans
    stratum: Array
    shares: Array

    def _steps(self, weights: Array) -> list[Steps]:
        spans, (events, at_risk) = self.spans, self.spans.totals(weights)
        at_risk = np.where(at_risk > 0, at_risk, 1.0)
        return [
            Steps(spans.stratum, spans.time, n, d, 0 * d)
            for n, d in zip(at_risk.T, events.T, strict=True)
        ]

    def _if_whole(self, weights: Array) -> Array:
        """Return 1 for each arm that has weight in all the standard's strata, or else NaN."""
        keys, shape = (
            self.stratum * self.spans.arms + self.spans.arm,
            (len(self.shares), self.spans.arms),
        )
        sizes = np.bincount(keys, weights, shape[0] * shape[1]).reshape(shape)
        return np.where((sizes[self.shares > 0] > 0).all(axis=0), 1.0, np.nan)

    def estimate(self, weights: Array, start: float | None, at: float) -> Array:
        """Return each arm's survival at a time or, from a `start`, its restricted mean."""
        strata, arms = len(self.shares), self._steps(weights)
        if start is None:
            values = [survival.survival_at(x, at, strata)[0] for x in arms]
        else:
            values = [survival.restricted_mean(x, start, at, strata)[0] for x in arms]
        return np.array(values) @ self.shares * self._if_whole(weights)

    def influence(self, weights: Array, start: float | None, at: float) -> Array:
        """Return each subject's influence on the `estimate` of its own arm."""
        slopes = []
        for steps in self._steps(weights):
            if start is None:
                reach = survival.survival_at(steps, at, len(self.shares))[0][steps.stratum]
                reach = reach * (steps.time <= at)
            else:
                reach = survival.area_beyond(steps, at, len(self.shares))[0]
            slopes.append(self.shares[steps.stratum] * reach * _of_log_survival(steps))
        on_events, on_risk = np.transpose(slopes, (1, 2, 0))
        return self.spans.influence(on_events, on_risk)

    def over_time(self, weights: Array, arm: int, times: Array, is_hazard: bool) -> Array:
        """Return one arm's survival, or its cumulative hazard, at rising times."""
        steps = self._steps(weights)[arm]
        curve = steps.survival()
        jumps = steps.events / steps.at_risk if is_hazard else curve - steps.previous(curve, 1.0)
        sums = np.bincount(
            np.searchsorted(times, steps.time), self.shares[steps.stratum] * jumps, len(times) + 1
        )
        return (np.cumsum(sums)[:-1] + (not is_hazard)) * self._if_whole(weights)[arm]

    def changes(self, weights: Array, arm: int, times: Array, is_hazard: bool) -> Changes:
        """Return the subjects' influence on `over_time`, as steps at their entries and exits.

        In a stratum it is a multiple of two parts: a constant, and 1 while at risk times a sum.
        """
        spans, steps, strata = self.spans, self._steps(weights)[arm], len(self.shares)
        of_hazard = np.array([1 / steps.at_risk, -steps.events / steps.at_risk**2])
        on_events, on_risk = of_hazard if is_hazard else _of_log_survival(steps)
        sums, places = steps.running(on_risk), np.searchsorted(times, steps.time)

        def at_times(values: Array, first: float) -> Array:
            jumps = np.zeros((len(times) + 1, strata))
            np.add.at(jumps, (places, steps.stratum), values - steps.previous(values, first))
            return first + np.cumsum(jumps, axis=0)[:-1]

        scale = self.shares * (
            np.ones((len(times), 1)) if is_hazard else at_times(steps.survival(), 1.0)
        )
        rows = np.flatnonzero((spans.arm == arm) & (spans.first < spans.stop))
        first, last, part = spans.first[rows], spans.stop[rows] - 1, self.stratum[rows]
        ending, ones = sums[last] + spans.event[rows] * on_events[last], np.ones(len(rows))
        return Changes(
            np.tile(rows, 4),
            places[np.concatenate([first, last, first, last])],
            np.concatenate([part, part, part + strata, part + strata]),
            np.concatenate([(on_risk - sums)[first], ending, ones, -ones]),
            np.hstack([scale, scale * at_times(sums, 0.0)]),
        )


def _of_log_survival(steps: Steps) -> Array:
    """Return the derivatives of log(1 - d / n) in d and in n. A curve that ends at 0 has none."""
    left = steps.at_risk - steps.events
    return np.array([np.where(left > 1e-12 * steps.at_risk, -1 / left, 0.0), steps.greenwood()])
