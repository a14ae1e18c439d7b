"""Workers that are copies of this process: they need no imports and no data, and share no lock."""

import gc
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from typing import Any

from .garbage import collector_paused

_MOST_WORKERS = 128  # each takes four of the 1,024 files that a process may usually open

_chores: ContextVar[deque[Callable[[], Any]] | None] = ContextVar("chores", default=None)
_tasks: Sequence[Callable[[], Any]] = ()  # in a worker


@contextmanager
def forking() -> Iterator[None]:
    """Only for a program of our own: another's threads may hold locks that a copy would inherit."""
    bytes(30 * 2**20)  # once it has freed such a block, glibc keeps smaller ones for reuse
    token = _chores.set(
        deque() if sys.platform == "linux" and hasattr(os, "memfd_create") else None
    )
    try:
        yield
    finally:
        _chores.reset(token)


def can_fork() -> bool:
    return _chores.get() is not None


def meanwhile(*chores: Callable[[], Any]) -> None:
    """Preparations that nothing depends on, for the time that is spent waiting for workers."""
    if (waiting := _chores.get()) is not None:
        waiting += chores


def forked(tasks: Sequence[Callable[[], Any]], n_workers: int) -> Iterator[Any]:
    """Yield the tasks' results in order, and repeat their warnings here.

    A result comes back in a file in memory, since a pipe would wake both sides for every 64 kB.
    """
    n_workers = min(n_workers, len(tasks), _MOST_WORKERS)
    with ExitStack() as stack:
        files = [os.memfd_create("result") for _ in range(min(len(tasks), 16 + 2 * n_workers))]
        for file in files:
            stack.callback(os.close, file)
        pool = stack.enter_context(_workers(tasks, n_workers))
        pending: deque[Future[Any]] = deque()
        for i in range(len(tasks)):
            if len(pending) == len(files):
                yield _read(pending.popleft())
            with warnings.catch_warnings():
                # The only other thread is the progress bar's, which workers do not use.
                warnings.filterwarnings("ignore", ".*multi-threaded", DeprecationWarning)
                pending.append(pool.submit(_run, i, files[i % len(files)]))
        while pending:
            yield _read(pending.popleft())


@contextmanager
def _workers(tasks: Sequence[Callable[[], Any]], count: int) -> Iterator[ProcessPoolExecutor]:
    others, context = set(multiprocessing.active_children()), multiprocessing.get_context("fork")
    with ProcessPoolExecutor(count, context, _start, (tasks,)) as pool:
        try:
            yield pool
        except BrokenExecutor as error:
            raise ChildProcessError(
                "A worker was killed, perhaps for want of memory. Lower --jobs or --memory."
            ) from error
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.kill()
            raise


def _start(tasks: Sequence[Callable[[], Any]]) -> None:
    global _tasks
    _tasks = tasks
    _chores.set(None)
    gc.freeze()  # or the collector would touch, and so copy, every object
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(
        target=_end_with, args=(multiprocessing.parent_process(),), daemon=True
    ).start()


def _end_with(parent: Any) -> None:
    parent.join()
    os.kill(os.getpid(), signal.SIGKILL)


def _run(task: int, file: int) -> Any:
    with warnings.catch_warnings(record=True) as caught:
        outcome = _tasks[task](), [warning.message for warning in caught]
    try:
        with open(file, "wb", closefd=False) as stream:
            stream.seek(0)
            pickle.dump(outcome, stream, protocol=5)
    except OSError:  # under a limit on the size of files
        return outcome
    return file


def _read(future: Future[Any]) -> Any:
    while (chores := _chores.get()) and not future.done():
        # What is wrong with a chore will show when its work is needed.
        with (
            collector_paused(for_good=True),
            warnings.catch_warnings(action="ignore"),
            suppress(Exception),
        ):
            chores.popleft()()
    if isinstance(outcome := future.result(), int):
        with open(outcome, "rb", closefd=False) as stream:
            stream.seek(0)
            outcome = pickle.load(stream)
    for message in outcome[1]:
        warnings.warn(message, stacklevel=2)
    return outcome[0]
