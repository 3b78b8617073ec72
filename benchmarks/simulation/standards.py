"""Each standard in subgroups, under strong confounding, with models that are right."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

import strattables as st

from .designs import DESIGNS, Design
from .scoring import Draw

SUBJECTS = 900
METHODS = ("outcome", "ipw", "doubly_robust")
STANDARDS = ("total", "exposed", "unexposed", "subgroup", "overlap", "shipped", "outside")
AGES = np.array(["20-39", "40-59", "60+"])
# The two subgroups are equally large. They differ in z, in age and in how they are exposed.
MEAN_OF_Z, SHARES_OF_AGES = (
    np.array([0.25, -0.25]),
    np.array([[0.25, 0.35, 0.4], [0.4, 0.35, 0.25]]),
)


def _propensity(group: Any, age: Any, z: Any) -> Any:
    return expit(0.3 - 0.6 * group + (0.7 - 0.2 * group) * z + 0.3 * (age - 1))


def _predictor(x: Any, age: Any, z: Any) -> Any:
    return -0.8 + 0.5 * x + (0.8 + 0.4 * x) * z + 0.4 * (age - 1)


def _mean(kind: str, x: Any, age: Any, z: Any) -> Any:
    predictor = _predictor(x, age, z)
    return {"mean": 2 * predictor, "risk": expit(predictor), "rate": np.exp(predictor / 2)}[kind]


def subjects(rng: np.random.Generator, count: int) -> pd.DataFrame:
    """Draw subjects with an outcome of each kind, whose true model is the same in both groups."""
    group = rng.integers(2, size=count)
    age = (rng.random(count)[:, None] > SHARES_OF_AGES.cumsum(axis=1)[group, :2]).sum(axis=1)
    z = rng.normal(MEAN_OF_Z[group])
    x = rng.binomial(1, _propensity(group, age, z))
    columns = {"group": group, "age": AGES[age], "z": z, "x": x, "years": 1.0}
    return pd.DataFrame(columns).assign(
        mean=rng.normal(_mean("mean", x, age, z)),
        risk=rng.binomial(1, _mean("risk", x, age, z)),
        rate=rng.poisson(_mean("rate", x, age, z)),
    )


_AGE, _Z = (x.ravel() for x in np.meshgrid(np.arange(3), np.linspace(-6, 6, 97)))
_DENSITY = SHARES_OF_AGES[:, _AGE] * np.exp(-((_Z - MEAN_OF_Z[:, None]) ** 2) / 2)
_CHANCE = _propensity(np.arange(2)[:, None], _AGE, _Z)
_OUTSIDE = np.array([0.3, 0.3, 0.4])[_AGE] * np.exp(-((_Z - 0.5) ** 2) / 2)


def _population(standard: str) -> Any:
    """Return the density of the first subgroup's standard on a grid of the covariates."""
    everyone, us = _DENSITY.sum(axis=0), st.standards.us2000().to_numpy()
    ages = np.add.reduceat(us, [5, 9, 13])  # from ages 20, 40 and 60
    return {
        "total": everyone,
        "exposed": (_DENSITY * _CHANCE).sum(axis=0),
        "unexposed": (_DENSITY * (1 - _CHANCE)).sum(axis=0),
        "subgroup": _DENSITY[0],
        "overlap": _DENSITY[0] * _CHANCE[0] * (1 - _CHANCE[0]),
        "shipped": everyone * (ages / np.bincount(_AGE, everyone))[_AGE],
        "outside": _OUTSIDE,
    }[standard]


def truth(kind: str, standard: str) -> Any:
    """Return the first subgroup's true figure at each level."""
    return np.array(
        [np.average(_mean(kind, x, _AGE, _Z), weights=_population(standard)) for x in (0, 1)]
    )


class Analysis(NamedTuple):
    """A regression in subgroups, ready to fit, with its name and the first subgroup's truth."""

    name: str
    fit: Any
    truth: Any


def right_model(rows: pd.DataFrame, kind: str, design: Any = None) -> Any:
    """Return the right regression for one kind of outcome, in the two subgroups."""
    time = "years" if kind == "rate" else None
    return st.RegressionStandardization.from_formula(
        f"{kind} ~ x | age + x * z", rows, by="group", person_time=time, design=design
    )


def regression(model: Any, kind: str, method: str, standard: str) -> Analysis:
    options: dict[str, Any] = {"standard": "us2000" if standard == "shipped" else standard}
    if standard == "outside":
        grid = pd.DataFrame({"age": AGES[_AGE], "z": _Z})
        options = {"standard": grid, "standard_weights": _OUTSIDE}
    fit = partial(model.fit, method, **options)
    return Analysis(f"{kind}, {method}, {standard}", fit, truth(kind, standard))


