"""The Results whose groups share one standard population."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._report.findings import Detail, Findings, Intervals, Quantity, Rows, frozen
from ..._stats import derived, survey
from ..._stats.inference import Array, symmetric_limits
from ..._stats.standardized import direct
from ..._stats.standardized.direct import Averages
from ..._stats.standardized.small_groups import Groups
from ..._stats.survey import Sampling
from ..._warnings import gathering_notes, keep, note
from .. import arguments
from ..uncertainty.few_events import Evidence
from ..uncertainty.methods import SMALL_SAMPLE, Method, chosen, mixed_label
from ..uncertainty.survey import FEWEST_DF, refusal
from .base import named_rows, warn_undefined
from .comparison import SCALES, Comparison
from .estimates import Estimates
from .standardized import Design, Standardized, denominator_name

NORMAL_INTERVALS = {
    "normal": Method("normal", direct.normal_limits),
    "lognormal": Method("lognormal", direct.lognormal_limits),
    SMALL_SAMPLE: Method("small-sample", Groups.limits),
}
NO_VARIANCE = "the clusters give no estimate of its variance"
DESIGN_INTERVALS = {
    "korn_graubard": "Korn-Graubard",
    "logit": "logit",
    "normal": "design-based t",
    "lognormal": "design-based lognormal",
}


def _without_silent_groups(found: Standardized, design: Design, levels: int) -> Standardized:
    """A variance of zero serves a group's own limits, but would make a contrast seem certain."""
    events, sizes = design.events.reshape(levels, -1), design.sizes.reshape(levels, -1)[:, :1]
    evidence = Evidence.of(events, sizes, found.kind)
    evidence.warn(found.index)
    is_silent = evidence.is_silent.ravel() | np.isnan(design.sampling.variance())
    deviations, df = design.for_contrasts or design.sampling
    sampling = Sampling(np.where(is_silent, np.nan, deviations), df)
    return found.with_sampling(design._replace(sampling=sampling))


