"""How the levels of each variable are scored."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...._data.inputs.counts import Layout
from ...._data.rows import roles
from ...._data.rows.factors import Levels
from ...._stats.inference import Array
from ...._stats.pooled import generalized
from ...._stats.pooled.generalized import SparseTables
from ... import arguments
from ...results.hypothesis import scores_words
from ...uncertainty.methods import Method

RANK_SCORES = {
    "rank": Method("midranks within strata", generalized.rank_scores),
    "ridit": Method("ridits within strata", generalized.ridit_scores),
    "modridit": Method("modified ridits within strata", generalized.modified_ridit_scores),
}
_POPULATION_RIDITS = Method("weighted ridits within strata", generalized.population_ridits)


class Scoring(NamedTuple):
    """How one variable is scored: by the ranks named, by fixed numbers, or not at all."""

    levels: Levels
    keyword: str
    ranks: Method | None
    numbers: Array | None

    @property
    def is_possible(self) -> bool:
        return self.ranks is not None or self.numbers is not None

    def of_cells(self, tables: SparseTables, codes: Array) -> Array:
        if self.ranks is not None:
            with np.errstate(all="ignore"):
                return self.ranks.kernel(tables, codes)
        if self.numbers is None:
            raise roles.unordered(self.levels, self.keyword)
        return (
            self.numbers[codes] if self.numbers.ndim == 1 else self.numbers[tables.stratum, codes]
        )

    def __str__(self) -> str:
        if self.numbers is not None:
            is_fixed = self.numbers.ndim == 1
            return scores_words(self.levels.values, self.numbers) if is_fixed else "set by stratum"
        return self.ranks.label if self.ranks else "none, as it has no order"


def _by_stratum(levels: Levels, scores: pd.DataFrame, keyword: str, strata: pd.Index) -> Array:
    if not scores.index.is_unique or (lacking := ~strata.isin(scores.index)).any():
        which = "" if not scores.index.is_unique else f", such as {strata[lacking].tolist()[0]!r}"
        raise ValueError(f"{keyword}= needs one row for each stratum{which}.")
    places = roles.given_scores(levels, {x: i for i, x in enumerate(scores.columns)}, keyword)
    numbers = scores.loc[strata].iloc[:, places.astype(int)].to_numpy(dtype=float)
    if not np.isfinite(numbers).all():
        raise ValueError(f"{keyword}= must be finite in every stratum.")
    return numbers


def scoring(levels: Levels, scores: Any, keyword: str, layout: Layout) -> Scoring:
    """Resolve `exposure_scores=` or `outcome_scores=`."""
    if isinstance(scores, pd.DataFrame):
        return Scoring(levels, keyword, None, _by_stratum(levels, scores, keyword, layout.strata))
    if not isinstance(scores, str):
        return Scoring(levels, keyword, None, roles.given_scores(levels, scores, keyword))
    if arguments.choice(scores, ("table", *RANK_SCORES), keyword) == "table":
        return Scoring(levels, keyword, None, roles.default_scores(levels))
    if levels.order in ("none", "categories"):
        raise roles.unordered(levels, keyword)
    if layout.plan is not None and scores != "ridit":
        raise arguments.refusal(
            f"{keyword}={scores!r}", "Use 'ridit', the ranks in the population."
        )
    return Scoring(
        levels, keyword, RANK_SCORES[scores] if layout.plan is None else _POPULATION_RIDITS, None
    )
