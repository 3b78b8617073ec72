"""How the rows were divided into subgroups, and how a warning names them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import pandas as pd

from ..._data.rows.subgroups import Split
from ..._report import formatting
from ..._warnings import Note, gathering_notes, holding_warnings, named, warn


class Part(NamedTuple):
    """One split: its heading, if it has one, and its subgroups."""

    heading: Any
    labels: pd.Index

    @property
    def keys(self) -> list[Any]:
        values = self.labels.tolist()
        return values if self.heading is None else [(self.heading, value) for value in values]

    @property
    def name(self) -> str:
        names = self.labels.names if self.heading is None else [self.heading]
        return " and ".join(named(formatting.label(name)) for name in names)

    def words(self) -> list[str]:
        rows = range(len(self.labels))
        return [f"{self.name} = {formatting.named_listing(self.labels[[row]])}" for row in rows]


class Division(NamedTuple):
    """The splits of `by=`."""

    parts: tuple[Part, ...]

    @classmethod
    def of(cls, splits: Sequence[Split]) -> Division:
        return cls(tuple(Part(split.heading, split.labels) for split in splits))

    @property
    def keys(self) -> list[Any]:
        return [key for part in self.parts for key in part.keys]

    def words(self) -> list[str]:
        return [words for part in self.parts for words in part.words()]

    def names(self) -> list[tuple[Any, Any, Any]]:
        """Return each subgroup's value, its variables and its heading."""
        return [
            (value, tuple(labels.names) if labels.nlevels > 1 else labels.name, heading)
            for heading, labels in self.parts
            for value in labels.tolist()
        ]

    def index_names(self) -> list[Any]:
        first = self.parts[0]
        return list(first.labels.names) if first.heading is None else ["split", "subgroup"]

    def part(self, split: Any) -> Part:
        if split is None and len(self.parts) == 1:
            return self.parts[0]
        names = [" * ".join(p.labels.names) if p.heading is None else p.heading for p in self.parts]
        if split not in names:
            raise ValueError(f"Pass split= as one of {', '.join(map(repr, names))}.")
        return self.parts[names.index(split)]


def each_named(
    action: Callable[[Any], Any], items: Sequence[Any], names: Sequence[str], already: list[Note]
) -> list[Any]:
    """Apply an action to each item, and give each new warning once, with the names that had it."""
    done, whose = [], dict[Note, list[str]]()
    for item, name in zip(items, names, strict=True):
        with holding_warnings() as held:
            done.append(action(item))
        for message in dict.fromkeys(held):
            whose.setdefault(message, []).append(name)
    for message, owners in whose.items():
        if message not in already:
            with gathering_notes():
                warn(f"For {formatting.listing(owners)}: {message.fact}".strip(), message.advice)
    return done
