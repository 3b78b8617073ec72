"""The frames behind `interaction`, `number_needed_to_treat`, `e_value` and the annual change."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..._data.inputs.counts import Layout
from ..._report import formatting
from ..._report.findings import Derived, Findings, Quantity, frozen
from ..._stats import derived
from ..._stats.inference import Array
from ..._warnings import named, warn
from ..uncertainty.methods import attempt

_LIMITS = ["estimate", "lower", "upper"]
_INTERACTION = {
    "reri": "RERI",
    "attributable_proportion": "Attributable proportion",
    "synergy_index": "Synergy index",
    "ratio_of_ratios": "Ratio of ratios",
}
_COMMON = 0.15
_YEAR = re.compile(r"year|yr|period", re.I)


def require_ratio(quantity: Quantity, member: str) -> None:
    """Refuse what is no ratio of odds, risks, rates or hazards."""
    if quantity.ratio_of in ("", "mean"):
        raise ValueError(
            f"{member}() needs a ratio of risks, odds, rates or hazards, not a {quantity.name}. "
            "Fit such a ratio, or take compare() of standardized risks or rates."
        )


def crossed_rows(layout: Layout, index: pd.Index) -> list[int] | None:
    """Return the rows of the first exposure alone, the second alone and both, if there are such."""
    if [len(part) for part in layout.exposure.parts] != [2, 2] or len(index) != 3:
        return None
    if (base := next((x for x in layout.exposure.values if x not in index.tolist()), None)) is None:
        return None
    differs = [(a != base[0]) + 2 * (b != base[1]) for a, b in index]
    return [differs.index(code) for code in (1, 2, 3)]


def interaction(logs: Array, covariance: Array, z: float, mover: bool, risk: float) -> pd.DataFrame:
    """`risk` is the share of a cohort with the event, if the ratios are of odds."""
    with np.errstate(all="ignore"):
        figures = derived.interaction(logs, covariance, z, mover)
    if not np.isfinite(logs).all():
        warn("The interaction is undefined: a ratio is 0, infinite or undefined.", kind="undefined")
        figures[:] = np.nan
    elif (logs[:2] < 0).any():
        warn(
            "An exposure is protective by itself, so the measures of additive interaction mislead.",
            "Pass reference= as the combination with the lowest risk.",
        )
    elif np.isnan(figures[2, 0]):
        warn("The synergy index is undefined: the two exposures together are protective.")
    if risk > _COMMON:
        warn(
            f"The outcome is common ({risk:.0%}), so unless this is a case-control study, additive "
            "interaction from odds ratios misstates that of the risks.",
            "In a cohort, fit the risk ratio.",
        )
    return pd.DataFrame(figures, pd.Index(list(_INTERACTION), name="measure"), _LIMITS)


def _found_interaction(frame: pd.DataFrame) -> Iterator[Derived]:
    """State the default measures of interaction."""
    definition = (
        "RERI is the relative excess risk due to interaction. It and the attributable proportion "
        "have MOVER limits; the synergy index and the ratio of ratios have delta-method limits."
    )
    for key, name in _INTERACTION.items():
        estimate, lower, upper = frame.loc[key]
        yield Derived(name, estimate, lower, upper, definition)


def number_needed(frame: pd.DataFrame, quantity: Quantity) -> pd.DataFrame:
    """Invert risk differences, so that one event fewer is positive."""
    if not quantity.is_risk_difference():
        raise ValueError(
            f"number_needed_to_treat() needs a risk difference, not a {quantity.name}. Use "
            "fit('risk_difference'), or compare(measure='difference') of standardized risks."
        )
    differences = frame[_LIMITS] / quantity.per
    texts = [str(formatting.number_needed(*row)) for row in differences.to_numpy()]
    return (1 / (0.0 - differences)).assign(text=texts)


def e_values(frame: pd.DataFrame, quantity: Quantity, common_outcome: bool) -> pd.DataFrame:
    """Return the E-values of ratios and of their limits."""
    ratios = frame[_LIMITS].to_numpy().T
    with np.errstate(all="ignore"):
        if common_outcome and quantity.ratio_of != "risk":
            ratios = derived.as_risk_ratio(ratios, quantity.ratio_of)
        estimate, limit = derived.e_values(*ratios)
    return pd.DataFrame({"estimate": estimate, "limit": limit}, frame.index)


def found_e_values(findings: Findings) -> tuple[Array, Array] | None:
    """State the E-values of ratios, each taken as a risk ratio."""
    if findings.quantity.ratio_of in ("", "mean") or findings.rows.estimates is None:
        return None
    estimate, limit = derived.e_values(*np.array(findings.rows.estimates))
    return frozen(estimate), frozen(limit)


def _years(labels: pd.Index) -> Array | None:
    """Return labels as calendar years, taking the middle of a period; None if they are not such."""
    if isinstance(labels, pd.PeriodIndex):
        labels = labels.start_time
    if isinstance(labels, pd.DatetimeIndex):
        return np.array(labels.year + (labels.dayofyear - 1) / 365.25)
    if isinstance(labels, pd.IntervalIndex):
        labels = labels.mid.rename(labels.name)
    if labels.dtype.kind in "iuf":
        values = labels.to_numpy(dtype=float)
    else:
        spans = [re.fullmatch(r"(\d{4})(?:\s*[-–/]\s*(\d{4}|\d{2}))?", str(x)) for x in labels]
        if not (found := [span for span in spans if span]) or len(found) < len(spans):
            return None
        values = np.array([int(s[1]) + (int(s[2] or s[1]) - int(s[1])) % 100 / 2 for s in found])
    is_calendar = ((values >= 1600) & (values <= 2300)).all()
    return values if is_calendar or _YEAR.search(str(labels.name)) else None


def calendar(index: pd.Index) -> tuple[int, Array] | None:
    """Return which level of an index holds years, and each row's year."""
    for level in range(index.nlevels):
        if (found := _years(index.get_level_values(level))) is not None:
            return level, found
    return None


