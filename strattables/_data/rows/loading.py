"""Getting the columns of an analysis from any frame, and keeping the rows that it is about."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._warnings import note
from ..frames.columns import Columns, caller_namespace, gather, is_mask, restrict
from . import design
from .condensing import condensed
from .design import Drawn
from .sample import Request


def load(
    data: Any,
    codes: list[str],
    keywords: Mapping[str, Any],
    rows_needed_by: str | None,
    subset: Any = None,
) -> Columns:
    """Return what the terms and keywords name, in all rows. A mask is the keyword "subset"."""
    namespace, has_index = caller_namespace(), True
    keywords = {name: value for name, value in keywords.items() if value is not None}
    if is_mask(subset):
        keywords["subset"] = subset
    if isinstance(data, Mapping) or (isinstance(data, np.ndarray) and data.dtype.names):
        has_index = isinstance(data, Mapping) and any(
            isinstance(x, pd.Series) for x in data.values()
        )
        data = pd.DataFrame(dict(data) if isinstance(data, Mapping) else data)
    if data is None or isinstance(data, pd.DataFrame):
        return gather(data, codes, keywords, namespace, has_index)
    from ..frames.engines import gather_from_engine

    if subset is not None and not is_mask(subset):
        raise TypeError("Only a pandas frame has index labels: give subset= a boolean column.")
    return gather_from_engine(data, codes, keywords, namespace, rows_needed_by)


def load_rows(
    request: Request, codes: list[str], rows_needed_by: str | None, may_be_summed: bool = False
) -> tuple[Columns, Drawn | None]:
    """Return the rows that `subset=` picks. A design is read first, so that it stays whole."""
    keywords, subset = dict(request.keywords), request.subset
    if request.design is not None:
        if keywords.get("freq_weights") is not None:
            raise ValueError(
                "freq_weights= cannot go with design=. Give survey weights as SampleDesign(weights="
                "...), and counted subjects of a cluster with trials=."
            )
        keywords |= design.keywords(request.design)
    columns = load(request.data, codes, keywords, rows_needed_by, subset)
    if request.design is None:
        if may_be_summed and (subset is None or is_mask(subset)):
            columns = condensed(columns, request.formula.outcome)
        return columns if subset is None else restrict(columns, subset), None
    drawn = design.drawn(request.design, columns.keywords, len(columns.index), columns.copies)
    # Choosing rows would copy the design's columns, which may be hundreds.
    own = columns.keywords.keys() - design.keywords(request.design).keys()
    columns = replace(columns, keywords={k: x for k, x in columns.keywords.items() if k in own})
    if subset is not None:
        columns = restrict(columns, subset)
        drawn = drawn.take(columns.positions())
    if not drawn.weights.all():
        if not len(kept := np.flatnonzero(drawn.weights)):
            raise ValueError("The design's weights are zero in every row that subset= picks.")
        note("Rows with a weight of zero are part of the design, but not of the counts.")
        columns, drawn = columns.take(kept), drawn.take(kept)
    return columns, drawn
