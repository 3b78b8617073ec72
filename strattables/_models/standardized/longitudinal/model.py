"""`LongitudinalStandardization`: a treatment given over time."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd

from ...._data.formulas.parsing import parse
from ...._data.rows.factors import Levels
from ...._data.rows.sample import Request
from ...._report.findings import Methods
from ...._stats.contrasts import Joint
from ...._stats.inference import Array, Undefined
from ...._stats.standardized import small_groups
from ...._stats.standardized.longitudinal import Panel, stacked
from ...._warnings import gathering_notes, warn
from ... import arguments
from ...model import Model, in_each_subgroup
from ...results.base import named_rows
from ...results.standardized import Standardized
from ...uncertainty.methods import Method
from ...uncertainty.survey import refuse_design
from . import fitting, visits
from .results import LongitudinalResults
from .visits import Visits

METHODS = {
    "g_formula": Method("the g-formula", fitting.g_formula),
    "ipw": Method("inverse probability weighting", fitting.weighting),
    "g_estimation": Method("g-estimation", fitting.g_estimation),
}


def _crude(panel: Panel, plans: Mapping[Any, Array]) -> tuple[Array, Array, Array]:
    """Return the outcomes' total, the number and the plain figure of each plan's followers."""
    found, copies = [], panel.copies[panel.subject] * panel.is_seen()
    for plan in plans.values():
        totals, sizes = (
            np.bincount(panel.period, copies * panel.follows(plan) * x) for x in (panel.outcome, 1)
        )
        if panel.is_survival:
            found.append(
                [np.cumsum(totals), 0 * sizes + sizes[0], 1 - np.cumprod(1 - totals / sizes)]
            )
        else:
            found.append([totals[-1:], sizes[-1:], totals[-1:] / sizes[-1:]])
    totals, sizes, plain = np.concatenate(found, axis=1)
    return totals, sizes, plain


class LongitudinalStandardization(Model[Visits]):
    """Estimate the mean outcome had everyone followed each of some plans of treatment.

    It is for a confounder that earlier treatment has changed, where adjusting for it is wrong and
    so is leaving it out.

    References
    ----------
    Robins, J. M. (1986). A new approach to causal inference in mortality studies with a sustained
    exposure period. *Mathematical Modelling* 7, 1393-1512.

    Hernan, M. A. and Robins, J. M. (2020). *Causal Inference: What If*, part III.

    Examples
    --------
    The treatment does nothing, though those never treated average 68 and those always treated 55:

    >>> from strattables import datasets
    >>> model = LongitudinalStandardization.from_formula(
    ...     "y ~ treated | low_cd4 + lag(treated)", datasets.load_sequential_trial(),
    ...     subject="group", period="visit", freq_weights="n",
    ... )
    >>> model.fit().params.round(6).tolist()
    [60.0, 60.0]
    """

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any = None,
        *,
        subject: Any,
        period: Any,
        propensity: str | None = None,
        survival: bool = False,
        freq_weights: Any = None,
        event: Any = None,
        reference: Any = None,
        missing: Literal["drop", "raise"] = "drop",
        subset: Any = None,
        by: Any = None,
        design: Any = None,
    ) -> LongitudinalStandardization:
        """Take one row for each subject and period, in any order.

        Parameters
        ----------
        formula : str
            ``"y ~ treated | cd4 + lag(treated) + sex"``, with a regression formula after the bar.
            A row's covariates precede its treatment. ``lag(x, k=1, first=0)`` is x as it was k
            periods before, or else `first`, which may be a column. ``total(x)`` sums x up to and
            with the row. The outcome is binary or numeric, and is read from the last period.
        subject, period : str or array
            Who and when. Everyone starts in the first period; those who stop early are censored.
        propensity : str, optional
            The covariates of the models for treatment and for staying. By default they are those
            after the bar that do not hold the current treatment.
        survival : bool, default False
            The outcome is an event in each period, and the estimates are risks by period.
        reference : label, optional
            The value of the treatment that means untreated.
        data, freq_weights, event, missing, subset, by
            As in `StratifiedTable.from_formula`. Weights and subgroups belong to whole subjects.
        design : None
            This model takes no design.

        Returns
        -------
        LongitudinalStandardization

        Examples
        --------
        >>> import strattables as st
        >>> st.LongitudinalStandardization.from_formula(
        ...     "y ~ treated | low_cd4", st.datasets.load_sequential_trial(),
        ...     subject="group", period="visit", freq_weights="n",
        ... )
        <LongitudinalStandardization: y by treated>
        """
        if subject is None or period is None:
            raise TypeError("Name the columns in subject= and period=.")
        refuse_design(design, cls.__name__, "For one period, use RegressionStandardization.")
        keywords = {"freq_weights": freq_weights, "subject": subject, "period": period}
        request = Request(parse(formula), data, keywords, event, reference, missing, subset, by)
        request, reading, prepared, subjects = visits.prepare(
            request, propensity, arguments.flag(survival, "survival")
        )
        return cls._read(request, reading, partial(visits.tabulate, prepared, subjects))

    @in_each_subgroup
    def fit(
        self, method: str = "g_formula", *, plans: Any = None, pooled: bool = False
    ) -> LongitudinalResults:
        """Estimate the mean outcome under each plan.

        Parameters
        ----------
        method : {"g_formula", "ipw", "g_estimation"}
            Iterate regressions of the outcome backward, with the treatment set to the plan; weight
            those who follow it; or estimate one additive effect for each period.
        plans : dict, optional
            From a name to a treatment for each period, as in ``{"early": [1, 0, 0]}``. By default
            they are "never" and "always". The reference is "never", or else the first.
        pooled : bool, default False
            Fit one model of the treatment over all periods, with a term for the period.

        Returns
        -------
        LongitudinalResults

        Notes
        -----
        The errors count every fitted model. ``conf_int`` takes "normal" (default), "lognormal" and
        "small_sample", which is the default where few subjects or events count in effect.

        Examples
        --------
        >>> import strattables as st
        >>> model = st.LongitudinalStandardization.from_formula(
        ...     "y ~ treated | low_cd4 + lag(treated)", st.datasets.load_sequential_trial(),
        ...     subject="group", period="visit", freq_weights="n",
        ... )
        >>> model.fit("ipw", plans={"late": [0, 1]}).params.round(6).item()
        60.0
        """
        chosen, data = METHODS[arguments.choice(method, METHODS, "method")], self._data
        layout, prepared, panel = data.layout, data.prepared, data.panel
        plans = fitting.read_plans(
            plans, layout.exposure, layout.settled_reference(), panel.periods
        )
        # Centred, a mean of 1e9 costs the linear models no digits.
        origin = float(panel.outcome[panel.is_seen()].mean()) if prepared.kind == "mean" else 0.0
        panel = panel._replace(outcome=(panel.outcome - origin) * panel.is_seen())
        index = names = pd.Index(list(plans), name="plan", tupleize_cols=False)
        if panel.is_survival:
            index = pd.MultiIndex.from_product([names, prepared.periods])
        with gathering_notes() as notes, np.errstate(all="ignore"):
            try:
                fitted = chosen.kernel(data, panel, plans, arguments.flag(pooled, "pooled"))
            except Undefined as reason:
                raise ValueError(
                    f"For the weights, {reason}. Use fewer or coarser covariates."
                ) from None
            fitting.warn_if_crowded(data, method)
            means = fitted.means
            if prepared.kind == "risk":
                means = fitting.settled_at_bounds(data, panel, plans, means, index)
            (values, influence), step = stacked(means), np.array([mean.step for mean in means])
            if prepared.kind == "risk" and (rows := (values < 0) | (values > 1)).any():
                warn(
                    f"Effects that add up give {named_rows(index, rows)} a risk outside 0 to 1.",
                    "Use 'g_formula' or 'ipw'.",
                )
            joint = Joint(values, (influence.T * panel.copies) @ influence)
            if prepared.kind == "mean":
                joint = joint.without_rounding(panel.outcome)
            groups = small_groups.from_variance(
                prepared.kind, values + origin, joint.variance(), step
            )
            totals, sizes, plain = _crude(panel, plans)
        methods = Methods(approach=chosen.label, treatment=layout.exposure.name)
        words = visits.in_words(prepared.terms, prepared.current)
        found = Standardized(
            prepared.kind,
            index,
            joint,
            groups,
            totals,
            sizes,
            methods,
            origin,
            covariates=words,
            plain=plain,
            over_periods=panel.is_survival,
        )
        base = list(plans).index("never") if "never" in plans else 0
        labelled = replace(
            data, layout=replace(layout, exposure=Levels("plan", names), reference=base)
        )
        return LongitudinalResults(self, labelled, tuple(notes), found, plans, fitted)
