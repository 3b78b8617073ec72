"""Mean outcomes under plans of treatment, with a confounder that earlier treatment has changed.

Every estimator returns influence values by subject, from its stacked estimating equations: the
covariance is their weighted sum of squares.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..inference import Array, Undefined
from . import glm
from .glm import Family
from .linear import Matrix, basis
from .small_groups import typical_step


class Panel(NamedTuple):
    """Rows in order of period. Each subject has every period up to its last.

    A row `is_followed` if its subject's next row, or else its outcome, is seen. `outcome` is the
    event of each row for survival, and is otherwise read in the last period.
    """

    subject: Array
    period: Array
    treated: Array
    outcome: Array
    is_followed: Array
    copies: Array  # by subject
    is_survival: bool

    @property
    def periods(self) -> int:
        return int(self.period[-1]) + 1

    def rows(self, period: int) -> slice:
        return slice(*np.searchsorted(self.period, [period, period + 1]).tolist())

    def by_subject(self, rows: slice | Array, values: Array) -> Array:
        return np.bincount(self.subject[rows], values, len(self.copies))

    def running(self, values: Array, backward: bool = False) -> Array:
        """Sum each subject's values up to and with each row, or from each row on."""
        sums, found = np.zeros(len(self.copies)), np.empty(len(values))
        for period in range(self.periods)[:: -1 if backward else 1]:
            rows = self.rows(period)
            found[rows] = sums[self.subject[rows]] = sums[self.subject[rows]] + values[rows]
        return found

    def follows(self, plan: Array) -> Array:
        return self.running(self.treated != plan[self.period]) == 0

    def horizons(self) -> range:
        return range(0 if self.is_survival else self.periods - 1, self.periods)

    def is_seen(self) -> Array:
        """Mark the rows whose outcome is known."""
        return self.is_survival | (self.is_followed & (self.period == self.periods - 1))

    def step(self, on_outcome: Array) -> float:
        """Return how far one typical outcome moves an estimate that has these slopes in them."""
        rows = slice(None) if self.is_survival else self.rows(self.periods - 1)
        seen = self.is_survival | self.is_followed[rows]
        return float(typical_step(on_outcome[rows] * seen, self.copies[self.subject[rows]]))


class Influenced(NamedTuple):
    """Values, and their influence: subjects x values."""

    value: Array
    influence: Array


class Mean(NamedTuple):
    """One estimate, each subject's influence, and how far one typical outcome moves it."""

    value: float
    influence: Array
    step: float


def stacked(parts: Sequence[Mean]) -> Influenced:
    """Join single values with their influence."""
    values, influence, _ = zip(*parts, strict=True)
    return Influenced(np.array(values), np.column_stack(influence))


def iterated_expectation(
    panel: Panel, observed: Matrix, planned: Matrix, family: Family, horizon: int
) -> Mean:
    """Robins' (1986) g-formula, as Bang and Robins (2005) compute it: regress backward in time."""
    later, steps = np.zeros(len(panel.copies)), []

    def regress(
        rows: slice, response: Array, is_known: Array, wanted: Matrix, is_predicted: Array
    ) -> None:
        subjects, seen = panel.subject[rows], observed.take(rows)
        if not (weights := panel.copies[subjects] * is_known).any():
            raise Undefined("everyone leaves in some period")
        found = basis(seen, weights)
        if not found.can_predict(wanted).all():
            raise Undefined("for some histories no one is treated as the plan says, and stays")
        seen, wanted = found.apply(seen), found.apply(wanted)
        fit = glm.fit_glm(seen, response, weights, family)
        later[subjects], slope = glm.mean_and_slope(wanted.times(fit.coefficients), family)
        residuals = response - glm.mean_and_slope(seen.times(fit.coefficients), family)[0]
        steps.append((rows, seen, wanted, fit, slope, residuals, is_known, is_predicted))

    for period in range(horizon, -1, -1):
        rows = panel.rows(period)
        subjects, y, is_known = panel.subject[rows], panel.outcome[rows], panel.is_followed[rows]
        goes_on = (period < horizon) & ~(panel.is_survival & (y == 1))
        if panel.is_survival:
            # Events are always seen, so those who leave without one are filled in first.
            if (goes_on & ~is_known).any():
                regress(rows, later[subjects], goes_on & is_known, observed.take(rows), goes_on)
            is_known = np.ones(len(y), bool)
        regress(rows, np.where(goes_on, later[subjects], y), is_known, planned.take(rows), goes_on)
    value = np.average(later, weights=panel.copies)
    influence = (later - value) / panel.copies.sum()
    # How much the estimate moves with each subject's prediction, passed on from period to period.
    leverage, on_outcome = np.full(len(later), 1 / panel.copies.sum()), np.zeros(len(panel.period))
    for rows, seen, wanted, fit, slope, residuals, is_known, is_predicted in reversed(steps):
        subjects = panel.subject[rows]
        gradient = wanted.totals((panel.copies * leverage)[subjects] * slope)
        on_outcome[rows] = on_response = seen.times(fit.information.solve(gradient)) * is_known
        influence[subjects] += on_response * residuals
        leverage[subjects] = on_response * is_predicted
    return Mean(float(value), influence, panel.step(on_outcome))


