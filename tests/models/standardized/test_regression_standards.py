"""Regression standardization to a population other than the rows that are analysed."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import strattables as st
from benchmarks.simulation import standards
from strattables import StratTablesWarning
from tests.helpers import close

ROWS = standards.subjects(np.random.default_rng(0), 1200).rename(columns={"mean": "y"})
ROWS["inside"] = 1 * (ROWS.group == 0)
OWN, OTHERS = ROWS[ROWS.group == 0], ROWS[ROWS.group == 1]


def chance(outcome, fitted_to, **options):
    model = smf.glm(f"{outcome} ~ age + z", fitted_to, family=sm.families.Binomial(), **options)
    return model.fit(tol=1e-13).predict(OWN)


def weighted_means(toward):
    exposed = chance("x", OWN)
    weights = toward / np.where(OWN.x == 1, exposed, 1 - exposed)
    return close([np.average(OWN.y, weights=weights * (OWN.x == x)) for x in (0, 1)], 1e-8)


def first_subgroup(method="ipw", rows=ROWS, formula="y ~ x | age + z", **options):
    return st.RegressionStandardization.from_formula(formula, rows, by="group").fit(
        method, **options
    )[0]


def test_a_subgroup_is_weighted_to_all_rows_by_its_inverse_chance():
    res = first_subgroup()
    assert res.params.tolist() == weighted_means(1 / chance("inside", ROWS))
    assert res.propensity.tolist() == close(chance("x", OWN), 1e-8)
    assert res.weights.index.equals(OWN.index)
    theirs = smf.logit("group ~ age + z", ROWS).fit(disp=0)
    ours = res.coefficients_frame().loc["propensity of other subgroups"]
    assert ours[["estimate", "se"]].to_numpy() == close(
        np.transpose([theirs.params, theirs.bse]), 1e-7
    )


def test_the_exposed_of_other_subgroups_have_a_propensity_of_their_own():
    odds = 1 / chance("inside", ROWS) - 1
    toward = chance("x", OWN) + odds * chance("x", OTHERS)
    assert first_subgroup(standard="exposed").params.tolist() == weighted_means(toward)


def test_an_outside_population_has_inverse_odds_weights():
    both = pd.concat([OWN, OTHERS])
    scaled = np.where(both.inside, 1, len(OWN) / len(OTHERS))
    odds = 1 / chance("inside", both, freq_weights=scaled) - 1
    assert first_subgroup(standard=OTHERS).params.tolist() == weighted_means(odds)


def test_a_shipped_standard_needs_no_model():
    shares = dict(
        zip(
            standards.AGES,
            np.add.reduceat(st.standards.us2000().to_numpy(), [5, 9, 13]),
            strict=True,
        )
    )
    res = st.RegressionStandardization.from_formula("y ~ x | age + z", OWN).fit(
        "ipw", standard="us2000"
    )
    assert res.params.tolist() == weighted_means(
        OWN.age.map(shares) / OWN.groupby("age").z.transform("size")
    )


def test_the_weights_of_a_design_count_in_the_effective_size():
    rows = OWN.assign(weight=np.where(OWN.z > 0, 300.0, 1000.0))
    model = st.RegressionStandardization.from_formula(
        "y ~ x | age", rows, design=st.SampleDesign(weights="weight")
    )
    res = model.fit("ipw")
    kish = (res.weights * rows.weight).groupby(rows.x).agg(lambda w: w.sum() ** 2 / (w**2).sum())
    assert res.summary_frame()["effective_size"].tolist() == close(kish)


@pytest.fixture
def young_women():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"age": rng.integers(20, 80, 3000), "group": rng.integers(2, size=3000)})
    rows = rows.assign(x=rng.integers(2, size=3000), y=rows.age + rng.normal(size=3000))
    return rows.query("group == 1 or age < 50")


@pytest.mark.parametrize("standard", ["who2000", "total"])
def test_a_shared_standard_keeps_the_ages_that_a_subgroup_lacks(young_women, standard):
    model = st.RegressionStandardization.from_formula("y ~ x | age", young_women, by="group")
    with pytest.warns(StratTablesWarning, match="group = 0: .*extrapolation.*standard='subgroup'"):
        res = model.fit(standard=standard)
    assert res[0].params.tolist() == pytest.approx(res[1].params.tolist(), abs=0.2)
    with pytest.warns(StratTablesWarning, match="biased, as no weights reach it"):
        model.fit("ipw", standard=standard)
    own = model.fit(standard="subgroup")[0].params
    assert own.tolist() == pytest.approx([34.5] * 2, abs=0.5)


def test_a_shipped_standard_is_cut_to_a_subgroup_only_if_age_makes_the_subgroups(young_women):
    model = st.RegressionStandardization.from_formula(
        "y ~ x | age + group", young_women, by="group"
    )
    with pytest.warns(StratTablesWarning, match="No one has the ages 50-54"):
        res = model.fit(standard="who2000")
    assert res.params.isna().tolist() == [True, True, False, False]
    model = st.RegressionStandardization.from_formula("y ~ x | age", young_women, by="I(age < 50)")
    alone = st.RegressionStandardization.from_formula("y ~ x | age", young_women.query("age < 50"))
    assert model.fit(standard="who2000")[True].params.tolist() == close(
        alone.fit(standard="who2000").params
    )


@pytest.mark.parametrize("method", standards.METHODS)
def test_a_category_that_a_subgroup_lacks_is_nan_unless_it_is_its_own_standard(method):
    rows = ROWS.query("group == 1 or age != '60+'")
    with pytest.warns(StratTablesWarning, match="lack of overlap.*standard='subgroup'"):
        assert first_subgroup(method, rows).params.isna().all()
    assert first_subgroup(method, rows, standard="subgroup").params.notna().all()


def test_weights_that_fell_on_a_few_subjects_warn():
    rows = st.datasets.load_smoking_cessation()
    formula = "weight_gain ~ quit | age + cigarettes + years_smoked + weight"
    with pytest.warns(StratTablesWarning, match="sex = female: .*fewer than 30 subjects count"):
        res = st.RegressionStandardization.from_formula(formula, rows, by="sex").fit("ipw")
    assert res["female"].summary_frame()["effective_size"].min() < 30


@pytest.mark.parametrize("method", standards.METHODS)
def test_subgroups_cut_from_a_covariate_beforehand_are_told_of_their_own_standard(method):
    rows = st.datasets.load_smoking_cessation().assign(
        band=lambda d: pd.cut(d.age, [24, 39, 54, 75])
    )
    formula = "weight_gain ~ quit | age + I(age**2) + weight"
    with pytest.warns(StratTablesWarning) as caught:
        st.RegressionStandardization.from_formula(formula, rows, by="band").fit(method)
    told = " ".join(str(x.message) for x in caught if "standard='subgroup'" in str(x.message))
    assert all(str(band) in told for band in rows.band.cat.categories)


def test_trimming_says_what_it_takes_from_a_shared_standard():
    exposed = smf.logit("x ~ age + z", OWN).fit(disp=0).predict(ROWS)
    lost = ~exposed.between(0.2, 0.8)
    words = f"{lost[OWN.index].sum()} observations and {lost.mean():.1%} of the standard population"
    assert any(words in note for note in first_subgroup(trim=0.2).notes)


@pytest.mark.parametrize("method", standards.METHODS)
@pytest.mark.parametrize("standard", ["frame", "us2000"])
def test_a_replicate_that_loses_part_of_the_standard_leaves_no_standard_error(method, standard):
    rows = ROWS.assign(cluster=np.where(ROWS.age == "60+", 0, ROWS.index % 20), weight=1.0)
    replicates = {f"r{j}": (rows.cluster != j) * 1.0 for j in range(20)}
    design = st.SampleDesign(weights="weight", replicates=list(replicates), scale=19 / 20)
    model = st.RegressionStandardization.from_formula(
        "y ~ x | age", rows.assign(**replicates), design=design
    )
    with pytest.warns(StratTablesWarning) as caught:
        res = model.fit(method, standard=rows if standard == "frame" else standard)
        assert res.params.notna().all() and res.bse.isna().all()
    assert "undefined in some replicates" in str(caught[0].message)
