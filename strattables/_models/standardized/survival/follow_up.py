"""What `SurvivalStandardization` holds: each subject's times."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...._data.inputs.counts import layout, require_groups, row_events
from ...._data.inputs.times import row_times
from ...._data.rows.sample import Sample
from ...._stats.inference import Array
from ...._stats.risk_spans import Spans
from ...._stats.standardized import survival
from ...._stats.standardized.survival import Steps
from ...._stats.standardized.weighted_survival import WeightedCurves
from ...._stats.ties import tie_tolerance
from ...data import Data
from ...uncertainty.sampling import Sampling
from ...uncertainty.survey import with_survey


@dataclass(frozen=True, eq=False)
class FollowUp(Data):
    """Each subject's times, and the subjects in each arm and stratum."""

    time_name: str
    exit: Array
    entry: Array | None
    event: Array
    arm: Array
    stratum: Array
    sampling: Sampling
    sizes: Array

    def steps(self, arm: int, stratum: Array, weights: Array) -> Steps:
        rows = (self.arm == arm) & (weights > 0)
        entry = None if self.entry is None else self.entry[rows]
        return survival.steps(
            self.exit[rows], entry, self.event[rows], stratum[rows], weights[rows]
        )

    @property
    def start(self) -> float:
        """Time 0, unless someone has left by then."""
        return (
            0.0 if self.entry is None or self.exit.min() > 0 else min(float(self.entry.min()), 0.0)
        )

    def weighted_curves(self, shares: Array) -> WeightedCurves:
        spans = Spans.of(self.exit, self.entry, self.event, self.stratum, self.arm, len(self.sizes))
        return WeightedCurves(spans, self.stratum, shares)

    def openings(self, strata: int) -> Array:
        """Return, arms x strata, when the first subject enters; minus infinity if none is late."""
        first = np.full((len(self.sizes), strata), np.inf)
        if self.entry is not None:
            rows = self.sampling.weights > 0
            np.minimum.at(first, (self.arm[rows], self.stratum[rows]), self.entry[rows])
        return np.where(first < np.inf, first, -np.inf)


def tabulate(sample: Sample) -> FollowUp:
    """Keep the subjects."""
    if sample.formula.exposures:
        require_groups(sample)
    (events, outcome), time = row_events(sample), sample.numbers["time"]
    exits, entries = row_times(sample, tie_tolerance(time.values))
    labels = with_survey(layout(sample, outcome), sample, "hazard", events, 1.0)
    times = exits.copy(), None if entries is None else entries.copy()
    codes = sample.exposure.codes, sample.stratum
    return FollowUp(
        labels, time.name, *times, events, *codes, Sampling.of(sample), sample.total().T
    )
