"""What every model has in common: how it comes from a formula, and what it then holds."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, wraps
from typing import Any, Generic, TypeVar, cast

from .._data.inputs.counts import Layout, Subgroup
from .._data.rows.reading import read
from .._data.rows.sample import Reading, Request, Sample
from .._report import formatting
from .._warnings import Note, gathering_notes, holding_warnings, named
from .subgroups.division import Division
from .subgroups.fitting import fit_each
from .subgroups.unanalysed import unanalysed

D = TypeVar("D", bound="Data")
M = TypeVar("M", bound="Model[Any]")
F = TypeVar("F", bound=Callable[..., Any])


@dataclass(frozen=True, eq=False)
class Data:
    """What a model holds, and shares with its Results: labels here, and counts in each subclass."""

    layout: Layout

    def level(self, position: int) -> str:
        """Return a level of the exposure for a sentence, marked so that it can be relabelled."""
        values = self.layout.exposure.values
        if values.nlevels > 1:
            return formatting.named_listing(values[[position]])
        return named(formatting.label(values[position]), str(values.name or ""))

    def as_own_standard(self: D) -> D:
        """Return the same data, with any standard to be taken from these rows alone."""
        if (subgroup := self.layout.subgroup) is None:
            return self
        layout = replace(self.layout, subgroup=subgroup._replace(shares_standard=False))
        return replace(self, layout=layout)

    def for_standard(self: D, standard: Any) -> tuple[D, Any]:
        """Resolve standard="subgroup", which is the total of a subgroup's own rows."""
        if isinstance(standard, str) and standard == "subgroup":
            return self.as_own_standard(), "total"
        return self, standard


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


def _divided(
    sample: Sample, whole: Data, tabulate: Callable[[Sample], Data], shares_strata: bool
) -> Divided:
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


class Model(Generic[D]):
    """Labelled counts, ready to fit."""

    def __init__(self, data: Any = None, *args: Any, **kwargs: Any) -> None:
        if not isinstance(data, Data):
            name = type(self).__name__
            raise TypeError(f"Build it with {name}.from_formula(formula, data, ...).")
        self._divided = data if isinstance(data, Divided) else None
        self._held = data.whole if isinstance(data, Divided) else data

    @property
    def _data(self) -> D:
        if isinstance(self._held, Unusable):
            raise ValueError(f"This subgroup cannot be analysed: {self._held.reason.rstrip('.')}.")
        return cast(D, self._held)

    @classmethod
    def _read(
        cls: type[M], request: Request, reading: Reading, tabulate: Callable[[Sample], Data]
    ) -> M:
        """Read the rows that `from_formula` was given, and keep what `tabulate` makes of them."""
        with gathering_notes() as notes:
            sample = read(request, reading)
            data = tabulate(sample)
        data = replace(data, layout=replace(data.layout, notes=tuple(notes)))
        if sample.splits:
            data = _divided(sample, data, tabulate, reading.shares_strata)
        return cls(data)

    def __repr__(self) -> str:
        layout = self._held.layout
        sizes = f", {len(layout.strata):,} strata" if len(layout.strata) > 1 else ""
        if self._divided is not None:
            sizes += f", {formatting.counted(len(self._divided.parts), 'subgroup')}"
        return f"<{type(self).__name__}: {layout.outcome} by {layout.exposure.name}{sizes}>"


def in_each_subgroup(fit: F) -> F:
    """Let a model's `fit` serve `by=`, for which it returns a ResultsSet."""

    @wraps(fit)
    def wrapper(self: Model[Any], *args: Any, **kwargs: Any) -> Any:
        if (divided := self._divided) is None:
            return fit(self, *args, **kwargs)

        def fit_part(data: Data, overall: Any) -> Any:
            model = type(self)(data)
            try:
                if isinstance(data, Unusable):
                    raise ValueError(data.reason)
                return fit(model, *args, **kwargs)
            except ValueError as error:
                return unanalysed(model, overall, str(error), data.layout.rows_dropped)

        fit_whole = partial(fit, type(self)(divided.whole), *args, **kwargs)
        return fit_each(fit_whole, fit_part, divided.parts, divided.division)

    return cast(F, wrapper)
