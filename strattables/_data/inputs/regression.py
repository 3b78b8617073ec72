"""Reading the rows that regression models are fitted to."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np

from ..formulas import terms
from ..formulas.parsing import Formula, one_line, split
from ..rows.sample import Sample
from ..values.dtypes import Array
from . import groups
from .counts import Outcome, require_groups
from .covariates import factor_codes


class Responses(NamedTuple):
    """Each row's mean `response` over its `size`, how many `copies` there are, and its `level`.

    A row of counted subjects stands twice, for its events and for its non-events, so `source`
    gives each one's position in the covariates.
    """

    kind: Literal["risk", "rate", "mean"]
    response: Array
    size: Array
    copies: Array
    level: Array
    source: Array


class Terms(NamedTuple):
    """The terms of the outcome model, and of the propensity model if they were given."""

    outcome: list[terms.Term]
    propensity: list[terms.Term] | None

    def codes(self) -> list[str]:
        return factor_codes(self.outcome, self.propensity or [])


def model_terms(formula: Formula, propensity: str | None) -> Terms:
    """Expand both regression formulas."""
    if propensity is not None and not isinstance(propensity, str):
        raise TypeError(
            "propensity= takes the covariates of that model as text, such as 'age + sex'."
        )
    outcome = terms.model_terms(formula.right)
    return Terms(outcome, None if propensity is None else _propensity_terms(propensity, formula))


def _propensity_terms(text: str, formula: Formula) -> list[terms.Term]:
    *left, right = split(one_line(text), {"~"})
    if left not in ([], [""], [formula.exposure]):
        raise ValueError(
            f"propensity= models the exposure, {formula.exposure}. Give only its covariates: "
            f"{right!r}."
        )
    return terms.model_terms(right)


def _kind(sample: Sample) -> Literal["risk", "rate", "mean"]:
    kind = groups.kind_of(sample)
    if kind == "distribution":
        assert sample.outcome is not None
        levels = sample.outcome.levels
        raise ValueError(
            f"The outcome {levels.name!r} must be binary or numeric, but has the values "
            f"{levels.listing()}. Pick one, as in "
            f"I({levels.code} == {levels.values.tolist()[0]!r})."
        )
    return kind


def outcome_values(sample: Sample) -> tuple[Array, Outcome, str]:
    """Return a binary or numeric outcome as numbers, with its name and its kind."""
    if (kind := _kind(sample)) == "mean":
        return sample.numbers["outcome"].values, Outcome(sample.numbers["outcome"].name), kind
    events, _, outcome = groups.events_and_sizes(sample, kind)
    return events, outcome, kind


def outcome_rows(sample: Sample) -> tuple[Responses, Outcome]:
    """Return the outcome and exposure of each complete row."""
    require_groups(sample)
    kind, count = _kind(sample), len(sample.stratum)
    copies = np.ones(count) if sample.weights is None else sample.weights.copy()
    source, size = np.arange(count), np.ones(count)
    if kind == "mean":
        response = sample.numbers["outcome"].values.copy()
        outcome = Outcome(sample.numbers["outcome"].name)
    else:
        events, size, outcome = groups.events_and_sizes(sample, kind)
        response, size = np.divide(events, size, out=np.zeros(count), where=size > 0), size.copy()
        if sample.numbers.keys() & {"trials", "non_events"}:
            source = np.tile(source, 2)
            copies = np.concatenate([copies * events, copies * (size - events)])
            response, size = np.repeat([1.0, 0.0], count), np.ones(2 * count)
    rows = Responses(kind, response, size, copies, sample.exposure.codes[source], source)
    if not (present := np.bincount(rows.level, size * copies, sample.shape[1]) > 0).all():
        levels = sample.exposure.levels
        raise ValueError(
            f"No one has the level {levels.values[~present].tolist()[0]!r} of {levels.name!r}. "
            "Leave it out with subset=."
        )
    return rows, outcome
