"""What can be told about a term without running it."""

from __future__ import annotations

import ast
from collections.abc import Callable, Collection, Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

# After the first argument these take settings, such as bins or levels, rather than data.
_TAKES_SETTINGS = {"C", "cut", "qcut", "digitize", "bs", "cr", "cc"}
_LOOKUP_METHODS = {"isin", "map", "replace"}
_HANDLES_MISSING = {"isna", "isnull", "notna", "notnull", "isnan", "fillna"}
_ROWWISE_METHODS = _LOOKUP_METHODS | {
    *("isna", "isnull", "notna", "notnull", "fillna", "between", "astype", "clip", "round", "abs"),
    *("eq", "ne", "lt", "le", "gt", "ge", "where", "mask"),
    *("lower", "upper", "casefold", "title", "strip", "startswith", "endswith", "contains", "len"),
}
_ROWWISE_ATTRIBUTES = {"str", "dt", "year", "quarter", "month", "day", "dayofweek", "hour"}


class Source(NamedTuple):
    """A variable that a term reads row by row; `column` is set for ``frame["column"]``."""

    name: str
    column: Any = None
    handles_missing: bool = False


@lru_cache(maxsize=512)
def _tree(code: str) -> ast.expr:
    try:
        tree = ast.parse(code.strip(), mode="eval").body
    except SyntaxError:
        raise ValueError(
            f"Cannot read the term {code!r}. If it is the name of a column, write Q({code!r})."
        ) from None
    for node in ast.walk(tree):
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor):
            if isinstance(node.right, ast.Constant):
                raise ValueError(f"In {code!r}, ^ is no power. Write ** inside I(): I(age**2).")
    return tree


def _called(node: ast.Call) -> str:
    return str(getattr(node.func, "id", None) or getattr(node.func, "attr", ""))


def _name(node: ast.AST) -> Any:
    """Return the variable that a bare name or ``Q("name")`` stands for."""
    if isinstance(node, ast.Name):
        return node.id
    if isinstance(node, ast.Call) and _called(node) == "Q" and node.args:
        return getattr(node.args[0], "value", None)
    return None


def plain_name(code: str) -> Any:
    """Return the variable, if the term is nothing more than one."""
    return _name(_tree(code))


def _unwrapped(code: str) -> ast.expr:
    node = _tree(code)
    while isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("C", "I") and node.args:
        node = node.args[0]
    return node


def wrapped_name(code: str) -> Any:
    """Return the variable, if the term is one, perhaps inside ``C()`` or ``I()``."""
    return _name(_unwrapped(code))


def label(code: str) -> str:
    """Return the term as a reader would name it: without ``C()``, ``I()`` or ``Q()``."""
    node = _unwrapped(code)
    if isinstance(node, ast.Call) and _called(node) in ("cut", "qcut") and node.args:
        node = node.args[0]
    name = _name(node)
    return ast.unparse(node) if name is None else str(name)


def _data_arguments(node: ast.Call) -> list[ast.expr]:
    if _called(node) in _TAKES_SETTINGS:
        return node.args[:1] + [k.value for k in node.keywords if k.arg in ("x", "data")]
    if _called(node) in _LOOKUP_METHODS:
        # np.isin(x, values) has its data first; x.isin(values) has none.
        return node.args[:1] if _called(node) == "isin" and len(node.args) > 1 else []
    return node.args + [keyword.value for keyword in node.keywords]


def _sources(node: ast.AST, handled: bool) -> Iterator[Source]:
    if (name := _name(node)) is not None:
        yield Source(name, None, handled)
    elif isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
        yield Source(node.value.id, node.attr, handled)
    elif isinstance(node, ast.Subscript) and isinstance(node.value, ast.Name):
        yield Source(node.value.id, getattr(node.slice, "value", None), handled)
        yield from _sources(node.slice, handled)
    elif isinstance(node, ast.Call):
        handled = handled or _called(node) in _HANDLES_MISSING
        method = [] if isinstance(node.func, ast.Name) else [node.func]
        for child in method + _data_arguments(node):
            yield from _sources(child, handled)
    else:
        for part in ast.iter_child_nodes(node):
            yield from _sources(part, handled)


def sources(code: str) -> list[Source]:
    """Return the variables that may hold one value for each row."""
    return list(_sources(_tree(code), False))


def names(code: str, functions: bool = False) -> list[Any]:
    """Return every variable that the term mentions and, if asked, the functions it calls."""
    nodes = list(ast.walk(_tree(code)))
    called = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
    found = (_name(node) for node in nodes if functions or id(node) not in called)
    return list(dict.fromkeys(name for name in found if name is not None))


def is_rowwise(code: str, columns: Collection[Any], evaluate: Callable[[str], Any]) -> bool:
    """Tell whether each row's value is sure to depend on that row alone.

    Only such a term gives the same answer on grouped rows. `evaluate` runs code that mentions
    no column.
    """

    def constant(node: ast.AST) -> bool:
        return not any(_name(part) in columns for part in ast.walk(node))

    def call(node: ast.Call) -> bool:
        data = _data_arguments(node)
        settings = [a for a in node.args + [k.value for k in node.keywords] if a not in data]
        if not (all(map(rowwise, data)) and all(map(constant, settings))):
            return False
        if isinstance(node.func, ast.Attribute) and not constant(node.func):
            fills_from_neighbours = any(k.arg in ("method", "limit") for k in node.keywords)
            known = node.func.attr in _ROWWISE_METHODS and not fills_from_neighbours
            return known and rowwise(node.func.value)
        if getattr(node.func, "id", "") in ("C", "I", "abs", "round"):
            return True
        function = evaluate(ast.unparse(node.func))
        if function is pd.cut:
            # A number of bins is spread over the range of the whole column.
            bins = node.args[1:2] + [k.value for k in node.keywords if k.arg == "bins"]
            return bool(bins) and np.ndim(evaluate(ast.unparse(bins[0]))) > 0
        others = (np.where, np.digitize, np.isin, np.clip, np.round, pd.isna, pd.notna)
        return isinstance(function, np.ufunc) or any(function is other for other in others)

    def rowwise(node: ast.AST) -> bool:
        if _name(node) in columns:
            return True
        if constant(node):
            return np.ndim(evaluate(ast.unparse(node))) == 0
        if isinstance(node, ast.Call):
            return call(node)
        if isinstance(node, ast.Attribute):
            return node.attr in _ROWWISE_ATTRIBUTES and rowwise(node.value)
        if isinstance(node, ast.Subscript):
            return getattr(node.value, "attr", "") == "str" and rowwise(node.value)
        if isinstance(node, ast.BinOp | ast.UnaryOp | ast.Compare):
            return all(rowwise(n) for n in ast.iter_child_nodes(node) if isinstance(n, ast.expr))
        return False

    return rowwise(_tree(code))
