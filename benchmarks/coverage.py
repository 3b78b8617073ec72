"""How often each 95% interval covers the truth, in seeded simulations.

    python benchmarks/coverage.py [tables] [rates] [standardized] [others] [regression]

An interval that is undefined counts as a miss.
"""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import strattables as st
from strattables._models.table_methods import MEASURES

DRAWS = 4000
Hits = dict[tuple[str, str], bool]  # by row and column of the printed table

# The size of the exposed and of the unexposed arm, and the unexposed risk in each stratum.
DESIGNS = {
    "few large strata": (120, 180, np.linspace(0.15, 0.4, 4)),
    "many sparse strata": (2, 3, np.linspace(0.15, 0.4, 100)),
    "rare events": (120, 180, np.linspace(0.002, 0.01, 8)),
}


def covers(res: Any, truth: float, method: str | None = None) -> bool:
    lower, upper = res.conf_int(method=method).to_numpy()[-1]
    return bool(lower <= truth <= upper)


def every_interval(model: Any, name: str, truth: float) -> dict[str, bool]:
    """Try the Mantel-Haenszel estimate's intervals, and each other estimator's own."""
    measure, res = model._measures[name], model.fit(name)
    intervals = [method for method in measure.intervals if method != "wald"]
    estimators = [method for method in measure.estimators if method != "mh"]
    return {f"{name}: {m}": covers(res, truth, m) for m in intervals} | {
        f"{name}: wald, of {m}": covers(model.fit(name, m), truth) for m in estimators
    }


def tables(design: str, rng: np.random.Generator) -> dict[str, bool]:
    n1, n0, p0 = DESIGNS[design]
    truths = dict(zip(MEASURES, (2, 2, p0.mean()), strict=True))
    risks = dict(zip(MEASURES, (expit(logit(p0) + np.log(2)), 2 * p0, p0 + p0.mean()), strict=True))
    found: dict[str, bool] = {}
    for name, truth in truths.items():
        a, c = rng.binomial(n1, risks[name]), rng.binomial(n0, p0)
        found |= every_interval(
            st.StratifiedTable(np.array([[a, n1 - a], [c, n0 - c]])), name, truth
        )
    return found


def poisson_cells(design: str, exposed_rates: Any, rng: np.random.Generator) -> dict[str, Any]:
    t1, t0, rates = DESIGNS[design]
    x, s = np.divmod(np.arange(2 * len(rates)), len(rates))
    time = np.where(x, t1, t0)
    frame = {"y": rng.poisson(time * np.append(rates, exposed_rates)), "t": time, "x": x, "s": s}
    return {"formula": "y ~ x | s", "data": frame, "person_time": "t"}


def rates(design: str, rng: np.random.Generator) -> dict[str, bool]:
    r0, found = DESIGNS[design][2], {}
    for name, truth, r1 in [
        ("rate_ratio", 2, 2 * r0),
        ("rate_difference", r0.mean(), r0 + r0.mean()),
    ]:
        model = st.StratifiedRates.from_formula(**poisson_cells(design, r1, rng))
        found |= every_interval(model, name, truth)
    return found


def standardized(design: str, rng: np.random.Generator) -> dict[str, bool]:
    r0 = DESIGNS[design][2]
    cells, weights = poisson_cells(design, 2 * r0, rng), np.linspace(4, 1, len(r0))
    direct = st.DirectStandardization.from_formula(**cells).fit(dict(enumerate(weights)))
    indirect = st.IndirectStandardization.from_formula(**cells).fit(dict(enumerate(r0)))
    rate = np.average(2 * r0, weights=weights)
    families = [
        ("direct rate", direct, rate, "gamma tiwari dobson lognormal normal"),
        ("direct ratio", direct.compare(), 2, "wald gamma"),
        ("SMR", indirect, 2, "exact midp byar lognormal normal"),
    ]
    return {
        f"{name}: {method}": covers(res, truth, method)
        for name, res, truth, methods in families
        for method in methods.split()
    }


