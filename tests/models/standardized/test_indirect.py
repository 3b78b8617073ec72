import numpy as np
import pandas as pd
import pytest
from scipy import stats

from strattables import IndirectStandardization, StratTablesWarning
from tests.helpers import close, figures, jacobian, random_rows

TOWNS = pd.DataFrame(
    {
        "town": list("aaabbbccc"),
        "age": ["0-39", "40-74", "75+"] * 3,
        "y": [2, 30, 41, 5, 8, 2, 0, 0, 0],
        "t": [4000, 3000, 500, 9000, 2500, 100, 800, 300, 40],
    }
)
RATES = {"75 and over": 0.05, "0–39": 0.001, "40–74": 0.004}


def build(frame=TOWNS, formula="y ~ town | age", **options):
    return IndirectStandardization.from_formula(formula, frame, person_time="t", **options)


def test_outside_rates():
    res = build().fit(RATES, standard_rate=0.006, per=1000)
    assert res.expected.tolist() == close([41, 24, 4])
    assert res.params.tolist() == close([73 / 41, 15 / 24, 0])
    assert res.rates.tolist() == close(res.params * 6)
    with pytest.warns(StratTablesWarning, match="standard_rate="):
        assert build().fit(RATES).rates.isna().all()


def test_the_total_as_standard_expects_the_events_observed():
    assert build().fit().expected.sum() == close(88)


def test_intervals():
    res, z = build().fit(RATES), stats.norm.isf(0.025)
    lower, upper = np.multiply(figures(res, "midp", row=1)[1:], 24)
    assert stats.poisson.sf(15, lower) + stats.poisson.pmf(15, lower) / 2 == close(0.025)
    assert stats.poisson.cdf(14, upper) + stats.poisson.pmf(15, upper) / 2 == close(0.025)
    # Byar approximates the exact limits by the cube-root transformation of the gamma law.
    assert figures(res, "byar", row=1) == close(figures(res, "exact", row=1), 1e-3)
    assert figures(res, "byar", row=0) == close(figures(res, "exact", row=0), 1e-4)
    assert figures(res, "lognormal", row=1)[2] == close(15 / 24 * np.exp(z / np.sqrt(15)))
    assert figures(res, "normal", row=1)[2] == close((15 + z * np.sqrt(15)) / 24)


@pytest.mark.parametrize("method", ["exact", "midp", "byar", "lognormal", "normal"])
def test_a_group_with_no_events_has_a_valid_interval(method):
    estimate, lower, upper = figures(build().fit(RATES), method, row=2)
    assert estimate == lower == 0
    assert 0.74 < upper < 0.93


def test_midp_and_score_tests():
    res, pmf = build().fit(RATES), stats.poisson.pmf(np.arange(200), 24)
    assert res.test_null("midp", level="b").pvalue == close(pmf[pmf < pmf[15]].sum() + pmf[15] / 2)
    assert res.test_null("score", level="b", value=2).z == close((15 - 48) / np.sqrt(48))


def test_kilpatricks_test_is_pearsons_after_scaling():
    test = build().fit(RATES).test_homogeneity(level="a")
    assert list(test) == close(stats.chisquare([2, 30, 41], np.array([4, 12, 25]) * 73 / 41))


def test_groups_with_only_a_total_of_events():
    expected = build().fit(standard_group="a").summary_frame()
    partial = TOWNS.assign(y=TOWNS["y"].where(TOWNS["town"] == "a"))
    model = build(partial, observed={"b": 15, "c": 0})
    pd.testing.assert_frame_equal(model.fit(standard_group="a").summary_frame(), expected)
    totals_only = build(
        TOWNS.drop(columns="y"), "~ town | age", observed={"a": 73, "b": 15, "c": 0}
    )
    assert totals_only.fit(RATES).params.tolist() == close(build().fit(RATES).params)
    assert "SMR" in str(totals_only.fit(RATES).summary())
    with pytest.raises(ValueError, match="need events by stratum"):
        model.fit()
    with pytest.raises(ValueError, match="rows add up to 15"):
        build(observed={"b": 20})


