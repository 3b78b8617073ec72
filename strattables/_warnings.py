"""The package's warning, and the notes that keep a record of what was dropped or doubtful."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

# The list that notes go to, and whether warnings go there alone.
_gathering: ContextVar[tuple[list[str] | None, bool]] = ContextVar("notes", default=(None, False))


class StratTablesWarning(UserWarning):
    """A result is undefined or doubtful, or a choice was made for you; the message says why.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", StratTablesWarning)  # stop a script at any doubt
    """


def calling_frame() -> tuple[FrameType, int]:
    """Return the nearest frame outside the package, and its stack level seen from our caller."""
    frame, level = sys._getframe(1), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("strattables._"):
        if frame.f_code.co_filename.startswith("<doctest"):
            break
        frame, level = frame.f_back, level + 1
    return frame, level


def warn(message: str) -> None:
    """Warn at the user's line, and keep the message as a note."""
    if not _gathering.get()[1]:
        warnings.warn(message, StratTablesWarning, stacklevel=calling_frame()[1])
    note(message)


def note(message: str) -> None:
    """Add to the notes that are being gathered, if any."""
    notes = _gathering.get()[0]
    if notes is not None and message not in notes:
        notes.append(message)


@contextmanager
def gathering_notes(silent: bool = False) -> Iterator[list[str]]:
    """Collect notes in a list. A report, which prints them, is `silent` and raises no warning."""
    notes: list[str] = []
    token = _gathering.set((notes, silent or _gathering.get()[1]))
    try:
        yield notes
    finally:
        _gathering.reset(token)
