"""The members of every Results that has estimates."""

from __future__ import annotations

import math
from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._report.findings import Derived, Findings
from ..._stats.derived import correlation
from ..._stats.inference import Alternative, Array, critical_value
from ..._warnings import caveat, note
from .. import arguments
from . import derived
from .base import Results, named_rows

ONE_SIDED: tuple[Alternative, ...] = ("larger", "smaller")
_LIMITS = pd.Index(["lower", "upper"])


class Effects(NamedTuple):
    """Estimates and their errors, on the log scale for ratios, and any shared deviations."""

    values: Array
    errors: Array
    sampling: Any


class Estimates(Results):
    """The members of every Results that has estimates."""

    @property
    def params(self) -> pd.Series:
        """The estimates, on the scale that people report: an odds ratio, not its log."""
        return self._series(self._values())

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `params`; for a ratio, by the delta method."""
        errors = self._errors()
        with np.errstate(all="ignore"):
            return self._series(errors * self._values() if self._is_ratio() else errors)

    @property
    def log_params(self) -> pd.Series:
        """The logarithms of `params`. Only ratios have them."""
        self._require_ratio("log_params")
        with np.errstate(all="ignore"):
            return self._series(np.log(self._values()))

    @property
    def log_bse(self) -> pd.Series:
        """The standard errors of `log_params`. Only ratios have them."""
        self._require_ratio("log_bse")
        return self._series(self._errors())

    @property
    def df_design(self) -> int | None:
        """The design's degrees of freedom, which limits and tests use; None without a design."""
        return None if (sampling := self._sampling()) is None else int(sampling.df)

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance of `params`, whose diagonal is the square of `bse`.

        It counts what the rows share, such as a reference group.

        Examples
        --------
        >>> import strattables as st
        >>> df = st.datasets.load_birth_weight()
        >>> model = st.StratifiedTable.from_formula("low ~ race | smoker", df, reference="white")
        >>> model.fit().cov_params().shape
        (2, 2)
        """
        return self._scaled_correlation(self.bse.to_numpy())

    def log_cov_params(self) -> pd.DataFrame:
        """Return the covariance of `log_params`. Only ratios have it."""
        self._require_ratio("log_cov_params")
        return self._scaled_correlation(self._errors())

    def conf_int(self, alpha: float = 0.05, method: str | None = None) -> pd.DataFrame:
        """Return confidence limits.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.
        method : str, optional
            The interval. The model's ``fit`` lists the choices and the default.

        Returns
        -------
        DataFrame
            Columns ``lower`` and ``upper``, indexed like ``params``.

        Examples
        --------
        >>> import strattables as st
        >>> res = st.StratifiedTable([[[10, 20], [5, 30]], [[8, 12], [6, 25]]]).fit()
        >>> res.conf_int(0.1, "exact").round(2)
                  lower  upper
        exposure
        exposed    1.27   6.54
        """
        limits = self._limits(arguments.significance(alpha), method)
        return pd.DataFrame(limits, self._index().view(), _LIMITS.view(), copy=False)

    def summary_frame(self, alpha: float = 0.05, method: str | None = None) -> pd.DataFrame:
        """Return the estimates as a tidy frame, indexed like ``params``.

        It takes the arguments of ``conf_int``. The columns are ``estimate``, ``lower`` and
        ``upper``, then those of the model, such as ``pvalue``.

        Examples
        --------
        >>> import strattables as st
        >>> res = st.StratifiedTable([[[10, 20], [5, 30]], [[8, 12], [6, 25]]]).fit()
        >>> res.summary_frame().round(3)
                  estimate  lower  upper  pvalue
        exposure
        exposed      2.894  1.207  6.939   0.016
        """
        lower, upper = self._limits(arguments.significance(alpha), method).T
        columns = {"estimate": self._values(), "lower": lower, "upper": upper}
        columns |= self._more_columns(method)
        if "pvalue" in columns:
            columns["pvalue"] = self._reconciled(columns["pvalue"], lower, upper, alpha, method)
        return pd.DataFrame(columns, index=self._index().view())

    def interaction(self, alpha: float = 0.05, method: str = "mover") -> pd.DataFrame:
        """Return how far the ratio of two exposures together exceeds what each gives alone.

        It is for ratios from a formula that crosses two binary exposures, ``y ~ a * b | s``.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.
        method : {"mover", "delta"}
            The limits of the first two rows. The others have normal limits on the log scale.

        Returns
        -------
        DataFrame
            Columns ``estimate``, ``lower`` and ``upper``, in rows ``reri``,
            ``attributable_proportion``, ``synergy_index`` and ``ratio_of_ratios``.

        References
        ----------
        Zou, G. Y. (2008). On the estimation of additive interaction by use of the four-by-two
        table and beyond. *American Journal of Epidemiology* 168, 212-224.

        Examples
        --------
        >>> import strattables as st
        >>> df = st.datasets.load_oral_cancer()
        >>> model = st.StratifiedTable.from_formula("cases + controls ~ smoking * alcohol", df)
        >>> model.fit().interaction().loc["reri"].round(2).tolist()
        [3.74, -11.43, 21.87]
        """
        quantity, alpha = self._estimated(), arguments.significance(alpha)
        derived.require_ratio(quantity, "interaction")
        mover = arguments.choice(method, ("mover", "delta"), "method") == "mover"
        if (rows := self._crossed_rows()) is None:
            raise ValueError(
                "interaction() needs two binary exposures crossed, as in 'y ~ a * b | s', and rows "
                "with each of their four combinations."
            )
        logs, covariance = self.log_params.to_numpy(), self.log_cov_params().to_numpy()
        risk = self._share_with_event() if quantity.ratio_of == "odds" else math.nan
        z = critical_value(alpha, self._df())
        return derived.interaction(logs[rows], covariance[np.ix_(rows, rows)], z, mover, risk)

    def number_needed_to_treat(
        self, alpha: float = 0.05, method: str | None = None
    ) -> pd.DataFrame:
        """Return how many must be exposed for one event fewer, from a risk difference.

        It takes the arguments of ``conf_int``.

        Returns
        -------
        DataFrame
            ``estimate``, ``lower`` and ``upper`` are minus one over those of the difference, so a
            negative number is one event more. Limits of opposite sign run through infinity.
            ``text`` writes them as NNTB, for benefit, and NNTH, for harm, taking the event as bad.

        References
        ----------
        Altman, D. G. (1998). Confidence intervals for the number needed to treat. *BMJ* 317,
        1309-1312.

        Examples
        --------
        >>> import strattables as st
        >>> res = st.StratifiedTable([[[27, 268], [52, 255]]]).fit("risk_difference")
        >>> res.number_needed_to_treat()["text"].item()
        'NNTB 12.8 (7.6 to 40.8)'
        """
        frame = self.conf_int(alpha, method).assign(estimate=self._values())
        return derived.number_needed(frame, self._estimated())

    def e_value(self, alpha: float = 0.05, *, common_outcome: bool = False) -> pd.DataFrame:
        """Return how strong an unmeasured confounder must be to explain a ratio away.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.
        common_outcome : bool, default False
            Over about 15% have the event, so an odds, hazard or rate ratio is first turned into an
            approximate risk ratio.

        Returns
        -------
        DataFrame
            The least risk ratio that it needs with both exposure and outcome, to move the
            ``estimate``, or the ``limit`` nearer to 1, to 1.

        References
        ----------
        VanderWeele, T. J. and Ding, P. (2017). Sensitivity analysis in observational research:
        introducing the E-value. *Annals of Internal Medicine* 167, 268-274.

        Examples
        --------
        >>> import strattables as st
        >>> res = st.StratifiedTable([[[39, 61], [10, 90]]]).fit("risk_ratio")
        >>> res.e_value()["estimate"].round(2).item()
        7.26
        """
        derived.require_ratio(self._estimated(), "e_value")
        frame = self.conf_int(alpha).assign(estimate=self._values())
        is_common = arguments.flag(common_outcome, "common_outcome")
        return derived.e_values(frame, self._estimated(), is_common)

    def annual_percent_change(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the yearly change of standardized rates or risks, from ``"y ~ year | age"``.

        A line is fitted to the log rates, weighted by their precision. The limits use the scatter
        about that line, and t on two degrees of freedom fewer than the years.

        Returns
        -------
        DataFrame
            ``estimate``, ``lower`` and ``upper`` in percent, and ``pvalue``. It has one row, or
            one for each level that is crossed with the years.

        References
        ----------
        Kim, H. J., Fay, M. P., Feuer, E. J. and Midthune, D. N. (2000). Permutation tests for
        joinpoint regression with applications to cancer rates. *Statistics in Medicine* 19,
        335-351.

        Examples
        --------
        >>> import strattables as st
        >>> model = st.DirectStandardization.from_formula(
        ...     "cases ~ year | age", st.datasets.load_testis_cancer(), person_time="person_years"
        ... )
        >>> model.fit("segi1960").annual_percent_change()["estimate"].round(2).item()
        1.38
        """
        quantity = self._estimated()
        if quantity.null is not None or quantity.unit not in ("rate", "risk"):
            raise ValueError(
                f"annual_percent_change() needs standardized rates or risks, not a {quantity.name}."
                " Fit DirectStandardization to 'events ~ year | age'."
            )
        alpha = arguments.significance(alpha)
        return derived.annual_change(self._index(), self._values(), self._errors(), alpha)

    def __effects__(self) -> Effects:
        """Return what a test across Results needs."""
        values = self.log_params if self._is_ratio() else self.params
        return Effects(values.to_numpy(), self._errors(), self._shared())

    def _sampling(self) -> Any:
        return None

    def _shared(self) -> Any:
        """Return the deviations by cluster or row, if other subgroups rest on the same ones."""
        return self._sampling()

    def _derived(self, findings: Findings) -> tuple[Derived, ...]:
        quantity, index = findings.quantity, findings.rows.labels
        if quantity.ratio_of not in ("", "mean") and self._crossed_rows() is not None:
            return tuple(derived.found_interaction(self.interaction(findings.alpha)))
        if findings.time is not None and quantity.unit == "rate" and quantity.null is None:
            if len(index.unique(level=findings.time[0])) > 2:
                return tuple(derived.found_change(self.annual_percent_change(findings.alpha)))
        return ()

    def _crossed_rows(self) -> list[int] | None:
        return derived.crossed_rows(self._data.layout, self._index())

    def _scaled_correlation(self, errors: Array) -> pd.DataFrame:
        with np.errstate(all="ignore"):
            shared = self._correlation() if len(errors) > 1 else 1.0
            return pd.DataFrame(np.outer(errors, errors) * shared, self._index(), self._index())

    def _correlation(self) -> Array:
        if (sampling := self._sampling()) is not None:
            return correlation(sampling.covariance())
        return np.eye(len(self._index()))

    def _share_with_event(self) -> float:
        return math.nan

    def _df(self) -> float:
        return math.inf if (sampling := self._sampling()) is None else sampling.df

    def _reconciled(
        self, pvalues: Any, lower: Array, upper: Array, alpha: float, method: str | None
    ) -> Array:
        """Make each p-value agree with the limits beside it, or say why it does not."""
        pvalues, null = np.array(pvalues, dtype=float), self._null()
        excluded, covered = (lower > null) | (upper < null), (lower < null) & (upper > null)
        clashes = (excluded & (pvalues > alpha)) | (covered & (pvalues < alpha))
        mended = np.zeros(len(clashes), bool)
        for row in np.flatnonzero(clashes).tolist():
            if (central := self._central_pvalue(row, method)) is not None:
                pvalues[row], mended[row] = central, True

        def which(rows: Array) -> str:
            return f" for {named_rows(self._index(), rows)}" if len(rows) > 1 else ""

        if mended.any():
            note(
                f"The p-value{which(mended)} is twice the lesser tail, which the limits invert. "
                "The usual two-sided exact p-value would disagree with them."
            )
        if (clashes := clashes & ~mended).any():
            agreeing = self._agreeing_interval()
            caveat(
                f"The p-value and the limits{which(clashes)} disagree on whether {null:g} is "
                "ruled out, as they rest on different approximations.",
                f"With method={agreeing!r} they agree." if agreeing else "",
            )
        return pvalues

    def _null(self) -> float | None:
        return None

    def _central_pvalue(self, row: int, method: str | None) -> float | None:
        """Return twice the lesser tail, if the limits invert two one-sided exact tests."""
        return None

    def _agreeing_interval(self) -> str | None:
        return None

    def _series(self, values: Any) -> pd.Series:
        return pd.Series(np.array(values, dtype=float), self._index().view(), copy=False)

    def _require_ratio(self, name: str) -> None:
        if not self._is_ratio():
            raise AttributeError(f"Only ratios have {name}; use {name.removeprefix('log_')}.")

    def _more_columns(self, method: str | None) -> dict[str, Any]:
        return {}

    @abstractmethod
    def _index(self) -> pd.Index: ...

    @abstractmethod
    def _is_ratio(self) -> bool: ...

    @abstractmethod
    def _values(self) -> Array: ...

    @abstractmethod
    def _errors(self) -> Array:
        """Return the standard errors, of the logarithms for ratios."""

    @abstractmethod
    def _limits(self, alpha: float, method: str | None) -> Array:
        """Return a new array with a row of two limits for each estimate."""
