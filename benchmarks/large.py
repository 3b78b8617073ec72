"""The largest jobs, each in a process of its own so that all its memory is counted."""

from __future__ import annotations

import tempfile
import time
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from strattables import SampleDesign, StratifiedTable

from .measure import duration, in_new_process, peak_megabytes, print_header, print_row

SETUP = "import time, numpy as np, pandas as pd, strattables as st; rng = np.random.default_rng(0)"
EXACT = "res.conf_int(method='exact'); answer = res.test_null('exact').pvalue"
JOBS = {
    "100,000 subjects of 8 x 5, three generalized tests": (
        "s, x = np.divmod(np.arange(800_000), 8); y = rng.integers(5, size=len(s))",
        "answer = len(str(st.GeneralizedCMH.from_formula('y ~ x | s').fit().summary()))",
    ),
    "a million matched sets, exact inference": (
        "s = np.arange(3_000_000) // 3; y = np.tile([1, 0, 0], 10**6);"
        "x = rng.integers(2, size=len(s))",
        f"res = st.StratifiedTable.from_formula('y ~ x | s').fit(method='cmle'); {EXACT}",
    ),
    "100 strata of 10,000 a side, exact inference": (
        "a, c = rng.binomial(10_000, [[0.31], [0.3]], (2, 100));"
        "x = np.array([[a, 10_000 - a], [c, 10_000 - c]])",
        f"res = st.StratifiedTable(x).fit(method='cmle'); {EXACT}",
    ),
    "3,000 areas by 18 ages, gamma intervals": (
        "area, age = np.divmod(np.arange(54_000), 18); y = rng.poisson(3, 54_000); t = y + 1e3",
        "model = st.DirectStandardization.from_formula('y ~ area | age', person_time='t');"
        "answer = model.fit().conf_int().size",
    ),
    "300,000 weighted rows in 3,000 groups, standardized and compared": (
        "area, age, y = (rng.integers(k, size=300_000) for k in (3000, 2, 2));"
        "design = st.SampleDesign(weights=rng.uniform(1, 5, 300_000))",
        "res = st.DirectStandardization.from_formula('y ~ area | age', design=design).fit();"
        "answer = res.summary_frame().size + res.compare().summary_frame().size",
    ),
    "3,000 SMRs by 18 ages, in 50 clusters": (
        "area, age, y, psu = (rng.integers(k, size=300_000) for k in (3000, 18, 2, 50));"
        "design = st.SampleDesign(cluster=psu)",
        "model = st.IndirectStandardization.from_formula('y ~ area | age', design=design);"
        "answer = model.fit().summary_frame().size",
    ),
    "weighted curves of 300,000 subjects in 5 strata, with bands": (
        "s, x, y = (rng.integers(k, size=300_000) for k in (5, 2, 2)); t = rng.random(300_000);"
        "design = st.SampleDesign(weights=rng.uniform(1, 5, 300_000))",
        "model = st.SurvivalStandardization.from_formula('y ~ x | s', time='t', design=design);"
        "answer = len(model.fit(0.5).curve_frame())",
    ),
    "a thousand million pairs, summary and exact limits": (
        "pairs = np.array([[4, 2], [1, 3]]) * 10**8",
        "res = st.StratifiedTable.from_pairs(pairs).fit(); str(res.summary());"
        "answer = res.conf_int(method='exact').size",
    ),
    **{
        f"50,000 subjects by 12 periods, {method}": (
            "from benchmarks.simulation.over_time import FORMULA, visits;"
            "d = visits(rng, 50_000, 12, 'risk')",
            "model = st.LongitudinalStandardization.from_formula(FORMULA, d, subject='id', "
            f"period='t'); answer = len(str(model.fit({method!r}).summary()))",
        )
        for method in ("g_formula", "ipw", "g_estimation")
    },
}


