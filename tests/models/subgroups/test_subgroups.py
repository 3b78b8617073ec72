"""by=, ResultsSet and crossed exposures."""

import pickle
import re

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

import strattables as st
from strattables import StratTablesWarning
from tests.helpers import close, printed, random_rows

TRIAL = st.datasets.load_indomethacin_trial()
ROWS = random_rows(0, n=1600, levels=3).assign(a=lambda d: d.x > 0, b=lambda d: d.age > 50)
MODELS = [
    (st.StratifiedTable, "y ~ x | s", {}),
    (st.StratifiedRates, "count ~ x | s", {"person_time": "time"}),
    (st.StratifiedMeans, "value ~ x | s", {}),
    (st.StratifiedLogRank, "y ~ x | s", {"time": "age"}),
    (st.GeneralizedCMH, "grade ~ x | s", {}),
    (st.RateDecomposition, "count ~ a | s", {"person_time": "time"}),
]
STANDARDIZING = [
    (st.DirectStandardization, "y ~ x | s", {}),
    (st.IndirectStandardization, "count ~ x | s", {"person_time": "time"}),
    (st.RegressionStandardization, "y ~ x | s + w", {}),
]


def trial(measure="risk_ratio", by="sex", data=TRIAL):
    return st.StratifiedTable.from_formula("pancreatitis ~ arm | site", data, by=by).fit(measure)


def test_the_trial_as_in_metafor():
    res = trial()
    assert [m.params.item() for m in res.values()] == printed("0.513821833 0.736507937")
    assert [m.log_bse.item() for m in res.values()] == printed("0.253941217 0.466476903")
    assert res.test_interaction().statistic == printed("0.459543855")
    differences = trial("risk_difference")
    assert differences.summary_frame()["estimate"].tolist() == printed(
        "-0.0834531884 -0.0389123301"
    )
    assert differences.test_interaction().statistic == printed("0.44615668")


@pytest.mark.filterwarnings("ignore:.*heavily tied")
@pytest.mark.parametrize(("model", "formula", "options"), MODELS + STANDARDIZING)
def test_crossed_subgroups_have_every_report(model, formula, options):
    res = model.from_formula(formula, ROWS, by=["u", "b"], **options).fit()
    assert list(res) == [(0, False), (0, True), (1, False), (1, True)]
    assert res.summary_frame().index.names[:2] == ["u", "b"]
    assert "1, True" in res.summary().as_text()
    assert "1, True" in st.results_table(res).as_latex()
    assert res.describe().endswith(".")
    if model is not st.GeneralizedCMH:
        assert res.plot().get_yticklabels()


def test_an_internal_standard_is_that_of_all_rows():
    direct, indirect, regression = (
        m.from_formula(f, ROWS, by="u", **o).fit() for m, f, o in STANDARDIZING
    )
    some, sums = ROWS[ROWS.u == 1], ROWS.groupby("s")[["count", "time"]].sum()
    standards = ROWS.s.value_counts(), sums["count"] / sums["time"], ROWS
    for res, (model, formula, options), standard in zip(
        (direct, indirect, regression), STANDARDIZING, standards, strict=True
    ):
        alone = model.from_formula(formula, some, **options).fit(standard=standard)
        assert res[1].params.tolist() == close(alone.params.tolist())
    pooled = st.StratifiedTable.from_formula("y ~ x | s", ROWS, by="u").fit(
        "risk_ratio", "standardized"
    )
    assert pooled[1].params.tolist() == close(direct.compare()[1].params.tolist())


@pytest.mark.parametrize(("model", "formula", "options"), STANDARDIZING)
def test_subgroups_of_a_confounder_are_their_own_standard(model, formula, options):
    res = model.from_formula(formula, ROWS, by="I(s > 1)", **options).fit()
    alone = model.from_formula(formula, ROWS[ROWS.s > 1], **options).fit()
    assert res[True].params.tolist() == close(alone.params.tolist())


@pytest.mark.filterwarnings("ignore:.*heavily tied")
@pytest.mark.parametrize(("model", "formula", "options"), [*MODELS[:4], *STANDARDIZING[::2]])
def test_a_subgroup_without_the_reference_is_nan_and_the_others_stand(model, formula, options):
    rows = ROWS[(ROWS.u == 0) | (ROWS.x > 0)]
    with pytest.warns(StratTablesWarning, match="For u = 1"):
        res = model.from_formula(formula, rows, by="u", **options).fit()
    assert np.isnan(res[1].params.iloc[0]) and res[0].params.notna().all()
    assert "NE" in st.results_table(res).as_text()


