"""The record of uncertainty, against the covariance matrices that it stands for."""

import numpy as np
import pytest
from scipy import sparse

from strattables._stats import uncertainty
from strattables._stats.uncertainty import Shared, Uncertainty, across


@pytest.fixture(params=["dense", "sparse", "a product"])
def make(request, monkeypatch):
    """Return a maker of records whose deviations are held in one of the three ways."""
    if request.param != "dense":
        monkeypatch.setattr(uncertainty, "_FEW_ENTRIES", 0)
    if request.param == "a product":
        monkeypatch.setattr(uncertainty, "MOST_ENTRIES", 40)
        monkeypatch.setattr(uncertainty, "is_too_large", lambda _, right: right.shape[1] > 1)

    def record(seed, own=1.0):
        rng, weights = np.random.default_rng(seed), np.linspace(-0.1, 2, 30)
        totals, slopes = (rng.normal(size=x) * (rng.random(x) < 0.6) for x in ((30, 9), (9, 6)))
        shared = Shared(sparse.csc_matrix(totals), weights, sparse.csc_matrix(slopes), True)
        found = Uncertainty(own * rng.random(6), 12, (shared.formed(),))
        deviations = totals @ slopes
        return found, np.diag(found.own) + deviations.T * weights @ deviations, deviations, weights

    return record


def test_linear_functions_have_the_covariance_that_matrices_give(make):
    found, matrix, *_ = make(0)
    rows, references, factors = np.array([1, 2, 4, 5]), np.array([0, 0, 3, 3]), np.arange(6.0) - 2
    gaps, scaled = np.eye(6)[rows] - np.eye(6)[references], np.diag(factors)[rows]
    np.testing.assert_allclose(found.covariance(), matrix)
    np.testing.assert_allclose(
        found.differences(rows, references).covariance(), gaps @ matrix @ gaps.T
    )
    np.testing.assert_allclose(
        found.take(rows, factors[rows]).covariance(), scaled @ matrix @ scaled.T
    )
    np.testing.assert_allclose(found.total(factors).variance, factors @ matrix @ factors)
    sd = np.sqrt(np.diag(matrix))
    expected = (matrix / np.outer(sd, sd))[rows, references]
    np.testing.assert_allclose(found.correlation(rows, references), expected)


def test_analyses_with_common_sources_are_correlated(make):
    (first, _, ours, weights), (second, _, theirs, _) = make(1, own=0), make(2, own=0)
    np.testing.assert_allclose(first.less(second).variance, weights @ (ours - theirs) ** 2)
    joined = across([first, second], 4, np.array([first.variance[4], second.variance[4]]))
    assert joined.covariance()[0, 1] == pytest.approx(weights @ (ours * theirs)[:, 4])


def test_an_unknown_variance_spoils_only_what_rests_on_it(make):
    found = make(3)[0].fixed(np.arange(6) == 3)
    gaps = found.differences(np.array([1, 2, 4]), np.array([0, 0, 3]))
    assert np.isnan(gaps.variance).tolist() == [False, False, True]
    assert np.isfinite(found.total(1.0 * (np.arange(6) != 3)).variance).all()


def test_a_covariance_matrix_keeps_its_small_variances_and_its_zeros():
    scales = np.array([1e-9, 1.0, 1e9, 0.0])
    matrix = np.corrcoef(np.random.default_rng(0).normal(size=(4, 9))) * np.outer(scales, scales)
    np.testing.assert_allclose(Uncertainty.of_covariance(matrix).covariance(), matrix, rtol=1e-12)
