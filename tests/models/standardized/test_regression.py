import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, special

from strattables import (
    DirectStandardization,
    RegressionStandardization,
    StratifiedTable,
    StratTablesWarning,
    score_strata,
)
from tests.helpers import close, figures, jacobian, printed, random_rows

METHODS = ["outcome", "ipw", "doubly_robust"]
ROWS = random_rows(0, n=600)
OUTCOMES = [("y", {}), ("value", {}), ("count", {"person_time": "time"})]


@pytest.mark.parametrize("standard", ["total", "exposed", "unexposed"])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("outcome", "keywords"), OUTCOMES)
def test_saturated_models_equal_direct_standardization(outcome, keywords, method, standard):
    direct = DirectStandardization.from_formula(f"{outcome} ~ x | s + u", ROWS, **keywords)
    model = RegressionStandardization.from_formula(
        f"{outcome} ~ x | x * C(s) * u", ROWS, **keywords
    )
    assert model.fit(method, standard=standard).params.tolist() == close(
        direct.fit(standard).params, 1e-9
    )


@pytest.mark.parametrize("method", METHODS)
def test_an_outside_population_with_saturated_models_equals_direct_standardization(method):
    rows, population = (
        random_rows(1, n=900, levels=3),
        pd.DataFrame({"s": range(4), "n": [5, 1, 2, 9]}),
    )
    direct = DirectStandardization.from_formula("y ~ x | s", rows).fit(
        population.set_index("s")["n"]
    )
    model = RegressionStandardization.from_formula("y ~ x | C(x) * C(s)", rows)
    res = model.fit(method, standard=population, standard_weights="n")
    assert res.params.tolist() == close(direct.params, 1e-9)
    assert res.bse.tolist() == close(direct.bse, 1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_a_table_of_rates_has_poisson_standard_errors(method):
    cells = ROWS.groupby(["x", "s"], as_index=False)[["count", "time"]].sum()
    direct = DirectStandardization.from_formula("count ~ x | s", cells, person_time="time").fit()
    model = RegressionStandardization.from_formula(
        "count ~ x | x * C(s)", cells, person_time="time"
    )
    assert model.fit(method).bse.tolist() == close(direct.bse, 1e-8)


@pytest.mark.parametrize("standard", ["total", "exposed"])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("outcome", "keywords"), OUTCOMES)
def test_covariance_is_the_sandwich_of_the_stacked_equations(outcome, keywords, method, standard):
    x, t = ROWS["x"].to_numpy(), ROWS["time"].to_numpy() if keywords else np.ones(len(ROWS))
    y, z = ROWS[outcome].to_numpy() / t, sm.add_constant(ROWS[["s", "u"]].to_numpy(dtype=float))
    mean = {"y": special.expit, "value": lambda v: v, "count": np.exp}[outcome]

    def equations(theta):
        gamma, beta, predicted, remainder = np.split(theta, [3, 7, 9])
        e, residual = special.expit(z @ gamma), y - mean(z @ beta[:3] + beta[3] * x)
        toward, target = (e, x) if standard == "exposed" else (1, 1)
        columns = [*(z.T * (x - e)), *(z.T * residual), x * residual]
        m = [mean(z @ beta[:3] + beta[3] * j) * (method != "ipw") for j in (0, 1)]
        columns += [target * (m[j] - predicted[j]) for j in (0, 1)]
        for j, chance in enumerate([1 - e, e]):
            columns.append(
                (x == j) * toward / chance * ((y - m[j]) * (method != "outcome") - remainder[j])
            )
        return np.array(columns) * t

    theta = optimize.fsolve(lambda v: equations(v).mean(axis=1), np.zeros(11), xtol=1e-12)
    influence = np.linalg.solve(
        jacobian(lambda v: equations(v).sum(axis=1), theta), equations(theta)
    )
    influence = influence[7:9] + influence[9:]
    model = RegressionStandardization.from_formula(f"{outcome} ~ x | s + u", ROWS, **keywords)
    res = model.fit(method, standard=standard)
    assert res.params.tolist() == close(theta[7:9] + theta[9:], 1e-8)
    assert res.bse.tolist() == close(np.linalg.norm(influence, axis=1), 1e-7)
    difference = res.compare(measure="difference")
    assert difference.bse.item() == close(np.linalg.norm(influence[1] - influence[0]), 1e-7)


@pytest.mark.parametrize("measure", ["ratio", "odds_ratio"])
def test_with_no_covariates_contrasts_are_those_of_the_2x2_table(measure):
    res = RegressionStandardization.from_formula("y ~ x", ROWS).fit().compare(measure=measure)
    peer = StratifiedTable.from_formula("y ~ x", ROWS).fit(
        measure.replace("ratio", "risk_ratio", measure == "ratio")
    )
    assert figures(res) == close(figures(peer), 1e-9)