def annual_change(index: pd.Index, values: Array, errors: Array, alpha: float) -> pd.DataFrame:
    """Return a row for the whole series, or for each level that is crossed with the years."""
    if (found := calendar(index)) is None:
        raise ValueError(
            f"annual_percent_change() needs years before the bar, but the groups are "
            f"{formatting.listing(index)}. Write 'events ~ year | age'."
        )
    (level, times), series = found, pd.Index(["all"] * len(index))
    series = index.droplevel(level) if index.nlevels > 1 else series

    def change(label: Any) -> Array:
        rows = series.isin([label])
        whose = f" of {named(formatting.label(label))}" * (index.nlevels > 1)
        figures = times[rows], values[rows], errors[rows] ** 2, alpha
        return attempt(
            f"The annual change{whose}",
            lambda: derived.annual_percent_change(*figures),
            np.full(4, np.nan),
        )

    labels = series.unique()
    return pd.DataFrame([change(label) for label in labels], labels, [*_LIMITS, "pvalue"])


def _found_change(frame: pd.DataFrame) -> Iterator[Derived]:
    """State the annual changes."""
    definition = (
        "The annual change is from a line through the log rates, weighted by their precision."
    )
    for label, (estimate, lower, upper, pvalue) in frame.iterrows():
        whose = f", {named(formatting.label(label))}" * (len(frame) > 1)
        yield Derived(f"Annual change{whose}", estimate, lower, upper, definition, pvalue, True)


def found_derived(res: Any, findings: Findings, layout: Layout) -> tuple[Derived, ...]:
    """State what follows from the estimates unasked: an interaction, or an annual change."""
    quantity, index = findings.quantity, findings.rows.labels
    if quantity.ratio_of not in ("", "mean") and crossed_rows(layout, index) is not None:
        return tuple(_found_interaction(res.interaction(findings.alpha)))
    if findings.time is not None and quantity.unit == "rate" and quantity.null is None:
        if len(index.unique(level=findings.time[0])) > 2:
            return tuple(_found_change(res.annual_percent_change(findings.alpha)))
    return ()
