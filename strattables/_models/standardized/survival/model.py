"""`SurvivalStandardization`: each arm's survival as if it had a standard makeup."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from ...._data.formulas.parsing import parse
from ...._data.inputs.counts import OWN_POPULATION, layout, require_groups, row_events
from ...._data.inputs.times import row_times
from ...._data.rows.sample import Reading, Request, Sample
from ...._data.standards.matching import Standard
from ...._data.values.limits import MOST_LEVELS
from ...._report.findings import Methods
from ...._stats.contrasts import Joint
from ...._stats.inference import Array, weighted_sum
from ...._stats.standardized import small_groups, survival
from ...._stats.standardized.survival import Steps
from ...._stats.ties import tie_tolerance
from ...._warnings import gathering_notes, named, warn
from ... import arguments
from ...model import Data, Model, in_each_subgroup
from ...results.base import named_rows, warn_undefined
from ...results.standardized import Standardized
from ...uncertainty.few_events import Evidence
from ...uncertainty.survey import refuse_design
from .results import SurvivalResults

MEASURES = {"survival": "survival", "risk": "risk", "restricted_mean": "restricted mean"}
_FEWEST_EVENTS = 15


@dataclass(frozen=True, eq=False)
class FollowUp(Data):
    """Each subject's times, and the subjects in each arm and stratum."""

    time_name: str
    exit: Array
    entry: Array | None
    event: Array
    arm: Array
    stratum: Array
    weights: Array
    sizes: Array

    def steps(self, arm: int, stratum: Array) -> Steps:
        rows = (self.arm == arm) & (self.weights > 0)
        entry = None if self.entry is None else self.entry[rows]
        return survival.steps(
            self.exit[rows], entry, self.event[rows], stratum[rows], self.weights[rows]
        )

    @property
    def start(self) -> float:
        """Time 0, unless someone has left by then."""
        return (
            0.0 if self.entry is None or self.exit.min() > 0 else min(float(self.entry.min()), 0.0)
        )

    def openings(self, strata: int) -> Array:
        """Return, arms x strata, when the first subject enters; minus infinity if none is late."""
        first = np.full((len(self.sizes), strata), np.inf)
        if self.entry is not None:
            rows = self.weights > 0
            np.minimum.at(first, (self.arm[rows], self.stratum[rows]), self.entry[rows])
        return np.where(first < np.inf, first, -np.inf)


def _tabulate(sample: Sample) -> FollowUp:
    if sample.formula.exposures:
        require_groups(sample)
    (events, outcome), time = row_events(sample), sample.numbers["time"]
    exits, entries = row_times(sample, tie_tolerance(time.values))
    weights = np.ones(len(exits)) if sample.weights is None else sample.weights.copy()
    times = exits.copy(), None if entries is None else entries.copy()
    codes = sample.exposure.codes, sample.stratum
    return FollowUp(
        layout(sample, outcome), time.name, *times, events, *codes, weights, sample.total().T
    )


def _standard(data: FollowUp, standard: Any) -> Standard:
    def internal(name: str) -> Standard:
        sizes = (data.layout.whole or data).sizes
        if name == "total":
            return Standard(
                sizes.sum(axis=0), data.layout.title_of("the total population", OWN_POPULATION)
            )
        if name == "exposed" and len(sizes) != 2:
            raise ValueError("standard='exposed' needs two arms. Use 'unexposed', with reference=.")
        arm = data.layout.settled_reference() ^ (name == "exposed")
        return Standard(sizes[arm], data.layout.title_of(f"the population of {data.level(arm)}"))

    return data.layout.population(standard, internal)


def _estimate(
    found: Steps, shares: Array, measure: str, start: float, at: float
) -> tuple[float, float, float]:
    """Return an arm's figure, its variance, and how far one typical subject moves it."""
    if (found.ends(len(shares))[shares > 0] < at).any():
        return np.nan, np.nan, np.nan
    values, variances, sizes = survival.survival_at(found, at, len(shares))
    if measure == "restricted_mean":
        values, variances = survival.restricted_mean(found, start, at, len(shares))
        sizes = np.bincount(found.stratum, found.events + found.censored, len(shares))
    value = weighted_sum(shares, 1 - values if measure == "risk" else values)
    step = small_groups.typical_step(shares / sizes, sizes)
    return float(value), float(weighted_sum(shares**2, variances)), float(step)


