"""The parts of the study, and the figures that a run of each gives."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from . import over_time, pooled, scoring, standardized, standards, studies, surveys
from .designs import DESIGNS, Design

MOST_ERROR = {"size": 0.07, "coverage": 0.08}


def _wrong_models(draw: scoring.Draw, design: Design, rng: np.random.Generator) -> None:
    if design is DESIGNS["large"]:
        standardized.wrong_models(draw, rng)


PARTS: dict[str, list[Callable[..., None]]] = {
    "pooled": [pooled.defaults, pooled.generalized],
    "standardized": [standardized.direct, standardized.indirect, standardized.decomposition],
    "regression": [standardized.regression, _wrong_models],
    "studies": [studies.subgroups, studies.trends, studies.ranks, studies.survival],
    "standards": [standards.by_regression, standards.by_strata, standards.small_sets],
    "surveys": [surveys.risks, surveys.survival, surveys.plans],
    "over_time": [over_time.plans],
    "power": [pooled.power],
    "named": [pooled.named, standardized.named],
}


def draws(
    part: str, design: str, seeds: Iterable[int], steps: Iterable[Callable[..., None]] = ()
) -> pd.DataFrame:
    """Return a row for each verdict of each draw, of a whole part or of some of its `steps`."""
    records: list[tuple[Any, ...]] = []
    for seed in seeds:
        rng = np.random.default_rng([seed, list(DESIGNS).index(design)])
        for step in steps or PARTS[part]:
            verdicts = scoring.run(step, DESIGNS[design], rng)
            records += [(design, *key, *verdict) for key, verdict in verdicts.items()]
    return pd.DataFrame(records, columns=["design", "table", "row", *scoring.Verdict._fields])


def shares(verdicts: pd.DataFrame) -> pd.DataFrame:
    """Return the share of draws that erred, that warned, and that erred with no warning."""
    verdicts = verdicts.assign(silent=verdicts["error"] * ~verdicts["warned"])
    groups = verdicts.groupby(["table", "row", "design"], sort=False)
    return groups[["error", "warned", "silent"]].mean()


def powers(verdicts: pd.DataFrame) -> pd.DataFrame:
    """Return the default's power, and the classical test's once its size is held to 5%."""
    found = {}
    for key, own in verdicts.groupby(["row", "design"], sort=False):
        pvalues = {table: rows["pvalue"].fillna(1.0) for table, rows in own.groupby("table")}
        critical = min(pvalues["classical size"].quantile(0.05, interpolation="lower"), 0.05)
        found[key] = (
            (pvalues["power"] < 0.05).mean(),
            (pvalues["classical power"] < critical).mean(),
        )
    return pd.DataFrame(found, ["default", "classical"]).T.rename_axis(["row", "design"])
