"""What holds for every model."""

import inspect
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import strattables as st
from tests.helpers import random_rows

MODELS = {
    "table": (st.StratifiedTable, "y ~ x | s", {}),
    "generalized": (st.GeneralizedCMH, "grade ~ x | s", {}),
    "means": (st.StratifiedMeans, "value ~ x | s", {}),
    "logrank": (st.StratifiedLogRank, "y ~ x | s", {"time": "time"}),
    "rates": (st.StratifiedRates, "count ~ x | s", {"person_time": "time"}),
    "direct rates": (st.DirectStandardization, "count ~ x | s", {"person_time": "time"}),
    "direct risks": (st.DirectStandardization, "y ~ x | s", {}),
    "direct means": (st.DirectStandardization, "value ~ x | s", {}),
    "distribution": (st.DirectStandardization, "C(grade) ~ x | s", {}),
    "indirect": (st.IndirectStandardization, "count ~ x | s", {"person_time": "time"}),
    "decomposition": (st.RateDecomposition, "count ~ x | s", {"person_time": "time"}),
    "regression": (st.RegressionStandardization, "y ~ x | C(s) + age", {}),
    "regression rates": (st.RegressionStandardization, "count ~ x | s", {"person_time": "time"}),
}


@pytest.fixture(params=MODELS)
def fit(request):
    model, formula, keywords = MODELS[request.param]
    return lambda rows, **more: model.from_formula(formula, rows, **keywords | more).fit()


def assert_same(first, second):
    pd.testing.assert_frame_equal(first.summary_frame(), second.summary_frame(), rtol=1e-9)
    if hasattr(first, "test_null") and not hasattr(first, "rates"):
        assert first.test_null().statistic == pytest.approx(second.test_null().statistic, rel=1e-9)


def test_weights_equal_repeated_rows(fit):
    rows = random_rows(0)
    weighted, repeated = fit(rows, freq_weights="w"), fit(rows.loc[rows.index.repeat(rows["w"])])
    assert_same(weighted, repeated)
    assert weighted.nobs == repeated.nobs == rows["w"].sum()


def test_rows_of_no_weight_change_nothing(fit):
    rows = random_rows(0)
    assert_same(fit(rows, freq_weights=rows.index >= 50), fit(rows.iloc[50:]))


def test_the_order_of_rows_and_the_names_of_strata_do_not_matter(fit):
    rows = random_rows(1)
    assert_same(fit(rows), fit(rows.sample(frac=1, random_state=0).assign(s=9 - rows["s"])))


def test_missing_rows_are_counted_and_the_data_left_alone(fit):
    rows = random_rows(2)
    rows["s"] = rows["s"].mask(rows.index < 7)
    before = rows.copy()
    res = fit(rows)
    assert_same(res, fit(rows.dropna()))
    assert res.nobs_dropped == 7
    assert "7 rows with missing values were dropped" in str(res.summary())
    pd.testing.assert_frame_equal(rows, before)
    with pytest.raises(ValueError, match="missing values"):
        fit(rows, missing="raise")


def test_results_are_immutable_and_free_of_the_callers_frame(fit):
    rows = random_rows(3).astype(float)
    res = fit(rows)
    text = str(res.summary())
    for name in rows:
        rows.loc[:, name] = 0.0
    for name in ("summary_frame", "strata_frame", "conf_int", "params", "bse", "observed"):
        if (member := getattr(res, name, None)) is not None:
            value = member() if callable(member) else member
            value.iloc[:] = 0
            value.index.name = "changed"
    with pytest.raises(AttributeError):
        res.model = None
    assert str(res.summary()) == str(res.model.fit().summary()) == text


def test_results_pickle_without_the_frame(fit):
    res = fit(random_rows(4).assign(unused="private text"))
    stored = pickle.dumps(res)
    assert b"private text" not in stored
    assert str(pickle.loads(stored).summary()) == str(res.summary())


def test_members_agree_with_each_other(fit):
    res = fit(random_rows(5))
    assert res.describe().count(". ") in (1, 2)
    assert "caus" not in res.describe()
    assert "x" in st.results_table([res]).as_text()
    if hasattr(res, "params"):
        frame, limits = res.summary_frame(0.1), res.conf_int(0.1)
        assert limits.columns.tolist() == ["lower", "upper"]
        assert limits.index.equals(res.params.index)
        assert frame["estimate"].equals(res.params.rename("estimate"))
        assert ((frame["lower"] < frame["estimate"]) & (frame["estimate"] < frame["upper"])).all()
        if hasattr(res, "log_params"):
            np.testing.assert_allclose(np.exp(res.log_params) * res.log_bse, res.bse)
        with pytest.raises(ValueError, match="alpha=0.05"):
            res.conf_int(95)
        with pytest.raises(ValueError, match="Choose from"):
            res.conf_int(method="bootstrap")


@pytest.mark.filterwarnings("ignore::strattables.StratTablesWarning")
def test_tiny_data_give_a_report_or_a_clear_error_and_no_other_warning(fit):
    reports = 0
    for seed in range(25):
        rows = random_rows(seed, n=3 + seed, strata=1 + seed % 4)
        try:
            res = fit(rows)
        except ValueError as error:
            assert error.args[0].endswith(".")
            assert "'x'" in error.args[0] or "'grade'" in error.args[0]
            continue
        comparable = hasattr(res, "compare") and rows["x"].nunique() > 1
        for each in [res, *([res.compare()] if comparable else [])]:
            assert max(map(len, str(each.summary()).splitlines())) <= 80
            assert each.describe()
            assert st.results_table([each]).as_latex()
        reports += 1
    assert reports > 15


@pytest.mark.parametrize("model", [st.StratifiedRates, st.DirectStandardization])
def test_a_model_without_a_table_form_points_to_from_formula(model):
    with pytest.raises(TypeError, match="from_formula"):
        model([[1, 2], [3, 4]])


@pytest.mark.parametrize("model", dict.fromkeys(model for model, _, _ in MODELS.values()))
def test_every_model_has_the_shared_keywords(model):
    names = inspect.signature(model.from_formula).parameters
    assert {"formula", "data", "freq_weights", "event", "reference", "missing", "subset"} <= set(
        names
    )


def test_importing_loads_nothing_slow():
    slow = "('scipy.stats', 'scipy.optimize', 'statsmodels', 'matplotlib', 'narwhals')"
    code = f"import sys, strattables; print([name for name in {slow} if name in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
