"""Rosner, Fundamentals of Biostatistics, sections 13.5 and 13.6. Longer figures are R's."""

import pytest

from strattables import StratifiedTable, datasets
from tests.helpers import figures, printed


@pytest.fixture
def smoking():
    formula, frame = "status ~ passive_smoker | smoker", datasets.load_passive_smoking()
    return StratifiedTable.from_formula(formula, frame, freq_weights="n")


def test_passive_smoking_examples_13_20_to_13_24(smoking):
    res = smoking.fit()
    assert figures(res) == printed("1.625329 1.263955 2.090024")
    assert res.test_null().statistic == printed("14.4223")
    # Equation 13.19 omits the absolute value.
    assert res.test_null(correction=True).statistic == printed("13.9423")
    assert res.test_null("cochran").statistic == printed("14.45125")
    homogeneity = [res.test_homogeneity(m).statistic for m in ("woolf", "breslow_day", "tarone")]
    assert homogeneity == printed("3.26972 3.273719 3.273585")
    assert res.strata_frame()["estimate"].tolist() == printed("2.1 1.3")


def test_passive_smoking_exactly(smoking):
    res = smoking.fit(method="cmle")
    # From R's clogit. Its mantelhaen.test stops searching early, at 1.6262.
    assert res.params.item() == printed("1.6261444")
    assert res.test_null("exact").pvalue == printed("0.0001665104")
    # R stops its search within 1.2e-4; stats/test_exact.py holds the limits to their equations.
    assert figures(res, "exact")[1:] == printed("1.2548 2.1096", units=1.2)


def test_matched_pairs_example_13_25():
    res = StratifiedTable.from_pairs([[510, 5], [16, 90]]).fit()
    assert figures(res) == printed("0.31 0.11 0.85")


def test_snoring_trend_example_13_27():
    model = StratifiedTable.from_formula(
        "snorers ~ age | sex", datasets.load_snoring(), trials="total"
    )
    test = model.fit().test_trend(correction=True)
    assert test.statistic == printed("35.06")
    assert test.z > 0
