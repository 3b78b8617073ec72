"""Finding the variables that a formula names, in the frame or with the caller."""

from __future__ import annotations

import builtins
import difflib
from collections import ChainMap
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._warnings import calling_frame
from . import expression, terms
from .dtypes import Array, in_numpy_dtype, is_missing, widened

_VECTORS = (pd.Series, pd.Index, np.ndarray, pd.api.extensions.ExtensionArray, list, tuple, range)


def caller_namespace() -> Mapping[str, Any]:
    """Return the variables that are visible where the user called us."""
    frame, _ = calling_frame()
    return ChainMap(dict(frame.f_locals), frame.f_globals)


def is_vector(value: Any) -> bool:
    """Tell whether a value could hold one item for each row."""
    if isinstance(value, _VECTORS):
        return getattr(value, "ndim", 1) == 1
    is_arrow_array = hasattr(value, "null_count") and hasattr(value, "type")
    return is_arrow_array or (
        hasattr(value, "__array__") and len(getattr(value, "shape", None) or ()) == 1
    )


def unknown_column(name: Any, available: Iterable[Any]) -> ValueError:
    """Return the error for a misspelt column."""
    columns = [str(column) for column in available]
    folded = {column.casefold().strip(): column for column in columns}
    close = difflib.get_close_matches(str(name).casefold(), folded, n=1)
    if set(str(name)) & set("<>="):
        remedy = "For a condition pass its values, as in subset=df['age'] > 25."
    elif close:
        remedy = f"Did you mean {folded[close[0]]!r}?"
    elif columns:
        remedy = f"The columns are {', '.join(columns[:20])}{', ...' * (len(columns) > 20)}."
    else:
        remedy = "Pass the frame as data=."
    return ValueError(f"{name!r} is not a column of the data, nor a variable of yours. {remedy}")


def aligned(values: Any, index: pd.Index, name: str) -> pd.Series:
    """Return one value for each row. A Series is matched by label, anything else by position."""
    if not is_vector(values):
        raise TypeError(
            f"{name} must have one value for each row, but is of type {type(values).__name__}."
        )
    if len(values) != len(index):
        raise ValueError(
            f"{name} has length {len(values):,}, but the data have {len(index):,} rows."
        )
    if not isinstance(values, pd.Series):
        if isinstance(values, np.ma.MaskedArray):
            return pd.Series(values.tolist(), index=index)
        native = values if isinstance(values, _VECTORS) else np.asarray(values)
        return pd.Series(native, index=index, copy=False)
    if values.index.equals(index):
        return values
    if index.is_unique and values.index.is_unique and index.isin(values.index).all():
        return values.reindex(index)
    raise ValueError(
        f"The index of {name} differs from that of the data, so its rows cannot be matched. "
        "Give both one index, or use .to_numpy() to match by position."
    )


@dataclass(frozen=True)
class Columns:
    """The variables of one analysis, all on one index.

    `keywords` holds data given by keyword. Where another engine has grouped the rows, `copies`
    says how many rows each one stands for. After `take`, `origin` holds the first index and the
    positions in it of the rows kept.
    """

    index: pd.Index
    variables: dict[Any, Any]
    keywords: dict[str, pd.Series]
    namespace: Mapping[str, Any]
    copies: Array | None = None
    origin: tuple[pd.Index, Array] | None = None

    def take(self, rows: Array) -> Columns:
        index, positions = self.origin or (self.index, np.arange(len(self.index)))
        return replace(
            self,
            origin=(index, positions[rows]),
            index=self.index[rows],
            variables={name: values.iloc[rows] for name, values in self.variables.items()},
            keywords={name: values.iloc[rows] for name, values in self.keywords.items()},
            copies=None if self.copies is None else self.copies[rows],
        )

    def evaluate(self, code: str) -> tuple[pd.Series, terms.Coded | None]:
        """Return a term's value in each row, and what ``C()`` said of it."""
        name = expression.plain_name(code)
        if isinstance(self.variables.get(name), pd.Series):
            return self.variables[name], None
        variables = {n: self.variables[n] for n in expression.names(code) if n in self.variables}
        if expression.wrapped_name(code) is None:
            variables = {n: widened(values) for n, values in variables.items()}
        value = terms.evaluate(code, variables, self.namespace)
        coded = value if isinstance(value, terms.Coded) else None
        values = aligned(coded.values if coded else value, self.index, f"The term {code!r}")
        return in_numpy_dtype(values), coded

    def missing_sources(self, code: str) -> Array | None:
        """Mark the rows in which something that a term reads is missing.

        The term's own value cannot tell: ``age > 50`` is False for an unknown age.
        """
        if expression.plain_name(code) is not None:
            return None
        read, handled = {}, set()
        for name, column, handles_missing in expression.sources(code):
            values, key = self.variables.get(name), (name, None)
            if isinstance(values, pd.DataFrame):
                key = (name, column)
                values = in_numpy_dtype(values[column]) if column in values.columns else None
            read[key] = values
            if handles_missing:
                handled.add(key)
        gaps = np.zeros(len(self.index), dtype=bool)
        for key, values in read.items():
            if values is not None and key not in handled:
                gaps |= is_missing(values)
        return gaps if gaps.any() else None


