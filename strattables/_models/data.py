"""What a model holds."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, TypeVar

from .._data.inputs.counts import Layout
from .._report import formatting
from .._warnings import named

D = TypeVar("D", bound="Data")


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
