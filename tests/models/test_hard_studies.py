"""Inputs on which a study could go wrong without a word, each against an equivalent analysis."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import strattables as st
from strattables import StratTablesWarning
from tests.helpers import close

DESIGN = st.SampleDesign(weights="w", cluster="c")


@pytest.fixture(scope="module")
def rows():
    rng, n = np.random.default_rng(3), 900
    frame = pd.DataFrame({name: rng.integers(0, 2, n) for name in ("a", "b", "y", "half")})
    return frame.assign(
        s=rng.choice(list("pqr"), n),
        o=rng.integers(1, 4, n),
        k=rng.poisson(1, n),
        t=rng.uniform(1, 2, n),
        m=rng.normal(size=n),
        w=rng.uniform(1, 3, n),
        c=np.arange(n) % 60,
        age=rng.uniform(20, 80, n),
        group=np.where(np.arange(n) < 40, "small", "large"),
        one="all",
    )


@pytest.fixture(scope="module")
def visits():
    rng, n = np.random.default_rng(1), 600
    first = rng.binomial(1, 0.5, n)
    sign = rng.binomial(1, expit(first - 0.5))
    second = rng.binomial(1, expit(sign + first - 1))
    y = 2 * first + 3 * second + sign + rng.normal(size=n)
    periods = [{"t": 0, "a": first, "x": 0, "y": np.nan}, {"t": 1, "a": second, "x": sign, "y": y}]
    frames = [pd.DataFrame({"id": range(n), "a0": np.arange(n) % 2, **x}) for x in periods]
    return pd.concat(frames, ignore_index=True)


def over_time(data, term="lag(a)", **options):
    return st.LongitudinalStandardization.from_formula(
        f"y ~ a | x + {term}", data, subject="id", period="t", **options
    )


def test_a_plan_for_codes_1_and_2_holds_those_codes(visits):
    model = over_time(visits.assign(a=visits.a + 1))
    with pytest.raises(ValueError, match="must hold the values of a"):
        model.fit(plans={"never": [0, 0], "always": [1, 1]})
    found = model.fit(plans={"never": [1, 1], "always": [2, 2]})
    assert found.params.to_numpy() == close(over_time(visits).fit().params.to_numpy())


@pytest.mark.parametrize("term", ["lag(center(a))", "lag(a - a.mean())", "lag(standardize(a))"])
def test_a_term_may_not_change_its_meaning_with_the_plan(visits, term):
    with pytest.raises(ValueError, match="treatment of other subjects"):
        over_time(visits, term).fit()


@pytest.mark.parametrize("term", ["lag(a, 1, a0)", "lag(a, 1, 'a0')"])
def test_first_by_position(visits, term):
    found, named = (over_time(visits, x).fit("ipw") for x in (term, "lag(a, first=a0)"))
    pd.testing.assert_frame_equal(found.coefficients_frame(), named.coefficients_frame())


@pytest.mark.parametrize("method", ["g_formula", "ipw", "g_estimation"])
@pytest.mark.parametrize("kind", [int, bool])
def test_a_categorical_treatment(visits, kind, method):
    found = over_time(visits.assign(a=visits.a.astype(kind).astype("category"))).fit(method)
    assert found.params.to_numpy() == close(over_time(visits).fit(method).params.to_numpy())


@pytest.mark.parametrize(
    ("name", "code"), [("prior.use", "prior.use"), ("a first", "Q('a first')")]
)
def test_awkward_names_inside_lag(visits, name, code):
    data = visits.rename(columns={"a0": name}).assign(**{"cd4.raw": visits.x})
    found = over_time(data, f"lag(cd4.raw) + lag(a, first={code})").fit("ipw")
    plain = over_time(visits, "lag(x) + lag(a, first=a0)").fit("ipw")
    assert found.coefficients_frame().to_numpy() == close(plain.coefficients_frame().to_numpy())


def with_deaths(visits):
    return visits.assign(y=(visits.y > 5).astype(int))


@pytest.mark.filterwarnings("ignore:The outcome does not vary")
def test_a_missing_last_value_is_not_leaving(visits):
    data = with_deaths(visits)
    is_lacking = (data.t == 1) & (data.id < 30)
    data = data.assign(x=data.x.mask(is_lacking))[~((data.t == 1) & (data.id >= 590))]
    deaths = data.y[is_lacking].sum()
    with pytest.warns(StratTablesWarning, match=rf"value \(30\).*leaves out {deaths} events"):
        text = over_time(data, survival=True).fit().describe()
    assert "left early (10)" in text


def test_risks_by_period_in_a_paper(visits):
    data = with_deaths(visits)
    res = over_time(
        data.assign(y=np.maximum(data.y, data.id % 9 == 0)).query("t == 0 or id % 9 > 0"),
        survival=True,
    ).fit()
    assert f"By t 1 it was {100 * res.params['never', 1]:.1f}%" in res.describe()
    frame = st.results_table([res, res.compare()]).to_frame()
    assert len(frame) == 2
    assert "always vs never" in str(frame.columns.tolist())


INDIRECT = [
    ("m", {}),
    ("m", {"design": DESIGN}),
    ("k", {"person_time": "t"}),
    ("k", {"person_time": "t", "design": DESIGN}),
]


@pytest.mark.filterwarnings("ignore:.*standard error of small")
@pytest.mark.parametrize(("outcome", "options"), INDIRECT)
def test_a_subgroup_counts_the_error_of_the_standard_group(rows, outcome, options):
    model = st.IndirectStandardization.from_formula(
        f"{outcome} ~ group | s", rows, by="one", reference="small", **options
    )
    found = model.fit(standard_group="small")
    own, whole = found["all"], found.overall
    assert own.conf_int().loc["large"].tolist() == close(whole.conf_int().loc["large"].tolist())
    assert own.compare().cov_params().to_numpy() == close(whole.compare().cov_params().to_numpy())


def test_the_error_of_a_subgroups_mean_against_a_shared_standard(rows):
    model = st.IndirectStandardization.from_formula("m ~ group", rows, by="half")
    own, standard = rows.query("half == 1 and group == 'large'").m, rows.query("group == 'small'").m
    inside = standard[rows.half == 1]
    outside = (len(standard) - len(inside)) * standard.var()
    variance = own.var() / len(own) + (len(inside) * inside.var() + outside) / len(standard) ** 2
    assert model.fit(standard_group="small")[1].bse["large"] == close(np.sqrt(variance))


def test_a_trend_in_a_subgroup_that_lacks_a_level(rows):
    data, means = rows.query("o < 3 or half == 0"), dict.fromkeys("pqr", 0.1)
    build = st.IndirectStandardization.from_formula
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StratTablesWarning)
        found = build("m ~ o | s", data, by="half").fit(means)[1].test_trend()
    alone = build("m ~ o | s", data, subset=data.half == 1).fit(means).test_trend()
    assert found.statistic == close(alone.statistic)


def test_expected_counts_under_a_design_are_shown_unweighted(rows):
    res = st.IndirectStandardization.from_formula("k ~ a", rows, expected="t", design=DESIGN).fit()
    for table in (st.results_table(res), st.results_table(res.compare())):
        assert f"{rows.t[rows.a == 1].sum():.1f}" in str(table)
        assert "Person-time" not in str(table)
        assert "Crude" not in str(table)


def test_a_domain_in_few_clusters_is_warned_of(rows):
    options = {"design": DESIGN, "subset": rows.c < 7}
    with pytest.warns(StratTablesWarning, match="give 6 of 59 degrees"):
        st.StratifiedTable.from_formula("y ~ a", rows, **options).fit()
    risks = st.DirectStandardization.from_formula("y ~ a", rows, **options).fit()
    with pytest.warns(StratTablesWarning, match="give 6 of 59 degrees"):
        risks.compare()


def survival(data):
    return st.SurvivalStandardization.from_formula("y ~ a", data, time="t", entry="entry")


def test_a_restricted_mean_starts_at_zero(rows):
    early = survival(rows.assign(entry=-3.0 * (rows.index == 0))).fit(1.8, "restricted_mean")
    plain = survival(rows.assign(entry=0.0)).fit(1.8, "restricted_mean")
    assert early.params.tolist() == close(plain.params.tolist())
    with pytest.raises(ValueError, match="runs from time 0"):
        survival(rows.assign(t=rows.t - 1.5, entry=-1.0)).fit(0.3, "restricted_mean")


def test_no_survival_before_anyone_has_entered(rows):
    model = survival(rows.assign(entry=20.0 * rows.a, t=rows.t + 20 * rows.a))
    with pytest.warns(StratTablesWarning, match="no one had entered by 1.5"):
        assert model.fit(1.5).params.isna().tolist() == [False, True]


@pytest.mark.parametrize("time", [1.3 - 1.0, 2.3 - 2.0])
def test_rounding_error_does_not_move_an_event_past_the_horizon(time):
    data = pd.DataFrame({"t": time, "y": [0, 1] * 10})
    model = st.SurvivalStandardization.from_formula("y ~ 1", data, time="t")
    assert model.fit(0.3).params.item() == close(0.5)


def test_wage_is_not_age(rows):
    model = st.RegressionStandardization.from_formula("y ~ a | wage", rows.assign(wage=rows.age))
    with pytest.raises(ValueError, match="named for age"):
        model.fit(standard="who2000")


def test_crossed_exposures_against_another_reference(rows):
    model = st.DirectStandardization.from_formula
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StratTablesWarning)
        found = model("y ~ a * b | s", rows).fit().compare((1, 0))
        recoded = model("y ~ a * b | s", rows.assign(a=1 - rows.a)).fit().compare()
        pd.testing.assert_frame_equal(found.interaction(), recoded.interaction())
    assert "(a = 1, b = 1) vs (a = 1, b = 0)" in found.describe()


def test_time_zones_in_any_storage():
    times = {"s": ["1999-01-01 00:00"], "x": ["2000-01-01 05:00"]}
    data = pd.DataFrame({k: pd.to_datetime(x).tz_localize("Asia/Tokyo") for k, x in times.items()})
    stored = data.astype("timestamp[us, tz=Asia/Tokyo][pyarrow]"), data.astype(object)
    for frame in (data, *stored, data.assign(x=data.x.dt.tz_convert("UTC"))):
        cells = st.split_follow_up(
            frame.assign(y=1), entry="s", exit="x", event="y", period=[1995, 2000, 2005]
        )
        assert cells.events.tolist() == [0, 1]
        assert cells.person_time.sum() == close((365 + 5 / 24) / 365.25)


def test_splitting_never_guesses_the_event():
    data = pd.DataFrame({"s": 2000.0, "x": 2001.0, "y": ["MI", "censored", "censored"]})
    assert st.split_follow_up(data, entry="s", exit="x", event="y").events.item() == 1
    with pytest.raises(ValueError, match="Pick the codes"):
        st.split_follow_up(data.replace("censored", "stroke"), entry="s", exit="x", event="y")


def test_a_wide_table_keeps_every_split(rows):
    res = st.StratifiedTable.from_formula("y ~ a", rows, by={"B": "b", "Half": "half"}).fit()
    table = st.results_table(res, layout="wide", columns=["adjusted", "interaction"])
    text = str(table)
    assert all(f"{x:.2f} (" in text for x in res.summary_frame()["estimate"])
    assert all(x in text for x in ("B: 0", "Half: 1", f"{res.test_interaction('Half').pvalue:.3f}"))


def test_rows_in_no_subgroup_are_in_the_footnotes(rows):
    data = rows.assign(half=rows.half.mask(rows.index < 7))
    res = st.StratifiedTable.from_formula("y ~ a", data, by="half").fit()
    assert "7 rows lack half" in str(st.results_table(res))
    assert "Within subgroups the odds ratio" in res.describe()


def test_a_balance_table_names_what_readers_know(rows):
    data = rows.rename(columns={"o": "sample.year"})
    model = st.RegressionStandardization.from_formula("y ~ a | bs(age, 4) + C(sample.year)", data)
    text = str(model.fit("ipw").balance_table(labels={"sample.year": "Year"}))
    assert all(
        x in text for x in ("Year: 2", "age, spline term 4", f"{data.age[data.a == 1].mean():.1f}")
    )
    trimmed = model.fit("ipw", trim=0.45)
    assert "Trimming" in str(trimmed.balance_table())
    assert "the trimmed sample" in trimmed.describe()


def test_a_weighted_log_rank_test_of_few_events_says_so(rows):
    res = st.StratifiedLogRank.from_formula("y ~ a", rows[:24], time="t").fit()
    assert any("weighted test may reject" in note for note in res.test_null("gehan").notes)
