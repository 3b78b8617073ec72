"""Groups whose events are too few for a variance that comes from the outcomes seen."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._report import formatting
from ..._stats.inference import Array
from ..._warnings import warn

FEWEST_EVENTS, _FEWEST_CLUSTERS = 5, 10


class Evidence(NamedTuple):
    """Which groups have few events or non-events, levels x outcomes.

    By such a variance a group with no events seems certain. It `is_silent` if it would have had
    few at the rate of all groups too, or lies in so few clusters that all may lack them by chance.
    """

    is_few: Array
    is_silent: Array

    @classmethod
    def of(cls, events: Array, sizes: Array, kind: str, clusters: Any = np.inf) -> Evidence:
        counts = {"mean": [], "rate": [events], "hazard": [events]}.get(
            kind, [events, sizes - events]
        )
        is_few = is_silent = np.zeros(events.shape, bool)
        for seen in counts:
            expected = sizes * seen.sum(axis=0) / np.maximum(sizes.sum(axis=0), 1e-300)
            is_few = is_few | ((seen < FEWEST_EVENTS) & (sizes > 0))
            is_silent = is_silent | cls.lacks(seen, expected, clusters)
        return cls(is_few, is_silent)

    @staticmethod
    def lacks(seen: Array, expected: Array, clusters: Any) -> Array:
        return (seen < 1e-9) & ((expected < FEWEST_EVENTS) | (clusters < _FEWEST_CLUSTERS))

    def warn(self, labels: pd.Index) -> None:
        """Warn of comparisons under a design. The `labels` run over levels and outcomes."""
        advice = "Merge groups, or report each one's own standardized figure with its limits."
        if (rows := (self.is_silent & self.is_few).ravel()).any():
            warn(
                f"The outcome does not vary in {formatting.named_listing(labels[rows])}, so the "
                "design gives no standard error or test for a comparison with it.",
                advice,
            )
        if (rows := (self.is_few & ~self.is_silent).ravel()).any():
            warn(
                f"With fewer than {FEWEST_EVENTS} events or non-events in "
                f"{formatting.named_listing(labels[rows])}, the design's limits and tests for a "
                "comparison cannot be trusted.",
                advice,
            )
