"""Law 6: asking for the printed method by name gives the printed number."""

import re

import numpy as np
import pytest

from tests.laws.expected_failures import unless_expected
from tests.laws.figures import assert_deliberate, call, members, with_derived
from tests.laws.register import analyse
from tests.laws.study import few_events, many_events

pytestmark = pytest.mark.filterwarnings("ignore::strattables.StratTablesWarning")


def _names(ask):
    with pytest.raises(ValueError, match="Choose from") as refusal:
        ask(method="unknown")
    return re.findall(r"'(\w+)'", str(refusal.value).partition("Choose from")[2])


def _printed(res, method=None):
    return res.__findings__(0.05, method, "estimates").methods


def _results(case, setting, variant):
    results = analyse(case, setting, variant(setting.rows()))
    return with_derived(members(results).popitem()[1]).values()


@pytest.mark.law(variants=[many_events, few_events])
def test_the_printed_interval_gives_the_printed_limits(case, setting, variant):
    for res in (x for x in _results(case, setting, variant) if hasattr(x, "params")):
        printed = _printed(res).interval
        names = (x for x in _names(res.conf_int) if _printed(res, x).interval == printed)
        name = next(names, None)
        with unless_expected(6, case, setting):
            assert name, f"no one method is called {printed!r}"
            limits = res.conf_int(method=name), res.conf_int()
            assert np.allclose(*limits, 1e-12, 0, True), f"{printed!r} names other limits"


@pytest.mark.law(variants=[many_events, few_events])
def test_a_tests_own_name_gives_its_pvalue(case, setting, variant):
    for res in _results(case, setting, variant):
        for member in (x for x in ("test_null", "test_homogeneity") if hasattr(res, x)):
            try:
                default = call(res, member)
            except ValueError as error:
                assert_deliberate(error)
                continue
            named = call(res, member, default.method)
            with unless_expected(6, case, setting):
                assert named.title == default.title
                is_same = np.allclose(named.pvalue, default.pvalue, 1e-12, 0, True)
                assert is_same, f"{default.title!r} names another p-value"
