"""A model written from scratch gets reports, by=, design= and compare() with no code for them."""

from dataclasses import dataclass

import numpy as np
import pytest

import strattables as st
from strattables._data.formulas.parsing import parse
from strattables._data.inputs.counts import Outcome, layout
from strattables._data.rows.sample import Reading, Request
from strattables._models.data import Data
from strattables._models.model import Model
from strattables._models.results.comparable import Comparable
from strattables._models.results.standardized import Standardized
from strattables._models.uncertainty.sampling import Sampling
from strattables._report.findings import Methods
from tests.laws.figures import assert_same
from tests.laws.register import SETTINGS
from tests.laws.study import subjects


@dataclass(frozen=True, eq=False)
class Values(Data):
    y: np.ndarray
    group: np.ndarray
    sampling: Sampling


def tabulate(sample):
    name, y = sample.numbers["outcome"]
    return Values(layout(sample, Outcome(name)), y, sample.exposure.codes, Sampling.of(sample))


class MeanSquares(Model):
    @classmethod
    def from_formula(cls, formula, data, freq_weights=None, **shared):
        request = Request(parse(formula), data, {"freq_weights": freq_weights}, **shared)
        return cls._read(request, Reading("numbers"), tabulate)

    def fit(self):
        data, index = self._data, self._data.layout.exposure.values
        sampling, marks = data.sampling, np.eye(len(index))[data.group]

        def estimate(weights):
            return (weights * data.y**2) @ marks / (weights @ marks)

        def influence():
            return marks * (data.y[:, None] ** 2 - values) / (sampling.weights @ marks)

        values = estimate(sampling.weights)
        uncertainty = sampling.uncertainty(values, influence, estimate)
        tally = sampling.tally(data.group, len(index), data.y**2)
        methods = Methods(approach="squaring")
        found = Standardized("mean", index, values, uncertainty, tally, methods, name="mean square")
        return Comparable(self, data, (), found)


def test_it_has_every_report():
    rows = subjects()
    res = MeanSquares.from_formula("value ~ x", rows).fit()
    squares = (rows.value**2)[rows.x == 1]
    mean, margin = squares.mean(), 1.959964 * squares.std(ddof=0) / len(squares) ** 0.5
    figures = f"{mean:.1f} ({mean - margin:.1f}, {mean + margin:.1f})"
    assert isinstance(res, st.Estimates)
    assert figures in res.summary(digits=1).as_text()
    assert figures in st.results_table([res, res.compare()], digits=1).as_latex()
    assert f"{mean:.1f} (95% CI" in res.describe(digits=1)
    assert "mean square" in res.plot().get_xlabel()


@pytest.mark.parametrize("setting", SETTINGS, ids=str)
def test_it_has_subgroups_designs_and_comparisons(setting):
    rows, keywords = setting.rows().assign(square=lambda d: d.value**2), setting.keywords()
    ours = MeanSquares.from_formula("value ~ x", rows, **keywords).fit()
    theirs = st.RegressionStandardization.from_formula("square ~ x", rows, **keywords)
    names = "params", "bse", "conf_int", "df_design", "cov_params", "test_null"
    assert_same(ours, theirs.fit(standard="subgroup"), names)
