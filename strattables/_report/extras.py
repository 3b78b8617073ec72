"""Importing the packages that only some outputs need."""

from __future__ import annotations

import importlib
from typing import Any


def require(module: str, package: str, extra: str) -> Any:
    """Import a module, or say which extra brings it."""
    try:
        importlib.import_module(module.partition(".")[0])
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {package}, from the '{extra}' extra (strattables[{extra}]). "
            f"Install it with: pip install {package}"
        ) from error
