"""What the models that standardize by strata hold: sizes and outcomes by group and stratum."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ..._data.inputs import groups
from ..._data.inputs.groups import GroupTable
from ..._data.rows.sample import Sample
from ..._warnings import gathering_notes
from ..data import Data
from ..uncertainty.survey import with_survey


@dataclass(frozen=True, eq=False)
class GroupCounts(Data):
    """A table of groups by strata."""

    table: GroupTable

    def standard_group(self, standard: Any, standard_group: Any) -> int | None:
        """Return the group that is the standard, if one is."""
        exposure, name = self.layout.exposure, standard if isinstance(standard, str) else None
        if standard_group is not None:
            if name != "total":
                raise ValueError("Give standard= or standard_group=, not both.")
            return exposure.position(standard_group, "standard_group")
        if name == "exposed" and len(exposure) != 2:
            raise ValueError(
                f"standard='exposed' needs two groups, but {exposure.name!r} has {len(exposure)}. "
                "Name the group with standard_group=."
            )
        if name in ("exposed", "unexposed"):
            reference = self.layout.settled_reference()
            return 1 - reference if name == "exposed" else reference
        return None


def tabulate(sample: Sample) -> GroupCounts:
    """Add the rows up by group and stratum."""
    table, layout = groups.tabulate(sample)
    if sample.drawn is None:
        return GroupCounts(layout, table)
    amounts: list[Any]
    if table.categories is not None and sample.outcome is not None:
        amounts = [*(sample.outcome.codes == k for k in range(len(table.categories))), 1.0]
    elif table.kind == "mean":
        amounts = [sample.numbers["outcome"].values - table.origin, 1.0]
    else:
        with gathering_notes(silent=True):
            amounts = [*groups.events_and_sizes(sample, table.kind)[:2]]
    return GroupCounts(with_survey(layout, sample, table.kind, *amounts), table)
