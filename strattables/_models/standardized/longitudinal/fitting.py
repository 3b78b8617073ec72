"""The three methods, from visits and plans to labelled estimates."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...._data.inputs.covariates import Block
from ...._data.inputs.history import first_columns
from ...._data.inputs.visits import without_current
from ...._data.rows.factors import Levels
from ...._data.values.dtypes import Array
from ...._stats.inference import Undefined
from ...._stats.standardized import longitudinal
from ...._stats.standardized.linear import Matrix, basis
from ...._stats.standardized.longitudinal import Chances, Influenced, Mean, Panel, Weights
from ...._warnings import caveat, named, note, warn
from ...uncertainty.methods import attempt, named_rows, warn_undefined
from ..coefficients import is_crowded, matrix, warn_of_crowding
from .visits import Visits

_FEWEST_IN_EFFECT, _MOST_SHARE = 10, 0.1
_STOPS_SHORT = 1e-6  # a logistic fit under separation stops nearer than this to 0 or 1


class Fitted(NamedTuple):
    """The mean under each plan at each horizon, and what else a method gives."""

    means: list[Mean]
    coefficients: tuple[list[str], Influenced] | None = None
    weights: Array | None = None


def read_plans(plans: Any, treatment: Levels, base: int, periods: int) -> dict[Any, Array]:
    """Return each plan as 1 where it treats."""
    if plans is None:
        return {"never": np.zeros(periods), "always": np.ones(periods)}
    if not isinstance(plans, Mapping) or not plans:
        raise TypeError("plans= takes a dict from a name to a treatment for each period.")
    # With codes 1 and 2, say, a 1 could mean treated or untreated.
    found, takes_flags = {}, treatment.find(0) is None and treatment.find(1) is None
    for name, plan in plans.items():
        if isinstance(plan, str) or np.ndim(plan) != 1 or len(plan) != periods:
            raise ValueError(
                f"The plan {name!r} needs one treatment for each of {periods} periods."
            )
        places = [treatment.find(x) for x in plan]
        if None in places and not (takes_flags and all(x in (0, 1) for x in plan)):
            raise ValueError(
                f"The plan {name!r} must hold {'0 and 1, or ' * takes_flags}the values of "
                f"{treatment.name}: {treatment.listing()}."
            )
        found[name] = np.array(plan if None in places else np.array(places) != base, dtype=float)
    return found


def _undefined(panel: Panel) -> Mean:
    return Mean(np.nan, panel.copies * np.nan, np.nan)


def _with_treatment(block: Block, treated: Array) -> Matrix:
    return matrix(block)._replace(dense=np.vstack([treated, block.dense.T]).T)


def _followers(panel: Panel, plans: Mapping[Any, Array], weights: Array) -> Array:
    """Return Kish's effective number who follow each plan to each horizon."""
    sizes, copies = [], panel.copies[panel.subject]
    for plan in plans.values():
        own = weights * panel.follows(plan) * panel.is_seen()
        sums, squares = (
            np.bincount(panel.period, copies * x)[panel.horizons()] for x in (own, own**2)
        )
        sizes.append(np.nan_to_num(sums**2 / squares))
    return np.array(sizes)


def g_formula(data: Visits, panel: Panel, plans: Mapping[Any, Array], pooled: bool) -> Fitted:
    """Iterate the expectations under each plan."""
    if pooled:
        raise ValueError(
            "Each period's regression predicts the next one's, so the g-formula cannot pool them. "
            "pooled=True is for the treatment's model in 'ipw' and 'g_estimation'."
        )
    terms, family, found = data.prepared.terms.outcome, data.prepared.kind, []
    block = data.block(terms)
    observed, undefined = _with_treatment(block, panel.treated), _undefined(panel)
    for name, plan in plans.items():
        planned = _with_treatment(data.block(terms, plan, block.origin), plan[panel.period])
        for horizon in panel.horizons():
            compute = partial(
                longitudinal.iterated_expectation, panel, observed, planned, family, horizon
            )
            found.append(
                attempt(
                    f"The mean under {named(str(name), 'plan')}",
                    compute,
                    undefined,
                    "Use fewer terms.",
                )
            )
    sizes = _followers(panel, plans, np.ones(len(panel.period)))
    if (unfollowed := sizes[:, -1] == 0).any():
        names = named_rows(pd.Index(list(plans), name="plan", tupleize_cols=False), unfollowed)
        warn(f"No one follows {names} to the end, so that estimate rests on the models alone.")
    return Fitted(found)


def _chances(panel: Panel, before: Matrix, after: Matrix, pooled: bool) -> tuple[Chances, Chances]:
    """Model the treatment on the history before it, and staying on the history with it."""
    everywhere = np.ones(len(panel.period), bool)
    may_leave = (
        ~((panel.outcome == 1) | (panel.period == panel.periods - 1))
        if panel.is_survival
        else everywhere
    )
    return (
        Chances(panel, before, panel.treated == 1, everywhere, pooled),
        Chances(panel, after, panel.is_followed, may_leave, pooled),
    )


def _weights(data: Visits, panel: Panel, pooled: bool) -> Weights:
    terms, current = data.prepared.terms, data.prepared.current
    before = after = data.block(terms.propensity or [])
    if terms.outcome != terms.propensity == without_current(terms.outcome, current):
        after = data.block(terms.outcome)
    designs = matrix(before), _with_treatment(after, panel.treated)
    return Weights(panel, *_chances(panel, *designs, pooled))


def _stabilizers(data: Visits) -> tuple[list[str], list[str]]:
    """Return the propensity's terms that read the treatment alone, and their baseline columns."""
    prepared, reads = data.prepared, data.prepared.history.reads
    used = " ".join(code for term in prepared.terms.propensity or [] for code in term)
    calls = [
        x
        for x in prepared.calls
        if repr(x) in used and reads(x) <= {prepared.treatment, *first_columns(x)}
    ]
    return calls, sorted({name for call in calls for name in reads(call)} - {prepared.treatment})


