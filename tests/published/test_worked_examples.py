"""Single examples of one method each. Unless a source is named, the figures are R's."""

import pytest

from strattables import StratifiedTable, datasets
from tests.helpers import figures, printed, table, trial


def test_stratified_score_limits_of_lu_2008():
    res = trial("3/5 4/10 18/35", "1/15 3/10 2/25").fit("risk_difference")
    assert figures(res, "score")[1:] == printed("0.1963 0.5381")


def test_skewness_corrected_score_limits():
    treated = "15/97 0/8 11/50 4/110 7/65 8/25 5/126 0/104 7/80"
    control = "37/103 5/10 23/48 16/110 7/32 8/25 17/126 4/92 16/81"
    res = trial(treated, control).fit("risk_difference")
    assert figures(res, "scas") == printed("-0.12417 -0.163203 -0.086591")


def test_stratified_newcombe_limits():
    res = trial("8/9 4/4 2/5 5/7 6/7 5/8", "3/6 6/12 2/5 3/4 3/8 3/5").fit("risk_difference")
    assert figures(res, "newcombe") == printed("0.253906 0.034680 0.445441")


def test_zelen():
    assert table("2,2,1,5 1,4,5,1").fit().test_homogeneity("zelen").pvalue == printed("0.07696677")


def test_mantel_fleiss():
    res = table("9,6,8,9 6,8,5,5 5,5,5,4 11,7,5,2").fit()
    assert res.mantel_fleiss.item() == printed("20.16857")


def test_score_limits_with_no_events():
    res = trial("0/101", "0/105").fit("risk_difference")
    assert figures(res, "score") == [0, *printed("-0.035460 0.036813")]


@pytest.mark.parametrize(("formula", "expected"), [("", "1.84108"), ("| department", "0.9046968")])
def test_berkeley_admissions(formula, expected):
    frame = datasets.load_berkeley_admissions()
    model = StratifiedTable.from_formula(
        f"admitted ~ sex {formula}", frame, freq_weights="n", reference="female"
    )
    assert model.fit().params.item() == printed(expected)
