"""The models that standardize."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import strattables as st
from strattables._models.standardized.direct import averages
from strattables._models.standardized.indirect import poisson_ratios

from . import samples
from .designs import Design
from .scoring import Draw

CONTRASTS = {
    "difference": lambda a, b: a - b,
    "ratio": lambda a, b: a / b,
    "odds_ratio": lambda a, b: a * (1 - b) / (b * (1 - a)),
}


def _with_both_arms(design: Design) -> Design:
    used = design.n1 * design.n0 > 0
    return Design(design.n1[used], design.n0[used], design.p0[used], design.ratio)


def _standard(design: Design) -> Any:
    weights = np.linspace(4, 1, len(design.p0))
    return weights / weights.sum()


def _compared(
    draw: Draw, label: str, res: Any, exposed: float, unexposed: float, kind: str
) -> None:
    draw.cover(label, res.conf_int().iloc[1:], exposed)
    for measure in list(CONTRASTS)[: {"mean": 1, "rate": 2, "risk": 3}[kind]]:
        truth = CONTRASTS[measure](exposed, unexposed)
        row = f"{label}: {measure.replace('_', ' ')}"
        draw.cover(row, res.compare(measure=measure).conf_int(), truth)


def direct(draw: Draw, design: Design, rng: np.random.Generator) -> None:
    """Try directly standardized rates, risks and means, and their comparisons."""
    design = _with_both_arms(design)
    weights, sizes, p0 = _standard(design), [design.n0, design.n1], design.p0
    p1, crossing = (
        design.exposed("risk_ratio", design.effect("risk_ratio")),
        design.crossing(weights),
    )

    def fit(data: dict[str, Any], **keywords: Any) -> Any:
        model = st.DirectStandardization.from_formula(**data)
        return draw.start(
            partial(model.fit, **(keywords or {"standard": dict(enumerate(weights))}))
        )

    for kind in ("rate", "risk"):
        label, data = f"direct {kind}", samples.cells(rng, sizes, [p0, p1], kind)
        res = fit(data)
        _compared(draw, label, res, weights @ p1, weights @ p0, kind)
        draw.cover(f"{label}: by stratum", res.strata_frame().iloc[len(p0) :], p1)
        if data["data"].query("x == 1")["y"].any():  # else there is no figure to give
            figure = fit(data, standard_group=1).comparative_mortality_figure().iloc[:1]
            draw.cover(f"{label}: CMF, to a group", figure, design.n1 @ p0 / (design.n1 @ p1))

        res = fit(samples.cells(rng, sizes, [p0, crossing], kind))
        for measure in ("difference", "ratio"):
            draw.size(f"{label}: {measure}, crossing", res.compare(measure=measure).test_null())
        res = fit(samples.cells(rng, [design.n0, *sizes], [p0, p0, crossing], kind))
        draw.size(f"{label}: three groups", res.compare().test_null())

    res = fit(samples.measurements(rng, sizes, [0 * p0, 0 * p0], [1.0, 3.0]))
    mean = weights @ np.arange(len(p0))
    _compared(draw, "direct mean", res, mean, mean, "mean")


def indirect(draw: Draw, design: Design, rng: np.random.Generator) -> None:
    """Try SMRs against known rates, against either group's, and against those of all."""
    design = _with_both_arms(design)
    sizes, p0, ratio = np.array([design.n0, design.n1]), design.p0, design.ratio
    pooled = (design.n0 + ratio * design.n1) * p0 / sizes.sum(axis=0)
    standards = {
        "known rates": ({"standard": dict(enumerate(p0))}, 1, ratio),
        "to a group": ({"standard_group": 0}, 1, ratio),
        "to the smaller group": ({"standard_group": 1}, 0, 1 / ratio),
        "to the total": ({}, 1, ratio * (design.n1 @ p0) / (design.n1 @ pooled)),
    }
    model, null = (
        st.IndirectStandardization.from_formula(**samples.cells(rng, sizes, [p0, r * p0], "rate"))
        for r in (ratio, 1.0)
    )
    for name, (keywords, group, truth) in standards.items():
        label, res = f"SMR, {name}", draw.start(partial(model.fit, **keywords))
        draw.cover(label, res.conf_int().iloc[[group]], truth)
        if keywords:
            strata = res.strata_frame().query(f"level == {group} and expected > 0")
            draw.cover(f"{label}: by stratum", strata, truth)
            draw.size(f"{label}: Kilpatrick", res.test_homogeneity(level=group))
        res = draw.start(partial(null.fit, **keywords))
        draw.size(f"{label}: null", res.test_null(level=group))
        if not keywords:
            draw.size(f"{label}: Kilpatrick", res.test_homogeneity())


