"""Running formula terms. This is the only module that touches patsy."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy

from .formula import split


class Coded(NamedTuple):
    """The value of ``C(values, Treatment(base), levels=levels)``."""

    values: Any
    base: Any
    levels: Any


def _coded(data: Any, contrast: Any = None, levels: Any = None) -> Coded:
    if not (contrast in (None, patsy.Treatment) or isinstance(contrast, patsy.Treatment)):
        raise ValueError("each level is compared with a reference, so only Treatment() applies")
    return Coded(data, getattr(contrast, "reference", None), levels)


_FALLBACKS = {"np": np, "pd": pd}
_RESERVED = {"I": patsy.builtins.I, "Q": patsy.builtins.Q}


def is_predefined(name: str) -> bool:
    """Tell whether a formula may use this name without the caller defining it."""
    return name in _FALLBACKS or name in patsy.builtins.__all__


def _environment(namespace: Mapping[str, Any], categorical: Any) -> Any:
    return patsy.EvalEnvironment([{"C": categorical, **_RESERVED}, namespace, _FALLBACKS])


def _failure(code: str, error: Exception) -> ValueError:
    cause = error.__cause__ or getattr(error, "message", error)
    return ValueError(f"Cannot evaluate {code!r}: {cause}")


def evaluate(code: str, columns: Mapping[Any, Any], namespace: Mapping[str, Any]) -> Any:
    """Return the value of one term, with no design matrix built."""
    factor, state = patsy.EvalFactor(code), dict[str, Any]()
    try:
        with np.errstate(all="ignore"):
            for index in range(
                factor.memorize_passes_needed(state, _environment(namespace, _coded))
            ):
                factor.memorize_chunk(state, index, columns)
                factor.memorize_finish(state, index)
            return factor.eval(state, columns)
    except patsy.PatsyError as error:
        raise _failure(code, error) from error


Term = tuple[str, ...]


def model_terms(right: str) -> list[Term]:
    """Expand the right side of a regression formula; a term is the code of its factors."""
    for term in split(right, {"+", "-", ":", "*"}):
        if len(split(term, {"**"})) > 1 and not term.startswith("("):
            raise ValueError(f"In a formula {term} is no power. Write I({term}).")
    try:
        description = patsy.ModelDesc.from_formula(right or "1")
    except patsy.PatsyError as error:
        raise _failure(right, error) from error
    terms = (tuple(factor.code for factor in term.factors) for term in description.rhs_termlist)
    return [term for term in terms if term]


def same_code(first: str, second: str) -> bool:
    """Tell whether two terms differ in spacing at most."""
    return bool(patsy.EvalFactor(first) == patsy.EvalFactor(second))


def design_matrices(
    terms: Sequence[Term],
    sample: Mapping[Any, Any],
    frames: Sequence[Mapping[Any, Any]],
    namespace: Mapping[str, Any],
) -> tuple[list[str], list[np.ndarray]]:
    """Return column names and each frame's design, an intercept first.

    Levels and spline knots are learnt from `sample`.
    """
    factors = [patsy.Term([patsy.EvalFactor(code) for code in term]) for term in [(), *terms]]
    text = " + ".join(":".join(term) for term in terms)
    environment = _environment(namespace, patsy.builtins.C)
    keep_all = patsy.NAAction(NA_types=[])
    try:
        with np.errstate(all="ignore"):
            (info,) = patsy.design_matrix_builders(
                [factors], lambda: iter([sample]), environment, keep_all
            )
            matrices = [patsy.build_design_matrices([info], f, keep_all)[0] for f in frames]
    except patsy.PatsyError as error:
        raise _failure(text, error) from error
    return info.column_names, [np.asarray(matrix) for matrix in matrices]
