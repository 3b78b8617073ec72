"""Regressions with many terms for their rows, as when a factor marks matched sets."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import strattables as st
from strattables import StratTablesWarning
from tests.helpers import close


def sets(size, count=120):
    rng, number = np.random.default_rng(0), np.arange(size * count) // size
    rows = pd.DataFrame({"s": number, "x": np.arange(size * count) % 2, "t": 1.0})
    rows["z"] = rng.normal(size=len(rows))
    rows["y"] = rng.normal(size=count)[number] + rng.normal(rows.z, 1 + rows.x)
    return rows.assign(event=rng.integers(2, size=len(rows)), events=rng.poisson(2, len(rows)))


def difference(formula, rows, **keywords):
    model = st.RegressionStandardization.from_formula(formula, rows, **keywords)
    return model.fit().compare(measure="difference")


@pytest.mark.parametrize(
    ("count", "design"), [(5, None), (18, None), (120, None), (120, st.SampleDesign(cluster="s"))]
)
def test_pairs_have_the_error_of_the_paired_t_test(design, count):
    rows = sets(2, count)
    res = difference("y ~ x | C(s)", rows, design=design)
    assert res.bse.item() == close(rows.y.diff()[1::2].sem())


@pytest.mark.parametrize(("size", "errors"), [(3, "HC2"), (10, "HC2"), (12, "HC0")])
def test_a_linear_model_has_hc2_errors_up_to_ten_rows_a_term(size, errors):
    rows = sets(size, 40)
    res = difference("y ~ x | z + C(s)", rows)
    assert res.bse.item() == close(smf.ols("y ~ x + z + C(s)", rows).fit(cov_type=errors).bse["x"])
    assert ("HC2" in res.summary().as_text()) == (errors == "HC2")


def test_one_large_set_does_not_hide_the_small_ones():
    pairs = sets(2)
    rows = pd.concat([pairs, sets(3000, 1).assign(s=-1, x=0)], ignore_index=True)
    with pytest.warns(StratTablesWarning, match="Lack of overlap"):
        res = difference("y ~ x | C(s)", rows)
    assert res.bse.item() == close(pairs.y.diff()[1::2].sem())


def test_clusters_allow_for_their_sets_but_not_for_many_other_terms():
    noise = pd.DataFrame(np.random.default_rng(1).normal(size=(240, 15))).add_prefix("v")
    formula = f"y ~ x | C(s) + {' + '.join(noise)}"
    with pytest.warns(StratTablesWarning, match="16 coefficients for 120 observations"):
        difference(formula, sets(2).join(noise), design=st.SampleDesign(cluster="s"))


def test_frequencies_count_as_rows():
    rows = sets(2).assign(n=lambda d: 1 + d.index % 3)
    repeated = difference("y ~ x | C(s)", rows.loc[rows.index.repeat(rows.n)])
    assert difference("y ~ x | C(s)", rows, freq_weights="n").bse.item() == close(
        repeated.bse.item()
    )


@pytest.mark.parametrize(
    ("formula", "keywords", "options", "remedy"),
    [
        ("event ~ x | C(s)", {}, {}, "StratifiedTable"),
        ("events ~ x | C(s)", {"person_time": "t"}, {"variance": "sandwich"}, "StratifiedRates"),
        ("y ~ x | C(s)", {}, {"method": "ipw"}, "StratifiedMeans"),
        ("y ~ x | z", {"propensity": "C(s)"}, {"method": "doubly_robust"}, "StratifiedMeans"),
        ("y ~ x | C(s)", {}, {"by_group": True}, "StratifiedMeans"),
        ("y ~ x | x * C(s)", {}, {}, "StratifiedMeans"),
        ("y ~ x | C(s)", {"design": st.SampleDesign(weights="t")}, {}, "StratifiedMeans"),
    ],
)
def test_any_other_model_warns_and_names_the_stratified_one(formula, keywords, options, remedy):
    model = st.RegressionStandardization.from_formula(formula, sets(4), **keywords)
    with pytest.warns(StratTablesWarning) as caught:
        model.fit(**options)
    assert any("for 480 observations" in (x := str(w.message)) and remedy in x for w in caught)


@pytest.mark.parametrize("method", ["g_formula", "ipw", "g_estimation"])
def test_a_model_over_time_warns_too(method):
    rows = sets(4).assign(person=lambda d: d.index, visit=0)
    model = st.LongitudinalStandardization.from_formula(
        "y ~ x | C(s)", rows, subject="person", period="visit"
    )
    with pytest.warns(StratTablesWarning, match="120 coefficients for 480 observations"):
        model.fit(method)
