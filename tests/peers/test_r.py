"""Agreement with R, whose output `r_reference.R` freezes in `r_reference.json`."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from strattables import (
    DirectStandardization,
    GeneralizedCMH,
    IndirectStandardization,
    RegressionStandardization,
    StratifiedLogRank,
    datasets,
    score_strata,
)
from tests.helpers import close, figures, rates, table

R = json.loads(Path(__file__).with_name("r_reference.json").read_text())
SIDES = ("two-sided", "larger", "smaller")
ITERATED = 1e-7  # R takes its standard errors from the last iteration but one
UNIROOT = 1e-3  # R finds exact limits to an absolute 1.2e-4, in the reciprocal above 1


@pytest.mark.parametrize("r", R["tables"])
def test_mantel_haenszel_and_peto_estimates_match_metafor(r):
    model = table(r["cells"])
    for measure in ("odds_ratio", "risk_ratio", "risk_difference"):
        assert figures(model.fit(measure)) == close(r[measure])
    assert figures(model.fit(method="peto")) == close(r["peto"])


@pytest.mark.parametrize("r", R["tables"])
def test_tests_and_exact_limits_match_mantelhaen_test(r):
    res = table(r["cells"]).fit()
    assert res.test_null().statistic == close(r["cmh"])
    assert res.test_null(alternative="larger").pvalue == close(r["cmh_larger"])
    assert [res.test_null("exact", alternative=s).pvalue for s in SIDES] == close(r["exact_p"])
    assert figures(res, "exact")[1:] == close(r["exact_limits"], UNIROOT)


@pytest.mark.parametrize("r", R["tables"])
def test_conditional_mle_matches_clogit(r):
    assert figures(table(r["cells"]).fit(method="cmle")) == close(r["cmle"], ITERATED)


@pytest.mark.parametrize("r", R["tables"][:2])
def test_large_stratum_methods_match_glm_and_metafor(r):
    model = table(r["cells"])
    assert figures(model.fit(method="mle")) == close(r["mle"], ITERATED)
    assert model.fit().test_homogeneity("lrt").statistic == close(r["deviance"])
    assert figures(model.fit(method="modified_woolf")) == close(r["modified_woolf"])
    for key, measure, method, test in [
        ("OR", "odds_ratio", "woolf", "woolf"),
        ("RR", "risk_ratio", "inverse_variance", "wald"),
        ("RD", "risk_difference", "inverse_variance", "wald"),
    ]:
        res, theirs = model.fit(measure, method), r["inverse_variance"][key]
        assert figures(res) == close(theirs["estimate"])
        assert res.test_homogeneity(test).statistic == close(theirs["q"])
        assert res.test_homogeneity(test).i_squared == close(theirs["i_squared"])


def test_midp_limits_match_epitools():
    assert figures(table("12,2,7,9").fit(), "midp")[1:] == close(R["midp"], UNIROOT)


@pytest.mark.parametrize("r", R["rates"])
def test_rates_match_metafor_and_glm(r):
    model = rates(r["cells"])
    res = model.fit()
    assert figures(res) == close(r["ratio"])
    assert model.fit("rate_difference").params.item() == close(r["difference"])
    assert res.test_null().statistic == close(r["score"])
    assert figures(model.fit(method="mle")) == close(r["mle"], ITERATED)
    assert res.test_homogeneity("lrt").statistic == close(r["deviance"])
    assert res.test_homogeneity("score").statistic == close(r["pearson"])
    assert res.test_homogeneity().statistic == close(r["q"])
    for name in ("ratio", "difference"):
        pooled = model.fit(f"rate_{name}", "inverse_variance")
        assert figures(pooled) == close(r[f"inverse_variance_{name}"])
    additive = model.fit("rate_difference", "mle")
    assert [additive.params.item(), additive.bse.item()] == close(r["additive"], ITERATED)


@pytest.mark.parametrize("r", R["rates"])
def test_one_stratum_of_rates_matches_poisson_test(r):
    res = rates(r["cells"][:1]).fit()
    assert [*figures(res, "exact")[1:], res.test_null("exact").pvalue] == close(r["first_stratum"])


@pytest.mark.parametrize("r", R["direct"])
def test_gamma_limits_match_epitools(r):
    frame = pd.DataFrame({"y": r["events"], "t": r["size"], "age": list("abcdef")})
    model = DirectStandardization.from_formula("y ~ 1 | age", frame, person_time="t")
    assert figures(model.fit(dict(zip("abcdef", r["standard"], strict=True)))) == close(r["gamma"])


@pytest.mark.parametrize("r", R["counts"])
def test_smr_matches_poisson_test(r):
    frame = pd.DataFrame({"y": [r["observed"]], "t": [r["expected"]], "age": ["all"]})
    res = IndirectStandardization.from_formula("y ~ 1 | age", frame, person_time="t").fit(
        {"all": 1}
    )
    assert figures(res)[1:] == close(r["limits"])
    assert [res.test_null(alternative=s).pvalue for s in SIDES] == close(r["pvalues"])


@pytest.mark.parametrize("scores", ["table", "rank", "ridit", "modridit"])
@pytest.mark.parametrize("r", R["larger_tables"])
def test_generalized_tests_match_coin(r, scores):
    res = GeneralizedCMH(r["tables"]).fit(exposure_scores=scores, outcome_scores=scores)
    tests = [res.test_null(name).statistic for name in ("general", "mean_scores", "correlation")]
    assert tests == close([r["general"], *r[scores]])


def lung_cancer(formula="died ~ treatment | cell_type", reference="standard", **options):
    frame = datasets.load_lung_cancer_trial()
    frame["entry"] = np.floor(frame["days"] * (frame["age"] % 5) / 6)
    return StratifiedLogRank.from_formula(
        formula, frame, time="days", reference=reference, **options
    )


def test_logrank_matches_survdiff():
    r, model = R["survival"], lung_cancer()
    res = model.fit()
    assert res.test_null().statistic == close(r["chisq"])
    assert res.crude.test_null().statistic == close(r["crude"])
    assert res.observed.tolist() == r["observed"]
    assert res.expected.tolist() == close(r["expected"])
    assert model.fit("peto").params.item() == close(r["peto"])


def test_logrank_of_four_arms_matches_survdiff():
    res = lung_cancer("died ~ cell_type | treatment", "large").fit()
    assert (res.test_null().statistic, res.test_null().df) == (close(R["survival"]["four_arms"]), 3)
    scores = {"adeno": 1, "large": 2, "small cell": 4, "squamous": 8}
    assert res.test_trend(scores).z == close(R["survival"]["trend"])


def test_hazard_ratio_and_delayed_entry_match_coxph():
    r, delayed = R["survival"], lung_cancer(entry="entry")
    assert figures(lung_cancer().fit("cox")) == close(r["cox"], ITERATED)
    assert figures(delayed.fit("cox")) == close(r["delayed_cox"], ITERATED)
    assert delayed.fit().test_null().statistic == close(r["delayed_chisq"])


@pytest.mark.parametrize("standard", ["total", "exposed", "unexposed"])
@pytest.mark.parametrize("method", ["outcome", "ipw", "doubly_robust"])
@pytest.mark.parametrize("outcome", ["low", "grams"])
def test_regression_standardization_matches_glm(outcome, method, standard):
    formula = f"{outcome} ~ smoker | age + mother_weight + race"
    model = RegressionStandardization.from_formula(formula, datasets.load_birth_weight())
    expected = R["regression"][outcome][standard][method]
    assert model.fit(method, standard=standard).params.tolist() == close(expected, 1e-9)


def test_standardized_rates_match_poisson_glm():
    births, formula = datasets.load_birth_weight(), "visits ~ smoker | age + mother_weight + race"
    model = RegressionStandardization.from_formula(formula, births, person_time=births["age"] / 2)
    assert model.fit().params.tolist() == close(R["regression"]["visits"], 1e-9)


@pytest.mark.parametrize("score", ["propensity", "prognostic", "confounder"])
def test_score_strata_match_quantiles_of_glm_predictions(score):
    formula = "low ~ smoker | age + mother_weight + race"
    strata = score_strata(formula, datasets.load_birth_weight(), score=score)
    assert strata.tolist() == R["regression"]["scores"][score]
