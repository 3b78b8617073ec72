"""`RateDecomposition`: why two crude rates differ."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from ..._data.formulas.parsing import parse
from ..._data.inputs import groups
from ..._data.rows.sample import Reading, Request, Sample
from ..._report.findings import (
    Contrasted,
    Detail,
    Findings,
    Intervals,
    Methods,
    Quantity,
    Rows,
    frozen,
)
from ..._stats import derived, inference
from ..._stats.inference import Array
from ..._stats.standardized import decomposition
from ..._warnings import gathering_notes, warn
from .. import arguments
from ..model import Model, in_each_subgroup
from ..results.base import named_rows, warn_undefined
from ..results.estimates import Estimates
from ..uncertainty.methods import Method, chosen
from ..uncertainty.survey import refuse_design
from .group_counts import GroupCounts

DIFFERENCES = {
    "kitagawa": Method("Kitagawa's additive decomposition", decomposition.kitagawa),
    "das_gupta": Method("Das Gupta's decomposition", decomposition.das_gupta),
}
RATIOS = {
    "kitagawa_ratio": Method(
        "Kitagawa's multiplicative decomposition", decomposition.kitagawa_ratio
    ),
    "miettinen": Method("Miettinen's decomposition", decomposition.miettinen),
}
METHODS = DIFFERENCES | RATIOS
_MOST_FACTORS = 10


def _tabulate(sample: Sample) -> GroupCounts:
    table, layout = groups.tabulate(sample)
    groups.require_events(table.kind, layout, "RateDecomposition")
    if len(layout.exposure) != 2 or not table.sizes.any(axis=1).all():
        raise ValueError(
            f"A decomposition compares two groups that both have people, but "
            f"{layout.exposure.name!r} has {layout.exposure.listing()}. "
            "Pick two with subset=."
        )
    if not layout.stratifiers:
        raise ValueError("Name the factors of the makeup after a bar: 'events ~ group | age'.")
    return GroupCounts(replace(layout, reference=layout.settled_reference()), table)


class RateDecomposition(Model[GroupCounts]):
    """Split the contrast of two crude rates into a part due to rates and a part due to makeup.

    References
    ----------
    Kitagawa, E. M. (1955). Components of a difference between two rates. *JASA* 50, 1168-1194.

    Das Gupta, P. (1991). Decomposition of the difference between two rates and its consistency
    when more than two populations are involved. *Mathematical Population Studies* 3, 105-125.

    Examples
    --------
    From 1970 to 1985, aging hid most of the fall in the US death rate:

    >>> from strattables import datasets
    >>> model = RateDecomposition.from_formula(
    ...     "deaths ~ year | age + race", datasets.load_us_deaths(), person_time="population"
    ... )
    >>> model.fit("das_gupta", per=1000).params.round(3)
    component
    rate   -2.228
    age     1.522
    race    0.020
    dtype: float64
    """

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any = None,
        *,
        person_time: Any = None,
        trials: Any = None,
        freq_weights: Any = None,
        event: Any = None,
        reference: Any = None,
        missing: Literal["drop", "raise"] = "drop",
        subset: Any = None,
        by: Any = None,
        design: Any = None,
    ) -> RateDecomposition:
        """Add up the events and denominators of two groups by stratum.

        Parameters
        ----------
        formula : str
            ``"events ~ group | age + race"``. The contrast is the other group against the
            reference.
        person_time, trials
            As in `DirectStandardization.from_formula`.
        data, freq_weights, event, reference, missing, subset, by
            As in `StratifiedTable.from_formula`.
        design : None
            This model takes no design.

        Returns
        -------
        RateDecomposition

        Examples
        --------
        >>> import strattables as st
        >>> df = st.datasets.load_us_deaths()
        >>> model = st.RateDecomposition.from_formula(
        ...     "deaths ~ year | age", df, person_time="population"
        ... )
        >>> model
        <RateDecomposition: deaths by year, 11 strata>
        """
        refuse_design(design, cls.__name__, "Compare the groups with DirectStandardization.")
        keywords = {"freq_weights": freq_weights, "person_time": person_time, "trials": trials}
        request = Request(parse(formula), data, keywords, event, reference, missing, subset, by)
        return cls._read(request, Reading(groups.outcome_kind(request)), _tabulate)

    @in_each_subgroup
    def fit(
        self, method: str = "kitagawa", *, per: float = 1, makeup: str | None = None
    ) -> DecompositionResults:
        """Decompose the crude difference or ratio.

        Parameters
        ----------
        method : {"kitagawa", "das_gupta", "kitagawa_ratio", "miettinen"}
            The first two give components that add up to the crude difference, "das_gupta" with
            one for each stratifier. The others give two that multiply to the crude ratio;
            Miettinen's are the SMR and the confounding ratio.
        per : float, default 1
            Report rates and differences per this much person-time.
        makeup : {"fixed", "sampled"}, optional
            For risks, whether the strata's sizes are those of whole populations or fell so by
            chance. By default they are fixed, with a warning if that narrows the limits.

        Returns
        -------
        DecompositionResults

        Notes
        -----
        ``conf_int`` takes "wald". It counts the chance in the events, and in a sampled makeup.

        Examples
        --------
        >>> import strattables as st
        >>> df = st.datasets.load_us_deaths()
        >>> model = st.RateDecomposition.from_formula(
        ...     "deaths ~ year | age", df, person_time="population"
        ... )
        >>> model.fit("miettinen").params.round(2).tolist()
        [0.79, 1.17]
        """
        kernel = METHODS[arguments.choice(method, METHODS, "method")].kernel
        per, table, layout = arguments.positive(per, "per"), self._data.table, self._data.layout
        if makeup is not None:
            choices = ("fixed",) if table.kind == "rate" else ("fixed", "sampled")
            arguments.choice(makeup, choices, "makeup", f"for a {table.kind}")
        reference = layout.settled_reference()
        occupied, order = table.sizes.any(axis=0), [reference, 1 - reference]
        events, sizes = table.events[order][:, occupied], table.sizes[order][:, occupied]
        strata, names, factors = layout.strata[occupied], ["composition"], []
        if method == "das_gupta":
            names = list(layout.stratifiers)
            if len(names) > _MOST_FACTORS or len({"rate", *names}) <= len(names):
                raise ValueError(
                    f"method='das_gupta' takes up to {_MOST_FACTORS} stratifiers, each with a name "
                    "of its own other than 'rate'."
                )
            factors = [[pd.factorize(strata.get_level_values(i))[0] for i in range(len(names))]]
        index = pd.Index(["rate", *names], name="component")
        with gathering_notes() as notes, np.errstate(all="ignore"):
            rates = events / sizes
            parts = kernel(rates, sizes, *factors)
            variances = rates * (1 if table.kind == "rate" else 1 - rates) / sizes
            covariance = parts.covariance(variances)
            if makeup == "sampled":
                link = np.log if method in RATIOS else np.positive
                covariance += decomposition.makeup_covariance(
                    lambda n: link(kernel(rates, n, *factors).value), sizes
                )
            elif makeup is None and table.kind == "risk":
                if decomposition.makeup_inflation(rates, sizes, variances) > 1.1:
                    warn(
                        "The limits take each group's makeup as fixed, and are too narrow if the "
                        "groups are samples.",
                        "Pass makeup='sampled' or makeup='fixed'.",
                    )
            errors = np.sqrt(np.diag(covariance))
            is_coarse = decomposition.is_coarse(parts, sizes, errors, method in RATIOS)
            empty = named_rows(strata, (sizes == 0).sum(axis=0) > 0)
            reason = (
                f"one group has no one, and so no rate, in {empty}"
                if empty
                else "there are no events"
            )
            warn_undefined(index, np.isnan(parts.value), "component", reason)
        scale = 1.0 if method in RATIOS else per
        return DecompositionResults(
            self,
            self._data,
            tuple(notes),
            method,
            index,
            parts.value * scale,
            covariance * scale**2,
            per,
            makeup or "fixed",
            is_coarse,
        )


@dataclass(frozen=True, eq=False, repr=False)
class DecompositionResults(Estimates):
    """The Results of `RateDecomposition`; ``params`` are the components."""

    _method: str
    _components: pd.Index
    _parts: Array
    _covariance: Array
    _per: float
    _makeup: str
    _is_coarse: bool

    @property
    def crude_rates(self) -> pd.Series:
        """The two groups' crude rates."""
        table = self._data.table
        rates = self._per * table.events.sum(axis=1) / table.sizes.sum(axis=1)
        return pd.Series(rates, self._data.layout.exposure.values.view())

    @property
    def total(self) -> float:
        """The crude difference or ratio, to which the components add or multiply."""
        rates, reference = self.crude_rates.to_numpy(), self._data.layout.reference
        with np.errstate(all="ignore"):
            contrast = np.divide if self._is_ratio() else np.subtract
            return float(contrast(rates[1 - reference], rates[reference]))

    def _index(self) -> pd.Index:
        return self._components

    def _is_ratio(self) -> bool:
        return self._method in RATIOS

    def _values(self) -> Array:
        return self._parts.copy()

    def _errors(self) -> Array:
        errors = np.sqrt(np.diag(self._covariance))
        rows = np.isnan(errors) & ~np.isnan(self._parts)
        warn_undefined(self._components, rows, "standard error", "a group has no events")
        return errors

    def _correlation(self) -> Array:
        return derived.correlation(self._covariance)

    def _intervals(self) -> Mapping[str, Method]:
        return {"wald": Method("Wald", inference.symmetric_limits)}

    def _limits(self, alpha: float, method: str | None) -> Array:
        kernel, errors = chosen(self._intervals(), method, "components").kernel, self._errors()
        if self._is_coarse:
            warn(
                "The events are too few for the limits of the components to hold their level.",
                "Merge strata, or compare the groups with DirectStandardization.",
            )
        with np.errstate(all="ignore"):
            return np.column_stack(kernel(self._parts, errors, alpha, self._is_ratio()))

    def _find(self, alpha: float, method: str | None, detail: Detail) -> Findings:
        frame, kind, is_ratio = (
            self.summary_frame(alpha, method),
            self._data.table.kind,
            self._is_ratio(),
        )
        name, crude = f"{kind} {'ratio' if is_ratio else 'difference'}", self.crude_rates
        return Findings(
            "components",
            self._question(),
            Quantity(
                name.replace(" ", "_"), name, "Estimate", is_ratio, float(is_ratio), kind, self._per
            ),
            Methods("", METHODS[self._method].label, "", "Wald", makeup=self._makeup),
            alpha,
            Rows(frame.index, estimates=Intervals.of(frame)),
            Contrasted(
                Rows(crude.index, crude=Intervals(frozen(crude))), self._data.layout.reference
            ),
            total=self.total,
        )
