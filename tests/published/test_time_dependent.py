"""Treatment over time: textbook tables, other programs, and the estimators' own derivatives."""

import pickle
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

import strattables as st
from benchmarks.simulation.over_time import visits
from strattables import StratTablesWarning
from tests.helpers import close, printed

WIDE = pd.read_csv(Path(__file__).parent / "data" / "wagepan_union.csv")
WAGES = pd.wide_to_long(
    WIDE.rename(columns={"A0": "before"}), ["A", "L"], "id", "year"
).reset_index()
METHODS = ["g_formula", "ipw", "g_estimation"]
SATURATED = "y ~ a | a * l * lag(a) * lag(l)"


def model(formula, data, **options):
    return st.LongitudinalStandardization.from_formula(
        formula, data, subject="id", period="t", **options
    )


def wages(outcome):
    formula = f"{outcome} ~ A | educ + black + lag(A, first=before) + L"
    return st.LongitudinalStandardization.from_formula(formula, WAGES, subject="id", period="year")


def textbook(means, sizes):
    rows = [
        row
        for group, ((a0, low, a1), y, n) in enumerate(
            zip(product((0, 1), repeat=3), means, sizes, strict=True)
        )
        for row in ((group, 0, 0, a0, np.nan, n), (group, 1, low, a1, y, n))
    ]
    return model(
        "y ~ a | a * l * lag(a)",
        pd.DataFrame(rows, columns=["id", "t", "l", "a", "y", "n"]),
        freq_weights="n",
    )


@pytest.mark.parametrize("method", METHODS)
def test_hernan_and_robins(method):
    ours = textbook(
        [84, 84, 52, 52, 76, 76, 44, 44], [2400, 1600, 2400, 9600, 4800, 3200, 1600, 6400]
    )
    assert ours.fit(
        method, plans={str(x): x for x in product((0, 1), repeat=2)}
    ).params.tolist() == close([60] * 4)
    assert ours.fit(method).summary_frame()["crude"].tolist() == printed("68.000 54.667")


@pytest.mark.parametrize("method", METHODS[:2])
def test_naimi_cole_and_kennedy(method):
    means = [87.288, 112.107, 119.654, 144.842, 105.282, 130.184, 137.720, 162.832]
    res = textbook(means, [209271, 93779, 60657, 136293, 134781, 60789, 93903, 210527]).fit(method)
    assert res.params.tolist() == printed("100.036967 150.062061")


def test_the_wage_panel_as_in_ltmle():
    res = wages("high").fit()
    assert res.params.tolist() == pytest.approx([0.553792549, 0.662988153], abs=1e-8)
    assert res.compare(measure="difference").bse.item() == pytest.approx(0.0521511907, rel=1e-6)


def test_the_wage_panel_as_in_dtrreg():
    frame = wages("Y").fit("g_estimation").coefficients_frame()
    assert frame["estimate"].tolist() == pytest.approx(
        [0.0562736209, -0.0148493659, 0.02977817], abs=1e-8
    )
    assert frame["se"].tolist() == pytest.approx([0.065670468, 0.067580505, 0.049065948], rel=1e-6)


def test_the_wage_panel_as_in_ipw():
    res = wages("Y").fit("ipw", pooled=True)
    last = res.periods_frame().iloc[-1][["mean_weight", "min_weight", "max_weight"]]
    assert last.tolist() == pytest.approx([0.995878375, 0.337067501, 2.18337288], rel=1e-7)
    slope = res.coefficients_frame().loc["total(A)", ["estimate", "se"]]
    assert slope.tolist() == pytest.approx([0.0533749504, 0.0215146984], rel=1e-6)


@pytest.mark.parametrize("survival", [False, True])
def test_saturated_models_agree_with_censoring_too(survival):
    data = visits(
        np.random.default_rng(0), 20_000, 2, "event" if survival else "mean", leaving=True
    )
    ours = model(SATURATED, data, survival=survival)
    formula, weights = ours.fit(), ours.fit("ipw")
    assert formula.params.tolist() == pytest.approx(weights.params.tolist(), rel=1e-8)
    assert formula.bse.tolist() == pytest.approx(weights.bse.tolist(), rel=1e-6)
    assert "were censored" in formula.describe()


