"""Law 6: asking for the printed method by name gives the printed number."""

import re

import numpy as np
import pytest

from tests.laws.figures import assert_deliberate, call, members, with_derived
from tests.laws.register import analyse
from tests.laws.study import few_events, many_events

pytestmark = pytest.mark.filterwarnings("ignore::strattables.StratTablesWarning")


def _names(ask):
    with pytest.raises(ValueError, match="Choose from") as refusal:
        ask(method="unknown")
    return re.findall(r"'(\w+)'", str(refusal.value).partition("Choose from")[2])


def _rows(res, method=None):
    return res.__findings__(0.05, method, "estimates").rows


def _results(case, setting, variant):
    results = analyse(case, setting, variant(setting.rows()))
    return with_derived(members(results).popitem()[1]).values()


@pytest.mark.law(variants=[many_events, few_events])
def test_the_printed_interval_gives_the_printed_limits(case, setting, variant):
    for res in (x for x in _results(case, setting, variant) if hasattr(x, "params")):
        printed = _rows(res)
        names, labels = map(np.array, printed.intervals)
        assert set(names) <= set(_names(res.conf_int))
        for name in set(names):
            asked, rows = _rows(res, name), names == name
            assert np.array(asked.intervals.labels)[rows].tolist() == labels[rows].tolist()
            limits = (np.array(x.estimates)[:, rows] for x in (asked, printed))
            np.testing.assert_allclose(*limits, rtol=1e-12)
        assert all(label in res.describe() for label in labels)


@pytest.mark.law(variants=[many_events, few_events])
def test_the_printed_test_gives_the_printed_pvalue(case, setting, variant):
    for res in _results(case, setting, variant):
        if hasattr(res, "pvalues") and hasattr(res, "test_null"):
            rows = zip(res.pvalues.items(), *_rows(res).tests, strict=True)
            for (level, pvalue), name, label in rows:
                test = res.test_null(name, level=level)
                assert test.title.startswith(label)
                np.testing.assert_allclose(test.pvalue, pvalue, rtol=1e-12)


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
            assert named.title == default.title
            np.testing.assert_allclose(named.pvalue, default.pvalue, rtol=1e-12)
