"""A model written from scratch gets every report without a line of report code."""

import numpy as np
import pytest
from scipy import stats

import strattables as st
from strattables._data.formulas.parsing import parse
from strattables._data.rows.sample import Reading, Request
from strattables._models.model import Model
from strattables._models.results.estimates import Estimates
from strattables._models.standardized.group_counts import tabulate
from strattables._report.findings import Findings, Intervals, Methods, Quantity, Rows


class Totals(Model):
    @classmethod
    def from_formula(cls, formula, data, person_time):
        request = Request(parse(formula), data, {"person_time": person_time})
        return cls._read(request, Reading("numbers"), tabulate)

    def fit(self):
        return TotalsResults(self, self._data, ())


class TotalsResults(Estimates):
    def _index(self):
        return self._data.layout.exposure.values

    def _is_ratio(self):
        return False

    def _values(self):
        return self._data.table.events.sum(axis=1)

    def _errors(self):
        return np.sqrt(self._values())

    def _limits(self, alpha, method):
        return np.column_stack(stats.norm.interval(1 - alpha, self._values(), self._errors()))

    def _find(self, alpha, method, detail):
        rows = Rows(self._index(), None, Intervals.of(self.summary_frame(alpha)))
        methods = Methods(approach="counting", interval="normal")
        return Findings(
            "groups", self._question(), Quantity("toll", "toll", "Toll"), methods, alpha, rows
        )


@pytest.fixture
def res():
    df = st.datasets.load_heart_disease()
    return Totals.from_formula("cases ~ energy_intake | age", df, "person_years").fit()


def test_it_has_every_report(res):
    assert isinstance(res, st.Results)
    assert "28.0 (17.6, 38.4)" in res.summary(digits=1).as_text()
    assert "28.0 (17.6, 38.4)" in st.results_table(res, digits=1).as_latex()
    assert "28.0 (95% CI 17.6 to 38.4)" in res.describe(digits=1)
    assert "Toll" in res.plot().get_xlabel()
