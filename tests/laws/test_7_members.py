"""Law 7: an option takes away no member or column, and what it makes invalid is refused."""

import re

import numpy as np
import pandas as pd
import pytest

from tests.laws.figures import assert_deliberate, call, members, with_derived
from tests.laws.register import CASES, PLAIN, SETTINGS, analyse, is_refused

pytestmark = pytest.mark.filterwarnings("ignore::strattables.StratTablesWarning")

REMEDY = re.compile(r"\. .*\b(Use|use|Choose|Compare|Leave|Pass|pass|Fit|fit|Among)\b")
REPORTS = {"plot", "summary", "describe", "balance_table", "model", "get"}


def _offered(res):
    """Return the value of each public member, or the ValueError that refuses it."""
    found = {}
    for name in (x for x in dir(res) if not x.startswith("_")):
        try:
            found[name] = None if name in REPORTS else call(res, name)
        except AttributeError:
            continue
        except ValueError as error:
            assert_deliberate(error)
            found[name] = error
    return found


def _assert_has_all_of(plain, res):
    expected, found = _offered(plain), _offered(res)
    assert not expected.keys() - found.keys(), f"lacks {sorted(expected.keys() - found.keys())}"
    for name, value in expected.items():
        if isinstance(found[name], ValueError) and not isinstance(value, ValueError):
            assert REMEDY.search(str(found[name])), f"{name} is refused with no remedy"
        elif isinstance(value, pd.DataFrame):
            lost = set(value) - set(found[name])
            assert not lost, f"{name} lacks {lost}"
    return found


@pytest.mark.law(applies=lambda case, setting: setting != PLAIN)
def test_an_option_takes_away_no_member_or_column(case, setting):
    plain = with_derived(analyse(case))
    last = list(members(analyse(case, setting)).values())[-1]
    for source, res in with_derived(last).items():
        _assert_has_all_of(plain[source], res)


@pytest.mark.law(applies=lambda case, setting: setting.by)
def test_a_subgroup_that_cannot_be_analysed_has_every_member_as_nan(case, setting):
    rows = setting.rows()
    results = analyse(
        case,
        setting,
        rows.assign(x=rows.x.mask(rows.sex == "f"), dose=rows.dose.mask(rows.sex == "f")),
    )
    for source, res in with_derived(results["f"]).items():
        for name, value in _assert_has_all_of(with_derived(results["m"])[source], res).items():
            if isinstance(value, pd.Series | pd.DataFrame):
                figures = value.drop(columns=["level", "text"], errors="ignore")
                assert np.all(figures.isna()), name
            elif hasattr(value, "pvalue"):
                assert np.isnan(list(value)).all(), name
    assert "no complete rows" in results["f"].notes[0]


@pytest.mark.law(applies=lambda case, setting: setting.by)
def test_a_set_stacks_what_its_members_have(case, setting):
    results = analyse(case, setting)
    for name in ("params", "bse", "pvalues", "conf_int", "summary_frame"):
        if hasattr(results["f"], name):
            assert call(results, name).loc["f"].equals(call(results["f"], name))
        elif name != "conf_int":
            assert not hasattr(results, name)
    assert results.notes.tolist() == [*results["f"].notes, *results["m"].notes]
    _offered(results)


@pytest.mark.parametrize("case", [x for x in CASES if not x.takes_design], ids=str)
def test_a_combination_that_is_refused_says_what_to_use(case):
    for setting in (x for x in SETTINGS if is_refused(case, x) and not x.missing and not x.subset):
        with pytest.raises(ValueError, match=REMEDY):
            analyse(case, setting)
