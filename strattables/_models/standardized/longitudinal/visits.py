"""From a frame of visits to what `LongitudinalStandardization` holds."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...._data.formulas import expression
from ...._data.formulas.parsing import parse, splits
from ...._data.formulas.terms import Term
from ...._data.inputs import groups, history
from ...._data.inputs.counts import Outcome, compared_layout
from ...._data.inputs.covariates import Block, Covariates, Settings, factor_codes, keep_covariates
from ...._data.inputs.history import History, name_subjects
from ...._data.inputs.regression import Terms, model_terms, outcome_values
from ...._data.rows.design import Drawn, SampleDesign
from ...._data.rows.loading import load_rows
from ...._data.rows.reading import read
from ...._data.rows.sample import Reading, Request, Sample
from ...._data.values.dtypes import is_missing
from ...._data.values.words import spelled
from ...._report import formatting, wording
from ...._stats.inference import Array
from ...._stats.standardized.longitudinal import Panel
from ...._warnings import caveat, gathering_notes, warn
from ...data import Data
from ...uncertainty.sampling import Sampling

_OUTCOME, _SEEN, _SUBJECT, _PERIOD = (
    f"strattables_{x}" for x in ("y", "seen", "subject", "period")
)


class Enrolled(NamedTuple):
    """Each subject's rows, frequency and whether any row has an event, before any was dropped."""

    rows: Array
    copies: Array
    has_event: Array


class Prepared(NamedTuple):
    """What is settled on all the rows. `calls` are those that look back at the treatment."""

    history: History
    treatment: str
    calls: list[str]
    current: set[str]  # the variables that hold the current treatment
    terms: Terms
    outcome: Outcome
    kind: Any
    periods: pd.Index
    is_survival: bool
    enrolled: Enrolled
    drawn: Drawn | None  # by subject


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


def _outcome(request: Request, frame: pd.DataFrame, is_read: Array) -> tuple[Array, Outcome, str]:
    """Return the outcome in the rows where it is read and known, and NaN in the others."""
    formula = request.formula._replace(exposures=(), right="")
    reading = Reading(groups.outcome_kind(request), counts_allowed=False, covariates=())
    with gathering_notes():  # those who lack it are counted as censored
        sample = read(
            Request(formula, frame, {}, request.event, None, request.missing, is_read), reading
        )
    values, (known, outcome, kind) = np.full(len(frame), np.nan), outcome_values(sample)
    assert sample.columns is not None
    values[sample.columns.positions()] = known
    return values, outcome, kind


def _holds_current(past: History, call: str, treatment: str) -> bool:
    """Tell whether changing only the subjects' last treatments changes their last values."""
    column, is_last = past.columns[treatment], np.append(past.period[1:] == 0, True)
    ends = [
        past.evaluate(call, {treatment: column.mask(is_last, x)})[is_last]
        for x in column.dropna().unique()
    ]
    return not all(ends[0].equals(other) for other in ends[1:])


def _require_constant(codes: Array, subject: Array, names: pd.Series, keyword: str) -> None:
    """Refuse what belongs to a whole subject but differs between its rows, which are in order."""
    varies = np.append(False, (codes[1:] != codes[:-1]) & (subject[1:] == subject[:-1]))
    fault = f"{keyword} changes between periods"
    name_subjects(varies, names, fault, "Use the first period's value.")


