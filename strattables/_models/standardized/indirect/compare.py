"""Comparing indirectly standardized groups, which do not share a standard population."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...._report.findings import Methods
from ...._stats.contrasts import Joint
from ...._stats.inference import Array
from ...._stats.standardized.small_groups import Groups, WeightedCounts
from ...._warnings import Note, gathering_notes, keep
from ... import arguments
from ...results.base import warn_undefined
from ...results.comparison import Comparison
from ...results.standardized import Standardized

NOT_COMPARABLE = Note(
    "Each group is standardized to its own makeup, so groups can be compared only if each one's "
    "departure from the standard is the same in all strata.",
    "Check that with test_homogeneity(), or standardize directly.",
    is_caveat=True,
)


def ratios(
    data: Any, observed: Array, expected: Array, covariance: Array, methods: Methods
) -> Standardized:
    """Describe SMRs as the weighted counts that they are."""
    with np.errstate(all="ignore"):
        values, step = observed / expected, 1 / expected
        counts = WeightedCounts(values, np.fmax(np.diag(covariance), observed * step**2), step)
        crude = observed / (np.nan if data.has_expected else data.table.sizes.sum(axis=1))
    groups, index = Groups("rate", counts, counts, step, step * np.inf), data.layout.exposure.values
    joint = Joint(values, np.where(np.outer(observed, observed) == 0, 0.0, covariance))
    return Standardized(
        "rate",
        index,
        joint,
        groups,
        observed,
        expected,
        methods,
        covariates="what the expected counts allow for" if data.has_expected else None,
        contrast="ratio of SMRs",
        plain=crude,
    )


def compared(
    model: Any, data: Any, found: Standardized, reference: Any, measure: str | None, notes: Any
) -> Comparison:
    """Contrast each group with a reference group."""
    own, exposure = "difference" if found.kind == "mean" else "ratio", data.layout.exposure
    arguments.choice(
        own if measure is None else measure, [own], "measure", "after indirect standardization"
    )
    if len(exposure) < 2:
        raise ValueError(f"There is only one group ({exposure.listing()}), so nothing to compare.")
    with gathering_notes() as kept:
        keep(*notes)
        position = (
            data.layout.settled_reference()
            if reference is None
            else exposure.position(reference, "reference")
        )
        estimates = Comparison(model, data, (), found, position, own).params
        reason = "a group has no estimate, or neither has events"
        warn_undefined(estimates.index, estimates.isna().to_numpy(), own, reason)
    return Comparison(model, data, tuple(kept), found, position, own)
