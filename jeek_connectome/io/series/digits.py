"""Parse lines of numbers, quickly if all have as many decimals, as programs write them."""

import re
from contextlib import suppress

import numpy as np

from ...utils.checks import Array


def parse_lines(lines: list[str], delimiter: str | None) -> Array:
    """What `numpy.loadtxt` gives, or its ValueError."""
    with suppress(ValueError):
        if (values := _as_integers("\n".join(lines), delimiter)) is not None:
            return values
    return np.loadtxt(lines, delimiter=delimiter, comments=None, ndmin=2)


def _as_integers(text: str, delimiter: str | None) -> Array | None:
    """Integers parse several times faster, and one division rounds as parsing would."""
    if not (first := re.search(r"\.(\d{1,12})", text[:200])) or any(x in text for x in "eEnN"):
        return None
    n_decimals, data = len(first[1]), text.encode("ascii") + b"\n" * 13
    characters = np.frombuffer(data, np.uint8)
    points, is_digit = np.flatnonzero(characters == ord(".")), characters - ord("0") < 10
    if is_digit[n_decimals + 1 :].take(points).any():
        return None
    if not all(is_digit[i:].take(points).all() for i in range(1, n_decimals + 1)):
        return None
    if (characters[n_decimals + 1 :].take(points) == ord(".")).any():
        return None
    bare = data.replace(b".", b"").decode().split("\n")
    whole = np.loadtxt(bare, np.int64, delimiter=delimiter, comments=None, ndmin=2)
    is_exact = whole.size == len(points) and -(2**53) < whole.min() <= whole.max() < 2**53
    return whole / 10.0**n_decimals if is_exact else None
