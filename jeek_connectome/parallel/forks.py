"""Workers that are copies of this process: they need no imports and no data, and share no lock."""

import gc
import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

PLATFORM_FORKS = sys.platform == "linux"  # macOS's system libraries are not safe in a copy
_MOST_WORKERS = 128  # each takes some of the 1,024 files that a process may usually open

_is_allowed = ContextVar("forking", default=False)
_tasks: Sequence[Callable[[], Any]] = ()  # in a worker
_chores: deque[Callable[[], Any]] = deque()


@contextmanager
def forking() -> Iterator[None]:
    """Only for a program of our own: another's threads may hold locks that a copy would inherit."""
    token = _is_allowed.set(PLATFORM_FORKS)
    try:
        yield
    finally:
        _is_allowed.reset(token)


def can_fork() -> bool:
    return _is_allowed.get()


@contextmanager
def loading() -> Iterator[None]:
    """What is imported stays, so the garbage collector need search it neither now nor later."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def meanwhile(*chores: Callable[[], Any]) -> None:
    """Do these while waiting for workers, if there is ever a wait. Nothing may depend on them."""
    _chores.extend(chores * can_fork())


def _result(future: Future[Any]) -> Any:
    while _chores and not future.done():
        with loading():
            _chores.popleft()()
    return future.result()


def forked(tasks: Sequence[Callable[[], Any]], n_workers: int) -> Iterator[Any]:
    """Yield the tasks' results in order. Only so many wait in memory at once."""
    n_workers = min(n_workers, len(tasks), _MOST_WORKERS)
    with _workers(tasks, n_workers) as pool:
        pending: deque[Future[Any]] = deque()
        for i in range(len(tasks)):
            if len(pending) == 16 + 2 * n_workers:
                yield _result(pending.popleft())
            with warnings.catch_warnings():
                # The only other thread is the progress bar's, which workers do not use.
                warnings.filterwarnings("ignore", ".*multi-threaded", DeprecationWarning)
                pending.append(pool.submit(_run, i))
        while pending:
            yield _result(pending.popleft())


@contextmanager
def _workers(tasks: Sequence[Callable[[], Any]], count: int) -> Iterator[ProcessPoolExecutor]:
    others, context = set(multiprocessing.active_children()), multiprocessing.get_context("fork")
    with ProcessPoolExecutor(count, context, _start, (tasks,)) as pool:
        try:
            yield pool
        except BrokenExecutor as error:
            raise ChildProcessError(
                "A worker was killed, perhaps for want of memory. Lower `n_jobs` or `memory`."
            ) from error
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.kill()
            raise


def _start(tasks: Sequence[Callable[[], Any]]) -> None:
    global _tasks
    _tasks = tasks
    _is_allowed.set(False)
    gc.freeze()  # or the collector would touch, and so copy, every object
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(
        target=_end_with, args=(multiprocessing.parent_process(),), daemon=True
    ).start()


def _end_with(parent: Any) -> None:
    parent.join()
    os.kill(os.getpid(), signal.SIGKILL)


def _run(task: int) -> Any:
    return _tasks[task]()
