"""The designs of regression models, and their coefficients as the formula wrote them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..._data.inputs.covariates import Block
from ..._stats.inference import Array, normal_pvalue, symmetric_limits
from ..._stats.standardized.glm import Fit
from ..._stats.standardized.linear import Basis, Matrix
from ..._warnings import warn

_MANY_TERMS = 10


def matrix(block: Block) -> Matrix:
    """Return what the kernels take."""
    return Matrix(block.dense, block.groups, len(block.names) - block.dense.shape[1] + 1)


def is_crowded(coefficients: int, observations: float) -> bool:
    """Tell whether the fitted terms take a tenth of the residuals' variance, or a fifth if few."""
    return observations <= (10 if coefficients >= _MANY_TERMS else 5) * coefficients


def warn_of_crowding(coefficients: int, observations: float, advice: str) -> None:
    """A sandwich is then too small, and a logistic model is biased too (Neyman and Scott 1948)."""
    warn(
        f"A model has {coefficients:,} coefficients for {observations:,.0f} observations, too many "
        "for the estimates and their limits to be trusted.",
        advice,
    )


def coefficients(
    block: Block,
    basis: Basis,
    fit: Fit,
    signs: Any = (1.0,),
    placed: Callable[[Matrix], Matrix] = lambda x: x,
) -> dict[str, tuple[float, float]]:
    """Return each coefficient and its variance, as a difference of two predictions.

    `signs` combine several classes, and `placed` adds the columns that the formula lacks.
    """
    own, zero = matrix(block), -block.origin
    width = len(zero)
    points = np.vstack([zero, np.zeros(width), np.eye(width), np.zeros((own.count - 1, width))])
    groups = np.append(np.zeros(width + 2, np.intp), np.arange(1, own.count))
    design = placed(Matrix(points, None if own.groups is None else groups, own.count))
    contrasts = {
        "Intercept": (0, None),
        **{name: (place + 2, 1) for place, name in enumerate(block.names)},
    }
    return {name: difference(design, rows, basis, fit, signs) for name, rows in contrasts.items()}


def difference(
    design: Matrix, rows: tuple[int, Any], basis: Basis, fit: Fit, classes: Any = (1.0,)
) -> tuple[float, float]:
    """Return one row's prediction less another's, if any; NaN if the data do not identify it."""
    used = np.array([x for x in rows if x is not None])
    signs, part = np.array([1.0, -1.0])[: len(used)], design.take(used)
    centred = signs @ (part.dense - part.spread(basis.means))
    size = np.abs(centred) @ np.abs(basis.unidentified).max(axis=1, initial=0.0)
    is_lost = np.abs(centred @ basis.unidentified).max(initial=0.0) > 1e-7 * size + 1e-12
    totals = basis.apply(part).totals(signs)
    gradient = np.outer(classes, totals)
    if is_lost or totals[-design.count :][~basis.is_present].any():
        return np.nan, np.nan
    return (gradient * fit.coefficients).sum(), (gradient * fit.information.solve(gradient)).sum()


def wald_frame(
    index: pd.Index, estimates: Array, variances: Array, alpha: float, df: float = np.inf
) -> pd.DataFrame:
    """Return coefficients with their errors, limits and p-values."""
    with np.errstate(all="ignore"):
        se = np.sqrt(variances)
        lower, upper = symmetric_limits(estimates, se, alpha, False, df)
        columns = {"estimate": estimates, "se": se, "lower": lower, "upper": upper}
        return pd.DataFrame(columns | {"pvalue": normal_pvalue(estimates / se, df=df)}, index)
