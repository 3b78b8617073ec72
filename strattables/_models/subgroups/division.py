"""How the rows were divided into subgroups, and the test that the subgroups agree."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._data.rows.subgroups import Split
from ..._report import formatting
from ..._report.findings import Test
from ..._stats import derived
from ..._stats.inference import Statistic
from ..._warnings import Note, gathering_notes, holding_warnings, named, warn
from ..results.hypothesis import HypothesisTest, finding, run_test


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


def interaction_finding(test: HypothesisTest) -> Test:
    """Return a test of interaction for the findings."""
    name = test.title.removesuffix(" of interaction")
    return finding(test, "interaction")._replace(
        name=name if name.startswith("Cochran") else f"the {name}"
    )


def _row(index: pd.Index, level: Any) -> int:
    labels = index.tolist()
    if level is None and len(labels) == 1:
        return 0
    if level not in labels:
        raise ValueError(f"This tests one row of params. Pass level= as one of {labels[:8]}.")
    return labels.index(level)


def interaction_test(
    part: Part, members: Sequence[Any], overall: Any, level: Any
) -> HypothesisTest:
    """Test one row of the subgroups' estimates."""
    quantity, row = overall.__measure__(), _row(overall.params.index, level)
    with gathering_notes(silent=True):
        found = [res.__effects__() for res in members]
    effects, errors = (np.array([x[i][row] for x in found]) for i in (0, 1))
    used, has_design = np.isfinite(effects) & (errors > 0) & (errors < np.inf), overall.df_design
    shared = [x.sampling for x, is_used in zip(found, used, strict=True) if is_used]
    is_independent = not has_design and any(x is None for x in shared or [None])

    if quantity.null == 0 and not has_design and used.sum() > 1:
        centre = np.average(effects[used], weights=errors[used] ** -2)
        with gathering_notes(silent=True):
            limits = np.array([res.conf_int().iloc[row] for res in members])
        errors = derived.errors_toward(centre, effects, errors, limits)

    def compute() -> Statistic:
        if not used.all() and used.sum() > 1:
            lacking = formatting.listing(np.array(part.words())[~used])
            warn(f"The test of interaction leaves out {lacking}, for want of a standard error.")
        if is_independent or used.sum() < 2:
            return derived.equal_effects(effects[used], errors[used] ** 2, np.inf)
        deviations = np.column_stack([sampling.deviations[:, row] for sampling in shared])
        covariance = deviations.T @ deviations
        np.fill_diagonal(covariance, errors[used] ** 2)
        return derived.equal_effects(effects[used], covariance, shared[0].df)

    null = f"the {quantity.name} is the same in every subgroup of {part.name}"
    title = "Cochran's Q" if is_independent else "Wald F" if has_design else "Wald"
    return run_test(compute, "wald", f"{title} test of interaction", null, "it differs")
