"""What `LongitudinalStandardization` holds: each subject's unbroken visits."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...._data.formulas import expression
from ...._data.formulas.terms import Term
from ...._data.inputs import history
from ...._data.inputs.counts import compared_layout
from ...._data.inputs.covariates import Block, Covariates, factor_codes, keep_covariates
from ...._data.inputs.regression import Terms
from ...._data.inputs.visits import Enrolled, Prepared, require_constant, without_current
from ...._data.rows.sample import Sample
from ...._report import formatting, wording
from ...._stats.inference import Array
from ...._stats.standardized.longitudinal import Panel
from ...._warnings import caveat, warn
from ...data import Data
from ...uncertainty.sampling import Sampling


@dataclass(frozen=True, eq=False)
class Visits(Data):
    """The panel; its `rows` in the covariates; and the covariates' `places` in the history."""

    prepared: Prepared
    panel: Panel
    covariates: Covariates
    rows: Array
    places: Array
    index: pd.Index
    sampling: Sampling  # of the panel's subjects

    def block(
        self, terms: list[Term], plan: Array | None = None, origin: Array | None = None
    ) -> Block:
        """Code some terms as they were observed, or with the whole treatment set to a plan."""
        covariates, prepared, changed = self.covariates, self.prepared, {}
        if plan is not None:
            base, past = self.layout.settled_reference(), prepared.history
            levels = np.where(plan[past.period] == 1, 1 - base, base)
            treatment = {
                prepared.treatment: covariates.exposure_values.take(levels).reset_index(drop=True)
            }
            everywhere = treatment | {call: past.under(call, treatment) for call in prepared.calls}
            changed = {
                name: x.iloc[self.places].reset_index(drop=True) for name, x in everywhere.items()
            }
        values = {}
        for code in factor_codes(terms):
            factor, values[code] = covariates.factors[code], covariates.factors[code].values
            if changed.keys() & set(expression.names(factor.code)):
                values[code] = factor.predict(
                    covariates.variables, covariates.variables | changed, "under the plan"
                )
        return covariates.block(terms, values, covariates.rows, origin).take(self.rows)

    def column(self, name: str) -> Array:
        """Return a variable of the history as numbers; text marks its last label."""
        past = self.prepared.history
        values = past.columns[name] if name in past.columns else past.evaluate(name)
        values = (
            values
            if values.dtype.kind in "iufb"
            else values == max(values.dropna().unique(), key=str)
        )
        return values.to_numpy(dtype=float, na_value=np.nan)[self.places][self.rows]


def _usable(subject: Array, period: Array, event: Array) -> Array:
    """Mark each subject's rows up to a gap or an event. They are in order of subject."""
    opens = np.append(True, subject[1:] != subject[:-1])
    first = np.flatnonzero(opens)[np.cumsum(opens) - 1]
    is_unbroken, earlier = period == np.arange(len(period)) - first, np.cumsum(event) - event
    is_after = earlier > earlier[first]
    if count := int(is_after.sum()):
        warn(f"Only a subject's first event counts, so the rows after it ({count:,}) went unused.")
    return is_unbroken & ~is_after


def _tell_of_losses(enrolled: Enrolled, subject: Array, event: Array, is_open: Array) -> None:
    """Count those cut short by a missing value apart from those who left, given the usable rows."""
    used, ended, is_cut = (
        np.bincount(subject, x, len(enrolled.rows)) for x in (None, event, is_open)
    )
    is_incomplete = (used < enrolled.rows) & (ended == 0)
    if count := enrolled.copies @ is_incomplete:
        events = enrolled.copies @ (is_incomplete & enrolled.has_event)
        warn(
            f"Subjects with a missing value ({count:,.10g}) were censored from then on"
            + (f", which leaves out {formatting.counted(events, 'event')}." if events else "."),
            "To keep them, fill the values in, for example with each subject's last one.",
        )
    if count := enrolled.copies @ ((is_cut > 0) & ~is_incomplete):
        caveat(
            f"Those who left early ({count:,.10g}) were censored, on the assumption that leaving "
            "depends only on the measured history."
        )


def tabulate(prepared: Prepared, names: pd.Series, sample: Sample) -> Visits:
    """Keep each subject's unbroken rows, in order of period. `names` are those of the subjects."""
    assert sample.columns is not None
    levels = sample.exposure.levels
    present = levels.values[np.bincount(sample.exposure.codes, minlength=len(levels)) > 0]
    if len(present) != 2:
        raise ValueError(
            f"The treatment needs two values, but has {replace(levels, values=present).listing()}."
        )
    subject, period, seen, y = (
        sample.numbers[x].values for x in ("subject", "period", "seen", "outcome")
    )
    for split in sample.splits:
        keyword = f"by={' * '.join(split.labels.names)!r}"
        require_constant(split.codes, subject, names.iloc[sample.columns.positions()], keyword)
    weights = np.ones(len(y)) if sample.weights is None else sample.weights
    rows = np.flatnonzero((weights > 0) & ((seen == 1) | (not prepared.is_survival)))
    rows = rows[_usable(subject[rows], period[rows], y[rows] * prepared.is_survival)]
    if period[rows].max(initial=-1) < len(prepared.periods) - 1:
        raise ValueError("No subject is complete up to the last period. Leave it out with subset=.")
    numbered = np.cumsum(period[rows] == 0) - 1
    is_last = period[rows] == len(prepared.periods) - 1
    is_followed = np.append(period[rows][1:] > 0, False) | (is_last & (seen[rows] == 1))
    copies, layout = weights[rows][period[rows] == 0], compared_layout(sample, prepared.outcome)
    sampling = Sampling(copies, copies, None)
    if prepared.drawn is not None:
        # The scale of the weights is arbitrary, and the checks of the models count subjects.
        drawn = prepared.drawn.take(subject[rows][period[rows] == 0].astype(np.intp))
        sampling = Sampling(drawn.weights / drawn.weights.mean(), copies, drawn)
        layout = replace(layout, plan=drawn.plan)
    event = prepared.is_survival & (y[rows] == 1)
    _tell_of_losses(prepared.enrolled, subject[rows].astype(np.intp), event, ~is_followed & ~event)
    order = np.argsort(period[rows], kind="stable")
    rows, treated = rows[order], sample.exposure.codes != layout.reference
    panel = Panel(
        numbered[order],
        period[rows].astype(np.intp),
        treated[rows].astype(float),
        y[rows],
        is_followed[order],
        sampling.weights,
        prepared.is_survival,
    )
    covariates = keep_covariates(sample, *prepared.terms)
    layout = replace(layout, nobs=float(copies.sum()), rows_used=len(rows))
    return Visits(
        layout,
        prepared,
        panel,
        covariates,
        rows,
        sample.columns.positions(),
        sample.columns.index[rows],
        sampling,
    )


def in_words(terms: Terms, current: set[str]) -> str:
    """Return the covariates for a sentence."""

    def words(model: Any) -> str:
        return wording.in_words([list(map(history.as_written, term)) for term in model])

    is_default = terms.propensity == without_current(terms.outcome, current)
    return words(terms.outcome) + f"; for the propensity, {words(terms.propensity)}" * (
        not is_default
    )