@pytest.mark.parametrize(("model", "formula", "options"), STANDARDIZING)
def test_reports_say_which_standard_the_subgroups_have(model, formula, options):
    def reports(res):
        return [res.describe(), " ".join(st.results_table(res).as_text().split())]

    divided = model.from_formula(formula, ROWS, by="u", **options)
    for text in reports(divided.fit()):
        assert "All subgroups have the standard of the overall analysis." in text
    for text in reports(divided.fit(standard="subgroup")):
        assert re.search(r"In each subgroup the standard is instead [\w ]*the subgroup", text)
    mixed = model.from_formula(formula, ROWS, by={"U": "u", "S": "I(s > 1)"}, **options).fit()
    for text in reports(mixed):
        assert "For s ≤ 1 and s > 1: In each subgroup the standard" in text
        assert "The other subgroups have that of the overall analysis." in text


@pytest.mark.parametrize(
    ("model", "formula", "by", "words"),
    [
        (st.DirectStandardization, "y ~ x | age", "I(age < 50)", "over the subgroup's own strata"),
        (st.RegressionStandardization, "y ~ x | age", "I(age < 50)", "the subgroup's own ages"),
        (st.RegressionStandardization, "y ~ x | age + u", "u", "subgroup's own other covariates"),
    ],
)
def test_a_shipped_standard_that_is_not_shared_is_not_said_to_be(model, formula, by, words):
    text = model.from_formula(formula, ROWS, by=by).fit(standard="us2000").describe()
    assert words in text and "All subgroups have" not in text


def test_sets_of_levels_and_of_their_comparison_share_the_rows_of_a_table():
    res = st.DirectStandardization.from_formula("y ~ a | s", ROWS, by="u").fit()
    frame = st.results_table([res, res.compare()]).to_frame()
    assert frame.index.tolist() == [
        x for y in ("Overall", "u: 0", "u: 1") for x in (y, "False", "True")
    ]
    assert f"{res.compare()[1].params.item():.2f} (" in "".join(frame.iloc[-1])


@pytest.mark.parametrize("layout", ["wide", "long"])
def test_two_sets_of_one_question_both_stand_in_a_table(layout):
    model = st.DirectStandardization.from_formula("value ~ a | s", ROWS, by="u")
    sets = [model.fit(), model.fit("exposed")]
    text = " ".join(st.results_table(sets, digits=3, layout=layout).as_text().split())
    assert all(f"{x:.3f} (" in text for res in sets for x in res.params)
    assert (
        "Model 2: Standardized mean, estimated by direct standardization to the population" in text
    )


def test_a_standard_group_can_be_each_subgroups_own():
    model, formula, options = STANDARDIZING[1]
    res = model.from_formula(formula, ROWS, by="u", **options).fit("subgroup", standard_group=0)
    alone = model.from_formula(formula, ROWS[ROWS.u == 1], **options).fit(standard_group=0)
    pd.testing.assert_frame_equal(res[1].summary_frame(), alone.summary_frame())


def test_a_set_stacks_its_members_figures():
    res = trial(by={"Sex": "sex", "Age": "I(age >= 45)"})
    assert res.params["Sex", "male", "indomethacin"] == printed("0.736507937")
    assert res.bse.index.names == ["split", "subgroup", "arm"]
    frame = res.summary_frame(0.1)
    assert res.conf_int(0.1).equals(frame[["lower", "upper"]])
    assert res.pvalues.equals(frame["pvalue"].rename(None))
    assert res.notes.index.names == ["split", "subgroup", "note"]
    assert set(res.notes) == {note for member in res.values() for note in member.notes}


@pytest.mark.parametrize(
    ("model", "member", "message"),
    [
        (st.StratifiedTable, "compare", "already compare groups"),
        (st.GeneralizedCMH, "conf_int", "tests only"),
        (st.GeneralizedCMH, "e_value", "tests only"),
        (st.GeneralizedCMH, "test_interaction", "tests only"),
    ],
)
def test_a_call_that_the_members_lack_is_refused(model, member, message):
    with pytest.raises(ValueError, match=message):
        getattr(model.from_formula("y ~ x | s", ROWS, by="u").fit(), member)()


def test_a_subgroup_without_rows_gives_nothing_of_the_others():
    with pytest.warns(StratTablesWarning, match="For sex = male: The data allow no estimate"):
        res = trial(data=TRIAL.assign(arm=TRIAL.arm.mask(TRIAL.sex == "male")))["male"]
    assert (res.nobs, res.nobs_dropped) == (0, 126)
    assert np.isnan(pickle.loads(pickle.dumps(res)).crude.test_null().pvalue)
    with pytest.raises(ValueError, match="no complete rows"):
        res.model.fit()
    with pytest.raises(ValueError, match="Choose from"):
        res.conf_int(method="bootstrap")
    with pytest.raises(AttributeError):
        res.compare()


