"""The stratified Mann-Whitney probability (Kawaguchi, Koch and Wang 2011)."""

from __future__ import annotations

import numpy as np

from ..inference import Array
from .generalized import SparseTables, rank_scores


def probability(
    tables: SparseTables, level: int, reference: int, is_weighted: bool = False
) -> tuple[float, Array]:
    """Return the chance that a subject of a level outranks one of the reference, ties as half.

    Strata are weighted by n1 n0 / (n + 1), or by n1 n0 / n if the counts are sums of weights. Also
    return the influence of a subject of each cell.
    """
    is_ours, is_theirs = tables.row == level, tables.row == reference
    both, ours, theirs = (
        tables._replace(n=tables.n * x) for x in (is_ours | is_theirs, is_ours, is_theirs)
    )
    n1, n0 = ours.by_stratum()[tables.stratum], theirs.by_stratum()[tables.stratum]
    # A midrank within one group, less 1/2, counts those of it that a value beats.
    beaten_ours, beaten_theirs = (rank_scores(x, tables.column) - 0.5 for x in (ours, theirs))
    sizes = np.maximum(n1 + n0 + (not is_weighted), 1e-300)
    wins = (is_ours * beaten_theirs + is_theirs * (n1 - beaten_ours)) / sizes
    pairs = (is_ours * n0 + is_theirs * n1) / sizes
    weight, total = ours.n @ pairs, both.n.sum()
    value = ours.n @ wins / weight
    influence = (wins - value * pairs) / weight
    if not is_weighted:
        return float(value), influence * np.sqrt(total / (total - 1))
    through_size = ours.by_stratum(influence)[tables.stratum] / sizes
    return float(value), influence - (is_ours | is_theirs) * through_size
