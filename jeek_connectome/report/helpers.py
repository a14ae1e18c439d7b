"""Share the drawing of figures with other processes, which start while the study is computed."""

import multiprocessing
import pickle
import signal
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any

from joblib import cpu_count

_helpers: ContextVar[ProcessPoolExecutor | None] = ContextVar("helpers", default=None)


@contextmanager
def figure_helpers(n_jobs: int) -> Iterator[None]:
    """For the command line, whose main module new processes can safely import."""
    count = min(n_jobs if n_jobs > 0 else cpu_count() + 1 + n_jobs, 4) - 1
    if count < 1 or not _is_our_command():
        yield
        return
    pool = ProcessPoolExecutor(
        count, multiprocessing.get_context("spawn"), signal.signal, (signal.SIGINT, signal.SIG_IGN)
    )
    for _ in range(count):
        pool.submit(_warm_up)
    token = _helpers.set(pool)
    try:
        yield
    finally:
        _helpers.reset(token)
        pool.shutdown(wait=False, cancel_futures=True)


def _is_our_command() -> bool:
    """Whether we are the program: a script that calls `main` would be run again by each helper."""
    script = Path(sys.argv[0])
    return script.stem == "jeek-connectome" or script.parts[-2:] == (
        "jeek_connectome",
        "__main__.py",
    )


def _warm_up() -> None:
    from .figures import warm_up

    warm_up()


def share(draw: Callable[[Any, Any], Any], results: Any, tasks: list[Any]) -> list[Any]:
    """`draw(results, task)` for each task: helpers start at the front, and we at the back."""
    if (pool := _helpers.get()) is None:
        return [draw(results, task) for task in tasks]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "results.pickle"
        path.write_bytes(pickle.dumps(results))
        try:
            futures = [pool.submit(_draw_stored, draw, path, task) for task in tasks]
            own = {
                i: draw(results, tasks[i])
                for i in reversed(range(len(tasks)))
                if futures[i].cancel()
            }
            return [own[i] if i in own else future.result() for i, future in enumerate(futures)]
        except BrokenExecutor:
            return [draw(results, task) for task in tasks]


@cache
def _stored(path: Path) -> Any:
    return pickle.loads(path.read_bytes())


def _draw_stored(draw: Callable[[Any, Any], Any], path: Path, task: Any) -> Any:
    return draw(_stored(path), task)
