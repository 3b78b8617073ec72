"""A treatment given over time, whose confounder it changes."""

from __future__ import annotations

from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import strattables as st

from .designs import DESIGNS, Design
from .scoring import Draw

FORMULA, PERIODS = "y ~ a | l + lag(l) + lag(l, 2) + lag(a) + lag(a, 2)", 3
SUBJECTS = {"large": 2000, "small": 500}


def _covariate(frail: Any, treated: Any) -> Any:
    return expit(-0.5 + 1.5 * frail - treated)


def _mean(frail: Any, doses: Any, kind: str) -> Any:
    return 2 * frail - 0.5 * doses if kind == "mean" else 0.25 + 0.3 * frail - 0.05 * doses


def _hazard(low: Any, treated: Any) -> Any:
    return expit(-2.2 + low - 0.5 * treated)


def visits(
    rng: np.random.Generator, subjects: int, periods: int, kind: str, leaving: bool = False
) -> pd.DataFrame:
    """Draw a panel. An unmeasured frailty and the last treatment set the covariate.

    So adjusting for the covariate is biased, and so is leaving it out. `kind` is "mean", "risk",
    or "event" for an event in each period.
    """
    frail, here, rows = rng.integers(2, size=subjects), np.ones(subjects, bool), []
    treated = doses = np.zeros(subjects, int)
    for period in range(periods):
        low = rng.binomial(1, _covariate(frail, treated))
        treated = rng.binomial(1, expit(-0.8 + 0.9 * low + 0.8 * treated))
        doses, y = doses + treated, np.full(subjects, np.nan)
        if kind == "event":
            y = rng.binomial(1, _hazard(low, treated)).astype(float)
        elif period == periods - 1:
            mean = _mean(frail, doses * PERIODS / periods, kind)
            y = rng.normal(mean) if kind == "mean" else rng.binomial(1, mean)
        rows.append(
            pd.DataFrame({"id": range(subjects), "t": period, "l": low, "a": treated, "y": y})[here]
        )
        here = here & (y != 1) & (rng.random(subjects) > leaving * expit(-2.5 + low))
    return pd.concat(rows, ignore_index=True)


def truth(treated: int, kind: str) -> float:
    """Return the mean, or the risk at the end, if everyone is always or never treated."""
    if kind != "event":
        return _mean(0.5, treated * PERIODS, kind)
    alive = np.ones(2)
    for frail, period in product((0, 1), range(PERIODS)):
        low = _covariate(frail, treated * (period > 0))
        alive[frail] *= 1 - low * _hazard(1, treated) - (1 - low) * _hazard(0, treated)
    return 1 - alive.mean()


def plans(draw: Draw, design: Design, rng: np.random.Generator) -> None:
    """Try each method, with subjects who leave as their covariate dictates."""
    subjects = next((n for name, n in SUBJECTS.items() if DESIGNS[name] is design), None)
    for kind in ("mean", "risk", "event") if subjects else ():
        data = visits(rng, subjects or 0, PERIODS, kind, leaving=True)
        model = st.LongitudinalStandardization.from_formula(
            FORMULA, data, subject="id", period="t", survival=kind == "event"
        )
        difference, name = truth(1, kind) - truth(0, kind), kind.replace("event", "survival")
        for method in ("g_formula", "ipw", "g_estimation")[: 3 - (kind == "event")]:
            res = draw.start(partial(model.fit, method))
            draw.cover(f"{method}, {name}: always", res.conf_int().iloc[-1:], truth(1, kind))
            limits = res.compare(measure="difference").conf_int().iloc[-1:]
            draw.cover(f"{method}, {name}: difference", limits, difference)
        if kind == "mean":
            last = data.assign(doses=data.groupby("id")["a"].cumsum()).query(f"t == {PERIODS - 1}")
            last = last[last["doses"].isin([0, PERIODS])]
            ordinary = draw.start(st.StratifiedMeans.from_formula("y ~ a | l", last).fit)
            draw.cover(
                "ordinary adjustment, for contrast",
                ordinary.conf_int(),
                difference,
                "named coverage",
            )
