"""Fay and Feuer (1997): Down syndrome among fifth and later births, by the mother's age."""

import pandas as pd

from strattables import DirectStandardization
from tests.helpers import figures, printed


def test_gamma_tiwari_and_dobson_limits():
    frame = pd.DataFrame(
        {
            "age": ["<20", "20-24", "25-29", "30-34", "35-39", "40+"],
            "cases": [0, 8, 63, 112, 262, 295],
            "births": [327, 30666, 123419, 149919, 104088, 34392],
            "standard": [319933, 931318, 786511, 488235, 237863, 61313],
        }
    )
    model = DirectStandardization.from_formula("cases ~ 1 | age", frame, person_time="births")
    res = model.fit(frame.set_index("age")["standard"], per=100_000)
    assert figures(res) == printed("75.52901 67.70212 188.30017")
    assert figures(res, "tiwari")[1:] == printed("67.70212 112.858")
    assert figures(res, "dobson")[1:] == printed("67.633 83.867")
