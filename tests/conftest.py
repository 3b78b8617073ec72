import matplotlib
import matplotlib.pyplot as plt
import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
matplotlib.use("Agg")


def pytest_addoption(parser):
    parser.addoption(
        "--laws",
        choices=["models", "cases", "all"],
        default="models",
        help="how much of the register each law runs over; see tests/laws/conftest.py",
    )


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")
