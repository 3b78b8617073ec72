"""Fitting a measure to strata: one contrast for each level against the reference."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..._data.standards.matching import FROM_DATA, INTERNAL, Merge, Standard
from ..._stats.inference import Array
from ..._stats.pooled.joint import fit as fit_all_levels
from ..._warnings import gathering_notes, warn
from .. import arguments
from ..uncertainty.few_events import Evidence
from ..uncertainty.methods import Method, attempt
from .contrast import Contrast
from .measures import Measure
from .strata import Strata, WeighableStrata


class Pooled(NamedTuple):
    """A fitted measure, and the `strata` that it was fitted to."""

    strata: Any
    measure: Measure
    method: str
    standard: str
    contrasts: tuple[Contrast, ...]
    covariance: Array | None = None  # of the log ratios, if they were fitted jointly
    per: float = 1.0  # what differences of risks are multiplied by, once they are computed

    @property
    def estimator(self) -> Method:
        return self.measure.estimators[self.method]


def _in_all_strata(strata: WeighableStrata) -> WeighableStrata:
    """Give a subgroup the strata that it lacks, as the standard of all rows weights them too."""
    whole = strata.layout.whole
    if whole is None or len(whole.layout.strata) == len(strata.layout.strata):
        return strata
    labels = whole.layout.strata
    return strata.merged(Merge(labels, labels.get_indexer(strata.layout.strata)))


def _standard(strata: WeighableStrata, standard: Any, measure: Measure, level: int) -> Standard:
    def internal(name: str) -> Standard:
        source = strata.layout.whole or strata
        sizes, who = source.standard_sizes(measure)
        if name == "total":
            return Standard(
                sizes.sum(axis=1),
                strata.layout.title_of(f"the total {who}", f"the subgroup's own {who}"),
            )
        column = level if name == "exposed" else strata.reference
        return Standard(sizes[:, column], strata.layout.title_of(f"the {name} {who}"))

    if isinstance(standard, str) and standard in FROM_DATA:
        if not (own := internal(standard)).shares.any():
            return own  # no fault of the caller's, so the estimate is left undefined
    return strata.layout.population(standard, internal)


def standards_for(
    strata: Strata, measure: Measure, method: str, standard: Any
) -> tuple[Strata, list[Standard | None]]:
    """Return each level's standard if the method has one, and the counts in its strata."""
    levels = strata.levels()
    if method != "standardized":
        if not (isinstance(standard, str) and standard == "total"):
            raise ValueError(f"standard= needs method='standardized', not method={method!r}.")
        return strata, [None] * len(levels)
    strata, standard = strata.for_standard(standard)
    assert isinstance(strata, WeighableStrata)
    strata = _in_all_strata(strata)
    if isinstance(standard, str) and standard in INTERNAL:
        whole = strata.layout.whole
        if whole is not None and np.array_equal(whole.tallies().second, strata.tallies().second):
            strata = strata.as_own_standard()
        return strata, [_standard(strata, standard, measure, level) for level in levels]
    outside = _standard(strata, standard, measure, levels[0])
    return strata if outside.merge is None else strata.merged(outside.merge), [outside] * len(
        levels
    )


def _fit_jointly(strata: Any, measure: Measure, method: str, contrasts: list[Contrast]) -> Array:
    events, sizes = strata.for_likelihood(measure)
    count, moments = len(contrasts), measure.likelihoods[method]
    logs, covariance = attempt(
        f"The {measure.label}",
        lambda: fit_all_levels(events, sizes, strata.reference, moments),
        (np.full(count, np.nan), np.full((count, count), np.nan)),
    )
    for contrast, log, variance in zip(contrasts, logs, np.diag(covariance), strict=True):
        with gathering_notes(silent=True):
            contrast.fit(measure.estimators["mh"])  # for the strata's weights
        contrast.estimate = contrast.estimate._replace(value=np.exp(log), se=np.sqrt(variance))
        if np.isnan(log) and not np.isnan(logs).all():
            warn(
                f"The {measure.label}{contrast.name} is undefined: no stratum informs it.",
                kind="undefined",
            )
    return covariance


def _withhold_false_certainty(strata: Any, level: int, contrast: Contrast) -> None:
    """A difference's Wald variance has no part for a small group in which nothing happened."""
    events, sizes = (x[:, [level, strata.reference]].sum(axis=0) for x in strata.events_among())
    with np.errstate(all="ignore"):
        is_silent = Evidence.of(events[:, None], sizes[:, None], contrast.measure.of).is_silent
        is_coarse = 1 / sizes > contrast.estimate.se
    if (is_silent[:, 0] & is_coarse).any():
        contrast.estimate = contrast.estimate._replace(se=np.nan)
        warn(
            f"The {contrast.measure.label}{contrast.name} has no standard error by this method, as "
            "the outcome does not vary in a small group.",
            "The default, method='mh', has limits and a test for that.",
        )


def pool(
    strata: Strata,
    measure: Measure,
    method: str,
    standard: Any = "total",
    zero_correction: float = 0.5,
    joint: bool = False,
) -> Pooled:
    """Check the arguments of `fit`, and estimate each level's contrast."""
    method = arguments.choice(method, measure.estimators, "method", f"for the {measure.label}")
    arguments.not_negative(zero_correction, "zero_correction")
    if arguments.flag(joint, "joint") and method not in measure.likelihoods:
        able = " or ".join(f"method={name!r}" for name in measure.likelihoods)
        raise ValueError(f"joint=True needs {able or 'a ratio fitted by a likelihood'}.")
    joint = joint and len(strata.levels()) > 1
    strata, standards = standards_for(strata, measure, method, standard)
    # A group's own controls cancel from the odds ratio, but those of all rows do not.
    name = standard if isinstance(standard, str) and strata.layout.whole is None else ""
    levels, contrasts = strata.levels(), []
    for level, own in zip(levels, standards, strict=True):
        cells, title = strata.cells(level), f" for {strata.level(level)}" if len(levels) > 1 else ""
        sizes, shares = strata.stratum_sizes(cells), None if own is None else own.shares
        contrasts.append(Contrast(measure, cells, title, sizes, zero_correction, shares, name))
        if not joint:
            contrasts[-1].fit(
                measure.estimators[method], strata.layout.sharing_advice() if own else ""
            )
        if not measure.is_ratio and measure.of != "mean" and method != "mh":
            _withhold_false_certainty(strata, level, contrasts[-1])
    covariance = _fit_jointly(strata, measure, method, contrasts) if joint else None
    title = standards[0].title if standards[0] else ""
    return Pooled(strata, measure, method, title, tuple(contrasts), covariance)
