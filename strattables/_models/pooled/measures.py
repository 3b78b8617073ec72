"""A measure of effect as tables of methods, and the entries that several measures have."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._report.findings import Quantity
from ..._stats import inference, skewness
from ..._stats.inference import Array, Limits
from ..._stats.pooled import exact, pooling
from ..._stats.pooled.likelihood import Likelihood
from ..uncertainty.methods import SMALL_SAMPLE, Method

MH = ("mh",)
WALD_INTERVAL = Method("Wald", inference.wald_limits)
GREENLAND_ROBINS = Method("Greenland-Robins", inference.wald_limits, MH)
WALD_TEST = Method("Wald", inference.wald_test)
INVERSE_VARIANCE = Method("inverse-variance", pooling.inverse_variance, large_strata=True)
GAIL_SIMON = Method("Gail-Simon", pooling.gail_simon)


BIASED_WEIGHTS = "weights estimated from small counts bias it"
LOPSIDED_STANDARD = "the standard gives much weight to a stratum in which one group is small"


class OwnEstimates(NamedTuple):
    """What strata say by themselves: each one's z, and limits for those marked `is_sparse`."""

    directions: Callable[[Any], Array]
    is_sparse: Callable[[Any], Array] | None = None
    stratum_limits: Callable[[Any, float], Limits] | None = None


@dataclass(frozen=True)
class Measure:
    """A measure of effect with its methods. The first entry of each table is the default."""

    of: str  # "odds", "risk", "rate", "hazard" or "mean"
    abbreviation: str
    is_ratio: bool
    informative: Callable[[Any], Array]
    uninformative: str  # completes "... no information: "
    effects: Method
    own: OwnEstimates
    estimators: Mapping[str, Method]
    intervals: Mapping[str, Method]
    null_tests: Mapping[str, Method]
    homogeneity_tests: Mapping[str, Method]
    conditional: Callable[[Any], Any] | None = None
    bound: float = np.inf  # of a difference
    size_unit: str = "subjects"
    shared: Callable[..., Array] | None = None  # the covariance from a shared reference
    likelihoods: Mapping[str, Any] = field(default_factory=dict)  # for joint=True, by estimator
    under_design: tuple[str, ...] = ("mh", "standardized")  # the estimators that take one
    summed_test: str = "score"  # what its test of observed less expected is then called

    @property
    def null(self) -> float:
        return float(self.is_ratio)

    @property
    def label(self) -> str:
        return f"{self.of} {'ratio' if self.is_ratio else 'difference'}"

    def quantity(self, per: float = 1.0) -> Quantity:
        names = self.label.replace(" ", "_"), self.label, self.abbreviation
        unit, ratio_of = ("", self.of) if self.is_ratio else (self.of, "")
        return Quantity(*names, self.is_ratio, self.null, unit, per, ratio_of)

    def intervals_for(self, estimator: str) -> list[str]:
        """Return the intervals that go with an estimator, its default first."""
        names = [
            name
            for name, method in self.intervals.items()
            if method.estimators is None or estimator in method.estimators
        ]
        return names if estimator == "mh" else sorted(names, key=lambda name: name != "wald")


def own_estimates(likelihood: Likelihood) -> OwnEstimates:
    """Return what single strata say, by their likelihood."""
    return OwnEstimates(likelihood.directions, likelihood.is_sparse, likelihood.stratum_limits)


def homogeneity_tests(likelihood: Likelihood, too_sparse: Callable[..., bool]) -> dict[str, Method]:
    """Return Cochran's Q, and the tests that follow from the likelihood."""
    wald = Method("Wald", pooling.wald_homogeneity, large_strata=True)
    return {
        "wald": wald.unless(too_sparse, SMALL_SAMPLE),
        "gail_simon": GAIL_SIMON,
        "lrt": Method("likelihood ratio", likelihood.likelihood_ratio_test, large_strata=True),
        SMALL_SAMPLE: Method("small-sample", likelihood.cautious_homogeneity),
    }


def cautious_interval(score_limits: Callable[..., Any], estimators: tuple[str, ...]) -> Method:
    """Return score limits that allow for skewness only where that widens them."""
    kernel = partial(score_limits, skew=skewness.cautious_z)
    return Method("small-sample score", kernel, estimators, test=SMALL_SAMPLE)


def cautious_test(score_test: Callable[..., Any]) -> Method:
    """Return the test that `cautious_interval` inverts."""
    return Method("small-sample score", partial(score_test, skew=skewness.cautious_z))


def exact_intervals(estimators: tuple[str, ...]) -> dict[str, Method]:
    """Return the intervals from the conditional distribution."""
    return {
        "exact": Method("exact", exact.exact_limits, estimators, test="exact"),
        "midp": Method("mid-p", partial(exact.exact_limits, midp=True), estimators, test="midp"),
        "profile": Method("conditional profile likelihood", exact.profile_limits, estimators),
    }


def exact_tests(**fixed: Any) -> dict[str, Method]:
    """Return the exact tests. A measure other than the conditional ratio fixes `value=1`."""
    return {
        "exact": Method("exact", partial(exact.exact_test, **fixed)),
        "midp": Method("mid-p", partial(exact.exact_test, midp=True, **fixed)),
    }