class Chances:
    """Logistic models of something that happens in the `used` rows, by period or in one."""

    def __init__(
        self, panel: Panel, design: Matrix, happened: Array, used: Array, pooled: bool
    ) -> None:
        self._panel, self._happened, self._fits = panel, happened, []
        self.chance = happened.astype(float)  # where there is nothing to fit
        parts = [np.flatnonzero(used & (panel.period == x)) for x in range(panel.periods)]
        parts = [rows for rows in parts if len(rows) and np.ptp(self.chance[rows])]
        for rows in [np.concatenate(parts)] if pooled and parts else parts:
            own, weights = design.take(rows), panel.copies[panel.subject[rows]]
            if pooled and own.groups is None:
                own = Matrix(own.dense, panel.period[rows], panel.periods)
            elif pooled:
                periods = panel.period[rows] == np.arange(1, panel.periods)[:, None]
                own = own._replace(dense=np.vstack([own.dense.T, periods]).T)
            own = basis(own, weights).apply(own)
            fit = glm.fit_glm(own, happened[rows].astype(float), weights, "risk")
            self.chance[rows] = glm.mean_and_slope(own.times(fit.coefficients), "risk")[0]
            self._fits.append((rows, own, fit))

    def log_of_what_happened(self) -> Array:
        return np.log(np.where(self._happened, self.chance, 1 - self.chance))

    def through_predictor(self, slopes: Array) -> Array:
        """Return each subject's influence on a sum with these slopes in the rows' log odds."""
        influence, panel = np.zeros(len(self._panel.copies)), self._panel
        for rows, design, fit in self._fits:
            gradient = design.totals(panel.copies[panel.subject[rows]] * slopes[rows])
            residuals = (self._happened - self.chance)[rows]
            influence += panel.by_subject(
                rows, residuals * design.times(fit.information.solve(gradient))
            )
        return influence

    def through_weights(self, amounts: Array) -> Array:
        """The same for a sum whose parts are divided by each row's chance of what happened."""
        return self.through_predictor(-amounts * (self._happened - self.chance))


class Weights(NamedTuple):
    """Inverse chances of each history of treatment and of staying, and what stabilizes them."""

    panel: Panel
    treatment: Chances
    staying: Chances
    numerators: tuple[Chances, Chances] | None = None

    def _inverse(self, treatment: Chances | None, staying: Chances) -> Array:
        stays = staying.log_of_what_happened()
        logs = self.panel.running(
            stays if treatment is None else stays + treatment.log_of_what_happened()
        )
        return stays * self.panel.is_survival - logs  # an event is seen before anyone leaves

    def of_rows(self) -> Array:
        logs = self._inverse(self.treatment, self.staying)
        return np.exp(logs if self.numerators is None else logs - self._inverse(*self.numerators))

    def of_staying(self) -> Array:
        return np.exp(self._inverse(None, self.staying))

    def influence(self, amounts: Array) -> Array:
        """Return the whole influence of a sum of the rows' weighted amounts."""
        onward = self.panel.running(amounts, backward=True)
        after = onward - amounts * self.panel.is_survival
        influence = self.panel.by_subject(slice(None), amounts)
        influence += self.treatment.through_weights(onward) + self.staying.through_weights(after)
        if self.numerators is not None:
            influence -= self.numerators[0].through_weights(onward) + self.numerators[
                1
            ].through_weights(after)
        return influence


def weighted_means(weights: Weights, plan: Array) -> list[Mean]:
    """The weighted mean, or the weighted Kaplan-Meier risks, of those who follow the plan."""
    panel, found, alive = weights.panel, [], 1.0
    own = weights.of_rows() * panel.follows(plan) * panel.is_seen()
    amounts, on_outcome = np.zeros((2, len(panel.period)))
    for period in panel.horizons():
        rows = panel.rows(period)
        sizes = panel.copies[panel.subject[rows]] * own[rows]
        mean = sizes @ panel.outcome[rows] / sizes.sum() if alive else 0.0
        amounts *= 1 - mean
        on_outcome[rows] = alive * own[rows] / (sizes.sum() or 1.0)
        amounts[rows] = on_outcome[rows] * (panel.outcome[rows] - mean)
        alive *= 1 - mean
        value = 1 - alive if panel.is_survival else mean
        found.append(Mean(value, weights.influence(amounts), panel.step(on_outcome)))
    return found


