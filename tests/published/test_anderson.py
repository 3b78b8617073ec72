"""Anderson et al. (1980), Statistical Methods for Comparative Studies, chapter 7."""

import pandas as pd

from strattables import DirectStandardization, IndirectStandardization, datasets
from tests.helpers import close, printed

FORMULA = "deaths ~ marital_status | age"


def test_table_7_1_directly():
    frame = datasets.load_breast_cancer()
    res = DirectStandardization.from_formula(FORMULA, frame, person_time="population").fit(per=1e5)
    assert res.params[["single", "married"]].tolist() == printed("43.3 26.5")


def test_table_7_1_indirectly():
    frame = datasets.load_breast_cancer()
    model = IndirectStandardization.from_formula(FORMULA, frame, person_time="population")
    row = model.fit(standard_group="married").summary_frame().loc["single"]
    # The book's 1438 deaths are 1433.97 by its rounded rates.
    assert row[["observed", "expected", "estimate"]].tolist() == printed("1433.97 1023.8 1.40")


def test_table_7_2_shows_that_smrs_are_not_comparable():
    frame = pd.DataFrame(
        {
            "group": [1, 1, 2, 2, 3, 3],
            "stratum": [1, 2] * 3,
            "n": [900, 100, 100, 900, 1000, 1000],
            "events": [810, 10, 90, 90, 500, 500],
        }
    )
    formula = "events ~ group | stratum"
    direct = DirectStandardization.from_formula(formula, frame, trials="n").fit()
    assert direct.compare(2).params[1] == close(1)
    indirect = IndirectStandardization.from_formula(formula, frame, trials="n").fit()
    assert indirect.rates[[1, 2]].tolist() == printed("0.62 0.26")
    assert "not comparable with each other" in " ".join(indirect.summary().as_text().split())
