"""Making models, and importing them. What holds for every model is in tests/laws."""

import subprocess
import sys

import pytest

import strattables as st


@pytest.mark.parametrize("model", [st.StratifiedRates, st.DirectStandardization])
def test_a_model_without_a_table_form_points_to_from_formula(model):
    with pytest.raises(TypeError, match="from_formula"):
        model([[1, 2], [3, 4]])


def test_importing_loads_nothing_slow():
    slow = "('scipy.stats', 'scipy.optimize', 'statsmodels', 'matplotlib', 'narwhals')"
    code = f"import sys, strattables; print([name for name in {slow} if name in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
