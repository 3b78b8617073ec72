"""The test that subgroups agree."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._report import formatting
from ..._stats import contrasts, derived
from ..._stats.inference import Statistic, Undefined
from ..._stats.uncertainty import across
from ..._warnings import gathering_notes, warn
from ..results.hypothesis import HypothesisTest, run_test
from .division import Part


def interaction_test(
    part: Part, members: Sequence[Any], overall: Any, level: Any
) -> tuple[HypothesisTest, str]:
    """Test one row of the subgroups' estimates. Also return the test's name for a sentence."""
    whole, found = overall.__estimated__(), [res.__estimated__() for res in members]
    labels = whole.index.tolist()
    if level not in labels and (level is not None or len(labels) > 1):
        raise ValueError(f"This tests one row of params. Pass level= as one of {labels[:8]}.")
    row = 0 if level is None else labels.index(level)
    figures = [(x.effect[row], x.errors[row]) if x else (np.nan, np.nan) for x in found]
    effects, errors = np.array(figures).T
    used = np.isfinite(effects) & (errors > 0) & (errors < np.inf)
    effects, errors, places = effects[used], errors[used], np.flatnonzero(used)
    if whole.quantity.null == 0 and whole.plan is None and len(places) > 1:
        with gathering_notes(silent=True):
            limits = np.array([found[i].limits(0.05, None).values[row] for i in places])
        errors = derived.errors_toward(effects, errors, limits / whole.scale)
    uncertainty = across([found[i].uncertainty for i in places], row, errors**2)

    def compute() -> Statistic:
        if len(places) < 2:
            raise Undefined("it needs two subgroups with an estimate and a standard error")
        if not used.all():
            lacking = formatting.listing(np.array(part.words())[~used])
            warn(f"The test of interaction leaves out {lacking}, for want of a standard error.")
        return contrasts.equality_test(effects, uncertainty)

    null = f"the {whole.quantity.name} is the same in every subgroup of {part.name}"
    is_wald = bool(whole.plan or uncertainty.shared)
    title = f"Wald{' F' * bool(whole.plan)} test" if is_wald else "Cochran's Q test"
    test = run_test(compute, "wald", f"{title} of interaction", null, "it differs")
    return test, "the " * is_wald + title
