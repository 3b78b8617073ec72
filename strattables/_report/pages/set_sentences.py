"""Sentences for a paper about many analyses."""

from __future__ import annotations

import numpy as np

from .. import formatting
from ..findings import Collection
from ..formatting import listing
from ..wording import Labels, Phrases, with_unit
from . import footnotes, sentences

_MOST_DESCRIBED = 10


def _estimates(found: Collection, labels: Labels, digits: int | None) -> str:
    named = footnotes.members(found, labels)[found.overall is not None :]
    cells = [
        (name, findings, row)
        for name, findings in named
        if findings.rows.estimates is not None
        for row in range(len(findings.rows.labels))
        if not findings.over_periods
        or findings.rows.labels[row][-1] == findings.rows.labels[-1][-1]
    ]
    values = np.array([f.rows.estimates.estimate[row] for _, f, row in cells])  # type: ignore[union-attr]
    if is_range := len(cells) > _MOST_DESCRIBED and not np.isnan(values).all():
        cells = [cells[np.nanargmin(values)], cells[np.nanargmax(values)]]
    parts = []
    for name, findings, row in cells[:_MOST_DESCRIBED]:
        words = Phrases(findings, labels)
        level = f", {words.rows([row])[0]}" * (len(findings.rows.labels) > 1)
        parts.append(f"{sentences.clauses(words, digits, [row], brief=True)[0]} for {name}{level}")
    measure = with_unit(named[0][1].quantity, labels)
    subject = f"Within subgroups the {measure}" if found.overall else f"The {measure}"
    if (
        found.overall is None
        and named[0][1].shape == "contrasts"
        and len(named[0][1].rows.labels) == 1
    ):
        subject += f" for {Phrases(named[0][1], labels).rows()[0]}"
    if is_range:
        return f"{subject} ranged from {' to '.join(parts)}."
    return f"{subject} was {listing(parts, most=len(parts))}." if parts else ""


def _tests(found: Collection, labels: Labels) -> list[str]:
    texts, parts = [], []
    variables = {member.heading: member.variables for member in found.members}
    for heading, tests in found.interactions:
        assert found.overall is not None
        name, levels = (
            labels(variables[heading] if heading is None else heading),
            Phrases(found.overall, labels).rows(),
        )
        for level, test in zip(levels, tests, strict=True):
            parts.append(
                f"{formatting.p_clause(test.pvalue)} for {name}" + f" ({level})" * (len(tests) > 1)
            )
    if parts:
        texts.append(f"The test of interaction gave {listing(parts, most=12)}.")
    named = footnotes.members(found, labels)[found.overall is not None :]
    for name, findings in named[:_MOST_DESCRIBED]:
        words = Phrases(findings, labels)
        own = sentences.derived_sentence(words)
        if findings.shape == "tests":
            own = sentences.tests_sentence(findings.tests, labels, True)
        texts += [f"For {name}, {own[0].lower()}{own[1:]}"] if own else []
    if found.adjustment:
        alpha = found.members[0].findings.alpha
        adjusted = np.concatenate([m.adjusted for m in found.members if m.adjusted is not None])
        texts.append(
            f"After the {found.adjustment} adjustment, {(adjusted < alpha).sum():,} of "
            f"{(adjusted >= 0).sum():,} p-values were below {alpha:g}."
        )
    return texts


def describe(found: Collection, labels: Labels, digits: int | None) -> str:
    """Return the methods, the results and any caveats."""
    named = footnotes.members(found, labels)
    if found.overall is not None:
        first = sentences.describe(found.overall, labels, digits)
    else:
        methods = [
            (name, footnotes.method([(name, f)], labels, False, True).rpartition(";")[0])
            for name, f in named
        ]
        is_one = len({text for _, text in methods}) == 1
        how = footnotes.method(named, labels, True, True) if is_one else ""
        first = f"There were {len(named):,} analyses" + (
            f", each of this kind: {how}" if how else "."
        )
    said = [
        (name, text)
        for name, findings in named
        for text in sentences.caveats(findings, labels)
        if text not in first
    ]
    caveats = [
        *footnotes.attributed(said, len(found.members)),
        *(labels.text(n.fact) for n in found.notes),
    ]
    subgroups = [*footnotes.standards(found, labels), _estimates(found, labels, digits)]
    parts = [first, *subgroups, *_tests(found, labels), *caveats]
    return " ".join(filter(None, parts))