def test_a_wrong_argument_is_an_error():
    with pytest.raises(ValueError, match="Choose from"):
        trial("hazard")


def test_splits_and_rows_that_lack_one():
    data = TRIAL.assign(age=TRIAL.age.mask(TRIAL.index < 5), arm=TRIAL.arm.mask(TRIAL.index == 9))
    res = trial(by={"Sex": "sex", "Age": "I(age >= 45)"}, data=data)
    assert list(res) == [("Sex", "female"), ("Sex", "male"), ("Age", False), ("Age", True)]
    assert res.overall.nobs == 601 == res["Sex", "female"].nobs + res["Sex", "male"].nobs
    assert res["Age", False].nobs + res["Age", True].nobs == 596
    assert res["Sex", TRIAL.sex[9]].nobs_dropped == 1
    assert res.test_interaction("Age").df == 1
    assert {"age < 45", "age ≥ 45"} <= set(st.results_table(res).to_frame().index)
    with pytest.raises(ValueError, match="'Sex', 'Age'"):
        res.test_interaction()


@pytest.mark.parametrize("engine", [lambda d: pl.from_pandas(d).lazy(), duckdb.from_df])
def test_other_engines_group_by_the_subgroup_too(engine):
    pd.testing.assert_frame_equal(
        trial(data=engine(TRIAL)).summary_frame(), trial().summary_frame()
    )


@pytest.mark.parametrize(
    ("by", "message"),
    [
        ("arm", "one role"),
        ([], "empty"),
        (TRIAL.sex, "Make the values a column"),
        ("nothing", "not a column"),
    ],
)
def test_a_wrong_by_is_named(by, message):
    with pytest.raises((ValueError, TypeError), match=message):
        trial(by=by)


def test_a_set_made_by_hand():
    members = {
        y: st.StratifiedTable.from_formula(f"{y} ~ a | s", ROWS).fit() for y in ("y", "u", "b")
    }
    res = st.ResultsSet(members)
    frame = res.summary_frame(adjust="fdr_bh")
    assert frame["pvalue_adjusted"].tolist() == close(
        multipletests(frame["pvalue"], method="fdr_bh")[1].tolist()
    )
    assert "Benjamini-Hochberg" in res.describe(adjust="fdr_bh")
    assert not hasattr(res, "overall")
    with pytest.raises(TypeError):
        res["z"] = res["y"]
    with pytest.raises(ValueError, match="needs subgroups from by="):
        res.test_interaction()
    with pytest.raises(ValueError, match="one measure"):
        st.ResultsSet({"a": res["y"], "b": res["y"].model.fit("risk_ratio")})


def test_interaction_of_three_subgroups_is_cochrans_q():
    res = st.StratifiedMeans.from_formula("value ~ x | s", ROWS, by="w").fit()
    y, w = np.array([[m.params[2], m.bse[2] ** -2] for m in res.values()]).T
    q = w @ (y - np.average(y, weights=w)) ** 2
    assert list(res.test_interaction(level=2)) == close([q, stats.chi2.sf(q, 2)])


@pytest.mark.filterwarnings("ignore:.*heavily tied")
@pytest.mark.parametrize(("model", "formula", "options"), [*MODELS[:5], *STANDARDIZING])
def test_crossed_exposures_equal_a_joined_column(model, formula, options):
    crossed = model.from_formula(formula.replace("x", "a * b"), ROWS, **options).fit()
    joined = model.from_formula(formula, ROWS.assign(x=2 * ROWS.a + ROWS.b), **options).fit()
    assert crossed.summary_frame().index.names == ["a", "b"]
    assert crossed.summary_frame().to_numpy() == close(joined.summary_frame().to_numpy())
    assert "True, True" in crossed.summary().as_text()
    assert "True, True" in st.results_table(crossed).as_text()
    assert crossed.plot() is not None
    if hasattr(crossed, "strata_frame"):
        assert crossed.strata_frame()["level"].iloc[-1] == (True, True)


def test_the_reference_of_crossed_exposures():
    res = st.StratifiedTable.from_formula("y ~ a * b", ROWS, reference=(True, False)).fit()
    assert (True, False) not in res.params.index
    assert res.test_null(level=(True, True)).df == 1
    with pytest.raises(ValueError, match="a level of each"):
        st.StratifiedTable.from_formula("y ~ a * b", ROWS, reference=True)
    with pytest.raises(ValueError, match=r"'a \* b'.*by='b'"):
        st.StratifiedTable.from_formula("y ~ a + b", ROWS)
