"""Kuritz, Landis and Koch (1988). Figures longer than theirs are R's."""

import pytest
from scipy import stats

from strattables import GeneralizedCMH, StratifiedTable, datasets
from tests.helpers import POSTPARTUM, close, figures, printed, table

THEIR_ALPHA = 2 * stats.norm.sf(1.96)


def test_table_3():
    model = table(POSTPARTUM)
    res = model.fit()
    assert res.params.item() == printed("7.243304")
    assert res.test_null().statistic == printed("42.80131")
    homogeneity = res.test_homogeneity()
    assert (homogeneity.statistic, homogeneity.df) == (printed("6.447152"), 7)
    assert model.fit(method="mle").params.item() == printed("7.32074")
    # From R's clogit. Its mantelhaen.test stops searching early, at 6.994.
    assert model.fit(method="cmle").params.item() == printed("6.9945005")
    assert figures(model.fit("risk_ratio")) == printed("1.44037 1.27919 1.621859")
    assert figures(model.fit("risk_difference")) == printed("0.2819043 0.2013979 0.3624107")


def test_the_data_set_gives_table_3():
    frame = datasets.load_postpartum_pain()
    model = StratifiedTable.from_formula(
        "relief ~ treatment | center + initial_pain", frame, freq_weights="n"
    )
    theirs = table(POSTPARTUM).to_statsmodels().table
    assert (model.to_statsmodels(level="A & B").table == theirs).all()


@pytest.mark.parametrize(
    ("method", "limits"),
    [
        ("rbg", "3.792921 13.83247"),  # their v_RS, which Table 4 does not print
        ("robins", "3.74 14.04"),
        ("flanders", "3.82 13.75"),
        ("hauck_symmetric", "3.71 14.13"),
        ("breslow_empirical", "3.77 13.91"),
        ("breslow_liang_symmetric", "3.72 14.09"),
        ("test_based", "4.00 13.11"),
        ("cornfield", "3.71 14.66"),
        ("exact", "3.63 14.26"),
        ("guilbaud_conditional", "3.895 13.471"),  # derived: no reading gives their (3.99, 13.15)
    ],
)
def test_table_4(method, limits):
    assert figures(table(POSTPARTUM).fit(), method)[1:] == printed(limits)


def test_table_4_guilbaud():
    # The upper limit is 13.4853. From their rounded estimate, 7.24, it is 13.479.
    res = table(POSTPARTUM).fit()
    estimate, *limits = figures(res, "guilbaud")
    assert [limit * 7.24 / estimate for limit in limits] == printed("3.89 13.48")


def test_table_4_logit():
    assert figures(table(POSTPARTUM).fit(method="woolf")) == printed("6.07 3.12 11.83")


def test_table_6():
    formula, frame = "hours ~ treatment | center + initial_pain", datasets.load_postpartum_pain()
    res = GeneralizedCMH.from_formula(formula, frame, freq_weights="n").fit()
    names = ("general", "mean_scores", "correlation")
    # Their 76.37 is a slip of rounding.
    assert [res.test_null(n).statistic for n in names] == printed("76.3649 58.0207 57.7204")
    assert [res.test_null(n).df for n in names] == [16, 2, 1]
    assert [res.crude.test_null(n).statistic for n in names] == printed("72.7809 52.8631 52.4562")


@pytest.mark.parametrize(
    ("pairs", "expected"),
    [
        ((17, 16, 7, 40), "3.52 0.45 2.29 0.94 5.56"),
        ((41, 11, 8, 30), "0.47 0.46 1.38 0.55 3.42"),
        ((58, 27, 15, 70), "3.43 0.32 1.80 0.96 3.38"),
        ((11, 15, 6, 46), "3.86 0.48 2.50 0.97 6.44"),
        ((31, 20, 6, 41), "7.54 0.47 3.33 1.34 8.30"),
        ((42, 35, 12, 87), "11.26 0.33 2.92 1.51 5.62"),
        ((5, 12, 4, 64), "4.00 0.58 3.00 0.97 9.30"),
        ((14, 19, 2, 65), "13.76 0.74 9.50 2.21 40.79"),
        ((19, 31, 6, 129), "16.89 0.45 5.17 2.16 12.38"),
    ],
)
def test_tables_9_and_10(pairs, expected):
    res = StratifiedTable.from_pairs([pairs[:2], pairs[2:]]).fit()
    ours = [res.test_null().statistic, res.log_bse.item(), *figures(res, alpha=THEIR_ALPHA)]
    # 11/8 is 1.375 exactly, half a unit from the printed 1.38.
    assert ours == printed(expected, units=0.5 + 1e-9)
    assert res.params.item() == close(pairs[1] / pairs[2])
