"""The package's warning, and the notes that keep a record of what was dropped or doubtful."""

from __future__ import annotations

import re
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import Literal

# What a note is about, where some code must know.
NoteKind = Literal[
    "",
    "undefined",  # a figure is NaN, and why
    "consequence",  # a figure is NaN only because there is no estimate
    "zero_counts",  # a ratio is 0 or infinite
    "approximation",  # a chi-square test is rough
    "fractional",  # counts are not whole
    "scores",  # of a test for trend
    "trimming",
    "guessed_event",  # by the order of the labels alone
]

_NAMED = re.compile("\ue000([^\ue000-\ue002]*)\ue001([^\ue000-\ue002]*)\ue002")


def named(text: str, variable: str = "") -> str:
    """Mark, within a sentence, the name of a variable or one of its levels."""
    return f"\ue000{variable}\ue001{text}\ue002"


def relabelled(text: str, label: Callable[[str, str], str] = lambda text, variable: text) -> str:
    """Return a sentence with what `named` marked as `label` gives it."""
    return _NAMED.sub(lambda match: label(match[2], match[1]), text)


class Note(str):
    """A `fact` for the reader of the paper, then `advice` to the programmer; either may be empty.

    A caveat changes how the result is read, so the sentences for a paper repeat its fact. The fact
    keeps the marks of `named`, so that a report can put the author's own labels there.
    """

    fact: str
    advice: str
    is_caveat: bool
    kind: NoteKind

    def __new__(
        cls, fact: str, advice: str = "", is_caveat: bool = False, kind: NoteKind = ""
    ) -> Note:
        message = super().__new__(cls, relabelled(f"{fact} {advice}").strip())
        message.fact, message.advice, message.is_caveat = fact, relabelled(advice), is_caveat
        message.kind = kind
        return message


# The list that notes go to, and whether warnings go there alone.
_gathering: ContextVar[tuple[list[Note] | None, bool]] = ContextVar("notes", default=(None, False))
_held: ContextVar[list[Note] | None] = ContextVar("warnings", default=None)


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


def warn(fact: str, advice: str = "", kind: NoteKind = "") -> None:
    """Warn at the user's line, and keep the message as a caveat."""
    message = Note(fact, advice, True, kind)
    if _gathering.get()[1]:
        pass
    elif (held := _held.get()) is not None:
        held.append(message)
    else:
        warnings.warn(str(message), StratTablesWarning, stacklevel=calling_frame()[1])
    keep(message)


def caveat(fact: str, advice: str = "", kind: NoteKind = "") -> None:
    """Note something that changes how the result is read."""
    keep(Note(fact, advice, True, kind))


def note(fact: str, advice: str = "", kind: NoteKind = "") -> None:
    """Note something that leaves the meaning of the result as it is."""
    keep(Note(fact, advice, False, kind))


def keep(*messages: Note) -> None:
    """Add to the notes that are being gathered, if any."""
    notes = _gathering.get()[0]
    for message in messages:
        if notes is not None and message not in notes:
            notes.append(message)


@contextmanager
def gathering_notes(silent: bool = False) -> Iterator[list[Note]]:
    """Collect notes in a list. A report, which prints them, is `silent` and raises no warning."""
    notes: list[Note] = []
    token = _gathering.set((notes, silent or _gathering.get()[1]))
    try:
        yield notes
    finally:
        _gathering.reset(token)


@contextmanager
def holding_warnings() -> Iterator[list[Note]]:
    """Collect warnings in place of raising them, for the caller to say whose they are."""
    held: list[Note] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)
