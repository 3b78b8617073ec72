"""Memory grows with the rows and with the answer, and not with their product."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import strattables as st
from strattables._stats import uncertainty
from tests.laws.figures import assert_same
from tests.laws.register import CASES, SETTINGS, analyse


def peak_megabytes(job):
    job()  # which imports what it needs
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def areas(rows):
    rng, sizes = np.random.default_rng(0), {"y": 2, "area": 1000, "band": 2, "psu": 50}
    frame = pd.DataFrame({name: rng.integers(size, size=rows) for name, size in sizes.items()})
    return frame.assign(w=rng.uniform(1, 5, rows))


@pytest.mark.parametrize(
    ("model", "design"),
    [
        (st.DirectStandardization, st.SampleDesign(weights="w")),
        (st.IndirectStandardization, st.SampleDesign(cluster="psu")),
    ],
)
def test_many_groups_need_no_dense_matrix(model, design):
    rows = areas(100_000)  # times 1,000 groups, that would be 800 MB

    def job():
        model.from_formula("y ~ C(area) | band", rows, design=design).fit().compare().conf_int()

    assert peak_megabytes(job) < 60


def test_replicate_weights_are_not_copied():
    rows = areas(100_000)
    columns = pd.DataFrame(
        {f"r{x}": rows.w * np.where(rows.area % 100 == x, 0, 1.01) for x in range(100)}
    )
    rows, design = (
        rows.join(columns),
        st.SampleDesign(weights="w", replicates=list(columns), scale=0.99),
    )

    def job():
        st.StratifiedTable.from_formula("y ~ band", rows, design=design, subset=rows.psu > 0).fit()

    assert peak_megabytes(job) < columns.to_numpy().nbytes / 3e6


@pytest.mark.parametrize(
    "name", ["direct rates", "indirect rates", "table of three levels", "survival"]
)
@pytest.mark.parametrize(
    "setting", [x for x in SETTINGS if x.sampling in ("weights", "clusters")], ids=str
)
def test_deviations_that_stay_a_product_give_the_same_figures(name, setting, monkeypatch):
    case = next(x for x in CASES if x.name == name)
    formed = analyse(case, setting)
    monkeypatch.setattr(uncertainty, "_FEW_ENTRIES", 0)
    monkeypatch.setattr(uncertainty, "MOST_ENTRIES", 1500)
    monkeypatch.setattr(uncertainty, "is_too_large", lambda _, right: right.shape[1] > 1)
    assert_same(formed, analyse(case, setting))