@pytest.mark.parametrize(("outcome", "keywords"), OUTCOMES)
@pytest.mark.parametrize("right", ["age + s", "age + C(s)"])
def test_many_rows_equal_weights(outcome, keywords, right):
    # Stratum 9 is too rare for the pilot sample that starts a large fit.
    rare = pd.DataFrame({"x": [0, 0, 1, 1], "y": [0, 1] * 2, "count": 1, "value": range(4)})
    rows = pd.concat([ROWS.assign(w=400), rare.assign(s=9, age=40, time=2, w=1)], ignore_index=True)
    fits = [
        RegressionStandardization.from_formula(f"{outcome} ~ x | {right}", data, **keywords | more)
        for data, more in [
            (rows, {"freq_weights": "w"}),
            (rows.loc[rows.index.repeat(rows["w"])], {}),
        ]
    ]
    assert figures(fits[1].fit("doubly_robust")) == close(figures(fits[0].fit("doubly_robust")))


def test_counted_rows_equal_subjects():
    cells = ROWS.groupby(["x", "s"], as_index=False).agg(y=("y", "sum"), n=("y", "size"))
    counted = RegressionStandardization.from_formula("y ~ x | s", cells, trials="n")
    subjects = RegressionStandardization.from_formula("y ~ x | s", ROWS)
    assert figures(counted.fit("doubly_robust")) == close(
        figures(subjects.fit("doubly_robust")), 1e-9
    )


def test_the_propensity_may_have_its_own_covariates():
    own = RegressionStandardization.from_formula("y ~ x | age", ROWS, propensity="C(s)")
    plain = RegressionStandardization.from_formula("y ~ x | C(s)", ROWS)
    assert figures(own.fit("ipw")) == close(figures(plain.fit("ipw")))


def test_balance_and_weights():
    res = RegressionStandardization.from_formula("y ~ x | C(s)", ROWS).fit("ipw")
    last = (ROWS["s"] == 3).groupby(ROWS["x"])
    balance = res.balance_frame()
    before = last.mean().diff()[1] / np.sqrt(last.var(ddof=0).mean())
    assert balance.loc["C(s)[T.3]", "before"] == close(before)
    assert balance["after"].abs().max() < 1e-9
    weights = (1 / ROWS.groupby("s")["x"].transform("mean"))[ROWS["x"] == 1]
    expected = [
        weights.min() / weights.mean(),
        weights.max() / weights.mean(),
        weights.sum() ** 2 / (weights**2).sum(),
    ]
    ours = res.summary_frame().loc[1, ["min_weight", "max_weight", "effective_size"]]
    assert ours.tolist() == close(expected, 1e-9)
    assert "Effective sample size" in str(res.summary())


def test_the_first_fit_of_a_process_passes_on_no_warning_of_statsmodels():
    code = (
        "import strattables as st; y, x, z = [0, 0, 1, 1], [0, 1, 0, 1], [1, 2, 3, 4];"
        "st.RegressionStandardization.from_formula('y ~ x | z').fit()"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "StratTablesWarning" in run.stderr
    assert "statsmodels" not in run.stderr


def test_separation_in_the_outcome_warns():
    rows = ROWS.assign(y=ROWS["age"] > 50)
    with pytest.warns(StratTablesWarning, match="separation"):
        RegressionStandardization.from_formula("y ~ x | age", rows).fit()


@pytest.mark.parametrize(
    ("right", "method"), [("C(s)", "ipw"), ("x * C(s)", "outcome"), ("x * C(s)", "doubly_robust")]
)
def test_a_level_absent_from_part_of_the_standard_is_nan(right, method):
    model = RegressionStandardization.from_formula(
        f"y ~ x | {right}", ROWS.query("x == 0 or s > 0")
    )
    with pytest.warns(StratTablesWarning, match="estimate of 1 is undefined: for lack of overlap"):
        assert model.fit(method).params.isna().tolist() == [False, True]
    assert model.fit(method, standard="exposed").params.notna().all()


def test_a_covariate_that_is_the_exposure_gives_no_number():
    model = RegressionStandardization.from_formula("y ~ x | twin", ROWS.assign(twin=ROWS["x"]))
    with pytest.warns(StratTablesWarning, match="overlap"):
        assert model.fit().params.isna().all()


def test_a_pickled_model_still_has_the_callers_settings():
    knots = [40, 60]  # noqa: F841
    model = RegressionStandardization.from_formula(
        "y ~ x | bs(age, knots=knots) + np.log(age)", ROWS
    )
    young = ROWS.query("age < 50")
    assert figures(pickle.loads(pickle.dumps(model)).fit(standard=young)) == figures(
        model.fit(standard=young)
    )


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x | np.log(s)", {}, "infinite or undefined"),
        ("y ~ x | age + age**2", {}, r"Write I\(age\*\*2\)"),
        ("y ~ x | I(age^2)", {}, "is no power"),
        ("y ~ x | y", {}, "is the outcome"),
        ("y ~ I(age > 50) | age", {}, "reads a variable of the exposure"),
        ("C(grade) ~ x | age", {}, "binary or numeric"),
        ("y ~ x | age", {"method": "tmle"}, "'outcome', 'ipw', 'doubly_robust'"),
        ("y ~ x | age", {"standard": ROWS[["s"]]}, "In the standard population, 'age'"),
        ("y ~ x | C(s)", {"standard": ROWS.assign(s=9)}, "9"),
        ("y ~ x | age", {"variance": "poisson"}, "for a risk"),
    ],
)
def test_mistakes_are_named(formula, options, message):
    with pytest.raises(ValueError, match=message):
        RegressionStandardization.from_formula(formula, ROWS).fit(**options)


