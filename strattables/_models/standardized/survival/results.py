"""The Results of `SurvivalStandardization`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...._report.findings import Curve, Curves, Detail, Findings, Intervals, Rows, frozen
from ...._stats.inference import Array
from ...._stats.standardized import survival
from ...._stats.standardized.direct import Averages
from ...._stats.standardized.survival import Steps
from ... import arguments
from ...results.comparable import NORMAL_INTERVALS, Comparable
from ...uncertainty.methods import SMALL_SAMPLE, Method, chosen

_LOGLOG = Method("log-log", survival.loglog_limits)
_BANDS = {"loglog": _LOGLOG} | {k: x for k, x in NORMAL_INTERVALS.items() if k != SMALL_SAMPLE}


@dataclass(frozen=True, eq=False, repr=False)
class SurvivalResults(Comparable):
    """The Results of `SurvivalStandardization`: one row for each arm.

    ``summary_frame`` adds the ``crude`` Kaplan-Meier figure, the ``events`` up to the time, and
    the ``total`` of subjects.
    """

    _arms: tuple[Steps, ...]
    _shares: Array
    _measure: str

    @property
    def medians(self) -> pd.DataFrame:
        """When each curve, and each side of its 95% band, falls to one half; or NaN."""
        return self._medians(0.05)

    def curve_frame(self, alpha: float = 0.05, method: str | None = None) -> pd.DataFrame:
        """Return the curves, with a row for each arm and time at which anyone leaves.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.
        method : {"loglog", "lognormal", "normal"}, optional
            The pointwise limits.

        Returns
        -------
        DataFrame
            Columns ``level``, ``time``, ``at_risk``, ``events``, ``censored``; the ``estimate`` of
            survival, or of risk if that was fitted, with ``se``, ``lower`` and ``upper``; and the
            cumulative hazard ``nelson_aalen`` with ``nelson_aalen_se``. Estimates are NaN before
            anyone has entered a stratum that has weight, and beyond its follow-up.

        Examples
        --------
        >>> import strattables as st
        >>> df = st.datasets.load_rotterdam()
        >>> res = st.SurvivalStandardization.from_formula("died ~ 1", df, time="days").fit(1826)
        >>> res.curve_frame()[["time", "at_risk"]].iloc[0].tolist()
        [36.0, 2982.0]
        """
        alpha, frames = arguments.significance(alpha), []
        for arm, found in self._curves():
            estimate, lower, upper = self._band(found, alpha, method, self._measure == "risk")
            columns = {
                "level": self._index().to_flat_index()[[arm] * len(found.time)],
                "time": found.time,
                "at_risk": self._at_risk(arm, found.time),
                "events": found.events,
                "censored": found.censored,
                "estimate": estimate,
                "se": np.sqrt(found.variance),
                "lower": lower,
                "upper": upper,
                "nelson_aalen": found.hazard,
                "nelson_aalen_se": np.sqrt(found.hazard_variance),
            }
            frames.append(pd.DataFrame(columns))
        return pd.concat(frames, ignore_index=True)

    def _curves(self) -> list[tuple[int, survival.AveragedCurve]]:
        with np.errstate(all="ignore"):
            openings = self._data.openings(len(self._shares))
            return [
                (arm, survival.curve(steps, self._shares, openings[arm]))
                for arm, steps in enumerate(self._arms)
                if len(steps.time)
            ]

    def _band(
        self, found: survival.AveragedCurve, alpha: float, method: str | None, as_risk: bool
    ) -> Array:
        interval, value = chosen(_BANDS, method, "curve"), found.survival
        with np.errstate(all="ignore"):
            if interval is _LOGLOG:
                limits = interval.kernel(value, found.variance, alpha)
            elif as_risk:
                limits = (
                    1 - np.array(interval.kernel(Averages(1 - value, found.variance), alpha))[::-1]
                )
            else:
                limits = interval.kernel(Averages(value, found.variance), alpha)
        band = np.clip([value, *limits], 0, 1)
        return 1 - band[[0, 2, 1]] if as_risk else band

    def _medians(self, alpha: float) -> pd.DataFrame:
        figures = np.full((len(self._arms), 3), np.nan)
        for arm, found in self._curves():
            band = self._band(found, alpha, None, False)
            band[2, band[0] == 0] = np.nan  # a curve at zero has no upper limit
            figures[arm] = [survival.median(found.time, side) for side in band]
        return pd.DataFrame(figures, self._index().view(), ["estimate", "lower", "upper"])

    def _changes(self, arm: int) -> tuple[Array, Array]:
        """Return the times after which the number at risk changes, and that number before each."""
        data = self._data
        rows = data.arm == arm
        entries = np.full(rows.sum(), -np.inf) if data.entry is None else data.entry[rows]
        entries = np.where(entries <= data.start, -np.inf, entries)
        times, places = np.unique(np.append(entries, data.exit[rows]), return_inverse=True)
        changes = np.bincount(places, np.append(data.weights[rows], -data.weights[rows]))
        return times, np.append(0.0, np.cumsum(changes)).round(9)

    def _at_risk(self, arm: int, times: Array) -> Array:
        changes, counts = self._changes(arm)
        return counts[np.searchsorted(changes, times)]

    def _intervals(self) -> Mapping[str, Method]:
        return (
            NORMAL_INTERVALS
            if self._found.kind == "mean"
            else {"loglog": _LOGLOG} | NORMAL_INTERVALS
        )

    def _small_rows(self, method: str | None) -> Array:
        if method is not None or self._found.kind == "mean":
            return super()._small_rows(method)
        (value, variance), step = self._found.joint, self._found.groups.step
        return ~(step <= np.sqrt(variance) / 2) & ~np.isnan(value)

    def _unscaled_limits(self, interval: Method, alpha: float, rows: Array) -> Array:
        if interval is not _LOGLOG:
            return super()._unscaled_limits(interval, alpha, rows)
        value, variance = self._found.joint
        if self._measure == "risk":
            return 1 - np.column_stack(interval.kernel(1 - value, variance, alpha))[:, ::-1]
        return np.column_stack(interval.kernel(value, variance, alpha))

    def _find(self, alpha: float, method: str | None, detail: Detail) -> Findings:
        findings = super()._find(alpha, method, detail)
        if detail != "all":
            return findings
        as_risk, lines = self._measure == "risk", []
        for arm, found in self._curves():
            band = self._band(found, alpha, method if method in _BANDS else None, as_risk)
            changes, counts = self._changes(arm)
            figures = found.time, found.censored, changes, counts
            lines.append(Curve(arm, Intervals(*map(frozen, band)), *map(frozen, figures)))
        name = (
            ("Risk" if as_risk else "Survival")
            if self._found.is_plain
            else f"Standardized {'risk' if as_risk else 'survival'}"
        )
        curves = Curves(
            name, self._data.time_name, self._data.start, float(not as_risk), tuple(lines)
        )
        medians = Rows(self._index(), estimates=Intervals.of(self._medians(alpha)))
        return replace(findings, curves=curves, medians=medians)