def regressions(rows: pd.DataFrame) -> Iterator[Analysis]:
    """Yield each method with each standard for means, and with the shared total for the rest."""
    for kind, standards in (("mean", STANDARDS), ("risk", ["total"]), ("rate", ["total"])):
        own = right_model(rows, kind)
        yield from (regression(own, kind, x, y) for x, y in product(METHODS, standards))


def _score(draw: Draw, analysis: Analysis, is_shared: bool) -> None:
    name, (unexposed, exposed) = analysis.name, analysis.truth
    res = draw.start(analysis.fit)
    difference = res.compare(measure="difference")
    draw.cover(name, res[0].conf_int().iloc[1:], exposed)
    draw.cover(f"{name}: difference", difference[0].conf_int(), exposed - unexposed)
    if is_shared:
        draw.size(f"{name}: interaction", difference.test_interaction())


def _count(design: Design) -> int:
    return SUBJECTS if design is DESIGNS["large"] else 0


def by_regression(draw: Draw, design: Design, rng: np.random.Generator) -> None:
    """Try the first subgroup's limits, and the test of interaction where the standard is shared."""
    if not (count := _count(design)):
        return
    rows = subjects(rng, count)
    for analysis in regressions(rows):
        _score(draw, analysis, analysis.name.endswith(("total", "shipped")))
    clusters = st.SampleDesign(cluster=np.arange(count) % 50)
    analysis = regression(right_model(rows, "mean", clusters), "mean", "doubly_robust", "total")
    _score(draw, analysis._replace(name=f"{analysis.name}, in 50 clusters"), True)


def by_strata(draw: Draw, design: Design, rng: np.random.Generator) -> None:
    """Try the models with strata, which take the standard's makeup as it fell in the sample."""
    if not (count := _count(design)):
        return
    rows = subjects(rng, count)
    age = np.searchsorted(AGES, rows["age"])
    x = rng.binomial(1, _propensity(rows["group"], 2 * age - 1, 0))
    hazard = np.outer([1, 1.5], [0.2, 0.5, 1.0])
    times = rng.exponential(1 / hazard[x, age])
    rows = rows.assign(x=x, y=times < 1, years=np.minimum(times, 1), times=times, ended=1)
    formula, keywords = "y ~ x | age", {"data": rows, "by": "group"}
    for standard, own in (("total", rows["group"] >= 0), ("subgroup", rows["group"] == 0)):
        risks = (1 - np.exp(-hazard)) @ np.bincount(age[own]) / own.sum()
        model = st.DirectStandardization.from_formula(formula, **keywords)
        res = draw.start(partial(model.fit, standard))[0]
        draw.cover(f"direct risk, {standard}", res.conf_int().iloc[1:], risks[1])
        model = st.StratifiedTable.from_formula(formula, **keywords)
        res = draw.start(partial(model.fit, "risk_ratio", "standardized", standard=standard))[0]
        draw.cover(f"standardized risk ratio, {standard}", res.conf_int(), risks[1] / risks[0])
        model = st.SurvivalStandardization.from_formula("ended ~ x | age", time="times", **keywords)
        res = draw.start(partial(model.fit, 1, "risk", standard))[0]
        draw.cover(f"risk by Kaplan-Meier, {standard}", res.conf_int().iloc[1:], risks[1])
        model = st.IndirectStandardization.from_formula(formula, person_time="years", **keywords)
        res = draw.start(partial(model.fit, standard, standard_group=0))[0]
        draw.cover(f"SMR to the unexposed, {standard}", res.conf_int().iloc[1:], 1.5)


def small_sets(draw: Draw, design: Design, rng: np.random.Generator) -> None:
    """Try a term for each set of three, and a plan of treatment with hardly any events."""
    if not (count := _count(design)):
        return
    sets, effect = np.arange(count) // 3, rng.normal(size=count // 3)
    x = rng.binomial(1, expit(effect[sets]))
    rows = pd.DataFrame({"set": sets, "x": x, "y": rng.normal(effect[sets] + x, 1 + x)})
    res = draw.start(st.RegressionStandardization.from_formula("y ~ x | C(set)", rows).fit)
    draw.cover("mean, sets of three: difference", res.compare(measure="difference").conf_int(), 1.0)

    visits = pd.DataFrame({"id": np.arange(2 * count) // 2, "visit": np.arange(2 * count) % 2})
    visits["l"] = rng.integers(2, size=2 * count)
    visits["a"] = rng.binomial(1, 0.35 + 0.3 * visits["l"])
    visits["y"] = rng.binomial(1, risk := 8 / count, 2 * count)
    model = st.LongitudinalStandardization.from_formula(
        "y ~ a | l + lag(a)", visits, subject="id", period="visit"
    )
    for method in ("g_formula", "ipw", "g_estimation"):
        res = draw.start(partial(model.fit, method))
        draw.cover(f"{method}, 8 events", res.conf_int().iloc[1:], risk)
        draw.size(f"{method}, 8 events: difference", res.compare(measure="difference").test_null())