def _doubt(data: FollowUp, arms: list[Steps], shares: Array, at: float, measure: str) -> None:
    levels, strata = data.layout.exposure.values, data.layout.strata
    ends = np.array([found.ends(len(shares)) for found in arms])
    empty, short = (ends == -np.inf) & (shares > 0), (ends < at) & (shares > 0)

    def where(cells: Array) -> str:
        return f" in {named_rows(strata, cells.sum(axis=0) > 0)}" if data.layout.stratifiers else ""

    is_empty, noun = empty.any(axis=1), MEASURES[measure]
    warn_undefined(
        levels, is_empty, noun, f"it has no one{where(empty)}", data.layout.sharing_advice()
    )
    warn_undefined(
        levels,
        short.any(axis=1) & ~is_empty,
        noun,
        f"no one{where(short[~is_empty])} was followed until {at:g}",
        "Choose an earlier time, or merge strata.",
    )
    revived = np.array([(x.previous(x.survival(), 1.0)[x.time <= at] == 0).any() for x in arms])
    if revived.any():
        warn(
            f"A curve of {named_rows(levels, revived)} falls to zero before others have entered, "
            "and stays there.",
            "Start later, at a time when more are at risk.",
        )
    if measure == "restricted_mean":
        events = np.array([x.events[x.time < at].sum() for x in arms])
        if (few := (events < _FEWEST_EVENTS) & ~short.any(axis=1)).any():
            warn(
                f"The events in {named_rows(levels, few)} are too few for the limits of a "
                "restricted mean."
            )


