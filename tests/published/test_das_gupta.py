"""Das Gupta (1993): US death rates in 1970 and 1985, by age and race."""

from strattables import RateDecomposition, datasets
from tests.helpers import printed


def test_components():
    model = RateDecomposition.from_formula(
        "deaths ~ year | age + race", datasets.load_us_deaths(), person_time="population"
    )
    res = model.fit("das_gupta", per=1000)
    assert res.crude_rates.tolist() == printed("9.421833 8.735618")
    assert res.params.index.tolist() == ["rate", "age", "race"]
    assert res.params.tolist() == printed("-2.2277254 1.5217347 0.0197749")
    assert model.fit(per=1000).params.tolist() == printed("-2.2277254 1.5415096")