def test_mantel_stark_to_the_total_has_the_delta_method_variance():
    frame = TOWNS.iloc[:6]

    def log_ratios(events):
        return build(frame.assign(y=events)).fit(method="mantel_stark").log_params

    # The model takes its variances at the fitted counts, so give it counts that it fits exactly.
    fitted = build(frame).fit(method="mantel_stark")
    exact = fitted.strata_frame().eval("expected * level.map(@fitted.params)").to_numpy(dtype=float)
    variances = jacobian(log_ratios, exact) ** 2 @ exact
    assert (fitted.log_bse**2).tolist() == close(variances, 1e-6)


def test_a_standard_with_no_rate_in_a_stratum():
    with pytest.warns(StratTablesWarning, match="expected count of a and c is undefined"):
        res = build(TOWNS.drop(5)).fit(standard_group="b")
    assert res.params.tolist() == close([np.nan, 1, np.nan])


def test_rates_in_the_wrong_unit_are_suspected():
    with pytest.warns(StratTablesWarning, match="per one unit"):
        build().fit({age: rate * 1e5 for age, rate in RATES.items()})


@pytest.mark.parametrize(
    ("standard", "message"),
    [
        ("who2000", "a population, with no rates"),
        ({"0-19": 0.1, "20-39": 0.1, "40-74": 0.1, "75+": 0.1}, "rates cannot be added up"),
    ],
)
def test_unusable_standards_are_named(standard, message):
    with pytest.raises(ValueError, match=message):
        build().fit(standard)


def test_mantel_stark_tests_no_group_against_itself():
    res = build(TOWNS.iloc[:6]).fit(method="mantel_stark", standard_group="b")
    assert res.pvalues.isna().tolist() == [False, True]
    with pytest.warns(StratTablesWarning, match="interval of a is undefined"):
        limits = build(TOWNS.query("town != 'b'")).fit(method="mantel_stark").conf_int()
    assert limits.loc["a"].isna().all()


def test_events_where_none_are_expected():
    with pytest.warns(StratTablesWarning, match="none are expected"):
        assert build().fit(standard_group="c").params["a"] == np.inf


def test_mantel_stark_needs_groups_that_share_strata():
    with pytest.warns(StratTablesWarning, match="share no stratum"):
        assert build(TOWNS.iloc[[0, 1, 5]]).fit(method="mantel_stark").params.isna().all()


def test_each_stratum_has_its_own_ratio():
    row = build().fit(RATES).strata_frame().iloc[1]
    limits = stats.chi2.ppf([0.025, 0.975], [60, 62]) / 24
    ours = row[["expected", "estimate", "lower", "upper", "weight"]].tolist()
    assert ours == close([12, 30 / 12, *limits, 12 / 41])


@pytest.mark.parametrize("method", ["smr", "mantel_stark"])
def test_three_smrs_are_tested_jointly_against_a_standard_group(method):
    rows = random_rows(0, n=2000, levels=3)
    model = IndirectStandardization.from_formula("count ~ x | s", rows, person_time="time")
    compared = model.fit(standard_group=0, method=method).compare()
    logs = compared.log_params.to_numpy()
    wald = logs @ np.linalg.solve(compared.log_cov_params(), logs)
    assert list(compared.test_null()) == close([wald, stats.chi2.sf(wald, 2)])


def test_a_stratums_excess_mean_has_the_error_of_a_difference_of_two_means():
    rows = random_rows(0)
    res = IndirectStandardization.from_formula("value ~ x | s", rows).fit(standard_group=0)
    own, standard = (rows.query(f"x == {x} and s == 2")["value"] for x in (1, 0))
    margin = stats.t.isf(0.025, len(own) - 1) * np.hypot(own.sem(), standard.sem())
    cell = res.strata_frame().query("level == 1").loc[2]
    excess = own.mean() - standard.mean()
    assert cell[["estimate", "lower", "upper"]].tolist() == close(
        excess + margin * np.array([0, -1, 1])
    )
    with pytest.raises(ValueError, match="not available for the observed less expected mean"):
        res.conf_int(method="wald")