def decomposition(draw: Draw, design: Design, rng: np.random.Generator) -> None:
    """Try Kitagawa's components, with the makeup fixed and with it sampled."""
    design = _with_both_arms(design)
    sizes = np.array([design.n0, design.n1])
    risks = np.array([design.p0, design.exposed("risk_ratio", design.effect("risk_ratio"))])
    shares = sizes / sizes.sum(axis=1, keepdims=True)
    truth = np.array(
        [shares.mean(axis=0) @ (risks[1] - risks[0]), risks.mean(axis=0) @ (shares[1] - shares[0])]
    )
    model = st.RateDecomposition.from_formula(**samples.cells(rng, sizes, risks, "rate"))
    rounding = np.array([-1e-12, 1e-12])  # of a component that is zero by design
    draw.cover("decomposition of rates", draw.start(model.fit).conf_int() + rounding, truth)
    drawn = [rng.multinomial(n.sum(), share) for n, share in zip(sizes, shares, strict=True)]
    model = st.RateDecomposition.from_formula(**samples.cells(rng, drawn, risks, "risk"))
    res = draw.start(partial(model.fit, makeup="sampled"))
    draw.cover("decomposition of sampled risks", res.conf_int(), truth)


def regression(draw: Draw, design: Design, rng: np.random.Generator) -> None:
    """Try each method, with the baseline as a covariate and the design's share of exposed."""
    design = _with_both_arms(design)
    totals = design.n0 + design.n1
    totals = np.minimum(totals, 2000 + design.n1)
    s = rng.choice(len(totals), totals.sum(), p=totals / totals.sum())
    x, share = rng.binomial(1, (design.n1 / totals)[s]), totals / totals.sum()
    risks = np.array([design.p0, design.exposed("odds_ratio", design.ratio)])
    rates = np.array([design.p0, design.p0 * design.ratio])
    term = "C(s)" if len(totals) < 5 else "z"
    outcomes = {
        "risk": (rng.binomial(1, risks[x, s]), risks, np.log(design.p0 / (1 - design.p0)), {}),
        "rate": (rng.poisson(rates[x, s]), rates, np.log(design.p0), {"person_time": "t"}),
        "mean": (rng.normal(rates[x, s], 0.2 + 0.4 * x), rates, design.p0, {}),
    }
    for kind, (y, means, z, keywords) in outcomes.items():
        frame = pd.DataFrame({"y": y, "x": x, "s": s, "z": z[s], "t": 1.0})
        formula = f"y ~ x | {'x * ' if kind == 'mean' else ''}{term}"
        model = st.RegressionStandardization.from_formula(formula, frame, **keywords)
        for method in ("outcome", "ipw", "doubly_robust") if kind == "risk" else ("outcome",):
            res = draw.start(partial(model.fit, method))
            _compared(draw, f"regression {kind}, {method}", res, *(means @ share)[::-1], kind)


def wrong_models(draw: Draw, rng: np.random.Generator) -> None:
    """Try the doubly robust estimate at n = 2,000; a wrong model leaves out the confounder v."""

    def risk(x: Any, u: Any, v: Any) -> Any:
        return expit(-1 + 0.7 * x + 0.6 * u + 0.8 * v)

    u, v = rng.normal(size=2000), rng.integers(2, size=2000)
    x = rng.binomial(1, expit(-0.5 + 0.5 * u + 0.8 * v))
    frame = pd.DataFrame({"y": rng.binomial(1, risk(x, u, v)), "x": x, "u": u, "v": v})
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    r0, r1 = (
        np.average(risk(j, nodes, 0) + risk(j, nodes, 1), weights=weights) / 2 for j in (0, 1)
    )
    for wrong, covariates, propensity in (("outcome", "u", "u + v"), ("propensity", "u + v", "u")):
        formula = f"y ~ x | {covariates}"
        model = st.RegressionStandardization.from_formula(formula, frame, propensity=propensity)
        res = draw.start(partial(model.fit, "doubly_robust"))
        limits = res.compare(measure="difference").conf_int()
        draw.cover(f"doubly robust difference, {wrong} model wrong", limits, r1 - r0)


def named(draw: Draw, design: Design, rng: np.random.Generator) -> None:
    """Try every named interval of a standardized rate and of an SMR."""
    design = _with_both_arms(design)
    weights, p0 = _standard(design), design.p0
    data = samples.cells(rng, [design.n0, design.n1], [p0, design.ratio * p0], "rate")
    rates = st.DirectStandardization.from_formula(**data).fit(dict(enumerate(weights)))
    ratios = st.IndirectStandardization.from_formula(**data).fit(dict(enumerate(p0)))
    for name in (*averages.POISSON_INTERVALS, "normal", "lognormal", "small_sample"):
        limits = rates.conf_int(method=name).iloc[1:]
        draw.cover(f"direct rate: {name}", limits, design.ratio * weights @ p0, "named coverage")
    for name in poisson_ratios.COUNT_INTERVALS | poisson_ratios.NORMAL_INTERVALS:
        limits = ratios.conf_int(method=name).iloc[1:]
        draw.cover(f"SMR: {name}", limits, design.ratio, "named coverage")
