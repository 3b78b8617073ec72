"""The way from estimates and their uncertainty to limits and tests, by a table of methods."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._data.rows.design import Plan
from ..._report.findings import Made, Quantity
from ..._stats import inference
from ..._stats.inference import Alternative, Array, Statistic, Undefined
from ..._stats.uncertainty import Uncertainty
from ..._warnings import caveat, note, warn
from .. import arguments
from .methods import Method, inputs_of, named_rows, warn_undefined


class Choice(NamedTuple):
    """A method, the name that asks for it, and the rows that it serves."""

    name: str
    method: Method
    rows: Array


class Inferred(NamedTuple):
    """The record of inference: limits or p-values, and the methods that made them."""

    values: Array
    choices: list[Choice]

    def made(self) -> Made:
        names, labels = np.empty((2, len(self.values)), object)
        for name, method, rows in self.choices:
            names[rows], labels[rows] = name, method.label
        return Made(tuple(names), tuple(labels))


def taken(value: Any, rows: Array) -> Any:
    """Return some rows of an array, or of each array in a record."""
    if isinstance(value, np.ndarray):
        return value[rows]
    return value._make(taken(x, rows) for x in value) if hasattr(value, "_make") else value


class Estimated:
    """Labelled estimates with their uncertainty, and the methods that apply to them.

    A kernel is given the attributes that its parameters name, cut to the rows that it serves.

    Attributes
    ----------
    estimate, scale
        Their product is what is reported.
    uncertainty
        Of the logarithms, for ratios.
    intervals, tests
        The default first.
    bounds
        What the limits cannot pass.
    no_variance
        Why a standard error may be lacking.
    is_fixed
        Marks the rows that are what they are by definition.
    share_with_event
        Of a cohort, by which to judge whether odds ratios stand for risk ratios.
    """

    index: pd.Index
    quantity: Quantity
    estimate: Array
    uncertainty: Uncertainty
    plan: Plan | None
    intervals: Mapping[str, Method]
    tests: Mapping[str, Method] = {}
    scale: float = 1.0
    bounds: tuple[float, float] = (-math.inf, math.inf)
    no_variance: str = "the data give no estimate of its variance"
    is_fixed: Any = np.False_
    share_with_event: float = math.nan

    def __init__(self, **attributes: Any) -> None:
        vars(self).update(attributes)

    @property
    def log(self) -> bool:
        return self.quantity.is_ratio

    @property
    def df(self) -> Any:
        return self.uncertainty.df

    @cached_property
    def effect(self) -> Array:
        """The estimates on the scale of their uncertainty."""
        with np.errstate(all="ignore"):
            return np.log(self.estimate) if self.log else self.estimate

    @cached_property
    def errors(self) -> Array:
        """The standard errors of `effect`."""
        return np.sqrt(self.uncertainty.variance)

    @property
    def se(self) -> Array:
        """Those of `estimate`, for limits. A zero would leave them no width, and so is unknown."""
        errors = np.where((self.errors > 0) | self.is_fixed, self.errors, np.nan)
        return errors * self.estimate if self.log else errors

    def told_errors(self) -> Array:
        """Return `errors` on the reported scale, and warn of those that are lacking."""
        self._warn_of(np.isnan(self.errors), "standard error")
        return self.errors * self.scale

    def limits(self, alpha: float, method: str | None) -> Inferred:
        """Return a row of two limits for each estimate."""
        choices, limits = self._intervals(method), np.empty((len(self.estimate), 2))
        for choice in choices:
            limits[choice.rows] = self._limits(choice, alpha)
        return Inferred(limits * self.scale, choices)

    def pvalues(self, interval: str | None) -> Inferred:
        """Return the p-values that stand beside an interval: of the test it inverts, if any."""
        choices, pvalues = [], np.empty(len(self.estimate))
        for _, method, rows in self._intervals(interval):
            name, is_default = self._test_beside(method, interval is not None)
            choices += self.choose(self.tests, name, "test", rows, is_default)
        for choice in choices:
            pvalues[choice.rows] = self._pvalues(choice, "two-sided")
        return Inferred(pvalues, choices)

    def reconciled(self, pvalues: Inferred, limits: Inferred, alpha: float) -> Inferred:
        """Make each p-value agree with the limits beside it, or say why it does not."""
        (lower, upper), values, null = limits.values.T, pvalues.values, self.quantity.null
        excluded, covered = (lower > null) | (upper < null), (lower < null) & (upper > null)
        clashes = (excluded & (values > alpha)) | (covered & (values < alpha))
        for name, _, rows in limits.choices if clashes.any() else ():
            if name in ("exact", "midp") and (rows := rows & clashes).any():
                test, clashes = Choice(name, self.tests[name], rows), clashes & ~rows
                tails = np.minimum(self._pvalues(test, "larger"), self._pvalues(test, "smaller"))
                values[rows] = np.minimum(2 * tails, 1.0)
                note(
                    f"The p-value{self.whose(rows)} is twice the lesser tail, which the limits "
                    "invert. The usual two-sided exact p-value would disagree with them."
                )
        if clashes.any():
            agreeing = next((k for k, x in self.intervals.items() if x.test == k), None)
            caveat(
                f"The p-value and the limits{self.whose(clashes)} disagree on whether {null:g} is "
                "ruled out, as they rest on different approximations.",
                f"With method={agreeing!r} they agree." if agreeing else "",
            )
        return pvalues

    def statistic(self, method: Method, row: int, role: str, **options: Any) -> Statistic:
        """Run a test on one row; raises Undefined."""
        found = self._run(method.kernel, self.only(row), **options)
        if np.isnan(found.pvalue[0]) or np.isnan(self.estimate[row]):
            raise Undefined("there is no finite estimate, or it has no variance")
        if found.z is None:
            return Statistic(float(found.statistic[0]), float(found.pvalue[0]))
        df = found.df[0].item() if np.ndim(found.df) else found.df
        return inference.z_test(found.z[0], options["alternative"], df)

    def named(self, table: Mapping[str, Method], name: str | None) -> str:
        """Return a name that the table has, or else its first."""
        if name is None:
            return next(iter(table))
        if self.plan is not None and isinstance(name, str) and name not in table:
            raise arguments.refusal(
                f"method={name!r}", f"Choose from {', '.join(map(repr, table))}."
            )
        return arguments.choice(name, table, "method", f"for the {self.quantity.name}")

    def choose(
        self,
        table: Mapping[str, Method],
        name: str,
        role: str,
        rows: Array,
        is_default: bool,
        **options: Any,
    ) -> list[Choice]:
        """Give each row its method. A default gives way where it would not hold its level."""
        usual, choices = table[name], list[Choice]()
        if usual.fails is None or not (weak := self._failing(usual, rows, **options)).any():
            return self._with_variants(name, usual, role, rows)
        subject = f"{usual.label} {role}"
        for other in (x for x in usual.stand_ins if is_default and x in table):
            served = self._able(table[other], weak)
            for choice in self._with_variants(other, table[other], role, served):
                note(
                    f"As {usual.weakness}, the {choice.method.label} {role} takes the place of the "
                    f"{subject}{self.whose(choice.rows)}."
                )
                choices.append(choice)
            weak, rows = weak & ~served, rows & ~served
        own = self._with_variants(name, usual, role, rows)
        if own and own[0].method is usual and (weak := weak & own[0].rows).any():
            fact = f"The {subject}{self.whose(weak)} may not hold its level, as {usual.weakness}."
            if is_default and role == "test":
                warn(fact, "Round the counts for an exact test.")
            else:
                caveat(
                    fact,
                    "" if is_default else "With method= left out, the defaults allow for that.",
                )
        return own + choices

    def only(self, row: int) -> Array:
        return np.arange(len(self.estimate)) == row

    def whose(self, rows: Array) -> str:
        return f" for {named_rows(self.index, rows)}" if len(rows) > 1 else ""

    def _with_variants(self, name: str, method: Method, role: str, rows: Array) -> list[Choice]:
        if method.variant is None:
            return [Choice(name, method, rows)] if rows.any() else []
        marks, other, reason = method.variant
        marked = rows & getattr(self, marks)
        others = self._with_variants(name, other, role, marked)
        for choice in others if reason else ():
            note(
                f"As {reason}, the {choice.method.label} {role} takes the place of the "
                f"{method.label} {role}{self.whose(choice.rows)}."
            )
        return [Choice(name, method, rows & ~marked)] * bool((rows & ~marked).any()) + others

    def _intervals(self, method: str | None) -> list[Choice]:
        table, rows = self.intervals, np.ones(len(self.estimate), bool)
        return self.choose(table, self.named(table, method), "interval", rows, method is None)

    def _test_beside(self, interval: Method, is_named: bool) -> tuple[str, bool]:
        """Return the name of the test, and whether it may give way."""
        return next((x for x in self.tests if x == interval.test), next(iter(self.tests))), False

    def _failing(self, method: Method, rows: Array, **options: Any) -> Array:
        return rows & getattr(self, str(method.fails))

    def _able(self, method: Method, rows: Array) -> Array:
        return rows

    def _run(self, kernel: Callable[..., Any], rows: Array, **options: Any) -> Any:
        with np.errstate(all="ignore"):
            for name in (x for x in inputs_of(kernel) if x not in options):
                options[name] = (
                    getattr(self, name) if rows.all() else taken(getattr(self, name), rows)
                )
            return kernel(**{name: options[name] for name in inputs_of(kernel)})

    def _limits(self, choice: Choice, alpha: float) -> Array:
        limits = np.column_stack(self._run(choice.method.kernel, choice.rows, alpha=alpha))
        return self._told(np.clip(limits, *self.bounds).T, choice.rows, "interval").T

    def _pvalues(self, choice: Choice, alternative: Alternative) -> Array:
        options = {"value": self.quantity.null, "alternative": alternative}
        pvalues = self._run(choice.method.kernel, choice.rows, **options).pvalue
        return self._told(pvalues[None], choice.rows, "p-value")[0]

    def _told(self, figures: Array, rows: Array, what: str) -> Array:
        lacking = rows.copy()
        lacking[rows] = np.isnan(figures[0])
        self._warn_of(lacking & ~self.is_fixed, what)
        return np.where(np.isnan(self.estimate[rows]), np.nan, figures)

    def _warn_of(self, rows: Array, what: str) -> None:
        plan = self.plan
        reason = f"the {plan.unit}s give no estimate of its variance" if plan else self.no_variance
        is_outside = (self.estimate < self.bounds[0]) | (self.estimate > self.bounds[1])
        warn_undefined(self.index, rows & is_outside, what, "its estimate is not a possible value")
        warn_undefined(self.index, rows & ~is_outside & ~np.isnan(self.estimate), what, reason)
