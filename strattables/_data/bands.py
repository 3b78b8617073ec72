"""Reading age bands, and other ranges, as people write them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from itertools import pairwise
from numbers import Real
from typing import Any, NamedTuple

import pandas as pd

_NUMBER = r"(\d+(?:\.\d+)?)"
_UNITS = re.compile(r"(?<![a-z])(aged?|ages|years?|yrs?|y|old|of)(?![a-z])\.?")
_RANGE = re.compile(rf"{_NUMBER}(?:-|to|_)(<?){_NUMBER}")
_INTERVAL = re.compile(r"([\[(])(-?[\d.]+|-inf),([\d.]+|inf)([\])])")
_FROM = re.compile(
    rf"(?:>=|≥){_NUMBER}|{_NUMBER}(?:\+|-|_?plus|(?:and|or|&)(?:over|older|above|more|up))"
)
_ABOVE = re.compile(rf"(?:>|over|above|morethan){_NUMBER}")
_BELOW = re.compile(rf"(?:<|under|below|lessthan){_NUMBER}")
_UP_TO = re.compile(rf"(?:<=|≤|upto){_NUMBER}|{_NUMBER}(?:and|or|&)(?:under|younger|below|less)")


class Band(NamedTuple):
    """The range from `lower` up to `upper`, and whether each end belongs to it."""

    lower: float
    upper: float
    has_lower: bool = True
    has_upper: bool = True


def read_band(label: Any) -> Band | None:
    """Return the range that a label stands for, or None."""
    if isinstance(label, pd.Interval):
        if not isinstance(label.left, Real):
            return None
        return Band(float(label.left), float(label.right), label.closed_left, label.closed_right)
    if isinstance(label, bool) or not isinstance(label, str | Real):
        return None
    text = re.sub("[‐‑‒–—−]", "-", _UNITS.sub("", str(label).casefold()))
    text = "".join(text.split())
    if text[:1].isdigit() or text[:1] in "<>≤≥":
        text = re.sub(r"(?<=\d),(?=\d{3}(?!\d))", "", text)  # as in 1,000-1,999
    if match := _RANGE.fullmatch(text):
        return Band(float(match[1]), float(match[3]), True, not match[2])
    if match := _INTERVAL.fullmatch(text):
        return Band(float(match[2]), float(match[3]), match[1] == "[", match[4] == "]")
    if match := _FROM.fullmatch(text):
        return Band(float(match[1] or match[2]), math.inf)
    if match := _ABOVE.fullmatch(text):
        return Band(float(match[1]), math.inf, has_lower=False)
    if match := _BELOW.fullmatch(text):
        return Band(-math.inf, float(match[1]), has_upper=False)
    if match := _UP_TO.fullmatch(text):
        return Band(-math.inf, float(match[1] or match[2]))
    if re.fullmatch(_NUMBER, text):
        return Band(float(text), float(text))
    return None


def read_bands(labels: Iterable[Any]) -> list[Band] | None:
    """Return the range of every label, or None unless all of them are ranges."""
    bands = []
    for label in labels:
        band = read_band(label)
        if band is None or band.lower > band.upper:
            return None
        bands.append(band)
    return bands


def natural_order(labels: Iterable[Any]) -> list[int] | None:
    """Return the positions that sort ranges which do not overlap, or None for other labels."""
    bands = read_bands(labels)
    if bands is None or len(set(bands)) < len(bands):
        return None
    order = sorted(range(len(bands)), key=lambda i: bands[i][:2])
    return order if all(bands[i].upper <= bands[j].lower for i, j in pairwise(order)) else None


def age_spans(bands: list[Band]) -> list[tuple[float, float]]:
    """Return each band as exact ages [from, to), reading its ends as completed years.

    So "0-4" ends at 5. Where bands share an end, as "0-5" and "5-10" do, that end is exact.
    """
    starts = {band.lower for band in bands if band.has_lower}
    spans = []
    for lower, upper, _, has_upper in bands:
        touches = upper in starts and upper > lower
        spans.append([max(lower, 0.0), upper + (has_upper and not touches)])
    # The top band of "0-5", "5-10" is written like the others.
    top = max(range(len(bands)), key=lambda i: bands[i].upper)
    if any(b.has_upper and b.lower < b.upper == bands[top].lower for b in bands):
        if bands[top].has_lower and bands[top].upper > bands[top].lower:
            spans[top][1] = bands[top].upper
    ends = {span[1] for span in spans}
    for span, band in zip(spans, bands, strict=True):
        # ">85" after "80-84" means 85 and over.
        if not band.has_lower and band.lower >= 0 and band.lower not in ends:
            span[0] += 1
    return [(start, end) for start, end in spans]