def _column(frame: pd.DataFrame, name: Any) -> pd.Series:
    if name in frame.columns:
        column = frame[name]
        if isinstance(column, pd.DataFrame):
            raise ValueError(f"The data have several columns named {name!r}. Rename or drop one.")
        return in_numpy_dtype(column)
    return in_numpy_dtype(pd.Series(frame.index.get_level_values(name), index=frame.index))


def _has_column(frame: pd.DataFrame, name: Any) -> bool:
    return name in frame.columns or name in frame.index.names


def _index_of_caller(codes: list[str], namespace: Mapping[str, Any]) -> pd.Index:
    values: list[Any] = [namespace.get(s.name) for code in codes for s in expression.sources(code)]
    labelled = [value for value in values if isinstance(value, pd.Series | pd.DataFrame)]
    vectors = [value for value in values if is_vector(value)]
    if labelled:
        return labelled[0].index
    return pd.RangeIndex(len(vectors[0]) if vectors else 0)


def gather(
    frame: pd.DataFrame | None,
    codes: list[str],
    keywords: Mapping[str, Any],
    namespace: Mapping[str, Any],
) -> Columns:
    """Collect what the terms and keywords name: from the frame first, then from the caller."""
    if frame is None:
        frame = pd.DataFrame(index=_index_of_caller(codes, namespace))
    index, variables = frame.index, {}
    for code in codes:
        by_row = {source.name for source in expression.sources(code)}
        bare = expression.wrapped_name(code)
        for name in expression.names(code):
            value: Any = namespace.get(name)
            if _has_column(frame, name):
                variables[name] = _column(frame, name)
            elif name in by_row and is_vector(value):
                if name == bare or len(value) == len(index) or len(by_row) == 1:
                    variables[name] = in_numpy_dtype(aligned(value, index, repr(name)))
            elif name == bare and not is_vector(value):
                raise unknown_column(name, frame.columns)
            elif isinstance(value, pd.DataFrame) and name in by_row and len(value) == len(index):
                order = aligned(pd.Series(range(len(value)), value.index), index, repr(name))
                variables[name] = value if value.index.equals(index) else value.iloc[order]
            elif not (name in namespace or needs_no_definition(name, code)):
                raise unknown_column(name, frame.columns)

    given = {}
    for keyword, value in keywords.items():
        if isinstance(value, str) and _has_column(frame, value):
            given[keyword] = _column(frame, value)
        elif isinstance(value, str) and not is_vector(namespace.get(value)):
            raise unknown_column(value, frame.columns)
        elif value is not None:
            values = namespace[value] if isinstance(value, str) else value
            given[keyword] = in_numpy_dtype(aligned(values, index, f"{keyword}="))
    if not len(index):
        raise ValueError("The data are empty: there are no rows. Check any filter you applied.")
    return Columns(index, variables, given, namespace)


def needs_no_definition(name: Any, code: str) -> bool:
    """Tell whether a name is built in, or may be bound inside the term itself."""
    binds_names = "lambda" in code or " for " in code
    return binds_names or terms.is_predefined(name) or hasattr(builtins, str(name))


def is_mask(subset: Any) -> bool:
    """Tell a column name or a boolean vector from a collection of index labels."""
    if not is_vector(subset):
        return isinstance(subset, str)
    values = subset if isinstance(subset, _VECTORS) else np.asarray(subset)
    return pd.api.types.infer_dtype(values) == "boolean"


def restrict(columns: Columns, subset: Any) -> Columns:
    """Keep the rows that `subset` picks: the gathered mask, or index labels."""
    if "subset" in columns.keywords:
        mask = columns.keywords["subset"]
        if mask.dtype.kind != "b":
            raise TypeError(f"subset= must be True or False in each row, but holds {mask.dtype}.")
        rows = mask.to_numpy(dtype=bool, na_value=False)
    elif is_vector(subset):
        labels = pd.Index(subset)
        if len(absent := labels[~labels.isin(columns.index)]):
            raise ValueError(f"subset= holds {absent[0]!r}, which is not in the index of the data.")
        if not labels.is_unique:
            raise ValueError(
                "subset= repeats an index label. For a 0/1 flag, pass a boolean mask: flag == 1."
            )
        rows = columns.index.isin(labels)
    else:
        raise TypeError("subset= takes a boolean mask, the name of one, or a list of index labels.")
    if not rows.any():
        raise ValueError("subset= leaves no rows.")
    return columns.take(np.flatnonzero(rows))