def weighting(data: Visits, panel: Panel, plans: Mapping[Any, Array], pooled: bool) -> Fitted:
    """Weight those who follow each plan, and fit the marginal structural model."""
    weights, (calls, baseline) = _weights(data, panel, pooled), _stabilizers(data)
    means = [x for plan in plans.values() for x in longitudinal.weighted_means(weights, plan)]
    sizes, labels = (
        _followers(panel, plans, weights.of_rows()),
        pd.Index(list(plans), name="plan", tupleize_cols=False),
    )
    is_undefined = np.isnan([x.value for x in means]).reshape(sizes.shape)[:, -1]
    warn_undefined(
        labels, is_undefined, "mean", "no one follows that plan to the end", "Try the g-formula."
    )

    past = np.array([data.column(call) for call in calls]).reshape(len(calls), len(panel.period))
    designs = Matrix(past.T), Matrix(np.vstack([panel.treated, past]).T)
    stabilized = weights._replace(numerators=_chances(panel, *designs, pooled))
    own = stabilized.of_rows()
    final = own * panel.copies[panel.subject] * panel.is_seen()
    largest = own[panel.is_seen()].max()
    is_extreme = largest > max(20, _MOST_SHARE * final.sum() / len(panel.horizons()))
    if (few := (sizes[:, -1] < _FEWEST_IN_EFFECT) & ~is_undefined).any():
        warn(
            f"Once weighted, fewer than {_FEWEST_IN_EFFECT} subjects follow "
            f"{named_rows(labels, few)} in effect, so the limits may be too narrow.",
            "Try the g-formula.",
        )
    if is_extreme:
        warn(
            f"The weights are extreme (stabilized, up to {largest:.3g}), so a few subjects "
            "decide the result and the limits may be too narrow.",
            "Try the g-formula, or plans that more subjects follow.",
        )
    first = panel.rows(0)
    columns = [
        panel.running(panel.treated),
        *(data.column(x)[first][panel.subject] for x in baseline),
    ]
    model = longitudinal.structural_model(stabilized, np.array(columns).T, data.prepared.kind)
    intercepts = (
        [f"Intercept[{x}]" for x in data.prepared.periods] if panel.is_survival else ["Intercept"]
    )
    names = [f"total({data.prepared.treatment})", *baseline, *intercepts]
    return Fitted(means, (names, model), own)


def g_estimation(data: Visits, panel: Panel, plans: Mapping[Any, Array], pooled: bool) -> Fitted:
    """Estimate each period's effect, and add them up under each plan."""
    if panel.is_survival:
        raise ValueError(
            "g-estimation here is for an outcome at the end. Use 'g_formula' or 'ipw'."
        )
    terms = without_current(data.prepared.terms.outcome, data.prepared.current)
    if terms != data.prepared.terms.outcome:
        note("Each period has one effect for all, so terms that hold its treatment went unused.")
    weights, design = _weights(data, panel, pooled), matrix(data.block(terms))
    nothing = _undefined(panel)
    effects, means = attempt(
        "The g-estimate",
        lambda: longitudinal.g_estimation(weights, design, list(plans.values())),
        (longitudinal.stacked([nothing] * panel.periods), [nothing] * len(plans)),
    )
    names = [f"{data.prepared.treatment}[{period}]" for period in data.prepared.periods]
    return Fitted(means, (names, effects))


def warn_if_crowded(data: Visits, method: str) -> None:
    """Each period's models have only the subjects who are still there."""
    outcome, propensity = data.prepared.terms
    terms = [] if method == "ipw" else [outcome]
    terms += [] if method == "g_formula" else [propensity or []]
    panel, last = data.panel, data.panel.rows(data.panel.periods - 1)
    weights = panel.copies[panel.subject[last]]
    if not is_crowded(max(1 + data.covariates.width(x) for x in terms), weights.sum()):
        return
    rank = max(basis(matrix(data.block(x)).take(last), weights).rank for x in terms)
    if is_crowded(rank, weights.sum()):
        warn_of_crowding(rank, weights.sum(), "Use fewer or coarser covariates.")


def _is_at_bound(means: list[Mean], tolerance: float) -> Array:
    values = np.array([mean.value for mean in means])
    return np.minimum(np.abs(values), np.abs(1 - values)) < tolerance


def settled_at_bounds(
    data: Visits, panel: Panel, plans: Mapping[Any, Array], means: list[Mean], index: pd.Index
) -> list[Mean]:
    """Make exact the risks of 0 or 1 that a fit only approaches.

    The fit then says nothing of their precision, which is that of the plan's weighted followers.
    """
    if not (is_bound := _is_at_bound(means, _STOPS_SHORT)).any():
        return means
    try:
        weights = _weights(data, panel, pooled=False)
        followed = [
            x for plan in plans.values() for x in longitudinal.weighted_means(weights, plan)
        ]
    except Undefined:
        followed = [_undefined(panel)] * len(means)
    is_constant = is_bound & _is_at_bound(followed, 1e-13)
    is_unseen = is_bound & np.isnan([mean.value for mean in followed])
    if is_constant.any():
        # Many plans have no event in their first periods.
        tell = warn if is_constant.reshape(len(plans), -1)[:, -1].any() else caveat
        tell(
            f"The outcome does not vary under {named_rows(index, is_constant)}, so its standard "
            "error there is 0."
        )
    return [
        Mean(float(round(mean.value)), 0 * own.influence, own.step) if is_settled else mean
        for mean, own, is_settled in zip(means, followed, is_constant | is_unseen, strict=True)
    ]
