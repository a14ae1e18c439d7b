"""Keep BLAS threads from fighting ours, and leave the user's settings as they were."""

import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from itertools import repeat
from typing import Any

import numpy as np
from scipy.linalg import blas  # which the controller can find only once it is loaded
from threadpoolctl import ThreadpoolController

from ..utils.checks import Array

# From this matrix size on, a BLAS call is long enough for its own threads to pay.
_LARGE_MATRIX = 1000

_lock = threading.Lock()
_holders = 0
_users_limits: list[int] = []


@cache
def _libraries() -> tuple[list[Any], list[Any]]:
    """The BLAS libraries whose limit holds for one thread, and those whose limit holds for all."""
    found = ThreadpoolController().select(user_api="blas").lib_controllers
    local = [
        x for x in found if x.internal_api == "mkl" or getattr(x, "threading_layer", "") == "openmp"
    ]
    return local, [library for library in found if library not in local]


def _set(libraries: list[Any], limits: Iterable[int]) -> list[int]:
    """Set the limits, and return the earlier ones."""
    earlier = [library.num_threads for library in libraries]
    for library, old, new in zip(libraries, earlier, limits, strict=False):
        if new != old:
            library.set_num_threads(new)
            # OpenBLAS would heed only this thread from now on, and another may have to restore it.
            if hasattr(library, "clear_controlling_thread"):
                library.clear_controlling_thread()
    return earlier


@contextmanager
def blas_threads(size: int = 0) -> Iterator[None]:
    """Use one BLAS thread unless the matrices are large.

    NumPy and SciPy each bring a BLAS whose idle threads spin, and slow the other's short calls.
    A process-wide limit is restored by the last thread to leave.
    """
    global _holders, _users_limits
    if size >= _LARGE_MATRIX:
        yield
        return
    local, shared = _libraries()
    with _lock:
        if not _holders:
            _users_limits = _set(shared, repeat(1))
        _holders += 1
    own_limits = _set(local, repeat(1))
    try:
        yield
    finally:
        _set(local, own_limits)
        with _lock:
            _holders -= 1
            if not _holders:
                _set(shared, _users_limits)


def new_array(*shape: int) -> Array:
    """Zeros. The first write to new memory is slow, so BLAS's threads share it if there is much."""
    array = np.zeros(shape)
    if array.size >= 2**22:
        # BLAS counts in 32 bits.
        for part in np.array_split(array.reshape(-1), 1 + array.size // 2**30):
            blas.dscal(0.0, part)
    return array