class SurvivalStandardization(Model[FollowUp]):
    """Give each arm's survival, from its strata's Kaplan-Meier curves averaged over a standard.

    References
    ----------
    Kaplan, E. L. and Meier, P. (1958). Nonparametric estimation from incomplete observations.
    *JASA* 53, 457-481.

    Cupples, L. A., Gagnon, D. R., Ramaswamy, R. and D'Agostino, R. B. (1995). Age-adjusted survival
    curves with application in the Framingham Study. *Statistics in Medicine* 14, 1731-1744.

    Examples
    --------
    With the same tumour sizes, fewer of the women given hormones were alive at five years:

    >>> from strattables import datasets
    >>> model = SurvivalStandardization.from_formula(
    ...     "died ~ hormones | size", datasets.load_rotterdam(), time="days"
    ... )
    >>> model.fit(1826).params.round(3).tolist()
    [0.751, 0.68]
    """

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any = None,
        *,
        time: Any,
        entry: Any = None,
        freq_weights: Any = None,
        event: Any = None,
        reference: Any = None,
        missing: Literal["drop", "raise"] = "drop",
        subset: Any = None,
        by: Any = None,
        design: Any = None,
    ) -> SurvivalStandardization:
        """Take one row for each subject.

        Parameters
        ----------
        formula : str
            ``"died ~ arm | stratum"``. With no bar the curves are plain Kaplan-Meier ones.
        time, entry
            As in `StratifiedLogRank.from_formula`.
        data, freq_weights, event, reference, missing, subset, by
            As in `StratifiedTable.from_formula`.
        design : None
            This model takes no design.

        Returns
        -------
        SurvivalStandardization

        Examples
        --------
        >>> import strattables as st
        >>> df = st.datasets.load_rotterdam()
        >>> st.SurvivalStandardization.from_formula("died ~ hormones | size", df, time="days")
        <SurvivalStandardization: died = 1 by hormones, 3 strata>
        """
        if time is None:
            raise TypeError("Survival needs time=: the name of a column, or an array.")
        refuse_design(design, cls.__name__, "Compare rates with DirectStandardization.")
        keywords = {"freq_weights": freq_weights, "time": time, "entry": entry}
        request = Request(parse(formula), data, keywords, event, reference, missing, subset, by)
        reading = Reading(
            "labels",
            counts_allowed=False,
            rows_needed_by=cls.__name__,
            shares_strata=True,
            most_levels=MOST_LEVELS,
        )
        return cls._read(request, reading, _tabulate)

    @in_each_subgroup
    def fit(self, at: float, measure: str = "survival", standard: Any = "total") -> SurvivalResults:
        """Estimate each arm's figure at one time, and its whole curve.

        Parameters
        ----------
        at : float
            The time, in the unit of ``time=``. Events at that time count.
        measure : {"survival", "risk", "restricted_mean"}
            The last is the mean time without the event, from 0 up to `at`.
        standard : str, Series or dict, default "total"
            As in `DirectStandardization.fit`. It is taken as fixed.

        Returns
        -------
        SurvivalResults

        Notes
        -----
        Variances are Greenwood's. For survival and risk, ``conf_int`` takes "loglog" (default),
        "lognormal", "normal" and "small_sample", which is the default with very few events or
        survivors. A restricted mean has the last three, with "normal" the default.

        Examples
        --------
        >>> import strattables as st
        >>> df = st.datasets.load_rotterdam()
        >>> model = st.SurvivalStandardization.from_formula("died ~ hormones", df, time="days")
        >>> model.fit(1826, "restricted_mean").params.round().tolist()
        [1627.0, 1547.0]
        """
        noun = MEASURES[arguments.choice(measure, MEASURES, "measure")]
        data, standard = self._data.for_standard(standard)
        if (at := arguments.real(at, "at")) <= data.start:
            raise ValueError(f"at={at:g} must lie after the start of follow-up.")
        if measure == "restricted_mean" and data.start < 0:
            raise ValueError(
                "A restricted mean runs from time 0, but some follow-up ends before then. Shift "
                "time= and entry=, or leave those rows out with subset=."
            )
        is_at = np.abs(data.exit - at) <= tie_tolerance(data.exit)  # such as 1.3 - 1.0 and 0.3
        data = replace(data, exit=np.where(is_at, at, data.exit))
        with gathering_notes() as notes, np.errstate(all="ignore"):
            shares, title, merge = _standard(data, standard)
            if merge is not None:
                data = replace(
                    data, layout=data.layout.merged(merge), stratum=merge.members[data.stratum]
                )
            levels = range(len(data.sizes))
            arms = [data.steps(arm, data.stratum) for arm in levels]
            values, variances, steps = np.transpose(
                [_estimate(x, shares, measure, data.start, at) for x in arms]
            )
            plain = (data.steps(arm, 0 * data.stratum) for arm in levels)
            crude = np.array([_estimate(x, np.ones(1), measure, data.start, at)[0] for x in plain])
            is_late = (data.openings(len(shares)) >= at) @ shares > 0
            values[is_late] = variances[is_late] = crude[is_late] = np.nan
            reason = f"no one{' in one of its strata' * (len(shares) > 1)} had entered by {at:g}"
            warn_undefined(
                data.layout.exposure.values, is_late, noun, reason, "Choose a later time."
            )
            _doubt(data, arms, shares, at, measure)
            kind = "mean" if measure == "restricted_mean" else "risk"
            events = np.array([x.events[x.time <= at].sum() for x in arms])
            if kind == "mean":  # a risk with no events has exact limits, but a mean has none
                evidence = Evidence.of(events[:, None], data.sizes.sum(axis=1)[:, None], "rate")
                variances[evidence.is_silent[:, 0]] = np.nan
            groups = small_groups.from_variance(kind, values, variances, steps)
        is_stratified = bool(data.layout.stratifiers)
        methods = Methods(approach="the Kaplan-Meier method", standard=title * is_stratified)
        found = Standardized(
            kind,
            data.layout.exposure.values,
            Joint(values, variances),
            groups,
            events,
            data.sizes.sum(axis=1),
            methods,
            plain=crude,
            name=noun,
            when=f" {'up to' if kind == 'mean' else 'at'} {at:g} {named(data.time_name)}",
            is_plain=not is_stratified,
        )
        return SurvivalResults(self, data, tuple(notes), found, tuple(arms), shares, measure)
