"""Law 1: what adds nothing changes nothing."""

import numpy as np
import pandas as pd
import pytest

from tests.laws.figures import ESTIMATES, INFERENCE, assert_same
from tests.laws.register import analyse
from tests.laws.study import REPLICATES

pytestmark = pytest.mark.filterwarnings("ignore:.*censored from then on")


@pytest.mark.law(applies=lambda case, setting: setting.by)
def test_a_subgroup_of_all_rows_is_the_whole_analysis(case, setting):
    divided, whole = analyse(case, setting, by="everyone"), analyse(case, setting, by=None)
    assert_same(divided[True], whole)
    assert_same(divided.overall, whole, ("summary_frame",))


@pytest.mark.law(applies=lambda case, setting: not setting.subset)
def test_a_subset_of_all_rows_is_the_whole_analysis(case, setting):
    assert_same(analyse(case, setting, subset="everyone"), analyse(case, setting), INFERENCE)


@pytest.mark.law(applies=lambda case, setting: setting.has_design)
def test_the_scale_of_a_designs_weights_changes_nothing(case, setting):
    rows = setting.rows()
    rows[["weight", *REPLICATES]] *= 1234.5
    assert_same(analyse(case, setting, rows), analyse(case, setting), INFERENCE)


@pytest.mark.law(applies=lambda case, setting: setting.sampling in ("clusters", "replicates"))
def test_doubling_each_row_within_its_cluster_changes_no_estimate_or_error(case, setting):
    doubled = pd.concat([setting.rows()] * 2, ignore_index=True)
    assert_same(analyse(case, setting, doubled), analyse(case, setting), ESTIMATES)


@pytest.mark.law(applies=lambda case, setting: setting.sampling not in ("rows", "weights"))
def test_rows_that_count_for_nothing_change_nothing(case, setting):
    """They have no weight, or lack the exposure. Their outcomes and covariates are extreme."""
    rows = setting.rows()
    extra = rows.iloc[:64].assign(y=1, count=9, value=-50.0, z=3.0)
    extra[["x", "dose"]] = extra[["x", "dose"]].astype(float)
    extra.loc[:31, ["copies", "weight", *REPLICATES]] = 0
    extra.loc[32:, ["x", "dose"]] = np.nan
    more = pd.concat([extra, rows], ignore_index=True)
    assert_same(analyse(case, setting, more), analyse(case, setting), INFERENCE)
