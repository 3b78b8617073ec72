"""Matching a standard to the data's strata, always by label."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._warnings import note, warn
from .bands import Band, age_spans, read_band, read_bands
from .dtypes import Array
from .standard_populations import POPULATIONS
from .words import quoted

INTERNAL = ("total", "exposed", "unexposed", "uniform")
_OLDEST = 100  # a top band that reaches this age counts as open


class Standard(NamedTuple):
    """Each stratum's share of the standard population, and how to name that population."""

    shares: Array
    title: str


def labelled_numbers(values: Any, keyword: str) -> pd.Series:
    """Return a Series or dict as finite numbers, none negative, with unique labels."""
    if inspect.isfunction(values):
        raise TypeError(f"{keyword}= got a function. Call it: {values.__name__}().")
    if not isinstance(values, Mapping | pd.Series):
        raise TypeError(
            f"{keyword}= is matched by label, never by position, so it takes a Series or a dict, "
            f"not {type(values).__name__}."
        )
    series = values if isinstance(values, pd.Series) else pd.Series(dict(values))
    if not series.index.is_unique:
        repeated = series.index[series.index.duplicated()].tolist()
        raise ValueError(f"{keyword}= has these labels more than once: {quoted(repeated)}.")
    try:
        numbers = series.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        raise TypeError(f"{keyword}= must hold numbers, but holds {series.dtype}.") from None
    if (bad := ~((numbers >= 0) & (numbers < np.inf))).any():
        raise ValueError(
            f"{keyword}= must be finite and not negative, but is {numbers[bad][0]} for "
            f"{series.index[bad].tolist()[0]!r}."
        )
    return pd.Series(numbers, index=series.index)


def _by_label(standard: pd.Series, strata: pd.Index) -> list[int | None]:
    index = standard.index
    if index.nlevels == strata.nlevels > 1 and set(index.names) == set(strata.names):
        index = index.reorder_levels(strata.names)
    places = {label: place for place, label in enumerate(index.tolist())}
    return [places.get(label) for label in strata.tolist()]


def _lacking(strata: pd.Index, places: list[int | None], standard: pd.Series) -> ValueError:
    labels = [label for label, place in zip(strata.tolist(), places, strict=True) if place is None]
    if len(labels) == len(strata) and read_bands(standard.index.tolist()) is not None:
        labels = [label for label in labels if read_band(label) is None] or labels
    remedy = " Stratify by its variable alone, or pass a standard keyed by tuples." * (
        strata.nlevels > standard.index.nlevels
    )
    return ValueError(
        f"The standard lacks these strata of the data: {quoted(labels)}. It has "
        f"{quoted(standard.index.tolist())}.{remedy}"
    )


def _misfits(spans: list[tuple[float, float]], parts: list[tuple[float, float]]) -> list[int]:
    """Return the bands that are not made up of whole bands of the standard."""
    starts, ends = {start for start, _ in parts}, {end for _, end in parts}
    return [
        position
        for position, (start, end) in enumerate(spans)
        if not (start in starts and end in ends)
        or (end < math.inf and sum(b - a for a, b in parts if start <= a < end) != end - start)
    ]


def _data_spans(bands: list[Band], parts: list[tuple[float, float]]) -> list[tuple[float, float]]:
    """Read the data's bands in completed years or, if only that fits `parts`, as exact ages."""
    last_start, last_end = max(parts)

    def opened(spans: list[tuple[float, float]]) -> list[tuple[float, float]]:
        top = max(spans)
        is_open = last_end == math.inf and top[1] >= _OLDEST and top[1] > last_start
        return [(span[0], math.inf) if is_open and span == top else span for span in spans]

    completed = opened(age_spans(bands))
    # pandas.cut(include_lowest=True) starts its first band a little below the first edge.
    exact = opened([(max(round(band.lower, 1), 0.0), band.upper) for band in bands])
    right_closed = all(not band.has_lower for band in bands)
    if right_closed and _misfits(completed, parts) and not _misfits(exact, parts):
        warn(
            "Bands such as (0, 5] were matched to the standard's 0-4, which is right for exact "
            "ages only. For ages in whole years, cut them with right=False."
        )
        return exact
    return completed


