"""The models of the outcome and of the exposure that one analysis rests on."""

from __future__ import annotations

from typing import NamedTuple

from ...._data.inputs import covariates
from ...._stats.inference import Array, Undefined
from ...._stats.standardized import margins
from ...._stats.standardized.glm import Family
from ...._stats.standardized.margins import Margins, OutcomeModel
from ...._stats.standardized.weighting import NoOverlap, Units, Weighting
from ...._warnings import warn
from ..coefficients import matrix


class Choices(NamedTuple):
    """The arguments of `fit`."""

    method: str
    by_group: bool
    trim: float | None
    variance: str | None
    per: float


class Models(NamedTuple):
    """The fitted models, and the units and design that they were fitted to.

    Even where it gives no weights, the `weighting` shows a lack of overlap. `subjects` are those
    that each unit stands for, whatever its weight in a design.
    """

    units: Units
    design: covariates.ModelColumns
    outcome: OutcomeModel | None
    weighting: Weighting | None
    choices: Choices
    subjects: Array
    kind: Family

    @property
    def is_weighted(self) -> bool:
        return self.choices.method != "outcome"

    def observations(self) -> Array:
        """Return how many observations each unit gives to the models."""
        return self.subjects * (self.units.is_analysed & (self.units.weight > 0))

    def standardize(self, hat: Array | None = None) -> Margins:
        return margins.standardize(self.units, self.outcome, self.weighting, self.is_weighted, hat)

    def fitted_to(self, units: Units, checks_overlap: bool = True) -> Models:
        """Fit the models. A ValueError names the one that does not converge."""
        is_needed, weighting, outcome = self.is_weighted or units.standard.is_overlap, None, None
        if is_needed or checks_overlap:
            weighting = fit_weighting(units, self.design, is_needed)
        if self.choices.method != "ipw":
            blocks, by_group = list(map(matrix, self.design.outcome)), self.choices.by_group
            try:
                outcome = margins.fit_outcome(
                    units, units.target(weighting), blocks, self.kind, by_group
                )
            except Undefined as reason:
                raise ValueError(
                    f"For the outcome, {reason}. Use fewer or coarser covariates."
                ) from None
        return self._replace(units=units, outcome=outcome, weighting=weighting)


def fit_weighting(
    units: Units, design: covariates.ModelColumns, is_needed: bool
) -> Weighting | None:
    """Fit the models behind the weights. If they only check the overlap, they may fail."""
    try:
        return Weighting.fitted(units, matrix(design.propensity))
    except NoOverlap as reason:
        fact = f"Lack of overlap: {reason} from the rows analysed, so"
        advice = "Choose another standard, such as standard='subgroup' with by=."
        if is_needed:
            raise ValueError(f"{fact} no weights reach it. {advice}") from None
        warn(f"{fact} the estimates rest on extrapolation.", advice)
        return None
    except Undefined as reason:
        if is_needed:
            raise ValueError(
                f"For the exposure, {reason}. Use fewer or coarser covariates."
            ) from None
        warn(f"Overlap could not be checked: for the exposure, {reason}.")
        return None
