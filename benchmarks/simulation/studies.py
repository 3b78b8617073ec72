"""Subgroups, joint effects, survival and the further tests."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd

import strattables as st

from . import samples
from .designs import Design
from .scoring import Draw


def subgroups(draw: Draw, design: Design, rng: np.random.Generator) -> None:
    """Try the test of interaction in three subgroups, and the measures of joint effects."""
    sizes = [design.n0, design.n1]
    for measure in ("odds_ratio", "risk_ratio", "risk_difference"):
        risks = [design.p0, design.exposed(measure, design.effect(measure))]
        data = pd.concat(
            samples.cells(rng, sizes, risks, "risk")["data"].assign(g=g) for g in range(3)
        )
        model = st.StratifiedTable.from_formula(samples.FORMULA, data, trials="n", by="g")
        res = draw.start(partial(model.fit, measure))
        draw.size(f"interaction of subgroups: {measure.replace('_', ' ')}", res.test_interaction())

    ratios = np.array([1, 1.5, 2, 4])
    data = samples.cells(rng, [design.n0, *[design.n1] * 3], np.outer(ratios, design.p0), "rate")[
        "data"
    ]
    data = data.assign(a=data["x"] // 2, b=data["x"] % 2)
    model = st.StratifiedRates.from_formula("y ~ a * b | s", data, person_time="n")
    frame = draw.start(lambda: model.fit().interaction())
    for name, truth in zip(frame.index, (1.5, 1.5 / 4, 2, 4 / 3), strict=True):
        draw.cover(name.replace("_", " "), frame.loc[[name]], truth)
    res = draw.start(partial(model.fit, method="mle", joint=True))
    draw.cover("joint rate ratios", res.conf_int(), ratios[1:])


def trends(draw: Draw, design: Design, rng: np.random.Generator) -> None:
    """Try the annual change over ten years, and the trend and ratio of SMRs."""
    rates = np.outer(1.03 ** np.arange(10), design.p0)
    data = samples.cells(rng, [design.n0 + design.n1] * 10, rates, "rate")["data"]
    model = st.DirectStandardization.from_formula(
        "y ~ year | s", data.assign(year=2000 + data["x"]), person_time="n"
    )
    draw.cover("annual change", draw.start(model.fit).annual_percent_change(), 3.0)
    data = samples.cells(rng, [design.n0, design.n0, design.n1], [2 * design.p0] * 3, "rate")
    res = draw.start(
        partial(st.IndirectStandardization.from_formula(**data).fit, dict(enumerate(design.p0)))
    )
    draw.size("SMR: trend", res.test_trend())
    draw.cover("ratio of SMRs", res.compare().conf_int().iloc[-1:], 1.0)
    data = samples.measurements(rng, [design.n0, design.n1], [0 * design.p0] * 2, [1.0, 2.0])
    res = draw.start(st.IndirectStandardization.from_formula(**data).fit)
    draw.cover("indirect mean", res.conf_int().iloc[1:], 0.0)


def ranks(draw: Draw, design: Design, rng: np.random.Generator) -> None:
    """Try the Mann-Whitney probability of a normal outcome, shifted by half its SD."""
    data = samples.measurements(
        rng, [design.n0, design.n1], [0 * design.p0, 0 * design.p0 + 0.5], [1, 1]
    )
    res = draw.start(st.GeneralizedCMH.from_formula(**data).fit().mann_whitney)
    draw.cover("Mann-Whitney probability", res.conf_int(), 0.6381631950841185)


def survival(draw: Draw, design: Design, rng: np.random.Generator) -> None:
    """Try standardized survival with uniform censoring, and the weighted log-rank tests."""
    used = design.n0 * design.n1 > 0
    sizes, hazards = (
        np.array([design.n0, design.n1])[:, used],
        np.outer([1, design.ratio], design.p0[used]),
    )
    data = samples.survival(rng, sizes, hazards)
    frame, leaves = data["data"], rng.uniform(0, 5, len(data["data"]))
    frame["y"], frame["t"] = frame["y"] & (frame["t"] < leaves), np.minimum(frame["t"], leaves)
    model = st.SurvivalStandardization.from_formula(**data)
    alive = np.exp(-0.9 * hazards)
    for measure, truth in (("survival", alive), ("restricted_mean", (1 - alive) / hazards)):
        res, (first, second) = (
            draw.start(partial(model.fit, 0.9, measure, "uniform")),
            truth.mean(axis=1),
        )
        name = measure.replace("_", " ")
        draw.cover(name, res.conf_int().iloc[1:], second)
        draw.cover(
            f"{name}: difference", res.compare(measure="difference").conf_int(), second - first
        )
    res = st.StratifiedLogRank.from_formula(**samples.survival(rng, sizes, hazards[[0, 0]])).fit()
    for name in ("gehan", "tarone_ware", "fleming_harrington"):
        draw.size(f"log-rank: {name}", res.test_null(name), "named size")
