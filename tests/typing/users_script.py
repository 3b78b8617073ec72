"""A user's script, for mypy alone. A wrong line has the error that it must give.

With --warn-unused-ignores, mypy fails if a right line has an error or a wrong line has none.
"""

import strattables as st

births = st.datasets.load_birth_weight()
cancer = st.datasets.load_breast_cancer()
design = st.SampleDesign(cluster="age")


def estimate_of(res: st.Estimates) -> float:
    return float(res.params.iloc[0])


def pvalue_of(test: st.HypothesisTest) -> float:
    return test.pvalue


def text_of(summary: st.Summary) -> str:
    return summary.as_text()


table = st.StratifiedTable.from_formula("low ~ smoker | race", births, design=design)
one = table.fit("risk_ratio")
estimate_of(one)
pvalue_of(one.test_homogeneity())
statistic, pvalue = one.crude.test_null()
text_of(one.summary(digits=2))
one.attributable_fraction(among="population")
one.overall  # type: ignore[attr-defined]
one["white"]  # type: ignore[index]
one.compare()  # type: ignore[attr-defined]
table.fit(mesure="risk_ratio")  # type: ignore[call-arg]
st.StratifiedTable.from_formula("low ~ smoker", births, weights="age")  # type: ignore[call-overload]

each = st.StratifiedTable.from_formula("low ~ smoker", births, by="race").fit("risk_ratio")
subgroups: st.ResultsSet[st.Estimates] = each
pvalue_of(each.test_interaction())
pvalue_of(each["white"].test_null("exact"))
estimate_of(each.overall)
each.summary_frame(adjust="holm")
for race, member in each.items():
    print(race, member.strata_frame())
text_of(st.results_table([one, each]))
each.test_null()  # type: ignore[attr-defined]
each["white"].curve_frame()  # type: ignore[attr-defined]
estimate_of(each)  # type: ignore[arg-type]
st.StratifiedTable.from_formula("low ~ smoker", births, by="race", refrence="no")  # type: ignore[call-overload]

formula = "deaths ~ marital_status | age"
rates = st.DirectStandardization.from_formula(formula, cancer, person_time="population").fit()
pvalue_of(rates.compare("married").test_null())
rates.cumulative_risk(below=75)
rates.pvalues  # type: ignore[attr-defined]

curves = st.SurvivalStandardization.from_formula("low ~ smoker", births, time="age", by=["race"])
pvalue_of(curves.fit(25).compare()["white"].test_null())
curves.fit(25)["white"].curve_frame()
curves.fit()  # type: ignore[call-arg]

tests = st.GeneralizedCMH.from_formula("low ~ smoker | race", births).fit()
estimate_of(tests.mann_whitney())
estimate_of(tests)  # type: ignore[arg-type]

outcomes = st.ResultsSet({"low": one, "crude": one.crude})
pvalue_of(outcomes["low"].test_trend())
