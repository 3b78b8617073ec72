"""Treatment over time, in subgroups and with hardly any events."""

import re

import numpy as np
import pandas as pd
import pytest

import strattables as st
from strattables import StratTablesWarning
from tests.helpers import close, printed


def visits(count=600):
    rng, rows = np.random.default_rng(0), np.arange(2 * count)
    frame = pd.DataFrame({"id": rows // 2, "visit": rows % 2, "y": rng.normal(size=2 * count)})
    return frame.assign(a=rng.integers(2, size=2 * count), l=rng.integers(2, size=2 * count))


def model(rows, **keywords):
    return st.LongitudinalStandardization.from_formula(
        "y ~ a | l + lag(a)", rows, subject="id", period="visit", **keywords
    )


@pytest.mark.parametrize("method", ["g_formula", "ipw"])
def test_no_events_in_100_against_three_is_no_evidence(method):
    rows = np.arange(200)
    rows = pd.DataFrame({"id": rows, "visit": 0, "a": rows // 100, "l": rows % 2, "y": rows < 3})
    with pytest.warns(StratTablesWarning, match="does not vary under always"):
        res = model(rows).fit(method)
    # Garwood's limit for no events, and the exact conditional ones for 0 against 3.
    assert res.conf_int().loc["always"].tolist() == close([0, -np.log(0.025) / 100], 1e-6)
    assert res.compare().conf_int()["lower"].item() == 0
    assert res.compare().pvalues.item() == printed("0.417")  # as RegressionStandardization


@pytest.mark.parametrize("method", ["g_formula", "ipw"])
def test_a_period_before_a_plans_first_event_has_limits_and_a_note(method):
    rows = visits()
    rows["y"] = (rows.id % 7 == 0) & ((rows.visit == 1) | (rows.a == 0))
    rows = rows[(rows.visit == 0) | ~rows.y.shift(fill_value=False)]
    res = model(rows, survival=True).fit(method)
    estimate, lower, upper = res.summary_frame().loc["always", 0][:3]
    assert (estimate, lower) == (0, 0)
    assert upper == pytest.approx(-np.log(0.025) / rows.query("visit == 0").a.sum(), rel=0.02)
    assert any("does not vary under (always, 0)" in note for note in res.notes)


@pytest.mark.parametrize("by", ["l", "C(l)", "pd.cut(l, [-1, 0.5, 2])", {"L": "np.abs(l)"}])
def test_a_subgroup_that_changes_over_time_is_refused(by):
    with pytest.raises(ValueError, match="changes between periods"):
        model(visits(), by=by)


@pytest.mark.parametrize("method", ["g_formula", "ipw", "g_estimation"])
@pytest.mark.parametrize("treatment", [0, 1])
def test_a_subgroup_with_one_treatment_is_nan(method, treatment):
    rows = visits().assign(site=lambda d: d.id // 200)
    rows.loc[rows.site == 0, "a"] = treatment
    with pytest.warns(StratTablesWarning, match="site = 0: .*needs two values"):
        res = model(rows, by="C(site)").fit(method)
    assert res.params.isna().tolist() == [True] * 2 + [False] * 4


@pytest.mark.parametrize("method", ["ipw", "g_estimation"])
@pytest.mark.parametrize("events", [0, 1, 10])
def test_a_structural_model_of_few_events_is_told(method, events):
    rows = visits().assign(y=lambda d: 1 * (d.id < events))
    with pytest.warns(StratTablesWarning) as caught:
        frame = model(rows).fit(method).coefficients_frame()
    assert any(re.match(r"With \d+ events or non-events", str(x.message)) for x in caught)
    # A period's effect needs five events among its treated, and five among its untreated.
    scarcest = rows.groupby(["visit", "a"]).y.sum().groupby("visit").min().to_numpy()
    assert (frame["pvalue"].isna() == ((events if method == "ipw" else scarcest) < 5)).all()


@pytest.mark.parametrize("event", [0, 1])
def test_a_periods_effect_has_no_test_if_the_few_treated_have_one_outcome(event):
    rows = visits().assign(a=lambda d: np.where(d.visit == 0, d.id < 16, d.a).astype(int))
    rows["y"] = np.where((rows.id > 16) & (rows.id % 12 == 0), event, 1 - event)
    with pytest.warns(StratTablesWarning) as caught:
        frame = model(rows).fit("g_estimation").coefficients_frame()
    assert "With 0 events or non-events, the limits of a[0] are undefined" in str(
        caught[-1].message
    )
    assert frame["pvalue"].isna().tolist() == [True, False]


def test_a_structural_coefficient_that_is_infinite_is_nan():
    rows = visits()
    rows["y"] = (rows.groupby("id").a.transform("sum") == 0) & (rows.id % 3 == 0)
    with pytest.warns(StratTablesWarning) as caught:
        frame = model(rows).fit("ipw").coefficients_frame()
    assert "coefficient of total(a) is undefined" in str(caught[-1].message)
    assert frame["pvalue"].isna().tolist() == [True, False]


def test_a_negative_risk_from_effects_that_add_up_warns():
    rows = visits()
    rows["y"] = (rows.groupby("id").a.transform("sum") == 0) & (rows.id % 3 == 0)
    with pytest.warns(StratTablesWarning, match="give always a risk outside 0 to 1"):
        res = model(rows).fit("g_estimation")
    assert res.params["always"] < 0
    with pytest.warns(StratTablesWarning, match="not a possible value"):
        assert res.conf_int().loc["always"].isna().all()
    with pytest.warns(StratTablesWarning, match="is undefined"):
        frame = res.compare(measure="difference").summary_frame()
    assert frame[["lower", "upper", "pvalue"]].isna().all(axis=None)
