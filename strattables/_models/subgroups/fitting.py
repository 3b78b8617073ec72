"""Reading and fitting each subgroup, where one that fails leaves the others standing."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from ..._data.inputs.counts import Subgroup
from ..._data.rows.sample import Sample
from ..._report import formatting
from ..._warnings import Note, gathering_notes, holding_warnings, warn
from ..data import Data
from ..results.failure import Failure
from .division import Division, each_named
from .results_set import ResultsSet, Subgroups


@dataclass(frozen=True, eq=False)
class Divided(Data):
    """The data of all rows, and of each subgroup."""

    whole: Data
    division: Division
    parts: tuple[Data, ...]


@dataclass(frozen=True, eq=False)
class Unusable(Data):
    """A subgroup whose rows do not make the model's data, and why."""

    reason: str


def divide(
    sample: Sample, whole: Data, tabulate: Callable[[Sample], Data], shares_strata: bool
) -> Divided:
    """Tabulate each subgroup's rows as all rows were."""
    parts: list[Data] = []
    caveats = [note for note in whole.layout.notes if note.is_caveat]
    for split in sample.splits:
        subgroup = Subgroup(whole, split.confounders, shares_standard=not split.confounders)
        for rows, dropped in zip(split.rows(), split.dropped.astype(int).tolist(), strict=True):
            try:
                if not len(rows) or (sample.weights is not None and not sample.weights[rows].any()):
                    raise ValueError("it has no complete rows")
                with gathering_notes(), holding_warnings():  # they repeat those of all rows
                    keeps_strata = shares_strata and subgroup.shares_standard
                    data = tabulate(sample.subgroup(rows, dropped, keeps_strata))
            except ValueError as error:
                data = Unusable(replace(whole.layout, rows_dropped=dropped), str(error))
            lost = f"{formatting.counted(dropped, 'row')} with missing values had to be dropped."
            notes = (*caveats, *[Note(lost)] * (dropped > 0))
            parts.append(replace(data, layout=replace(data.layout, notes=notes, subgroup=subgroup)))
    return Divided(whole.layout, whole, Division.of(sample.splits), tuple(parts))


def fit_each(
    divided: Divided, build: Callable[[Data], Any], fit: Callable[[Any], Any]
) -> ResultsSet[Any]:
    """Fit all rows first, so that a wrong argument is an error and not a row of NaN."""
    with holding_warnings() as general:
        overall = fit(build(divided.whole))
    for message in general:
        warn(message.fact, message.advice, message.kind)

    def fit_part(data: Data) -> Any:
        model = build(data)
        try:
            if isinstance(data, Unusable):
                raise ValueError(data.reason)
            return fit(model)
        except ValueError as error:
            with gathering_notes() as notes:
                warn("The data allow no estimate.", f"The reason: {str(error).rstrip('.')}.")
            return Failure(overall, model, tuple(notes), data.layout.rows_dropped).results()

    division = divided.division
    members = each_named(fit_part, divided.parts, division.words(), general)
    return ResultsSet(Subgroups(zip(division.keys, members, strict=True), overall, division))
