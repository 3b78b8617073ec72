"""Fitting a model in each subgroup, where one that fails leaves the others standing."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from ..._warnings import holding_warnings, warn
from .division import Division, each_named
from .results_set import ResultsSet, Subgroups


def fit_each(
    fit_whole: Callable[[], Any],
    fit_part: Callable[[Any, Any], Any],
    parts: Sequence[Any],
    division: Division,
) -> ResultsSet:
    """Fit all rows first, so that a wrong argument is an error and not a row of NaN."""
    with holding_warnings() as general:
        overall = fit_whole()
    for message in general:
        warn(message.fact, message.advice)
    members = each_named(lambda part: fit_part(part, overall), parts, division.words(), general)
    return ResultsSet(Subgroups(zip(division.keys, members, strict=True), overall, division))
