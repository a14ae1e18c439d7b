"""Clocks, memory gauges and the BLAS floor."""

import os
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from scipy.linalg import lapack
from threadpoolctl import threadpool_limits

from jeek_connectome.utils.checks import Array

# What was measured; our values; what they are compared with; its values.
Rows = Iterator[tuple[str, Any, str, Any]]
THREADS = sorted({1, psutil.cpu_count() or 1})


def clock(work: Callable[[], Any], repeats: int) -> Array:
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - start)
    return np.array(seconds)


def best_threads(work: Callable[[], Any], repeats: int) -> Array:
    """The times with one BLAS thread or with all, whichever is faster."""
    runs = []
    for count in THREADS:
        with threadpool_limits(count):
            runs.append(clock(work, repeats))
    return min(runs, key=lambda seconds: float(np.median(seconds)))


def beside_floor(
    groups: list[Array], works: Iterable[Callable[[], Any]], repeats: int
) -> list[Array]:
    """The times of the floor, then of each work, taken in turns so that a drift hits all alike.

    The floor is one product and one Cholesky inverse per group, on series already stacked and
    centred, each at its best thread setting.
    """
    matrices = [x.T @ x + len(x) * np.eye(x.shape[1]) for x in groups]

    def products() -> None:
        for x in groups:
            x.T @ x

    def inverses() -> None:
        for matrix in matrices:
            factor = lapack.dpotrf(matrix.T, lower=True, clean=False)[0]
            lapack.dpotri(factor, lower=True, overwrite_c=True)

    def timed(work: Callable[[], Any], threads: int | None) -> float:
        time.sleep(0.15)  # the last call's BLAS threads spin for a moment
        with threadpool_limits(threads):
            return clock(work, 1)[0]

    turns: list[tuple[Callable[[], Any], int | None]]
    turns = [(part, count) for part in (products, inverses) for count in THREADS]
    seconds = np.array(
        [[timed(*turn) for turn in turns + [(w, None) for w in works]] for _ in range(repeats)]
    ).T
    first, second = (
        part[np.median(part, axis=1).argmin()] for part in np.split(seconds[: len(turns)], 2)
    )
    return [first + second, *seconds[len(turns) :]]


def traced(work: Callable[[], Any]) -> tuple[float, int]:
    """The seconds, and the peak of the bytes allocated on the way."""
    tracemalloc.start()
    seconds = clock(work, 1)[0]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak


def in_new_process(*arguments: Any, cwd: Path | None = None) -> tuple[float, float]:
    """The seconds of a new Python process, and its peak gigabytes, sampled every 250 ms.

    Memory is that of the process and its children together, without mapped files. Pages that
    forks share count once for each, so it is an upper bound.
    """
    # An installed package has its bytecode.
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    command = [sys.executable, "-W", "ignore", *map(str, arguments)]
    start, peak = time.perf_counter(), 0
    process = psutil.Popen(command, stdout=subprocess.DEVNULL, cwd=cwd, env=environment)
    with ThreadPoolExecutor(1) as waiter:
        ending = waiter.submit(lambda: (process.communicate(), time.perf_counter()))
        while wait([ending], 0.25).not_done:
            with suppress(psutil.NoSuchProcess):
                used = [
                    member.memory_info() for member in (process, *process.children(recursive=True))
                ]
                peak = max(peak, sum(memory.rss - getattr(memory, "shared", 0) for memory in used))
    if process.returncode:
        raise RuntimeError(f"{arguments} failed")
    return ending.result()[1] - start, peak / 1e9


def processor_seconds() -> Array:
    """The machine's busy time so far, and the time that its host has given to others."""
    times = psutil.cpu_times()
    return np.array([times.user + times.system, getattr(times, "steal", 0)])
