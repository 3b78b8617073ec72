"""Agreement with statsmodels and scipy, run live."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.duration.survfunc import survdiff
from statsmodels.stats import contingency_tables as theirs
from statsmodels.stats.proportion import confint_proportions_2indep

from strattables import (
    GeneralizedCMH,
    IndirectStandardization,
    RegressionStandardization,
    StratifiedLogRank,
    StratifiedMeans,
    StratifiedRates,
    StratifiedTable,
)
from tests.helpers import G, close, figures, random_cells, random_rows, table


@pytest.mark.parametrize("seed", range(25))
def test_stratified_table(seed):
    tables = random_cells(seed, 2 + seed % 7).T.reshape(2, 2, -1)
    peer, model = theirs.StratifiedTable(tables.astype(float)), StratifiedTable(tables)
    res = model.fit()
    assert figures(res, alpha=0.1) == close(
        [peer.oddsratio_pooled, *peer.oddsratio_pooled_confint(0.1)]
    )
    assert res.log_params.item() == close(peer.logodds_pooled)
    assert res.log_bse.item() == close(peer.logodds_pooled_se)
    assert model.fit("risk_ratio").params.item() == close(peer.riskratio_pooled)
    for ours, other in [
        (res.test_null(), peer.test_null_odds()),
        (res.test_homogeneity(), peer.test_equal_odds()),
        (res.test_homogeneity("tarone"), peer.test_equal_odds(adjust=True)),
    ]:
        assert ours.statistic == close(other.statistic)
        # statsmodels computes 1 - cdf, which is good to 1e-16 in absolute terms only.
        assert ours.pvalue == pytest.approx(other.pvalue, rel=1e-10, abs=1e-15)


@pytest.mark.parametrize("seed", range(5))
def test_one_stratum_is_table2x2(seed):
    counts = random_cells(seed, 1).reshape(2, 2)
    peer, model = theirs.Table2x2(counts), StratifiedTable(counts)
    assert figures(model.fit()) == close([peer.oddsratio, *peer.oddsratio_confint()])
    assert figures(model.fit("risk_ratio")) == close([peer.riskratio, *peer.riskratio_confint()])
    assert model.fit().test_null("wald").pvalue == close(peer.oddsratio_pvalue())
    pearson = peer.test_nominal_association().statistic
    assert model.fit().test_null("cochran").statistic == close(pearson)
    assert model.fit().test_null("exact").pvalue == close(stats.fisher_exact(counts).pvalue)
    conditional = stats.contingency.odds_ratio(counts)
    assert figures(model.fit(method="cmle"), "exact") == close(
        [conditional.statistic, *conditional.confidence_interval()]
    )


@pytest.mark.parametrize("seed", range(5))
def test_one_stratum_has_newcombes_limits(seed):
    a, b, c, d = counts = random_cells(seed, 1)[0]
    expected = confint_proportions_2indep(a, a + b, c, c + d, method="newcomb")
    assert figures(table(counts).fit("risk_difference"), "newcombe")[1:] == close(expected)


def test_to_statsmodels_gives_the_same_tables():
    peer = table(G).to_statsmodels()
    assert isinstance(peer, theirs.StratifiedTable)
    assert peer.table[:, :, 1].tolist() == [[8, 12], [6, 25]]
    rows = random_rows(0, levels=3)
    level = StratifiedTable.from_formula("y ~ x | s", rows).to_statsmodels(level=2)
    assert level.table[0, 0].sum() == rows.query("x == 2")["y"].sum()


@pytest.mark.parametrize(
    ("counts", "quantity", "reason"),
    [
        (G + " 0,5,0,7", "breslow_day_statistic", "carry no information"),
        (G + " 1,0,0,0", "cmh_statistic", "one subject or none"),
        ("10,5,5,10 5,10,10,5", "breslow_day_statistic", "near an OR of 1"),
        ("400,100,100,400 400,100,100,400", "cmh_pvalue", "1 - cdf"),
        ("5,5,5,5 5,5,5,5", "cmh_corrected_statistic", "overshoot"),
    ],
)
def test_crosscheck_explains_each_difference(counts, quantity, reason):
    frame = table(counts).fit().crosscheck()
    assert not frame.loc[quantity, "agree"]
    assert reason in frame.loc[quantity, "reason"]
    assert (frame["agree"] == (frame["reason"] == "")).all()


@pytest.mark.filterwarnings("ignore::strattables.StratTablesWarning")
def test_crosscheck_has_a_reason_for_every_sparse_table():
    for seed in range(150):
        frame = table(random_cells(seed, 1 + seed % 4, 0, 4)).fit().crosscheck()
        assert not frame["reason"].str.contains("No reason").any(), seed


def repeated(values):
    subjects, times = values.shape
    subject, time = np.divmod(np.arange(subjects * times), times)
    frame = pd.DataFrame({"y": values.ravel(), "time": time, "subject": subject})
    return GeneralizedCMH.from_formula("y ~ time | subject", frame)


def test_pairs_give_mcnemars_test():
    values = np.random.default_rng(0).binomial(1, [0.3, 0.5], (80, 2))
    pairs = pd.crosstab(values[:, 0], values[:, 1]).to_numpy()
    res = StratifiedTable.from_pairs(pairs).fit()
    plain, corrected = (theirs.mcnemar(pairs, exact=False, correction=c) for c in (False, True))
    assert repeated(values).fit().test_null().statistic == close(plain.statistic)
    assert res.test_null().statistic == close(plain.statistic)
    assert res.test_null(correction=True).statistic == close(corrected.statistic)
    assert res.test_null("exact").pvalue == close(theirs.mcnemar(pairs).pvalue)


def test_repeated_binary_measures_give_cochrans_q():
    values = np.random.default_rng(1).binomial(1, [0.3, 0.5, 0.4, 0.6], (40, 4))
    test, peer = repeated(values).fit().test_null(), theirs.cochrans_q(values)
    assert [test.statistic, test.pvalue, test.df] == close([peer.statistic, peer.pvalue, peer.df])


def test_ranks_within_subjects_give_friedmans_test():
    values = np.random.default_rng(2).integers(0, 6, (30, 4))
    test = repeated(values).fit(outcome_scores="rank").test_null("mean_scores")
    assert list(test) == close(stats.friedmanchisquare(*values.T))


def test_ranks_in_one_stratum_give_kruskal_wallis_and_spearman():
    rows = random_rows(3, levels=3)
    model = GeneralizedCMH.from_formula("value ~ x", rows)
    res = model.fit(exposure_scores="rank", outcome_scores="rank")
    groups = [group["value"] for _, group in rows.groupby("x")]
    assert list(res.test_null("mean_scores")) == close(stats.kruskal(*groups))
    rho = stats.spearmanr(rows["x"], rows["value"]).statistic
    assert res.test_trend().z == close(rho * np.sqrt(len(rows) - 1))


def test_modified_ridits_give_van_elterens_test():
    rows, excess, variance = random_rows(4), 0.0, 0.0
    for _, stratum in rows.groupby("s"):
        treated, control = (stratum.loc[stratum["x"] == x, "grade"] for x in (1, 0))
        m, n = len(treated), len(control)
        ties = stats.tiecorrect(stats.rankdata(stratum["grade"]))
        excess += (stats.mannwhitneyu(treated, control).statistic - m * n / 2) / (m + n + 1)
        variance += ties * m * n / (12 * (m + n + 1))
    res = GeneralizedCMH.from_formula("grade ~ x | s", rows).fit(outcome_scores="modridit")
    assert res.test_null("mean_scores").statistic == close(excess**2 / variance)


@pytest.mark.parametrize("levels", [2, 3])
def test_logrank(levels):
    rows = random_rows(5, levels=levels)
    res = StratifiedLogRank.from_formula("y ~ x | s", rows, time="time").fit()
    peer = survdiff(rows["time"], rows["y"], rows["x"], strata=rows["s"])
    assert res.test_null().statistic == close(peer[0])


def test_logrank_with_delayed_entry():
    rows = random_rows(5)
    # Off the grid of event times, so that it does not matter whether entry is inclusive.
    entry = (np.floor(rows["time"] * rows["u"] / 2) + 0.1).to_numpy()
    res = StratifiedLogRank.from_formula("y ~ x", rows, time="time", entry=entry).fit()
    peer = survdiff(rows["time"], rows["y"], rows["x"], entry=entry)
    assert res.test_null().statistic == close(peer[0])


def test_means_equal_least_squares():
    rows = random_rows(6)
    res = StratifiedMeans.from_formula("value ~ x | s", rows).fit()
    additive = smf.ols("value ~ x + C(s)", rows).fit()
    assert figures(res) == close([additive.params["x"], *additive.conf_int().loc["x"]])
    assert res.pvalues.item() == close(additive.pvalues["x"])
    interaction = smf.ols("value ~ x * C(s)", rows).fit().compare_f_test(additive)
    assert list(res.test_homogeneity()) == close(interaction[:2])
    assert res.crude.bse.item() == close(smf.ols("value ~ x", rows).fit().bse["x"])


def test_means_of_several_levels_have_the_tests_of_least_squares():
    rows = random_rows(7, levels=4)
    res = StratifiedMeans.from_formula("value ~ x | s", rows).fit()
    null = smf.ols("value ~ C(s)", rows).fit()
    joint = smf.ols("value ~ C(x) + C(s)", rows).fit().compare_f_test(null)
    assert list(res.test_null()) == close(joint[:2])
    assert res.test_trend().z == close(smf.ols("value ~ x + C(s)", rows).fit().tvalues["x"])


def poisson_glm(formula, rows):
    model = smf.glm(formula, rows, family=sm.families.Poisson(), exposure=rows["time"])
    return model.fit(tol=1e-13)


def test_joint_and_trend_tests_of_rates_are_poisson_score_tests():
    rows = random_rows(8, levels=3)
    res = StratifiedRates.from_formula("count ~ x | s", rows, person_time="time").fit()
    null = poisson_glm("count ~ C(s)", rows)

    def score(extra):
        design = np.column_stack([null.model.exog, extra])
        slope = design.T @ (rows["count"] - null.mu)
        return slope @ np.linalg.solve((design.T * null.mu) @ design, slope)

    assert res.test_null().statistic == close(score(np.eye(3)[rows["x"], 1:]))
    assert res.test_trend().statistic == close(score(rows["x"]))


def test_mantel_stark_equals_the_poisson_glm():
    rows = random_rows(9, levels=3)
    model = IndirectStandardization.from_formula("count ~ x | s", rows, person_time="time")
    res = model.fit(standard_group=0, method="mantel_stark")
    peer, terms = poisson_glm("count ~ C(x) + C(s)", rows), ["C(x)[T.1]", "C(x)[T.2]"]
    assert res.log_params[1:].tolist() == close(peer.params[terms], 1e-9)
    assert res.log_bse[1:].tolist() == close(peer.bse[terms], 1e-7)  # its last iteration but one
    to_total = model.fit(method="mantel_stark").params
    assert (to_total / to_total[0]).tolist() == close(res.params)


def test_analysis_of_covariance():
    rows = random_rows(10)
    res = RegressionStandardization.from_formula("value ~ x | age + C(s)", rows).fit()
    peer = smf.ols("value ~ x + age + C(s)", rows).fit(cov_type="HC0")
    difference = res.compare(measure="difference")
    assert [difference.params.item(), difference.bse.item()] == close(
        [peer.params["x"], peer.bse["x"]]
    )


def test_peters_belson():
    rows = random_rows(11)
    model = RegressionStandardization.from_formula("value ~ x | age + C(s)", rows)
    res = model.fit(standard="exposed", by_group=True).compare(measure="difference")
    exposed, among_controls = (
        rows.query("x == 1"),
        smf.ols("value ~ age + C(s)", rows.query("x == 0")),
    )
    expected = (exposed["value"] - among_controls.fit().predict(exposed)).mean()
    assert res.params.item() == close(expected)


def test_exposure_by_covariate_terms_and_splines():
    rows = random_rows(12)
    res = RegressionStandardization.from_formula("y ~ x | bs(age, 4) + x:C(s) + C(s)", rows).fit()
    peer = smf.glm("y ~ x * C(s) + bs(age, 4)", rows, family=sm.families.Binomial()).fit(tol=1e-13)
    assert res.params.tolist() == close([peer.predict(rows.assign(x=x)).mean() for x in (0, 1)])


def test_a_log_linear_model_standardizes_over_an_empty_stratum():
    rows = random_rows(13, levels=3).groupby(["x", "s"], as_index=False)[["count", "time"]].sum()
    rows = rows.query("not (x == 2 and s == 0)")
    model = RegressionStandardization.from_formula("count ~ x | C(s)", rows, person_time="time")
    with pytest.warns(UserWarning, match="rests on extrapolation"):
        res = model.fit()
    peer = poisson_glm("count ~ C(x) + C(s)", rows)
    share = rows["time"] / rows["time"].sum()
    smoothed = [share @ peer.predict(rows.assign(x=x)) for x in range(3)]
    assert res.params.tolist() == close(smoothed, 1e-9)
    assert res.compare().log_bse.tolist() == close(peer.bse[["C(x)[T.1]", "C(x)[T.2]"]], 1e-7)


def test_weights_for_three_levels_come_from_a_multinomial_model():
    rows = random_rows(14, levels=3)
    chance = smf.mnlogit("x ~ age + s", rows).fit(disp=0, tol=1e-13).predict()
    weights = np.eye(3)[rows["x"]] / chance
    res = RegressionStandardization.from_formula("y ~ x | age + s", rows).fit("ipw")
    assert res.params.tolist() == close(rows["y"] @ weights / weights.sum(axis=0), 1e-9)