def run(name: str, setup: str, job: str) -> float:
    """Print the job's row and return its `answer`."""
    timed = f"start = time.perf_counter()\n{job}\nprint(answer, time.perf_counter() - start)"
    output, megabytes = in_new_process(f"{SETUP}\n{setup}\n{timed}")
    answer, seconds = map(float, output.split()[-2:])
    print_row(name, duration(seconds), f"{megabytes:.0f}", "met" if megabytes < 1000 else "MISSED")
    return answer


def parquet() -> None:
    name = "100 million rows of Parquet through DuckDB"
    if not find_spec("duckdb"):
        print_row(name, "SKIPPED: duckdb is not installed", "", "")
        return
    import duckdb

    duckdb.execute("SET enable_progress_bar = false")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "rows.parquet").as_posix()
        duckdb.sql("""
            SELECT (hash(range) % 1000)::INT AS s, (hash(range, 1) // 7 % 2)::INT AS x,
                   (hash(range * 31 + 7) // 1000 % 10 < 3 + x)::INT AS y FROM range(100000000)
        """).write_parquet(path)
        answer = run(
            name,
            f"import duckdb; rows = duckdb.read_parquet({path!r})",
            "res = st.StratifiedTable.from_formula('y ~ x | s', rows).fit(); str(res.summary());"
            "answer = res.params.item()",
        )
        counts = duckdb.read_parquet(path).aggregate("s, x, y, count(*) AS n").order("s, x, y")
        tables = np.reshape(counts.fetchnumpy()["n"], (-1, 2, 2))
    assert_allclose(answer, StratifiedTable(list(tables)).fit().params, rtol=1e-10)


def replicates() -> None:
    """The input alone is 1.3 GB, so here the memory is what the job takes beyond it."""
    rng, rows = np.random.default_rng(0), 1_000_000
    weights, cluster = rng.uniform(1, 5, rows), rng.integers(160, size=rows)
    columns = {f"r{left}": weights * (cluster != left) * 160 / 159 for left in range(160)}
    design = SampleDesign(weights="w", replicates=list(columns), scale=159 / 160)
    columns |= {
        name: rng.integers(size, size=rows) for name, size in zip("yxs", (2, 2, 10), strict=True)
    }
    frame = pd.DataFrame(columns | {"w": weights}, copy=False)

    def job() -> None:
        StratifiedTable.from_formula("y ~ x | s", frame, design=design).fit().summary()

    peak, start = peak_megabytes(job), time.perf_counter()
    job()
    print()
    print_header("job", "time", "peak MB beyond the input", "under 500 MB")
    name = "a million rows with 160 replicate weights"
    print_row(
        name,
        duration(time.perf_counter() - start),
        f"{peak:.0f}",
        "met" if peak < 500 else "MISSED",
    )


def billion() -> None:
    """Rows that DuckDB makes as it goes, so that no disk is needed."""
    rows = (
        "import duckdb; duckdb.execute('SET enable_progress_bar = false'); rows = duckdb.sql("
        "'SELECT (range % 100)::INT AS s, (range // 100 % 2)::INT AS x, "
        "(range // 200 % 10 < 3 + x)::INT AS y, (range // 2000 % 5)::INT AS g, "
        "(range % 9000 // 90)::INT AS site, 1 + range // 1000000 % 7 AS w "
        "FROM range(1000000000)')"
    )
    design = "design=st.SampleDesign(weights='w', cluster='site')"
    print_header("job", "time", "peak MB of the process", "under 1 GB")
    for name, keyword in {"": "", ", with `by=`": "by='g'", ", with a design": design}.items():
        job = f"res = st.StratifiedTable.from_formula('y ~ x | s', rows, {keyword}).fit();"
        answer = run(
            f"1e9 rows through DuckDB{name}",
            rows,
            job + "answer = res.summary_frame()['estimate'].iloc[0]",
        )
        assert_allclose(answer, 4 / 6 / (3 / 7), rtol=1e-9)


def main() -> None:
    print_header("job", "time", "peak MB of the process", "under 1 GB")
    for name, (setup, job) in JOBS.items():
        run(name, setup, job)
    parquet()
    replicates()
