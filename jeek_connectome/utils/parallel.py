"""Spread work through joblib, and keep BLAS threads from fighting."""

import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS before the controller looks for it)
from joblib import Parallel, delayed, effective_n_jobs, parallel_config
from joblib.parallel import get_active_backend
from threadpoolctl import ThreadpoolController
from tqdm.auto import tqdm

Item = TypeVar("Item")
Result = TypeVar("Result")

# From this matrix size on, a BLAS call is long enough for its own threads to pay.
_LARGE_MATRIX = 1000

_controller = cache(ThreadpoolController)
_lock = threading.Lock()
_limits = ExitStack()
_holders = 0


@contextmanager
def blas_threads(size: int = 0) -> Iterator[None]:
    """Use one BLAS thread unless the matrices are large.

    NumPy and SciPy each bring a BLAS whose idle threads spin, and slow the other's short
    calls. The limit is process-wide, so only the last holder restores the user's setting.
    """
    global _holders
    if size >= _LARGE_MATRIX:
        yield
        return
    with _lock:
        if not _holders:
            _limits.enter_context(_controller().limit(limits=1, user_api="blas"))
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _limits.close()


def parallel_map(
    function: Callable[[Any, Item], Result],
    shared: Any,
    items: Sequence[Item],
    n_jobs: int | None = None,
    progress: str | None = None,
    size: int = 0,
) -> Iterator[Result]:
    """Yield `function(shared, item)` in the order of `items`.

    Threads are the default; `joblib.parallel_config` picks another backend. `size` is that of
    the matrices at work, and `progress` titles a bar that is drawn on terminals only.
    """
    tasks = (partial(_call, function, item, size) for item in items)
    results: Iterator[Result]
    with blas_threads(size):
        if n_jobs == 1 or len(items) < 2 or effective_n_jobs(n_jobs) == 1:
            results = (task(shared) for task in tasks)
        else:
            shared = _send_once(shared)
            run = Parallel(n_jobs=n_jobs, prefer="threads", return_as="generator")
            # Items ride inside the callable: joblib would scatter them as arguments, and
            # scattered data is lost with its worker.
            results = run(delayed(task)(shared) for task in tasks)
        if progress:
            results = iter(tqdm(results, progress, len(items), leave=False, disable=None))
        yield from results


def batches(count: int, size: int) -> list[slice]:
    """Cut `range(count)` into runs whose bounds do not depend on the number of workers."""
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def _call(function: Callable[[Any, Item], Result], item: Item, size: int, shared: Any) -> Result:
    with blas_threads(size):
        return function(shared, item)


def _unchanged(value: Any) -> Any:
    return value


def _send_once(shared: Any) -> Any:
    """On Dask, upload `shared` as a task, which the scheduler can replay if a worker dies."""
    client = getattr(get_active_backend()[0], "client", None)
    if client is None or "distributed" not in sys.modules:
        return shared
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(partial(_unchanged, shared), pure=False)


@contextmanager
def dask_scheduler(address: str, timeout: float = 5) -> Iterator[None]:
    """Send joblib's work to the Dask scheduler at `address`."""
    try:
        from distributed import Client
    except ImportError as error:
        raise ValueError("--scheduler needs Dask: install the package's 'dask' extra.") from error
    try:
        client = Client(address, timeout=timeout)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"No Dask scheduler answered at {address} within {timeout:g} s. Start one with "
            "`dask scheduler`, check the address, or leave out --scheduler to run locally."
        ) from error
    with client, parallel_config(backend="dask", wait_for_workers_timeout=60):
        yield