def test_score_strata_are_aligned_with_the_data():
    rows = ROWS.set_axis(ROWS.index[::-1] * 2).assign(age=lambda d: d["age"].mask(d.index < 10))
    with pytest.warns(StratTablesWarning, match="5 of 600 rows"):
        strata = score_strata("x ~ age + value", rows, n_strata=4)
    assert strata.isna().equals(rows["age"].isna().rename(strata.name))
    assert strata.dropna().equals(score_strata("y ~ x | age + value", rows.dropna(), n_strata=4))
    assert strata.value_counts().between(148, 150).all()
    assert StratifiedTable.from_formula("y ~ x | strata", rows).fit().nobs_dropped == 5


def test_tied_scores_share_a_stratum():
    with pytest.warns(StratTablesWarning, match="Tied scores leave 2 strata"):
        strata = score_strata("x ~ u", ROWS)
    assert (strata.groupby(ROWS["u"]).nunique() == 1).all()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("value", [0, 1])
def test_a_level_whose_outcome_does_not_vary_is_at_the_boundary(method, value):
    rows = ROWS.assign(y=ROWS["y"].mask(ROWS["x"] == 1, value))
    with pytest.warns(StratTablesWarning, match="does not vary at 1"):
        res = RegressionStandardization.from_formula("y ~ x | age", rows).fit(method)
    assert (res.params[1], res.bse[1]) == (value, 0)
    estimate, lower, upper, pvalue = res.compare(measure="odds_ratio").summary_frame().iloc[0, :4]
    assert estimate == (upper if value else lower) == (np.inf if value else 0)
    assert (lower > 10 if value else upper < 0.1) and pvalue < 1e-6


def test_a_few_rows_of_many_events_ask_which_variance_is_meant():
    cells = pd.DataFrame({"x": [0, 0, 0, 1, 1, 1], "age": [42, 51, 63, 43, 52, 64], "t": 1000})
    cells["y"] = [11, 19, 41, 21, 39, 82]
    model = RegressionStandardization.from_formula("y ~ x | age", cells, person_time="t")
    with pytest.warns(StratTablesWarning) as caught:
        model.fit()
    assert "variance='poisson'" in str(caught[0].message)
    assert figures(model.fit(variance="poisson").compare()) == printed("1.877 1.411 2.496")  # R


@pytest.mark.parametrize(("right", "origin"), [("age", 1e12), ("age + I(age**2)", 20_200_100)])
def test_the_origin_of_a_covariate_does_not_matter(right, origin):
    near, far = (
        RegressionStandardization.from_formula(f"y ~ x | {right}", rows).fit("doubly_robust")
        for rows in (ROWS, ROWS.assign(age=ROWS["age"] + origin))
    )
    assert figures(far) == close(figures(near), 1e-9)


@pytest.mark.parametrize(
    ("age", "message"),
    [
        (ROWS["age"].astype(str).mask(ROWS.index == 0, "."), "numbers as text, beside '.'"),
        (pd.to_datetime(ROWS["age"], unit="D"), "dates"),
    ],
)
def test_a_covariate_does_not_become_dummies_by_accident(age, message):
    with pytest.raises(TypeError, match=message):
        RegressionStandardization.from_formula("y ~ x | age", ROWS.assign(age=age))


@pytest.mark.parametrize("dtype", [object, "category", "string"])
def test_an_outside_population_may_lack_levels_but_not_add_them(dtype):
    rows = ROWS.assign(s=ROWS["s"].map("site {}".format).astype(dtype))
    model = RegressionStandardization.from_formula("y ~ x | x * s", rows)
    res = model.fit(standard=pd.DataFrame({"s": ["site 2"]}))
    assert res.params.tolist() == close(ROWS.query("s == 2").groupby("x")["y"].mean(), 1e-9)
    with pytest.raises(ValueError, match="'site 9' in the standard population"):
        model.fit(standard=pd.DataFrame({"s": ["site 9"]}))


def test_an_exposure_that_is_an_expression_can_have_interactions():
    formula = "y ~ I(age > 50) | I(age > 50) * C(s)"
    direct = DirectStandardization.from_formula("y ~ I(age > 50) | s", ROWS).fit()
    res = RegressionStandardization.from_formula(formula, ROWS).fit()
    assert res.params.tolist() == close(direct.params, 1e-9)