def prepare(
    request: Request, propensity: str | None, is_survival: bool
) -> tuple[Request, Reading, Prepared, pd.Series]:
    """Sort the rows and look back. Return the request for that frame, and its rows' subjects."""
    formula, (text, calls) = request.formula, history.as_columns(request.formula.text)
    if len(formula.exposures) != 1 or len(formula.outcome) != 1:
        raise ValueError("Write one outcome and one treatment: 'y ~ treated | covariates'.")
    if propensity is not None and isinstance(propensity, str):
        propensity, more = history.as_columns(propensity)
        calls += more
    calls, formula = list(dict.fromkeys(calls)), parse(text)
    terms, dividers = (
        model_terms(formula, propensity),
        [x for by in splits(request.by).values() for x in by],
    )
    codes = [
        *formula.outcome,
        *formula.exposures,
        *map(history.as_written, terms.codes()),
        *dividers,
    ]
    quoted = [
        spelled(x)
        for call in calls
        for x in history.first_columns(call)
        if x in getattr(request.data, "columns", ())
    ]
    if (
        isinstance(design := request.design, SampleDesign)
        and design.cluster is None
        and not design.replicates
    ):
        request = replace(request, design=replace(design, cluster=request.keywords["subject"]))
    columns, drawn = load_rows(request, [*codes, *quoted], "LongitudinalStandardization")
    subjects, name = columns.keywords["subject"], request.keywords["period"]
    order, subject, period, periods = history.in_order(
        subjects, columns.keywords["period"], name if isinstance(name, str) else "period"
    )
    subjects = subjects.iloc[order]
    if drawn is not None:
        _require_constant(drawn.weights[order], subject, subjects, "The design's weight")
        _require_constant(
            drawn.cluster[order], subject, subjects, "The design's stratum, cluster or replicate"
        )
        drawn = drawn.take(order[period == 0])
    variables = {
        k: x.iloc[order].reset_index(drop=True)
        for k, x in columns.variables.items()
        if isinstance(x, pd.Series)
    }
    used = {x for call in calls for x in expression.names(call, functions=True)} - {
        *variables,
        "lag",
        "total",
    }
    past = History(
        variables,
        period,
        Settings({x: columns.namespace[x] for x in used if x in columns.namespace}),
    )
    if (treatment := expression.wrapped_name(formula.exposures[0])) not in variables:
        raise ValueError("The treatment must be a column, as a plan sets its values. Make it one.")
    values = variables[treatment].mask(is_missing(variables[treatment]))
    if len(counts := values.value_counts().loc[lambda n: n > 0]) > 2:
        fault = f"The treatment has more than two values ({formatting.listing(counts.index)})"
        name_subjects(
            (values.notna() & ~values.isin(counts.index[:2])).to_numpy(),
            subjects,
            fault,
            "Make it binary.",
        )

    frame = pd.DataFrame(variables | {call: past.evaluate(call) for call in calls})
    y, outcome, kind = _outcome(request, frame, (period == len(periods) - 1) | is_survival)
    if is_survival and kind != "risk":
        raise ValueError(
            f"survival=True needs a yes/no event in each period, not {outcome.name!r}."
        )
    frame = frame.assign(
        **{_OUTCOME: np.nan_to_num(y), _SEEN: ~np.isnan(y), _SUBJECT: subject, _PERIOD: period}
    )
    keywords = {"subject": _SUBJECT, "period": _PERIOD, "seen": _SEEN}
    if "freq_weights" in columns.keywords:
        frame["freq_weights"] = columns.keywords["freq_weights"].iloc[order].reset_index(drop=True)
        keywords["freq_weights"] = "freq_weights"
        _require_constant(
            pd.factorize(frame["freq_weights"])[0], subject, subjects, "freq_weights="
        )
    calls = [call for call in calls if treatment in past.reads(call)]
    current = {treatment, *(call for call in calls if _holds_current(past, call, treatment))}
    copies = (
        pd.to_numeric(frame["freq_weights"], errors="coerce").to_numpy(float, na_value=0.0)
        if "freq_weights" in keywords
        else 1.0
    )
    prepared = Prepared(
        past,
        treatment,
        calls,
        current,
        _with_propensity(terms, current),
        outcome,
        kind,
        periods,
        is_survival,
        Enrolled(
            np.bincount(subject),
            np.nan_to_num(np.broadcast_to(copies, len(y))[period == 0]),
            np.bincount(subject, y == 1) * is_survival > 0,
        ),
        drawn,
    )
    frame.index = columns.index[order]
    rewritten = Request(
        formula._replace(outcome=(_OUTCOME,)),
        frame,
        keywords,
        None,
        request.reference,
        request.missing,
        None,
        request.by,
    )
    return rewritten, Reading("numbers", covariates=prepared.terms.codes()), prepared, subjects


def without_current(terms: list[Term], current: set[str]) -> list[Term]:
    """Return the terms less their factors that hold the current treatment."""
    parts = (tuple(x for x in term if not current & set(expression.names(x))) for term in terms)
    return list(dict.fromkeys(filter(None, parts)))


def _with_propensity(terms: Terms, current: set[str]) -> Terms:
    if terms.propensity is None:
        return Terms(terms.outcome, without_current(terms.outcome, current))
    if without_current(terms.propensity, current) != terms.propensity:
        raise ValueError(
            "propensity= models the current treatment, so it cannot hold it. For the total so far "
            "write lag(total(...))."
        )
    return terms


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
        _require_constant(split.codes, subject, names.iloc[sample.columns.positions()], keyword)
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
