"""Law 4: a right model finds the truth, and its errors match its spread.

This is a slice of the part ``standards`` of the simulation study.
"""

import numpy as np
import pytest

from benchmarks.simulation import standards, study


def test_each_method_finds_a_subgroups_truth_for_each_standard():
    rows = standards.subjects(np.random.default_rng(0), 10_000)
    for name, fit, truth in standards.regressions(rows):
        res = fit()[0]
        assert (np.abs(res.params - truth) < 3.5 * res.bse).all(), name
        assert (np.abs(res.summary_frame()["crude"] - truth) > 3.5 * res.bse).any(), name


@pytest.mark.filterwarnings("ignore::strattables.StratTablesWarning")
def test_the_errors_of_subgroups_that_share_the_sample_as_standard_match_their_spread():
    rng, scores = np.random.default_rng(0), []
    for _ in range(40):
        model = standards.right_model(standards.subjects(rng, 300), "mean")
        _, fit, truth = standards.regression(model, "mean", "outcome", "total")
        res = fit()
        squares = ((res[0].params - truth) / res[0].bse) ** 2
        scores.append([*squares, res.test_interaction(level=1).statistic])
    # Each is a chi-square on 1 df, whose mean over 40 draws has a standard error of 0.22.
    assert np.mean(scores, axis=0) == pytest.approx(1, abs=0.65)


def test_the_models_with_strata_cover_the_truth_in_a_subgroup():
    verdicts = study.draws("standards", "large", range(8), [standards.by_strata])
    assert len(verdicts) == 64
    assert verdicts["error"].sum() <= 10
