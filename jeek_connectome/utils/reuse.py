"""Let models that are fitted side by side share the steps that they have in common."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np

Result = TypeVar("Result")

_results: ContextVar[dict[Any, Any] | None] = ContextVar("results", default=None)


@contextmanager
def reusing() -> Iterator[None]:
    """Inside, and in this thread alone, `reused` computes once for each key."""
    token = _results.set({})
    try:
        yield
    finally:
        _results.reset(token)


def reused(key: tuple[Any, ...], compute: Callable[[], Result]) -> Result:
    """`key` holds all that the result depends on; its arrays count by their content."""
    if (results := _results.get()) is None:
        return compute()
    if (frozen := _hashable(key)) not in results:
        results[frozen] = compute()
    return results[frozen]


def _hashable(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.shape, value.dtype.str, value.tobytes()
    return tuple(map(_hashable, value)) if isinstance(value, tuple | list) else value
