"""What many tests share: tables in short notation, random data and published precision."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from strattables import StratifiedRates, StratifiedTable

G = "10,20,5,30 8,12,6,25"
POSTPARTUM = "19,0,14,4 25,1,15,11 19,1,15,5 25,1,12,14 24,1,17,6 20,6,12,10 20,1,16,3 18,4,8,8"


def cells(text):
    """Read "a,b,c,d a,b,c,d" as K x 4 counts."""
    return np.array([[float(x) for x in table.split(",")] for table in text.split()])


def table(counts):
    """Return the model of K x 4 counts, or of text that `cells` reads."""
    counts = cells(counts) if isinstance(counts, str) else np.asarray(counts)
    return StratifiedTable(list(counts.reshape(-1, 2, 2)))


def trial(treated, control):
    """Return the model of two arms, each written "x/n x/n"."""
    (a, n1), (c, n0) = (cells(arm.replace("/", ",")).T for arm in (treated, control))
    return table(np.column_stack([a, n1 - a, c, n0 - c]))


def rates(counts):
    """Return the model of K x 4 figures: exposed events and time, unexposed events and time."""
    a, t1, c, t0 = np.asarray(counts, dtype=float).T
    frame = pd.DataFrame(
        {"y": [*a, *c], "t": [*t1, *t0], "x": np.repeat([1, 0], len(a)), "s": [*range(len(a))] * 2}
    )
    return StratifiedRates.from_formula("y ~ x | s", frame, person_time="t")


def random_cells(seed, strata=5, low=1, high=30):
    return np.random.default_rng(seed).integers(low, high, (strata, 4))


def random_rows(seed, n=400, levels=2, strata=4):
    """Return subjects with an outcome of every kind, confounded by stratum `s`."""
    rng = np.random.default_rng(seed)
    s = rng.integers(strata, size=n)
    x = rng.binomial(levels - 1, 0.3 + 0.4 * s / strata)
    risk = 0.2 + 0.2 * x / levels + 0.3 * s / strata
    time = rng.integers(1, 30, n) / 2
    return pd.DataFrame(
        {
            "y": rng.binomial(1, risk),
            "x": x,
            "s": s,
            "u": rng.integers(2, size=n),
            "grade": rng.binomial(3, risk),
            "value": rng.normal(10 * risk, 2).round(2),
            "count": rng.poisson(risk * time),
            "time": time,
            "age": rng.integers(20, 80, n),
            "w": rng.integers(1, 4, n),
        }
    )


def figures(res, method=None, alpha=0.05, row=0):
    """Return one row's estimate, lower limit and upper limit."""
    return [res.params.iloc[row], *res.conf_int(alpha, method).iloc[row]]


def printed(text, units=0.5):
    """Match published figures, separated by spaces, to `units` of the last digit of each."""
    matchers = [
        pytest.approx(float(x), rel=0, abs=units * 10.0 ** Decimal(x).as_tuple().exponent)
        for x in text.split()
    ]
    return matchers if len(matchers) > 1 else matchers[0]


def close(expected, rel=1e-10):
    """Match to a relative tolerance, with no absolute one to hide a tiny number."""
    return pytest.approx(np.asarray(expected, dtype=float), rel=rel, abs=0, nan_ok=True)


def jacobian(function, point, step=1e-5):
    """Differentiate by central differences; the last axis runs over the coordinates."""
    point = np.asarray(point, dtype=float)
    shifts = step * np.eye(point.size).reshape(-1, *point.shape)
    slopes = [np.subtract(function(point + h), function(point - h)) / (2 * step) for h in shifts]
    return np.stack(slopes, axis=-1)