@dataclass(frozen=True, eq=False, repr=False)
class Comparable(Estimates):
    """Results whose groups are standardized to one population, and so can be compared."""

    _found: Standardized

    def compare(self, reference: Any = None, measure: str = "ratio") -> Comparison:
        """Contrast each group with a reference group.

        Parameters
        ----------
        reference : label, optional
            By default it is the model's reference, chosen by the rules of ``from_formula``.
        measure : {"ratio", "difference", "odds_ratio"}
            The odds ratio is for risks only.

        Returns
        -------
        Comparison
            Results with one row for each other group.

        Examples
        --------
        >>> import strattables as st
        >>> df = st.datasets.load_breast_cancer()
        >>> model = st.DirectStandardization.from_formula(
        ...     "deaths ~ marital_status | age", df, person_time="population"
        ... )
        >>> model.fit().compare("married").params.round(2).tolist()
        [1.63]
        """
        found, layout = self._found, self._data.layout
        choices = [name for name in SCALES if found.unit == "risk" or name != "odds_ratio"]
        arguments.choice(measure, choices, "measure", f"for a {found.kind}")
        exposure = layout.exposure
        if len(exposure) < 2:
            raise ValueError(
                f"There is only one group ({exposure.listing()}), so nothing to compare."
            )
        with gathering_notes() as notes:
            keep(*self._fit_notes, *self._diagnose())
            if (sample := self._data.layout.survey) is not None and self._found.kind == "risk":
                # The risks' own limits allow for a domain's few df, but their contrasts do not.
                if sample.domain.own_df < FEWEST_DF <= sample.plan.df:
                    sample.domain.warn(sample.plan, layout)
            if found.design is not None:
                found = _without_silent_groups(found, found.design, len(exposure))
            if reference is None:
                position = layout.settled_reference()
            else:
                position = exposure.position(reference, "reference")
            estimates = Comparison(self.model, self._data, (), found, position, measure).params
            reason = "a group has no estimate"
            if SCALES[measure].is_ratio:
                reason += ", or the two are both zero or of opposite sign"
            undefined = estimates.isna().to_numpy()
            warn_undefined(estimates.index, undefined, SCALES[measure].label, reason)
        return Comparison(self.model, self._data, tuple(notes), found, position, measure)

    def _estimated(self) -> Quantity:
        return self._found.quantity()

    def _correlation(self) -> Array:
        return derived.correlation(self._found.joint.matrix())

    def _more_columns(self, method: str | None) -> dict[str, Any]:
        found = self._found
        columns = {"crude": found.reported(found.crude())}
        counts = found.design or found
        if found.kind != "mean" or found.when:
            columns["events"] = counts.events
        return columns | {denominator_name(found.kind): counts.sizes}

    def _sampling(self) -> Sampling | None:
        return None if self._found.design is None else self._shared()

    def _shared(self) -> Sampling | None:
        if (shared := self._found.shared) is None:
            return None
        return shared._replace(deviations=shared.deviations * self._found.per)

    def _limits_under_design(self, design: Design, alpha: float, name: str) -> Array:
        found, df = self._found, design.sampling.df
        value, variance = found.joint.value + found.origin, found.joint.variance()
        with np.errstate(all="ignore"):
            if name == "korn_graubard":
                limits = survey.korn_graubard_limits(
                    value, variance, design.sizes, design.df, alpha
                )
                return np.column_stack(limits) * found.per
            variance = np.where(variance > 1e-28 * found.joint.value**2, variance, np.nan)
            if name == "logit":
                limits = survey.logit_limits(value, variance, df, alpha)
            else:
                se = np.sqrt(variance) / (value if name == "lognormal" else 1)
                limits = symmetric_limits(value, se, alpha, name == "lognormal", df)
        rows = np.isnan(variance) & ~np.isnan(value)
        warn_undefined(found.index, rows, "interval", NO_VARIANCE)
        least, most = {"mean": (-np.inf, np.inf), "rate": (0, np.inf)}.get(found.kind, (0, 1))
        return np.clip(np.column_stack(limits), least, most) * found.per

    def _design_interval(self, method: str | None) -> str:
        names = {"risk": list(DESIGN_INTERVALS), "rate": ["lognormal", "normal"]}
        choices = names.get(self._found.unit, ["normal", "lognormal"])
        if method is not None and method not in choices:
            raise refusal(f"method={method!r}", f"Choose from {', '.join(map(repr, choices))}.")
        return method or choices[0]

    def _intervals(self) -> Mapping[str, Method]:
        """Return the intervals that apply, the default first."""
        return NORMAL_INTERVALS

    def _interval(self, method: str | None) -> Method:
        return chosen(self._intervals(), method, self._found.quantity().name)

    def _unscaled_limits(self, interval: Method, alpha: float, rows: Array) -> Array:
        found = self._found
        averages = Averages(found.joint.value + found.origin, found.joint.variance())
        is_lognormal = interval is NORMAL_INTERVALS["lognormal"]
        if is_lognormal and found.kind == "mean" and (averages.value <= 0).any():
            raise ValueError("method='lognormal' needs means above zero. Use 'normal'.")
        return np.column_stack(interval.kernel(averages, alpha))

    def _limits(self, alpha: float, method: str | None) -> Array:
        if (design := self._found.design) is not None:
            return self._limits_under_design(design, alpha, self._design_interval(method))
        found, rows = self._found, self._small_rows(method)
        self._warn_without_variance()
        with np.errstate(all="ignore"):
            limits = np.empty((len(rows), 2))
            if not rows.all():
                limits = self._unscaled_limits(self._interval(method), alpha, ~rows)
            limits[rows] = np.column_stack(found.groups.take(rows).limits(alpha))
        if rows.any() and method is None:
            name = {"mean": "t", "rate": "gamma"}.get(found.kind, "gamma or beta")
            note(
                f"The sample of {named_rows(found.index, rows)} is too small for "
                f"{self._interval(None).label} limits, so {name} limits are given."
            )
        if found.kind != "mean":
            return np.clip(limits, 0, np.inf if found.kind == "rate" else 1) * found.per
        is_flat = found.joint.variance() == 0
        warn_undefined(found.index, is_flat, "interval", "its outcome does not vary")
        return np.where(is_flat[:, None], np.nan, limits) * found.per

    def _small_rows(self, method: str | None) -> Array:
        """Mark the rows that get the limits for small samples."""
        interval, variance = self._interval(method), self._found.joint.variance()
        if method is None and interval is NORMAL_INTERVALS["normal"]:
            return self._found.groups.is_small(np.sqrt(variance)) & ~np.isnan(variance)
        return np.full(len(variance), method == SMALL_SAMPLE)

    def _warn_without_variance(self) -> None:
        joint, reason = self._found.joint, "its outcome does not vary"
        if self._found.design is not None:
            reason = NO_VARIANCE
        elif self._found.kind == "mean" and self._found.covariates is None and not self._found.when:
            reason = "it has a single observation in a stratum, or the same value throughout each"
        rows = np.isnan(joint.variance()) & ~np.isnan(joint.value)
        warn_undefined(self._index(), rows, "standard error", reason)

    def _index(self) -> pd.Index:
        return self._found.index

    def _is_ratio(self) -> bool:
        return False

    def _values(self) -> Array:
        return self._found.reported(self._found.joint.value)

    def _errors(self) -> Array:
        self._warn_without_variance()
        return np.sqrt(self._found.joint.variance()) * self._found.per

    def _find(self, alpha: float, method: str | None, detail: Detail) -> Findings:
        found, frame = self._found, self.summary_frame(alpha, method)
        if found.design is not None:
            interval = DESIGN_INTERVALS[self._design_interval(method)]
        else:
            usual, rows = self._interval(method).label, self._small_rows(method)
            interval = mixed_label(usual, "small-sample", rows)
        crude = Intervals(frozen(frame["crude"]))
        return Findings(
            "groups",
            self._question(covariates=found.covariates),
            found.quantity(),
            found.methods._replace(interval=interval),
            alpha,
            Rows(frame.index, found.counts(), Intervals.of(frame), crude),
        )