def _by_age(standard: pd.Series, strata: pd.Index) -> Array | None:
    """Return which bands of the standard (columns) lie in each of the data's, if all are bands."""
    ours, theirs = read_bands(strata.tolist()), read_bands(standard.index.tolist())
    # Bare numbers on both sides may be codes of any kind.
    if ours is None or not theirs or all(band.lower == band.upper for band in ours + theirs):
        return None
    parts = age_spans(theirs)
    spans, labels = _data_spans(ours, parts), strata.tolist()
    for names, ranges in ((labels, spans), (standard.index.tolist(), parts)):
        for i, j in pairwise(sorted(range(len(ranges)), key=ranges.__getitem__)):
            if ranges[i][1] > ranges[j][0]:
                raise ValueError(f"The age bands {names[i]!r} and {names[j]!r} overlap.")
    if misfits := _misfits(spans, parts):
        raise ValueError(
            f"The age bands {quoted([labels[i] for i in misfits])} straddle, "
            "split or lie outside "
            f"the standard's bands ({', '.join(map(str, standard.index))}). Regroup the data so "
            "that each band is one or more of those."
        )
    return np.array([[start <= a and b <= end for a, b in parts] for start, end in spans])


def _match_population(standard: pd.Series, strata: pd.Index) -> tuple[Array, bool]:
    """Return each stratum's size, and whether part of the standard was left out."""
    places, sizes = _by_label(standard, strata), standard.to_numpy(dtype=float)
    if None not in places and len(standard) == len(strata):
        return sizes[np.array(places)], False
    keys = standard.index.tolist()
    inside = _by_age(standard, strata)
    if inside is None:
        if None in places:
            raise _lacking(strata, places, standard)
        unused = np.ones(len(sizes), dtype=bool)
        unused[np.array(places)] = False
        if extra := standard.index[unused & (sizes > 0)].tolist():
            warn(f"The data have no rows for {quoted(extra)}, so the standard was cut to the rest.")
        return sizes[np.array(places)], bool(extra)

    bands = read_bands(keys)
    assert bands is not None
    used, ages = inside.any(axis=0), np.array([band.lower for band in bands])
    if (gaps := ~used & (sizes > 0) & (ages > ages[used].min()) & (ages < ages[used].max())).any():
        raise ValueError(
            f"The data have no rows for ages {quoted(standard.index[gaps].tolist())}, which the "
            "standard weights. Add those rows, even with no events, or pass your own standard."
        )
    if not used.all():
        left_out = quoted(standard.index[~used].tolist())
        note(f"The standard was cut to the age range of the data, leaving out {left_out}.")
    if (inside.sum(axis=1) > 1).any():
        note("The standard was collapsed to the wider age bands of the data.")
    return inside @ sizes, not used.all()


def population(standard: Any, strata: pd.Index, internal: Callable[[str], Standard]) -> Standard:
    """Resolve `standard=`; `internal` gives the sizes for "total", "exposed" and "unexposed"."""
    is_cut = False
    if not isinstance(standard, str):
        sizes, is_cut = _match_population(labelled_numbers(standard, "standard"), strata)
        named = [p.title for p in POPULATIONS.values() if p.series().equals(standard)]
        title = f"the {named[0]}" if named else "a given population"
    elif standard in POPULATIONS:
        sizes, is_cut = _match_population(POPULATIONS[standard].series(), strata)
        title = f"the {POPULATIONS[standard].title}"
    elif standard == "uniform":
        sizes, title = np.ones(len(strata)), "a uniform population"
    elif standard in INTERNAL:
        sizes, title = internal(standard)
    else:
        raise ValueError(
            f"Unknown standard {standard!r}. Choose from "
            f"{', '.join(map(repr, [*INTERNAL, *POPULATIONS]))}, or pass a Series or dict keyed "
            "by stratum."
        )
    if not sizes.any():
        raise ValueError(f"The standard ({title}) gives no weight to any stratum of the data.")
    return Standard(sizes / sizes.sum(), title + " (cut to the data's range)" * is_cut)


def standard_rates(standard: Any, strata: pd.Index) -> Array:
    """Return the standard's rate in each stratum. Rates, unlike sizes, cannot be collapsed."""
    rates = labelled_numbers(standard, "standard")
    places = _by_label(rates, strata)
    inside = _by_age(rates, strata) if None in places else None
    if inside is not None:
        if (wide := inside.sum(axis=1) > 1).any():
            raise ValueError(
                f"The age bands {quoted(strata[wide].tolist())} each span several bands of the "
                "standard rates, and rates cannot be added up. Give one rate for each band."
            )
        return inside @ rates.to_numpy()
    if None in places:
        raise _lacking(strata, places, rates)
    return rates.to_numpy()[np.array(places)]
