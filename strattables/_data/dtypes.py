"""Treating every dtype alike: its numbers, and what counts as missing."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Array = NDArray[Any]


def in_numpy_dtype(column: pd.Series) -> pd.Series:
    """Return numbers in a NumPy dtype, on which every function works and NaN is the only gap."""
    dtype = column.dtype
    if isinstance(dtype, pd.SparseDtype):
        return in_numpy_dtype(column.sparse.to_dense())
    if isinstance(dtype, pd.ArrowDtype) and str(dtype).startswith("dictionary"):
        return column.array.__arrow_array__().to_pandas().set_axis(column.index)
    if isinstance(dtype, np.dtype):
        if dtype.kind != "O":
            return column if dtype.isnative else column.astype(dtype.newbyteorder())
        if any(isinstance(value, str) for value in column.to_numpy()[:100]):
            return column  # one label settles it, which spares a pass over all the rows
        kind = pd.api.types.infer_dtype(column)
        if kind in ("floating", "mixed-integer-float", "decimal"):
            return column.where(column.notna(), np.nan).astype(float)
        if kind not in ("integer", "integer-na", "boolean"):
            return column
        column = column.convert_dtypes()
    elif str(dtype).startswith("decimal"):
        return in_numpy_dtype(column.astype(object))
    if column.dtype.kind not in "iufb" or not hasattr(column.dtype, "numpy_dtype"):
        return column
    if not column.hasnans:
        return column.astype(column.dtype.numpy_dtype)
    # Booleans keep their logic, and long identifiers their last digits.
    if column.dtype.kind == "b" or (column.dtype.kind != "f" and column.abs().gt(2**53).any()):
        return column
    floats = column.dtype.numpy_dtype if column.dtype.kind == "f" else float
    return pd.Series(column.to_numpy(floats, na_value=np.nan), index=column.index)


def widened(values: Any) -> Any:
    """Return a column or frame with its integers in 64 signed bits, so arithmetic cannot wrap."""

    def is_narrow(column: pd.Series) -> bool:
        dtype = column.dtype
        if dtype.kind not in "iu" or (dtype.kind, getattr(dtype, "itemsize", 8)) == ("i", 8):
            return False
        return not column.gt(2**63 - 1).any() if dtype.kind == "u" else True

    def wide(column: pd.Series) -> str:
        return "int64" if isinstance(column.dtype, np.dtype) else "Int64"

    if isinstance(values, pd.DataFrame):
        return values.astype({name: wide(c) for name, c in values.items() if is_narrow(c)})
    return values.astype(wide(values)) if is_narrow(values) else values


def is_missing(column: pd.Series) -> Array:
    """Mark missing values and blank strings."""
    if column.dtype.kind in "iufbmM":
        return column.isna().to_numpy()
    codes, values = pd.factorize(column)
    return np.append(is_blank(pd.Index(values)), True)[codes]


def is_blank(labels: pd.Index) -> Array:
    """Mark the labels that hold only white space."""
    if labels.dtype.kind in "iufbmM":
        return np.zeros(len(labels), dtype=bool)
    return np.array([isinstance(x, str) and not x.strip() for x in labels.tolist()], dtype=bool)
