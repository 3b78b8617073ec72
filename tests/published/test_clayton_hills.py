"""Clayton and Hills (1993), chapters 14 and 15. Figures longer than theirs are R's."""

from strattables import DirectStandardization, StratifiedRates, datasets
from tests.helpers import figures, printed


def build(model):
    frame, formula = datasets.load_heart_disease(), "cases ~ energy_intake | age"
    return model.from_formula(formula, frame, person_time="person_years", reference="high")


def test_uniform_standard():
    res = build(DirectStandardization).fit("uniform", per=1000)
    # The book rounds as it goes: it weights by 0.333, and the first rate is 13.684.
    assert (0.999 * res.params[["low", "high"]]).tolist() == printed("13.67 6.50")
    assert res.bse[["low", "high"]].tolist() == printed("2.74 1.63")
    # From those rounded rates it gets (1.24, 3.56).
    assert figures(res.compare(), alpha=0.1) == printed("2.10 1.24 3.56", units=1)


def test_exercise_14_1():
    standard = {"60-69": 0.3, "40-49": 0.2, "50-59": 0.5}
    res = build(DirectStandardization).fit(standard, per=1000)
    assert res.params[["low", "high"]].tolist() == printed("14.41 5.98")


def test_rate_ratio_within_strata():
    model = build(StratifiedRates)
    res = model.fit()
    assert figures(res) == printed("2.403914 1.306881 4.421829")
    assert res.test_null().statistic == printed("8.479592")
    assert model.fit(method="mle").params.item() == printed("2.386096")
    assert res.strata_frame()["estimate"].tolist() == printed("0.97 3.48 2.33")
    assert res.crude.params.item() == printed("2.45", units=0.6)  # 15.07 / 6.14; unrounded 2.4552