def others(design: str, rng: np.random.Generator) -> dict[str, bool]:
    n1, n0, r0 = DESIGNS[design]
    s, x = np.repeat(np.arange(len(r0)), n1 + n0), np.tile(np.arange(n1 + n0) < n1, len(r0))
    time = rng.exponential(1 / (r0[s] * (1 + x)))
    frame = {"x": x, "s": s, "died": time < 1, "t": np.minimum(time, 1), "value": rng.normal(x + s)}
    survival = st.StratifiedLogRank.from_formula("died ~ x | s", frame, time="t")
    means = st.StratifiedMeans.from_formula("value ~ x | s", frame)
    found = {f"hazard ratio: {m}": covers(survival.fit(m), 2) for m in ("mh", "cox", "peto")}
    for method in ("precision", "inverse_variance"):
        found[f"mean difference: {method}"] = covers(means.fit(method), 1)
    ratio = st.StratifiedTable.from_formula("died ~ x | s", frame).fit("risk_ratio")
    _, lower, upper = ratio.attributable_fraction(among="population").iloc[0]
    p1, p0 = 1 - np.exp(-2 * r0), 1 - np.exp(-r0)
    found["population fraction"] = (
        lower <= n1 * (p1 - p0).sum() / (n1 * p1 + n0 * p0).sum() <= upper
    )
    return found


def risk(x: Any, u: Any, v: Any) -> Any:
    return expit(-1 + 0.7 * x + 0.6 * u + 0.8 * v)


def regression(seed: int) -> Hits:
    """At n = 2,000. A wrong model leaves out the confounder v."""
    rng = np.random.default_rng(seed)
    u, v = rng.normal(size=2000), rng.integers(2, size=2000)
    x = rng.binomial(1, expit(-0.5 + 0.5 * u + 0.8 * v))
    frame = pd.DataFrame({"y": rng.binomial(1, risk(x, u, v)), "x": x, "u": u, "v": v})
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    r0, r1 = (
        np.average(risk(j, nodes, 0) + risk(j, nodes, 1), weights=weights) / 2 for j in (0, 1)
    )
    truth = {"difference": r1 - r0, "ratio": r1 / r0, "odds_ratio": r1 * (1 - r0) / (r0 * (1 - r1))}
    analyses = {
        "outcome": ("outcome", "u + v", "u + v"),
        "ipw": ("ipw", "u + v", "u + v"),
        "doubly_robust": ("doubly_robust", "u + v", "u + v"),
        "doubly_robust, outcome model wrong": ("doubly_robust", "u", "u + v"),
        "doubly_robust, propensity wrong": ("doubly_robust", "u + v", "u"),
    }
    found: Hits = {}
    for name, (method, covariates, propensity) in analyses.items():
        formula = f"y ~ x | {covariates}"
        model = st.RegressionStandardization.from_formula(formula, frame, propensity=propensity)
        res = model.fit(method)
        found |= {(name, m): covers(res.compare(measure=m), truth[m]) for m in truth}
    return found


def in_each_design(part: Callable[..., dict[str, bool]], seed: int) -> Hits:
    return {
        (label, design): hit
        for design in DESIGNS
        for label, hit in part(design, np.random.default_rng(seed)).items()
    }


PARTS: dict[str, Callable[[int], Hits]] = {
    **{p.__name__: partial(in_each_design, p) for p in (tables, rates, standardized, others)},
    "regression": regression,
}


def draw(part: str, seed: int) -> Hits:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", st.StratTablesWarning)
        return PARTS[part](seed)


def main() -> None:
    error = 100 * np.sqrt(0.95 * 0.05 / DRAWS)
    print(f"Coverage in per cent of {DRAWS:,} draws; its standard error at 95 is {error:.2f}.")
    os.environ["OMP_NUM_THREADS"] = "1"  # the workers already fill the cores
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for part in sys.argv[1:] or PARTS:
            shares = (
                pd.DataFrame(pool.map(partial(draw, part), range(DRAWS), chunksize=20))
                .mean()
                .to_dict()
            )
            rows, columns = (list(dict.fromkeys(keys)) for keys in zip(*shares, strict=True))
            print(f"\n| {part} | {' | '.join(columns)} |\n| --- |{' ---: |' * len(columns)}")
            for row in rows:
                figures = (f"{100 * shares[row, c]:.1f}" for c in columns)
                print(f"| {row} | {' | '.join(figures)} |", flush=True)


if __name__ == "__main__":
    main()
