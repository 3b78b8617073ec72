"""Fitting the models of a regression, and labelling what they give."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...._data.rows.design import Drawn
from ...._report import formatting
from ...._report.findings import Methods
from ...._stats.contrasts import Joint
from ...._stats.inference import Array
from ...._stats.standardized import margins, small_groups
from ...._stats.standardized.margins import Margins
from ...._stats.standardized.weighting import Units
from ...._stats.survey import Sampling
from ...._warnings import caveat, warn
from ...results.base import named_rows
from ...results.standardized import Design, Standardized
from ...uncertainty import survey
from . import crowding, overlap
from .rate_variance import variance_of_rates
from .subjects import Problem, Subjects
from .working_models import Choices, Models, fit_weighting

METHODS = {
    "outcome": "an outcome model",
    "ipw": "inverse probability weighting",
    "doubly_robust": "a doubly robust method",
}
_SEPARATION = (
    "The outcome model shows separation: the covariates predict some outcomes perfectly, so the "
    "limits may be too narrow.",
    "Use fewer or coarser covariates.",
)


def _trimmed(models: Models, trim: float) -> Units:
    """Crump et al. (2009): leave out those for whom some level is too unlikely."""
    units, first = models.units, fit_weighting(models.units, models.design, True)
    assert first is not None
    kept, standard = first.propensity.chance.min(axis=1) >= trim, units.weight * units.target(first)
    if not units.totals(kept).all() or not standard @ kept:
        raise ValueError(f"trim={trim:g} leaves a level or the standard with no one. Trim less.")
    lost = formatting.counted(
        round(models.subjects @ (units.is_analysed & ~kept), 2), "observation"
    )
    if units.weight @ ~units.is_analysed:
        lost += f" and {np.average(~kept, weights=standard):.1%} of the standard population"
    caveat(
        f"Trimming at a propensity of {trim:g} left out {lost}. The models were refitted, and the "
        "estimates are about the rest.",
        kind="trimming",
    )
    return replace(units, is_kept=kept)


def _replicate(models: Models, weights: Array) -> Array:
    """Return the estimates under a replicate's weights, or NaN where it cannot give them."""
    units = models.units.reweighted(models.subjects[: len(weights)] * weights)
    undefined = np.full(units.levels, np.nan)
    if not units.totals().all():
        return undefined
    try:
        again = models.fitted_to(units, checks_overlap=False)
    except ValueError:
        return undefined
    is_silent = overlap.unsupported_levels(again)
    return np.where(is_silent, np.nan, again.standardize().value)


def _under_design(
    data: Subjects, models: Models, drawn: Drawn, averaged: Margins, joint: Joint, constant: Array
) -> Design:
    units, plan, is_unknown = models.units, drawn.plan, np.isnan(joint.value + joint.variance())
    assert data.drawn is not None
    if drawn.replicates is not None:
        others = np.array([_replicate(models, weights) for weights in drawn.replicates.T])
        sampling = survey.replicated(plan, np.where(is_unknown, np.nan, averaged.value), others)
    else:
        weighted = averaged.influence.T * units.copies[units.sampled]
        totals = [np.bincount(drawn.cluster, x, len(plan.copies)) for x in weighted]
        held = np.bincount(data.drawn.cluster, minlength=len(plan.copies))[:, None]
        sampling = survey.linearized(plan, np.column_stack(totals), lambda: held)
    domain = survey.Domain.of(data.drawn, data.rows.level, units.levels)
    sampling.deviations[:, constant] = 0.0
    sampling.deviations[:, is_unknown | domain.is_alone] = np.nan
    domain.warn(plan, data.layout)
    counts = models.subjects * units.is_kept * units.is_analysed * units.size
    events, sizes = (np.bincount(units.level, counts * x).round(9) for x in (units.response, 1))
    return Design(sampling, events, sizes, domain.df)


def estimate(data: Subjects, problem: Problem, choices: Choices) -> tuple[Standardized, Models]:
    """Return each level's standardized figure, and the models behind it."""
    (units, design, drawn, title), kind = problem, data.rows.kind
    index, variance = data.layout.exposure.values, choices.variance
    # Centred, a mean of 1e9 costs the linear model no digits.
    origin = float(data.rows.response.mean()) if kind == "mean" else 0.0
    units, subjects = replace(units, response=units.response - origin), units.copies.copy()
    if drawn is not None:
        subjects[units.sampled] /= drawn.weights
    models = Models(units, design, None, None, choices, subjects, kind)
    if choices.trim is not None:
        units = _trimmed(models, choices.trim)
        if data.layout.subgroup is None:
            title = title.replace("the whole sample", "the trimmed sample")
        else:
            title += ", trimmed by the subgroup's own propensity"
    limits, models = margins.constant_levels(units, kind), models.fitted_to(units)
    constant, outcome, weighting = ~np.isnan(limits), models.outcome, models.weighting
    # A level whose outcome does not vary separates too, and has its own warning.
    if outcome is not None and outcome.fit.separated and not constant.any():
        warn(*_SEPARATION)
    hat = crowding.leverages_if_crowded(models, drawn) if kind == "mean" else None
    averaged = models.standardize(hat)
    deviations = averaged.influence * np.sqrt(units.copies[units.sampled])[:, None]
    sandwich = deviations.T @ deviations
    if variance is None and kind == "rate" and drawn is None:
        variance = variance_of_rates(units, design, sandwich, averaged.poisson)
    if hat is None and variance != "poisson":
        crowding.warn_if_crowded(models, drawn)
    joint = Joint(averaged.value, averaged.poisson if variance == "poisson" else sandwich)
    if kind == "mean":
        joint = joint.without_rounding(units.response[units.is_analysed])
    joint = overlap.without_unsupported(data, joint, models)
    # The fit only approaches such a level's 0 or 1.
    constant &= ~np.isnan(joint.value)
    joint, step = joint.fixed_at(constant, limits, 0.0), averaged.step
    if constant.any():
        step = np.where(constant, margins.weighting_step(units, weighting), step)
        tell = warn if design.outcome[0].names else caveat
        tell(
            f"The outcome does not vary at {named_rows(index, constant)}, so its standard error "
            "there is 0."
        )

    errors = "Poisson" if variance == "poisson" else "sandwich" if hat is None else "sandwich (HC2)"
    methods = Methods(
        approach=METHODS[choices.method] + " within each level" * choices.by_group,
        standard=title,
        details=(("Variance", errors),),
    )
    small = small_groups.from_variance(kind, joint.value + origin, joint.variance(), step)
    totals = units.totals(units.response), units.totals()
    found = Standardized(
        kind, index, joint, small, *totals, methods, origin, choices.per, data.words
    )
    if drawn is not None:
        sampled = _under_design(data, models, drawn, averaged, joint, constant)
        return found.under(sampled, drawn.plan.words), models
    if variance != "poisson" and not units.is_analysed[units.sampled].all():
        found = replace(found, shared=Sampling(deviations * ~constant, np.inf))
    return found, models
