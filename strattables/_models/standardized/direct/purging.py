"""Clogg's purged rates, as estimates of the groups."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...._data.values import limits
from ...._stats.inference import Array, Undefined, correction
from ...._stats.standardized import purging
from ...._stats.uncertainty import Uncertainty
from ...._warnings import note
from ...uncertainty.methods import attempt
from ..group_counts import GroupCounts


def purged_rates(
    data: GroupCounts, standard: Any, group: int | None, zero_correction: float
) -> tuple[Array, Uncertainty, str]:
    """Return the rates with their uncertainty, and the name of their baseline."""
    table = data.table
    if table.kind not in ("risk", "distribution"):
        raise ValueError(
            f"method='purged' is for risks and distributions, not a {table.kind}. For counts "
            "of events, pass trials= in place of person_time=."
        )
    if group is None and not (isinstance(standard, str) and standard == "total"):
        raise ValueError("method='purged' takes no standard population, only standard_group=.")
    estimates = table.events[:, 0].size * (2 if table.kind == "risk" else 1)
    limits.require_at_most(
        estimates, limits.MOST_JOINT_ESTIMATES, "rates to purge", "Use method='direct'."
    )
    counts = table.events
    if table.kind == "risk":
        counts = np.stack([table.events, table.sizes - table.events], axis=2)
    # The saturated model has no finite terms for a group that lacks a stratum.
    whole = (table.sizes > 0).all(axis=1)
    baseline = whole / whole.sum() if group is None else np.eye(len(counts))[group]
    rows = np.repeat(whole, counts.shape[2])
    values, covariance = np.full(len(rows), np.nan), np.full((len(rows), len(rows)), np.nan)

    def compute() -> None:
        if not baseline[whole].any():
            raise Undefined("the baseline group has no one in some stratum")
        zeros = (counts[whole] == 0).any(axis=2, keepdims=True)
        purged = purging.partial_purge(
            counts[whole] + correction(zeros, zero_correction), baseline[whole]
        )
        values[rows], covariance[np.ix_(rows, rows)] = purged
        if zeros.any():
            note(
                f"Because of zero counts, purging adds {zero_correction:g} to "
                "the outcome counts "
                f"in {zeros.sum()} of the groups' strata."
            )

    attempt("The purged rate", compute, None)
    if table.kind == "risk":
        values, covariance = values[::2], covariance[::2, ::2]
    title = "the average group" if group is None else f"the group {data.level(group)}"
    return values, Uncertainty.of_covariance(covariance), title
