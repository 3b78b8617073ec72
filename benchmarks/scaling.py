"""How each model's time and memory grow with ten times the rows, or ten times the strata."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import strattables as st

from .measure import Job, best_times, duration, peak_megabytes, print_header, print_row

ROWS, STRATA, TARGET = 200_000, 200, 12
MODELS: list[tuple[Any, str, dict[str, str]]] = [
    (st.StratifiedTable, "y ~ x | s", {}),
    (st.GeneralizedCMH, "grade ~ x | s", {}),
    (st.StratifiedMeans, "value ~ x | s", {}),
    (st.StratifiedLogRank, "y ~ x | s", {"time": "time"}),
    (st.StratifiedRates, "y ~ x | s", {"person_time": "time"}),
    (st.DirectStandardization, "y ~ x | s", {"person_time": "time"}),
    (st.IndirectStandardization, "y ~ x | s", {"person_time": "time"}),
    (st.RateDecomposition, "y ~ x | s", {"person_time": "time"}),
]


def subjects(rows: int, strata: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    sizes = {"y": 2, "x": 2, "grade": 5, "s": strata}
    frame = pd.DataFrame({name: rng.integers(size, size=rows) for name, size in sizes.items()})
    return frame.assign(value=rng.normal(size=rows), time=rng.exponential(size=rows))


def summary(model: Any, formula: str, keywords: dict[str, str], frame: pd.DataFrame) -> str:
    return str(model.from_formula(formula, frame, **keywords).fit().summary())


def print_growth(name: str, jobs: list[Job], blanks: int = 0) -> None:
    """Print the first job's time and memory, and the others' as multiples of those."""
    figures = np.array([best_times(*jobs), [peak_megabytes(job) for job in jobs]]).T
    ratios = figures[1:] / figures[0]
    print_row(
        name,
        f"{duration(figures[0, 0])}, {figures[0, 1]:.1f} MB",
        *(f"{time:.1f}x, {memory:.1f}x" for time, memory in ratios),
        *["see below"] * blanks,
        "met" if ratios.max() <= TARGET else "MISSED",
    )


def main() -> None:
    frames = [subjects(ROWS, STRATA), subjects(10 * ROWS, STRATA), subjects(ROWS, 10 * STRATA)]
    growth = [f"10x {what}: time, memory" for what in ("rows", "strata")]
    print_header("model", f"{ROWS:,} rows, {STRATA} strata", *growth, f"at most {TARGET}x")
    for model, formula, keywords in MODELS:
        jobs = [partial(summary, model, formula, keywords, frame) for frame in frames]
        print_growth(model.__name__, jobs)

    # A slope costs the same however many values it has, so strata are measured as C(s).
    regression = partial(summary, st.RegressionStandardization)
    jobs = [partial(regression, "y ~ x | value + time + s", {}, frame) for frame in frames[:2]]
    print_growth("RegressionStandardization", jobs, blanks=1)
    print()
    print_header("model", f"{ROWS:,} rows, {STRATA // 10} strata", growth[1], f"at most {TARGET}x")
    frames = [subjects(ROWS, STRATA // 10), frames[0]]
    jobs = [partial(regression, "y ~ x | value + time + C(s)", {}, frame) for frame in frames]
    print_growth("RegressionStandardization", jobs)
