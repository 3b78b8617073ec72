"""Covariances, joint fits, and the measures that follow from estimates."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.discrete.conditional_models import ConditionalLogit

import strattables as st
from strattables import StratTablesWarning
from strattables._stats import derived
from tests.helpers import G, close, printed, random_rows, table

ROWS = random_rows(1, n=600, levels=3)
LEVELS = ["C(x)[T.1]", "C(x)[T.2]"]


def assert_as_fitted(res, params, covariance, tolerance=1e-7):
    assert res.log_params.to_numpy() == pytest.approx(np.asarray(params), abs=tolerance)
    assert res.log_cov_params().to_numpy() == pytest.approx(np.asarray(covariance), abs=tolerance)


def test_joint_fits_equal_statsmodels():
    logistic = smf.logit("y ~ C(x) + C(s)", ROWS).fit(disp=0)
    res = st.StratifiedTable.from_formula("y ~ x | s", ROWS).fit(method="mle", joint=True)
    assert_as_fitted(res, logistic.params[LEVELS], logistic.cov_params().loc[LEVELS, LEVELS])
    poisson = smf.poisson("count ~ C(x) + C(s)", ROWS, exposure=ROWS.time).fit(disp=0)
    res = st.StratifiedRates.from_formula("count ~ x | s", ROWS, person_time="time")
    res = res.fit(method="mle", joint=True)
    assert_as_fitted(res, poisson.params[LEVELS], poisson.cov_params().loc[LEVELS, LEVELS])


@pytest.mark.parametrize("size", [2, 5, 60])
def test_the_joint_conditional_fit_equals_statsmodels(size):
    rows = ROWS.assign(s=ROWS.index // size)
    varies = rows[rows.groupby("s")["y"].transform("nunique") > 1]
    design = pd.get_dummies(varies.x, drop_first=True).astype(float)
    theirs = ConditionalLogit(varies.y, design, groups=varies.s).fit(method="newton", disp=0)
    res = st.StratifiedTable.from_formula("y ~ x | s", rows).fit(method="cmle", joint=True)
    assert_as_fitted(res, theirs.params, theirs.cov_params(), 1e-6)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_the_joint_cox_fit_equals_statsmodels(ties):
    design = pd.get_dummies(ROWS.x, drop_first=True).astype(float)
    theirs = sm.PHReg(ROWS.age, design, ROWS.y, strata=ROWS.s, ties=ties).fit()
    res = st.StratifiedLogRank.from_formula("y ~ x | s", ROWS, time="age")
    assert_as_fitted(res.fit("cox", ties=ties, joint=True), theirs.params, theirs.cov_params())


def test_a_level_without_events_has_a_joint_ratio_of_zero():
    rows = ROWS.assign(y=ROWS.y * (ROWS.x < 2))
    model = st.StratifiedTable.from_formula("y ~ x | s", rows)
    assert model.fit(method="cmle", joint=True).params.tolist() == pytest.approx(
        model.fit(method="cmle").params.tolist(), rel=1e-7
    )
    with pytest.raises(ValueError, match="joint=True needs method='mle' or method='cmle'"):
        model.fit(joint=True)


@pytest.mark.parametrize("method", ["mh", "inverse_variance", "standardized"])
def test_in_one_table_the_covariance_is_the_references_variance(method):
    (c, n), model = (
        ROWS[ROWS.x == 0].y.agg(["sum", "size"]),
        st.StratifiedTable.from_formula("y ~ x", ROWS),
    )
    assert model.fit("risk_ratio", method).log_cov_params().iloc[0, 1] == close(1 / c - 1 / n)
    assert model.fit("risk_difference", method).cov_params().iloc[0, 1] == close(c * (n - c) / n**3)
    odds = model.fit(method="woolf" if method == "inverse_variance" else method)
    assert odds.log_cov_params().iloc[0, 1] == close(1 / c + 1 / (n - c))


@pytest.mark.parametrize("measure", ["odds_ratio", "risk_ratio", "risk_difference"])
def test_mantel_haenszel_covariances_hold_in_sparse_strata(measure):
    rng, (s, x), found = np.random.default_rng(0), np.indices((300, 3)).reshape(2, -1), []
    base = np.linspace(0.1, 0.4, 300)[s]
    risk = {"odds_ratio": base * 2**x / (1 - base + base * 2**x), "risk_ratio": base * 1.4**x}
    for _ in range(250):
        y = rng.binomial(1, risk.get(measure, base + 0.1 * x))
        res = st.StratifiedTable.from_formula("y ~ x | s", {"y": y, "x": x, "s": s}).fit(measure)
        ratio = measure != "risk_difference"
        covariance = (res.log_cov_params() if ratio else res.cov_params()).to_numpy()
        found.append(
            [*(res.log_params if ratio else res.params), derived.correlation(covariance)[0, 1]]
        )
    first, second, stated = np.array(found).T
    assert stated.mean() == pytest.approx(np.corrcoef(first, second)[0, 1], abs=0.12)


def test_other_results_have_covariances():
    direct = st.DirectStandardization.from_formula("y ~ x | s", ROWS).fit()
    difference = direct.compare(measure="difference").cov_params()
    assert difference.iloc[0, 1] == close(direct.bse[0] ** 2)
    rates = st.IndirectStandardization.from_formula("count ~ x | s", ROWS, person_time="time")
    joint = st.StratifiedRates.from_formula("count ~ x | s", ROWS, person_time="time")
    ours = rates.fit(standard_group=0, method="mantel_stark").log_cov_params().to_numpy()[1:, 1:]
    assert ours == pytest.approx(joint.fit(method="mle", joint=True).log_cov_params().to_numpy())
    means = st.StratifiedMeans.from_formula("value ~ x", ROWS).fit("inverse_variance")
    assert means.cov_params().iloc[0, 1] == close(ROWS[ROWS.x == 0].value.sem() ** 2)
    parts = st.RateDecomposition.from_formula("count ~ u | s", ROWS, person_time="time").fit()
    sums = ROWS.groupby("u")[["count", "time"]].sum()
    assert parts.cov_params().sum().sum() == close((sums["count"] / sums["time"] ** 2).sum())


def test_interaction_as_in_interactionr():
    formula, data = "cases + controls ~ smoking * alcohol", st.datasets.load_oral_cancer()
    res = st.StratifiedTable.from_formula(formula, data).fit()
    # R's figures come from a logistic fit that stops at five digits.
    shared = [[1.870482, 0.6460433, 5.415585], [0.9149096, 0.1543611, 5.422737]]
    mover = [[3.739848, -11.429725, 21.872158], [0.4138765, -0.3775073, 0.8113231], *shared]
    delta = [[3.739848, -1.836675, 9.316372], [0.4138765, -0.0730631, 0.9008162], *shared]
    assert res.interaction().to_numpy() == pytest.approx(np.array(mover), rel=1e-5)
    assert res.interaction(method="delta").to_numpy() == pytest.approx(np.array(delta), rel=1e-5)
    assert st.results_table(res).to_frame().loc["RERI"].iloc[-1] == "3.74 (-11.43, 21.87)"


def test_interaction_of_standardized_risks_as_in_stdreg():
    births = st.datasets.load_birth_weight().assign(nonwhite=lambda d: d.race != "white")
    formula = "low ~ smoker * nonwhite | age + mother_weight"
    res = st.RegressionStandardization.from_formula(formula, births).fit()
    assert sorted(res.params) == pytest.approx(
        [0.104440841, 0.338178677, 0.355728253, 0.505618314], rel=1e-7
    )
    reri, _, upper = res.compare().interaction(method="delta").loc["reri"]
    error = (upper - reri) / 1.959963984540054 * np.sqrt(189 / 188)
    assert [reri, error] == pytest.approx([-0.802825549, 1.60722657], rel=1e-5)


def test_interaction_says_when_it_misleads():
    rows = pd.DataFrame({"a": [0, 0, 1, 1], "b": [0, 1, 0, 1], "y": [30, 20, 50, 70], "n": 100})
    model = st.StratifiedTable.from_formula("y ~ a * b", rows, trials="n")
    with pytest.warns(StratTablesWarning, match="protective"):
        model.fit("risk_ratio").interaction()
    with pytest.warns(StratTablesWarning, match="outcome is common"):
        st.StratifiedTable.from_formula(
            "y ~ a * b", rows, trials="n", reference=(0, 1)
        ).fit().interaction()


@pytest.mark.parametrize("name", ["low", "bp_uncontrolled", "case_fatality", "asthma_control"])
def test_a_common_outcome_warns_whatever_its_name_holds(name):
    births = st.datasets.load_birth_weight().assign(young=lambda d: d.age < 23)
    res = st.StratifiedTable.from_formula(
        f"{name} ~ smoker * young", births.rename(columns={"low": name})
    ).fit()
    with pytest.warns(StratTablesWarning) as caught:
        res.interaction()
    assert sum("outcome is common" in str(x.message) for x in caught) == 1


def test_number_needed_to_treat():
    res = table("27,268,52,255").fit("risk_difference")
    needed = res.number_needed_to_treat().iloc[0]
    assert needed.iloc[:3].tolist() == close((-1 / res.summary_frame().iloc[0, :3]).tolist())
    assert table("27,268,52,255").fit("risk_difference", per=100).number_needed_to_treat().iloc[
        0, 0
    ] == close(needed.iloc[0])
    unsure = table("40,60,50,50").fit("risk_difference")
    assert (
        unsure.number_needed_to_treat()["text"].item() == "NNTB 10.0 (NNTB 4.2 to inf to NNTH 26.9)"
    )
    assert (
        "NNTH 12.8 (7.6 to 40.8)"
        in table("52,255,27,268").fit("risk_difference").summary().as_text()
    )


@pytest.mark.parametrize(
    ("ratios", "ratio_of", "expected"),
    [
        ([3.9, 1.8, 8.7], None, "7.263034 3.000000"),
        ([3.086381, 1.490740, 6.389949], "odds", "2.909880 1.740363"),
        ([0.56, 0.46, 0.69], "hazard", "2.349531 1.908004"),
    ],
)
def test_e_values_as_in_r(ratios, ratio_of, expected):
    ratios = (
        np.array(ratios) if ratio_of is None else derived.as_risk_ratio(np.array(ratios), ratio_of)
    )
    assert list(derived.e_values(*ratios)) == printed(expected, 1)


def test_the_e_value_of_limits_around_one_is_one():
    res = table("40,60,50,50").fit()
    root = np.sqrt(1.5)
    assert res.e_value(common_outcome=True).iloc[0].tolist() == close(
        [root + np.sqrt(root * (root - 1)), 1]
    )


def test_annual_percent_change_as_seer_computes_it():
    data = st.datasets.load_testis_cancer()
    both = pd.concat([data.assign(area="a"), data.assign(area="b")])
    for formula, rows, by in (
        ("year", data, None),
        ("year * area", both, None),
        ("year", both, "area"),
    ):
        model = st.DirectStandardization.from_formula(
            f"cases ~ {formula} | age", rows, person_time="person_years", by=by
        )
        change = model.fit("segi1960").annual_percent_change()
        assert change.iloc[-1, :3].tolist() == printed("1.3757982 0.890308138 1.86362447", 1)


@pytest.mark.parametrize(
    ("measure", "member", "remedy"),
    [
        ("odds_ratio", "number_needed_to_treat", "risk_difference"),
        ("risk_difference", "e_value", "Fit such a ratio"),
        ("risk_ratio", "annual_percent_change", "DirectStandardization"),
        ("risk_ratio", "interaction", "two binary exposures"),
    ],
)
def test_a_measure_for_which_it_means_nothing_is_refused(measure, member, remedy):
    with pytest.raises(ValueError, match=remedy):
        getattr(table(G).fit(measure), member)()
