"""Table entries that several measures have."""

from __future__ import annotations

from functools import partial
from typing import Any

from .._stats import exact, inference, pooling
from .methods import Method

MH = ("mh",)
WALD_INTERVAL = Method("Wald", inference.wald_limits)
GREENLAND_ROBINS = Method("Greenland-Robins", inference.wald_limits, MH)
WALD_TEST = Method("Wald", inference.wald_test)
INVERSE_VARIANCE = Method("inverse-variance", pooling.inverse_variance, large_strata=True)
WALD_HOMOGENEITY = {
    "wald": Method("Wald", pooling.wald_homogeneity, large_strata=True),
    "gail_simon": Method("Gail-Simon", pooling.gail_simon, large_strata=True),
}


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