@pytest.mark.filterwarnings("ignore:Once weighted")
@pytest.mark.parametrize(
    ("method", "kind", "pooled"),
    [
        ("g_formula", "risk", False),
        ("g_formula", "event", False),
        ("ipw", "mean", False),
        ("ipw", "event", True),
        ("g_estimation", "mean", True),
    ],
)
def test_errors_are_those_of_the_estimators_derivatives(method, kind, pooled):
    data = visits(np.random.default_rng(3), 600, 2, kind, leaving=True).fillna({"y": 0})
    data["y"] = data["y"].round()
    histories = (
        data.groupby("id")[["l", "a", "y"]]
        .apply(lambda d: d.to_numpy().tobytes())
        .drop_duplicates()
    )
    data = data[data.id.isin(histories.index[:60])]

    def figures(n):
        res = model(
            "y ~ a | l + lag(a)", data.assign(n=n), freq_weights="n", survival=kind == "event"
        ).fit(method, pooled=pooled)
        more = (
            res.coefficients_frame()
            if method != "g_formula"
            else pd.DataFrame({"estimate": [], "se": []})
        )
        return np.append(res.params, more["estimate"]), np.append(res.bse, more["se"])

    steps = (data.id == subject for subject in data.id.unique())
    influence = np.array([(figures(1e4 + x)[0] - figures(1e4 - x)[0]) * 5e3 for x in steps])
    assert figures(1)[1] == pytest.approx(np.sqrt((influence**2).sum(axis=0)), rel=1e-4)


DATA = visits(np.random.default_rng(1), 1500, 3, "mean").assign(sex=lambda d: d.id % 2)
FORMULA = "y ~ a | l + lag(a) + lag(total(a))"


def test_any_order_engine_and_labels():
    plain, labelled = model(FORMULA, DATA).fit(), DATA.assign(a=DATA.a.map({0: "no", 1: "yes"}))
    assert model(
        FORMULA, pl.from_pandas(DATA.sample(frac=1, random_state=0))
    ).fit().params.tolist() == close(plain.params.tolist())
    formula = "y ~ a | l + lag(a) + lag(total(a == 'yes'))"
    assert model(formula, labelled).fit(plans={"x": ["yes"] * 3}).params.item() == close(
        plain.params["always"]
    )
    assert model("y ~ a | l + lag(a) + total(a)", DATA).fit().params.tolist() == close(
        plain.params.tolist()
    )


@pytest.mark.parametrize("method", METHODS)
def test_subgroups_and_reports(method):
    res = pickle.loads(pickle.dumps(model(FORMULA, DATA, by="sex"))).fit(method)
    assert res[1].params.tolist() == close(
        model(FORMULA, DATA[DATA.sex == 1]).fit(method).params.tolist()
    )
    assert res.compare(measure="difference").test_interaction().df == 1
    assert "Following" in res[0].summary().as_text()
    assert "always" in st.results_table([res[0], res[0].compare(measure="difference")]).as_text()


def test_risks_by_period_have_a_figure():
    res = model(FORMULA, visits(np.random.default_rng(2), 1500, 4, "event"), survival=True).fit()
    assert res.params.index.names == ["plan", "t"]
    assert res.plot().lines[0].get_ydata() == pytest.approx(100 * res.params["never"].to_numpy())
    assert len(st.results_table(res.compare(measure="difference")).to_frame()) == 4


def test_a_missing_value_censors_its_subject():
    gap = DATA.assign(l=DATA.l.mask((DATA.id < 9) & (DATA.t == 1)))
    with pytest.warns(StratTablesWarning, match=r"missing value \(9\) were censored"):
        res = model(FORMULA, gap).fit()
    assert res.params.tolist() == close(
        model(FORMULA, DATA[(DATA.id >= 9) | (DATA.t < 1)]).fit().params.tolist()
    )


def test_a_plan_that_nobody_follows():
    data = DATA[DATA.groupby("id").a.transform("min") == 0]
    with pytest.warns(StratTablesWarning, match="No one follows always"):
        model(FORMULA, data).fit()
    with pytest.warns(StratTablesWarning, match="no one follows that plan"):
        assert model(FORMULA, data).fit("ipw").params.isna().tolist() == [False, True]


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (pd.concat([DATA, DATA[DATA.id == 7]]), {}, "repeated for 1 of the subjects: 7"),
        (DATA[(DATA.id != 7) | (DATA.t != 1)], {}, "skipped for 1 of the subjects: 7"),
        (DATA.assign(a=DATA.a.mask(DATA.id == 7, 2)), {}, "more than two values.*subjects: 7"),
        (DATA, {"by": "l"}, "changes between periods"),
        (DATA, {"propensity": "total(a)"}, "cannot hold it"),
    ],
)
def test_bad_panels_are_named(data, options, message):
    with pytest.raises(ValueError, match=message):
        model(FORMULA, data, **options)
