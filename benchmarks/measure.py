"""Timing, peak memory, and running a peer in R."""

from __future__ import annotations

import shutil
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

Job = Callable[[], Any]


def best_times(*jobs: Job, budget: float = 2.0) -> list[float]:
    """Return each job's least time. They take turns, so a busy spell slows all alike."""
    best, deadline, rounds = [float("inf")] * len(jobs), time.perf_counter() + budget, 0
    while rounds < 3 or time.perf_counter() < deadline:
        for index, job in enumerate(jobs):
            for _ in range(3 if best[index] < 0.05 else 1):
                start = time.perf_counter()
                job()
                best[index] = min(best[index], time.perf_counter() - start)
        rounds += 1
    return best


def peak_megabytes(job: Job) -> float:
    """Return the most that Python and NumPy held at once for the job, beyond its input."""
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def in_new_process(code: str) -> tuple[str, float]:
    """Run Python code; return what it printed, and the process's peak resident megabytes."""
    # getrusage would also count the memory that this process had when it started the other.
    peak = "print([x.split()[1] for x in open('/proc/self/status') if 'VmHWM' in x][0])"
    script = code + "\n" + (peak if sys.platform == "linux" else "print('nan')")
    *output, kilobytes = subprocess.check_output(
        [sys.executable, "-c", script], text=True
    ).splitlines()
    return "\n".join(output), float(kilobytes) * 1024 / 1e6


def in_r(frame: pd.DataFrame, setup: str, job: str) -> tuple[list[float], float, float] | None:
    """Return what `job` gives for the frame `d`, its least time and its peak megabytes."""
    if not shutil.which("Rscript"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(Path(folder, "d.csv"), index=False)
        script = f"""
            d <- read.csv("d.csv"); {setup}; run <- function() {{ {job} }}
            before <- sum(gc(reset = TRUE)[, 2]); figures <- run(); peak <- sum(gc()[, 6]) - before
            cat(format(c(figures, min(replicate(3, system.time(run())[[3]])), peak), digits = 15))
        """
        Path(folder, "job.R").write_text(script)
        output = subprocess.check_output(["Rscript", "job.R"], cwd=folder, text=True)
    *figures, seconds, megabytes = map(float, output.split())
    return figures, seconds, megabytes


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{seconds * 1e3:.3g} ms"


def print_row(*cells: object) -> None:
    """Print a row of a Markdown table."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(*cells: str) -> None:
    print_row(*cells)
    print_row(*["---"] * len(cells))
