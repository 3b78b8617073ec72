"""Every model under unequal weights and clusters."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial, wraps

import numpy as np
import pandas as pd
from scipy.special import expit, log_ndtr

import strattables as st

from . import over_time
from .designs import DESIGNS, Design
from .scoring import Draw

# Clusters and their size. The other designs describe tables, which a survey does not have.
CLUSTERS = {"large": (100, 20), "small": (30, 30)}
DESIGN = st.SampleDesign(weights="w", strata="stratum", cluster="cluster")
_HAZARDS = np.array([0.1, 0.2, 0.4])


def _in_clusters(step: Callable[..., None]) -> Callable[..., None]:
    @wraps(step)
    def part(draw: Draw, design: Design, rng: np.random.Generator) -> None:
        for shape in (x for name, x in CLUSTERS.items() if DESIGNS[name] is design):
            step(draw, rng, *shape)

    return part


def _survey(rng: np.random.Generator, clusters: int, size: int) -> pd.DataFrame:
    """Draw clusters with effects of their own, unequal weights, and cases oversampled."""
    cluster = np.arange(clusters).repeat(size)
    s, x = rng.integers(3, size=len(cluster)), rng.integers(2, size=len(cluster))
    risk = 0.15 + 0.1 * s + 0.1 * x + rng.uniform(-0.12, 0.12, clusters)[cluster]
    y = rng.binomial(1, expit(np.log(2 * risk / (1 - risk))))
    weight = rng.choice([1.0, 2.0, 4.0], len(y)) * (1 + risk) / (1 + y)
    columns = {"y": y, "x": x, "s": s, "w": weight, "cluster": cluster, "stratum": cluster % 5}
    return pd.DataFrame(
        columns | {"g": rng.integers(2, size=len(y)), "z": rng.integers(3, size=len(y))}
    )


@_in_clusters
def risks(draw: Draw, rng: np.random.Generator, clusters: int, size: int) -> None:
    """Try the models of a binary outcome."""
    options = {"data": _survey(rng, clusters, size), "design": DESIGN}
    direct = draw.start(
        partial(st.DirectStandardization.from_formula("y ~ x | s", **options).fit, "uniform")
    )
    draw.cover("survey: prevalence, Korn-Graubard", direct.conf_int().iloc[1:], 0.35)
    draw.cover("survey: prevalence, logit", direct.conf_int(method="logit").iloc[1:], 0.35)
    draw.cover("survey: standardized ratio", direct.compare().conf_int(), 1.4)
    res = draw.start(
        partial(
            st.StratifiedTable.from_formula("y ~ x | s", by="g", **options).fit,
            "risk_difference",
        )
    )
    draw.cover("survey: risk difference", res.overall.conf_int(), 0.1)
    draw.size("survey: homogeneity", res.overall.test_homogeneity())
    draw.size("survey: interaction of subgroups", res.test_interaction())
    res = draw.start(st.StratifiedTable.from_formula("y ~ z | s", **options).fit)
    draw.cover("survey: odds ratio", res.conf_int(), 1.0)
    draw.size("survey: three levels", res.test_null())
    draw.size("survey: trend", res.test_trend())
    model = st.IndirectStandardization.from_formula("y ~ x | s", **options)
    draw.cover(
        "survey: SMR", draw.start(partial(model.fit, standard_group=0)).conf_int().iloc[1:], 1.4
    )
    model = st.RegressionStandardization.from_formula("y ~ x | C(s)", **options)
    res = draw.start(partial(model.fit, "doubly_robust")).compare(measure="difference")
    draw.cover("survey: doubly robust difference", res.conf_int(), 0.1)
    res = draw.start(
        partial(st.StratifiedTable.from_formula("y ~ x | s", **options).fit, "risk_ratio")
    )
    draw.cover("survey: population fraction", res.attributable_fraction(among="population"), 1 / 6)
    limits = draw.start(st.RateDecomposition.from_formula("y ~ x | s", **options).fit).conf_int()
    draw.cover("survey: rate component", limits.iloc[:1], 0.1)
    draw.cover("survey: composition component", limits.iloc[1:], 0.0)
    res = draw.start(st.GeneralizedCMH.from_formula("y ~ x | s", **options).fit().mann_whitney)
    draw.cover("survey: Mann-Whitney probability", res.conf_int(), 0.55)
    model = st.GeneralizedCMH.from_formula("I(y + (s > 0) * g) ~ z | s", **options)
    res = draw.start(partial(model.fit, outcome_scores="ridit"))
    for name in ("general", "mean_scores", "correlation"):
        draw.size(f"survey: generalized, {name}", res.test_null(name))


def _cohort(rng: np.random.Generator, clusters: int, size: int) -> pd.DataFrame:
    """Draw times that are correlated in clusters, and keep half of those who have no event.

    `x` multiplies the hazard by 1.5. `z` does nothing, and nor does `arm`, which is the clusters'.
    """
    cluster = np.arange(clusters).repeat(3 * size // 2)
    s, x = rng.integers(3, size=len(cluster)), rng.integers(2, size=len(cluster))
    normal = np.sqrt(0.1) * rng.normal(size=clusters)[cluster] + np.sqrt(0.9) * rng.normal(
        size=len(s)
    )
    times, leaves = -log_ndtr(normal) / (_HAZARDS[s] * 1.5**x), rng.uniform(0, 5, len(s))
    y = times < leaves
    columns = {
        "y": y,
        "t": np.minimum(times, leaves),
        "x": x,
        "s": s,
        "z": rng.integers(3, size=len(s)),
    }
    columns |= {"w": 2.0 - y, "cluster": cluster, "stratum": cluster % 5, "arm": cluster // 5 % 2}
    return pd.DataFrame(columns)[y | (rng.random(len(s)) < 0.5)]


@_in_clusters
def survival(draw: Draw, rng: np.random.Generator, clusters: int, size: int) -> None:
    """Try curves, hazard ratios and log-rank tests."""
    options = {"data": _cohort(rng, clusters, size), "design": DESIGN, "time": "t"}
    model, hazards = (
        st.SurvivalStandardization.from_formula("y ~ x | s", **options),
        np.outer([1, 1.5], _HAZARDS),
    )
    alive = np.exp(-2 * hazards)
    for measure, truth in (("survival", alive), ("restricted_mean", (1 - alive) / hazards)):
        res, name = draw.start(partial(model.fit, 2, measure, "uniform")), measure.replace("_", " ")
        draw.cover(f"survey: {name}", res.conf_int(), truth.mean(axis=1))
        limits = res.compare(measure="difference").conf_int()
        draw.cover(f"survey: {name}, difference", limits, np.diff(truth.mean(axis=1)))
    res = draw.start(partial(model.fit, 0.05, "survival", "uniform"))
    draw.cover("survey: survival, few events", res.conf_int(), np.exp(-0.05 * hazards).mean(axis=1))
    for method, name in (("mh", "Mantel-Haenszel"), ("cox", "Cox")):
        res = draw.start(
            partial(st.StratifiedLogRank.from_formula("y ~ x | s", **options).fit, method)
        )
        draw.cover(f"survey: {name} hazard ratio", res.conf_int(), 1.5)
    draw.size("survey: homogeneity of hazard ratios", res.test_homogeneity())
    res = draw.start(st.StratifiedLogRank.from_formula("y ~ z | s", **options).fit)
    draw.size("survey: log-rank, three arms", res.test_null())
    draw.size("survey: log-rank, trend", res.test_trend())
    res = draw.start(
        partial(st.StratifiedLogRank.from_formula("y ~ arm | s", **options).fit, "cox")
    )
    draw.cover("cluster trial: Cox hazard ratio", res.conf_int(), 1.0)
    draw.size("cluster trial: log-rank", res.test_null())
    draw.size("cluster trial: Gehan-Breslow", res.test_null("gehan"))


@_in_clusters
def plans(draw: Draw, rng: np.random.Generator, clusters: int, size: int) -> None:
    """Try a treatment over time, with an outcome that each cluster shifts."""
    data = over_time.visits(rng, clusters * size, over_time.PERIODS, "mean", leaving=True)
    cluster, weights = (
        data["id"].to_numpy() % clusters,
        rng.choice([1.0, 2.0, 4.0], clusters * size),
    )
    data = data.assign(cluster=cluster, stratum=cluster % 5, w=weights[data["id"]])
    data["y"] += rng.normal(0, 0.4, clusters)[cluster]
    model = st.LongitudinalStandardization.from_formula(
        over_time.FORMULA, data, subject="id", period="t", design=DESIGN
    )
    never, always = (over_time.truth(x, "mean") for x in (0, 1))
    for method in ("g_formula", "ipw", "g_estimation"):
        res = draw.start(partial(model.fit, method))
        draw.cover(f"survey: {method}, always", res.conf_int().iloc[1:], always)
        limits = res.compare(measure="difference").conf_int()
        draw.cover(f"survey: {method}, difference", limits, always - never)
