"""Labels as words: those that name the event or the reference, and how errors quote them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

# (event or exposed, non-event or reference)
WORD_PAIRS = (
    ("1", "0"),
    ("yes", "no"),
    ("y", "n"),
    ("true", "false"),
    ("case", "control"),
    ("exposed", "unexposed"),
    ("dead", "alive"),
    ("positive", "negative"),
)
REFERENCE_WORDS = frozenset({"placebo", "control", "never", "none", "no", "unexposed"})
COMMON_WORDS = REFERENCE_WORDS | {word for pair in WORD_PAIRS for word in pair}
TOTAL_WORDS = frozenset({"total", "all", "all ages", "overall", "both sexes"})


def fold(label: Any) -> str:
    """Return a label without its letter case and outer spaces."""
    return str(label).strip().casefold()


def quoted(labels: Sequence[Any], most: int = 8) -> str:
    """Return the first few labels as an error message shows them."""
    return ", ".join(map(repr, labels[:most])) + ", ..." * (len(labels) > most)