def structural_model(weights: Weights, columns: Array, family: Family) -> Influenced:
    """Robins, Hernan and Brumback (2000): a weighted regression; survival has a term for periods.

    The values are the columns' coefficients, then the intercepts.
    """
    panel = weights.panel
    design = Matrix(columns, *((panel.period, panel.periods) if panel.is_survival else (None, 1)))
    own = weights.of_rows() * panel.is_seen()
    sizes = own * panel.copies[panel.subject]
    found = basis(design, sizes)
    design = found.apply(design)
    fit = glm.fit_glm(design, panel.outcome, sizes, family)
    residuals = own * (
        panel.outcome - glm.mean_and_slope(design.times(fit.coefficients), family)[0]
    )
    slopes = np.hstack([found.to_orthonormal, np.zeros((columns.shape[1], design.count))])
    contrasts = np.vstack(
        [slopes, np.hstack([-found.means @ found.to_orthonormal, np.eye(design.count)])]
    )
    is_lost = (
        np.abs(np.vstack([found.unidentified, found.means @ found.unidentified])).sum(axis=1) > 1e-9
    )
    if fit.separated:  # a coefficient that runs to infinity would still move in one more step
        score = design.totals(residuals * panel.copies[panel.subject])
        is_lost |= np.abs(contrasts @ fit.information.solve(score)) > 0.01
    influence = [
        weights.influence(residuals * design.times(fit.information.solve(x))) for x in contrasts
    ]
    return Influenced(
        np.where(is_lost, np.nan, contrasts @ fit.coefficients), np.column_stack(influence)
    )


def g_estimation(
    weights: Weights, design: Matrix, plans: Sequence[Array]
) -> tuple[Influenced, list[Mean]]:
    """Robins (1994): one additive effect for each period, and the mean under each plan."""
    panel, chance = weights.panel, weights.treatment.chance
    last, count = panel.rows(panel.periods - 1), len(panel.copies)
    stayed = panel.by_subject(last, (weights.of_staying() * panel.is_followed)[last])
    sizes, remaining = stayed * panel.copies, panel.by_subject(last, panel.outcome[last])
    effects: list[tuple[Array, float, Array, Array]] = []  # with influence and slopes in y

    def slopes_of(moved: Array) -> Array:
        return stayed * moved - sum((sizes * moved) @ treated * x for treated, *_, x in effects)

    def influence_of(moved: Array, residuals: Array) -> Array:
        amounts = stayed * moved * residuals
        own = amounts + weights.staying.through_weights(amounts[panel.subject])
        return own - sum((sizes * moved) @ treated * later for treated, _, later, _ in effects)

    for period in range(panel.periods - 1, -1, -1):
        rows = panel.rows(period)
        subjects, own = panel.subject[rows], design.take(rows)
        own = basis(own, sizes[subjects]).apply(own)
        fit = glm.fit_glm(own, np.zeros(len(subjects)), sizes[subjects], "mean")

        def unexplained(
            values: Array, own: Matrix = own, fit: glm.Fit = fit, rows: slice = rows
        ) -> Array:
            subjects = panel.subject[rows]
            fitted = own.times(fit.information.solve(own.totals((sizes * values)[subjects])))
            return panel.by_subject(rows, values[subjects] - fitted)

        treated = panel.by_subject(rows, panel.treated[rows])
        instrument = unexplained(treated - panel.by_subject(rows, chance[rows]))
        if not (strength := (sizes * instrument) @ treated) > 1e-9 * sizes.sum():
            raise Undefined("in some period the history settles who is treated")
        effect = (sizes * instrument) @ remaining / strength
        remaining = remaining - effect * treated
        residuals, slopes = unexplained(remaining), np.zeros(len(chance))
        slopes[rows] = -(stayed * residuals)[subjects] * (chance * (1 - chance))[rows]
        influence = influence_of(instrument, residuals) + weights.treatment.through_predictor(
            slopes
        )
        effects.append((treated, effect, influence / strength, slopes_of(instrument) / strength))
    untreated = np.average(remaining, weights=sizes)
    influence = influence_of(np.ones(count), remaining - untreated) / sizes.sum()
    on_outcome = slopes_of(np.ones(count)) / sizes.sum()
    values, influences, each = (np.array([x[i] for x in reversed(effects)]) for i in (1, 2, 3))
    means = [
        Mean(
            float(untreated + plan @ values),
            influence + plan @ influences,
            panel.step((on_outcome + plan @ each)[panel.subject]),
        )
        for plan in plans
    ]
    return Influenced(values, influences.T), means
