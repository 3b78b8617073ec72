"""What a regression's rows can and cannot support."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...._data.inputs.covariates import Design
from ...._data.rows.design import Drawn
from ...._stats.contrasts import Joint
from ...._stats.inference import Array
from ...._stats.standardized import margins
from ...._stats.standardized.weighting import Units
from ...._warnings import note, warn
from ...results import named_rows, warn_undefined
from ..matrices import is_crowded, matrix, warn_of_crowding
from .subjects import Subjects
from .working_models import Models

# A row's weight at a level, relative to that level's average, beyond which it has no like there.
_THIN_OVERLAP, _NO_OVERLAP = 100.0, 1e6
# A share of the standard, and a number of rows' worth of it that chance alone hardly gives.
_BEYOND_RANGE, _BEYOND_BY_CHANCE = 0.05, 8
_STRATIFIED = {"risk": "StratifiedTable", "rate": "StratifiedRates", "mean": "StratifiedMeans"}


def variance_of_rates(units: Units, design: Design, sandwich: Array, poisson: Array) -> str:
    """Tell from the rows whether they are the cells of a table or sampled subjects."""
    own = units.is_analysed & (units.copies > 0)
    covariates = np.column_stack(
        [x for block in (design.propensity, design.outcome[0]) for x in block[:2] if x is not None]
    )[own]
    pattern = pd.factorize(
        pd.util.hash_pandas_object(pd.DataFrame(covariates).assign(one=1), index=False)
    )[0]
    cells = len(np.unique(pattern * units.levels + units.level[own]))
    # In a table each level has at most one row for a pattern, and other levels share it.
    is_table = (
        cells == len(pattern) and pattern.max() + 1 < 0.9 * cells and (units.copies[own] == 1).all()
    )
    rows = units.copies[own].sum()
    events = units.totals(units.response).sum() / rows
    ratios = np.diag(sandwich) / np.diag(poisson)
    matters = not (np.abs(np.log(ratios)) < 0.1).all()
    advice = "Pass variance='poisson' for cells of a table, or variance='sandwich' for subjects."
    if is_table and matters and rows > 50 and events < 20:
        warn(
            "The rows are taken as the cells of a table, with only their events random. If "
            "they are subjects, as in a matched cohort, the limits are wrong.",
            advice,
        )
    elif is_table:
        note("The rows are the cells of a table, so only their events are taken as random.")
    elif matters and events > (2 if rows < 100 else 10):
        warn(
            f"The limits take these {rows:g} rows as sampled subjects, and are wrong if they "
            "are the cells of a table.",
            advice,
        )
    return "poisson" if is_table else "sandwich"


def _subjects(models: Models) -> Array:
    return models.subjects * (models.units.is_analysed & (models.units.weight > 0))


def _crowding(models: Models, drawn: Drawn | None) -> tuple[int, float] | None:
    """Return the coefficients and observations of a model in use that has too many terms."""
    units, subjects, design = models.units, _subjects(models), models.design
    fitted = [] if models.outcome is None else [(models.outcome.basis, design.outcome[0].groups)]
    if models.weighting is not None and models.is_weighted:
        fitted.append((models.weighting.propensity.basis, design.propensity.groups))
    for basis, sets in fitted:
        sizes = [(basis.rank, float(subjects.sum()))]
        if sets is not None:
            by_level = np.array([np.bincount(sets, subjects * own) for own in units.at_level.T])
            is_mixed, count = (by_level > 0).sum(axis=0) > 1, int(basis.is_present.sum())
            # A large set at one level says little of the contrasts, and so cannot mend the others.
            others = basis.rank - count
            sizes.append((others + int(is_mixed.sum()), float(by_level[:, is_mixed].sum())))
            if _are_clustered(models, drawn, sets):
                sizes = [(others, sizes[0][1] - count)]
        if crowded := [size for size in sizes if is_crowded(*size)]:
            return crowded[0]
    return None


def _are_clustered(models: Models, drawn: Drawn | None, sets: Array) -> bool:
    """Tell whether the design's errors allow for the sets' terms, which bias no such model."""
    if drawn is None or models.is_weighted or models.kind == "risk":
        return False
    own = models.units.is_analysed
    return drawn.take(own[models.units.sampled]).nests(sets[own])


def leverages_if_crowded(models: Models, drawn: Drawn | None) -> Array | None:
    """Return the hat matrix's diagonal where HC2 mends a linear model with many terms.

    It does not if each set has an effect of its own, whose noise the sandwich then misses.
    """
    design, outcome = models.design, models.outcome
    is_additive = not models.choices.by_group and design.outcome[0] is design.outcome[-1]
    if outcome is None or models.is_weighted or drawn is not None or not is_additive:
        return None
    if _crowding(models, drawn) is None:
        return None
    note(
        "As the model has many terms for its observations, the standard errors allow for each "
        "row's leverage (HC2).",
        "If matched sets were sampled whole, make them the clusters of a design, since the errors "
        "of each level's own mean take the rows as independent.",
    )
    return margins.leverages(models.units, outcome)


def warn_if_crowded(models: Models, drawn: Drawn | None) -> None:
    """Warn of many terms, and name the model that stratifies."""
    if (size := _crowding(models, drawn)) is not None:
        warn_of_crowding(
            *size,
            f"For matched sets or other small strata use {_STRATIFIED[models.kind]}; otherwise use "
            "fewer or coarser covariates.",
        )


def _shares_of_standard(models: Models) -> Array:
    sizes = models.units.weight * models.units.target(models.weighting)
    return sizes / sizes.sum()


def _is_absent(models: Models, weights: Array) -> Array:
    """Mark the levels at which part of the standard has no one like it."""
    assert models.weighting is not None
    return (
        _shares_of_standard(models) @ (weights > _NO_OVERLAP) > 0
    ) & models.weighting.is_separated


def unsupported_levels(models: Models) -> Array:
    """Mark the levels at which the method cannot predict, or weight to, all of the standard."""
    if models.outcome is not None:
        return ~models.outcome.identified
    assert models.weighting is not None
    return _is_absent(models, models.weighting.relative())


def _warn_of_thin_overlap(data: Subjects, models: Models, supported: Array) -> None:
    assert models.weighting is not None
    units, shares, weights = models.units, _shares_of_standard(models), models.weighting.relative()
    thin = shares @ (weights > _THIN_OVERLAP)
    is_thin = _is_absent(models, weights) | (thin > 0.01)
    for level in np.flatnonzero(is_thin & supported).tolist():
        warn(
            f"Lack of overlap: {thin[level]:.1%} of the standard population has hardly "
            f"anyone like it at the level {data.level(level)}, so that estimate "
            "rests on extrapolation.",
            _remedy(data, models, "choose another standard"),
        )
    # The design effect that the propensities imply, or that of the weights as they fell.
    realized = units.weight @ models.weighting.at_own_level() ** 2 / units.totals()
    effect = np.fmax(shares @ weights, realized)
    sizes = (units.copies * units.is_kept) @ units.at_level
    if models.is_weighted and (is_heavy := (effect > 4) & (sizes < 30 * effect) & ~is_thin).any():
        warn(
            f"The weights at {named_rows(data.layout.exposure.values, is_heavy)} are so unequal "
            "that fewer than 30 subjects count in effect, so the limits may be too narrow.",
            _remedy(data, models, "choose another standard"),
        )


def _warn_of_range(data: Subjects, models: Models) -> None:
    """A logistic model of membership is smooth, and so can miss where the analysed rows end."""
    units, design = models.units, models.design
    blocks = [design.outcome[0]] if models.outcome is not None else []
    blocks += [design.propensity] if models.is_weighted else []
    shares = _shares_of_standard(models)
    share = max(margins.share_beyond_range(units, shares, matrix(block)) for block in blocks)
    if share > max(_BEYOND_RANGE, _BEYOND_BY_CHANCE / _subjects(models).sum()):
        consequence = (
            "rest on extrapolation" if models.outcome else "are biased, as no weights reach it"
        )
        warn(
            f"Lack of overlap: {share:.0%} of the standard population lies beyond the range of a "
            f"covariate in the rows analysed, so the estimates {consequence}.",
            _remedy(data, models, "choose another standard"),
        )


def _remedy(data: Subjects, models: Models, otherwise: str) -> str:
    units = models.units
    if data.layout.subgroup is not None and not units.is_analysed[units.sampled].all():
        otherwise = "pass standard='subgroup' for each subgroup's own covariates"
    return f"Restrict the data, or {otherwise}."


def without_unsupported(data: Subjects, joint: Joint, models: Models) -> Joint:
    """Set to NaN the levels on which the data are silent, and warn of those that are thin."""
    unsupported = unsupported_levels(models)
    if models.weighting is not None:
        _warn_of_thin_overlap(data, models, ~unsupported)
    if not models.units.is_analysed.all() and not unsupported.all():
        _warn_of_range(data, models)
    reason = (
        "for lack of overlap (separation), part of the standard population has no one like it "
        "at that level"
    )
    advice = _remedy(data, models, "use a simpler outcome model")
    warn_undefined(data.layout.exposure.values, unsupported, "estimate", reason, advice)
    return joint.fixed_at(unsupported, np.nan)
