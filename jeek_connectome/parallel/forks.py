"""Workers that are copies of this process: they need no imports and no data, and share no lock."""

import gc
import multiprocessing
import os
import pickle
import signal
import socket
import sys
import threading
import traceback
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from queue import SimpleQueue
from typing import Any

from ..utils.interrupts import uninterrupted

PLATFORM_FORKS = sys.platform == "linux"  # macOS's system libraries are not safe in a copy
_MOST_WORKERS = 128  # each takes some of the 1,024 files that a process may usually open

_is_allowed = ContextVar("forking", default=False)
_chores: deque[Callable[[], Any]] = deque()


@contextmanager
def forking() -> Iterator[None]:
    """Only for a program of our own: another's threads may hold locks that a copy would inherit."""
    token = _is_allowed.set(PLATFORM_FORKS)
    try:
        yield
    finally:
        _is_allowed.reset(token)
        for worker in multiprocessing.active_children():  # of a loop that an error cut short
            worker.kill()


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
    """Yield the tasks' results in order. Only so many wait in memory at once.

    Each worker has a channel of its own, which closes if it dies. Those of Python's process pool
    share one, on which the program would wait for ever for the rest of a dead worker's result.
    """
    n_workers = min(n_workers, len(tasks), _MOST_WORKERS)
    idle: SimpleQueue[socket.socket] = SimpleQueue()
    # The workers are killed first, which frees the threads that wait for them.
    with ThreadPoolExecutor(n_workers) as waiters, ExitStack() as workers:
        for _ in range(n_workers):
            with uninterrupted():
                idle.put(workers.enter_context(_worker(tasks)))
        pending: deque[Future[Any]] = deque()
        for task in range(len(tasks)):
            if len(pending) == 16 + 2 * n_workers:
                yield _result(pending.popleft())
            pending.append(waiters.submit(_ask, idle, task))
        while pending:
            yield _result(pending.popleft())


def _ask(idle: SimpleQueue[socket.socket], task: int) -> Any:
    channel = idle.get()
    try:
        _send(channel, task)
        result, error = _receive(channel)
    except (EOFError, OSError, pickle.UnpicklingError) as cause:
        raise ChildProcessError(
            "A worker was killed, perhaps for want of memory. Lower `n_jobs` or `memory`."
        ) from cause
    finally:
        idle.put(channel)
    if error:
        raise error
    return result


@contextmanager
def _worker(tasks: Sequence[Callable[[], Any]]) -> Iterator[socket.socket]:
    ours, theirs = socket.socketpair()
    process = multiprocessing.get_context("fork").Process(target=_serve, args=(tasks, theirs))
    with ours:
        with theirs, warnings.catch_warnings():
            # The only other thread is the progress bar's, which workers do not use.
            warnings.filterwarnings("ignore", ".*multi-threaded", DeprecationWarning)
            process.start()
        try:
            yield ours
        except BaseException:  # it may be writing files that are about to be removed
            process.kill()
            process.join()
            raise
        process.kill()  # it is idle, so nothing need wait while it frees its memory


def _serve(tasks: Sequence[Callable[[], Any]], channel: socket.socket) -> None:
    _is_allowed.set(False)
    gc.freeze()  # or the collector would touch, and so copy, every object
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(
        target=_end_with, args=(multiprocessing.parent_process(),), daemon=True
    ).start()
    while True:
        _send(channel, _outcome(tasks[_receive(channel)]))


def _outcome(task: Callable[[], Any]) -> tuple[Any, Exception | None]:
    try:
        return task(), None
    except Exception as error:
        error.add_note(f"In a worker:\n{traceback.format_exc()}")  # a pickle has no traceback
        return None, error


def _end_with(parent: Any) -> None:
    parent.join()
    os.kill(os.getpid(), signal.SIGKILL)


def _send(channel: socket.socket, value: Any) -> None:
    with channel.makefile("wb") as stream:
        pickle.dump(value, stream, protocol=5)  # which writes arrays without copying them first


def _receive(channel: socket.socket) -> Any:
    with channel.makefile("rb") as stream:
        return pickle.load(stream)
