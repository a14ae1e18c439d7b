"""Small checks of arguments and sizes, and the wording of their errors."""

from collections.abc import Collection, Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .memory import available_memory

Array = NDArray[Any]

MAX_REGIONS = 20_000


def listing(items: Iterable[Any], most: int = 8) -> str:
    """Join items for a message, cut after `most`."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {listing(map(repr, choices), 20)}; got {value!r}.")


def check_number(
    name: str, value: Any, low: float = 0, high: float = np.inf, *, allow_low: bool = False
) -> float:
    """Return a finite number above `low` and at most `high`."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    number = float(value) if isinstance(value, Real) else np.nan
    if not (
        np.isfinite(number) and number <= high and (number > low or (allow_low and number == low))
    ):
        bound = f"at least {low:g}" if allow_low else f"above {low:g}"
        bound += f" and at most {high:g}" if np.isfinite(high) else ""
        raise ValueError(f"{name} must be a number {bound}; got {value!r}.")
    return number


def check_count(name: str, value: Any, least: int) -> int:
    if not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}; got {value!r}.")
    return int(value)


def check_symmetric(name: str, matrix: Array) -> None:
    """Refuse a matrix whose triangles differ by more than single-precision rounding."""
    rows = max(1, 2**18 // len(matrix))
    for start in range(0, len(matrix), rows):
        upper, lower = matrix[start : start + rows, start:], matrix[start:, start : start + rows].T
        if (upper == lower).all():
            continue
        with np.errstate(invalid="ignore"):
            wrong = np.abs(upper - lower) > 1e-6 * np.abs(upper) + 1e-9 * np.abs(upper).max()
        wrong |= np.isfinite(upper) != np.isfinite(lower)
        if wrong.any():
            i, j = np.argwhere(wrong)[0] + start
            raise ValueError(
                f"{name} is not symmetric: [{i}, {j}] is {matrix[i, j]:g} but [{j}, {i}] is "
                f"{matrix[j, i]:g}. Average it with its transpose if that is what you mean."
            )


def check_region_count(n_regions: int, source: str) -> None:
    if not 2 <= n_regions <= MAX_REGIONS:
        raise ValueError(
            f"{source} has {n_regions:,} regions; from 2 to {MAX_REGIONS:,} are supported. "
            "Use region averages, with time in rows and regions in columns."
        )


def check_memory(n_bytes: float, work: str) -> None:
    """Refuse, before allocating, work that cannot fit."""
    if n_bytes > 2**26 and n_bytes > (free := available_memory()):
        raise ValueError(
            f"{work} needs about {n_bytes / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is "
            "available. Use fewer regions or subjects, or a larger machine."
        )
