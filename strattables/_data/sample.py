"""From a formula and data to complete, coded rows: the first step of every model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from .._warnings import note
from . import doubts, expression
from .columns import Columns, caller_namespace, gather, is_mask, restrict
from .dtypes import Array, is_missing
from .factors import Factor, Levels, encode, tidy
from .formula import Formula
from .roles import note_unused_levels
from .tally import collapse, cross

# "either": numbers if the column is numeric. "optional": numbers that may be missing.
OutcomeKind = Literal["labels", "numbers", "either", "optional"]
FRACTIONAL = "Some counts are fractional. They are taken as frequencies, not survey weights."

_SIGNED = ("outcome", "time", "entry")


class Numbers(NamedTuple):
    """A numeric variable and the name by which the user knows it."""

    name: str
    values: Array

    def require(self, valid: Array, demand: str) -> None:
        """Raise, naming the first offending value, unless all rows are `valid`."""
        if not valid.all():
            raise ValueError(f"{self.name!r} {demand}, but holds {self.values[~valid][0]:g}.")


@dataclass(frozen=True)
class Sample:
    """Complete rows. Each stands for `weights` observations, or for one if that is None.

    `numbers` holds numeric outcomes ("outcome", "non_events") and the data given by keyword.
    """

    formula: Formula
    outcome: Factor | None
    numbers: dict[str, Numbers]
    exposure: Factor
    stratum: Array
    strata: pd.Index
    weights: Array | None
    rows_used: int
    rows_dropped: int
    columns: Columns | None = field(default=None, repr=False)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.strata), len(self.exposure.levels)

    @property
    def nobs(self) -> float:
        return float(len(self.stratum) if self.weights is None else self.weights.sum())

    def cell(self) -> Array:
        return self.stratum * self.shape[1] + self.exposure.codes

    def total(self, values: Array | None = None) -> Array:
        """Sum a variable, or count observations, by stratum and exposure level."""
        if self.weights is not None:
            values = self.weights if values is None else values * self.weights
        totals = np.bincount(self.cell(), values, self.shape[0] * self.shape[1])
        return totals.astype(float, copy=False).reshape(self.shape)


@dataclass(frozen=True)
class Request:
    """The arguments of `from_formula`. `keywords` are those that name data."""

    formula: Formula
    data: Any
    keywords: Mapping[str, Any]
    missing: str
    subset: Any


def _load(request: Request, codes: list[str], rows_needed_by: str | None) -> Columns:
    data, subset, namespace = request.data, request.subset, caller_namespace()
    keywords = {name: value for name, value in request.keywords.items() if value is not None}
    if is_mask(subset):
        keywords["subset"] = subset
    if isinstance(data, Mapping) or (isinstance(data, np.ndarray) and data.dtype.names):
        data = pd.DataFrame(dict(data) if isinstance(data, Mapping) else data)
    if data is None or isinstance(data, pd.DataFrame):
        columns = gather(data, codes, keywords, namespace)
    else:
        from .engines import gather_from_engine

        if subset is not None and not is_mask(subset):
            raise TypeError("Only a pandas frame has index labels: give subset= a boolean column.")
        columns = gather_from_engine(data, codes, keywords, namespace, rows_needed_by)
    return columns if subset is None else restrict(columns, subset)


def _as_numbers(column: pd.Series, name: str) -> Numbers:
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.categories.dtype.kind in "iuf":
        column = column.astype(float)
    if column.dtype.kind not in "iufb":
        present = column[~is_missing(column)]
        if len(present):
            unreadable = present[pd.to_numeric(present.astype(str), errors="coerce").isna()]
            present = unreadable if len(unreadable) else present
            remedy = ".dt.days" if column.dtype.kind == "m" else "pandas.to_numeric"
            raise TypeError(
                f"{name!r} must be numeric, but holds values such as {present.iloc[0]!r}. "
                f"Convert it, for example with {remedy}."
            )
        return Numbers(name, np.full(len(column), np.nan))
    return Numbers(name, column.to_numpy(dtype=float, na_value=np.nan))


@dataclass
class _Rows:
    """Evaluated terms on their way to a Sample; `gaps` marks missing values by variable."""

    columns: Columns
    copies: Array | None
    factors: list[Factor] = field(default_factory=list)
    numbers: dict[str, Numbers] = field(default_factory=dict)
    gaps: dict[str, Array] = field(default_factory=dict)
    binned: set[str] = field(default_factory=set)

    def add_term(self, code: str, role: str, kind: OutcomeKind) -> None:
        (column, coded), name = self.columns.evaluate(code), expression.label(code)
        unknown = self.columns.missing_sources(code)
        if ".cut(" in code:
            self.binned.add(name)
        numeric = column.dtype.kind in "iuf" and coded is None
        if kind == "labels" or (kind == "either" and not numeric):
            factor = encode(column, name, coded)
            if unknown is not None:
                factor = Factor(
                    np.where(unknown, -1, factor.positions().astype(int)), factor.levels
                )
            self.factors.append(factor)
        else:
            values = _as_numbers(column, name).values
            values = values if unknown is None else np.where(unknown, np.nan, values)
            self.numbers[role] = Numbers(name, values)

    def add_gap(self, name: str, rows: Array | None) -> None:
        if rows is not None and rows.any():
            self.gaps[name] = self.gaps.get(name, False) | rows

    def count(self, rows: Array) -> int:
        return int(rows.sum() if self.copies is None else self.copies @ rows)


def _drop_incomplete(rows: _Rows, missing: str, keep_columns: bool) -> int:
    if not rows.gaps:
        return 0
    counts = ", ".join(f"{name}: {rows.count(gap):,}" for name, gap in rows.gaps.items())
    if missing == "raise":
        raise ValueError(
            f"There are missing values (rows by variable: {counts}). Fill them in, or pass "
            "missing='drop' to leave those rows out."
        )
    incomplete = np.logical_or.reduce(list(rows.gaps.values()))
    if incomplete.all():
        raise ValueError(f"No rows are complete. Rows with missing values, by variable: {counts}.")
    dropped, keep = rows.count(incomplete), np.flatnonzero(~incomplete)
    phrase = "row with a missing value was" if dropped == 1 else "rows with missing values were"
    people = ""
    if "freq_weights" in rows.numbers:
        weights = rows.numbers["freq_weights"].values * (1 if rows.copies is None else rows.copies)
        people = f" Their known weights add up to {np.nansum(weights[incomplete]):,.10g}."
    note(f"{dropped:,} {phrase} dropped ({counts}).{people}")
    rows.factors = [factor.take(keep) for factor in rows.factors]
    rows.numbers = {role: n._replace(values=n.values[keep]) for role, n in rows.numbers.items()}
    rows.copies = None if rows.copies is None else rows.copies[keep]
    if keep_columns:
        rows.columns = rows.columns.take(keep)
    return dropped


def _check_roles(
    formula: Formula, strata: Sequence[str], kind: OutcomeKind, counts_allowed: bool
) -> None:
    if not formula.outcome and kind != "optional":
        raise ValueError(f"The formula {formula.text!r} has no outcome before the '~'.")
    if len(formula.outcome) > 1 + counts_allowed:
        other = ", or two counts as in 'cases + controls'" * counts_allowed
        raise ValueError(f"The outcome must be one term{other}. For a sum write I(a + b).")
    terms = [*formula.outcome, *filter(None, [formula.exposure]), *strata]
    names = [expression.wrapped_name(term) or term for term in terms]
    for name in names:
        if names.count(name) > 1:
            raise ValueError(f"{name!r} appears twice in {formula.text!r}. Give it one role.")


def read(
    request: Request,
    kind: OutcomeKind,
    *,
    counts_allowed: bool = True,
    rows_needed_by: str | None = None,
    covariates: Sequence[str] | None = None,
    unless_missing_outcome: Any = None,
) -> Sample:
    """Evaluate the formula, drop incomplete rows and code the rest.

    `counts_allowed` admits "cases + controls". `covariates` replace the stratifiers; the Sample
    then keeps the columns that they read. With an "optional" outcome, rows of the groups in
    `unless_missing_outcome` may lack it.
    """
    formula = request.formula
    if request.missing not in ("drop", "raise"):
        raise ValueError(f"missing must be 'drop' or 'raise', not {request.missing!r}.")
    strata = formula.strata() if covariates is None else ()
    _check_roles(formula, strata, kind, counts_allowed)
    labelled = [*filter(None, [formula.exposure]), *strata]
    columns = _load(request, [*formula.outcome, *labelled, *(covariates or ())], rows_needed_by)

    rows = _Rows(columns, columns.copies)
    for code, role in zip(formula.outcome, ("outcome", "non_events"), strict=False):
        rows.add_term(code, role, "numbers" if len(formula.outcome) == 2 else kind)
    has_outcome_labels = bool(rows.factors)
    if formula.exposure is None:
        everyone = Levels("group", pd.Index(["all"]))
        rows.factors.append(Factor(np.zeros(len(columns.index), np.int8), everyone, complete=True))
    for code in labelled:
        rows.add_term(code, "", "labels")
    for keyword, value in request.keywords.items():
        if value is not None:
            name = value if isinstance(value, str) else keyword
            rows.numbers[keyword] = _as_numbers(columns.keywords[keyword], name)

    if covariates is None and not rows.numbers and rows.copies is None and len(rows.factors) > 1:
        rows.factors, rows.copies = collapse(rows.factors) or (rows.factors, None)
    for factor in rows.factors:
        name = factor.levels.name
        name += ", missing or outside its bins" * (name in rows.binned)
        rows.add_gap(name, None if factor.complete else factor.codes < 0)
    for role, (name, values) in rows.numbers.items():
        gap = np.isnan(values)
        if role == "outcome" and kind == "optional":
            group = rows.factors[0]
            excused = group.levels.values.isin(unless_missing_outcome)
            gap &= ~np.append(excused, False)[group.positions()]
        rows.add_gap(name, gap)
    for code in covariates or ():
        name = expression.plain_name(code)
        own = is_missing(columns.evaluate(code)[0]) if name is not None else None
        rows.add_gap(expression.label(code), own)
        rows.add_gap(expression.label(code), columns.missing_sources(code))
    dropped = _drop_incomplete(rows, request.missing, covariates is not None)

    for role, numbers in rows.numbers.items():
        numbers.require(~np.isinf(numbers.values), "must be finite")
        if role not in _SIGNED:
            numbers.require(numbers.values >= 0, "cannot be negative")
    factors = [tidy(factor, rows.copies) for factor in rows.factors]
    outcome = factors.pop(0) if has_outcome_labels else None
    exposure, count = factors[0], len(factors[0].codes)
    note_unused_levels(exposure.levels)
    for stratifier in factors[1:]:
        doubts.warn_of_totals(stratifier.levels)
    if kind == "either" and rows.numbers.keys() & {"outcome", "non_events"} == {"outcome"}:
        doubts.warn_of_codes(*rows.numbers["outcome"], rows.copies)
    weights = rows.copies
    if "freq_weights" in rows.numbers:
        frequency = rows.numbers.pop("freq_weights")
        weights = frequency.values if weights is None else frequency.values * weights
        if (frequency.values != np.floor(frequency.values)).any():
            note(FRACTIONAL)
        if not weights.any():
            raise ValueError(
                f"{frequency.name!r} is zero in every row, so there is no one to count."
            )
    return Sample(
        formula,
        outcome,
        rows.numbers,
        exposure,
        *cross(factors[1:], count),
        weights,
        rows_used=count if rows.copies is None else int(rows.copies.sum()),
        rows_dropped=dropped,
        columns=None if covariates is None else replace(rows.columns, keywords={}),
    )
