"""Read a matrix that is written without names, as a triangle or as a vector of its edges."""

import re

import numpy as np

from ...settings import VALUES
from ...utils.checks import Array
from ..tables import is_remark
from .grid import Grid
from .layout import is_count


def read_triangle_or_vector(lines: list[str], kind: str) -> Grid | None:
    """Read one row, one column, or lines that grow or shrink by one number. Else return None."""
    rows = []
    for line in lines:
        text = line.strip(" \t,;")
        if text and not is_remark(line):
            rows.append(re.split(r"[\s,;]+", text))
    if not rows:
        return None
    lengths = [len(cells) for cells in rows]
    is_vector = len(rows) == 1 or set(lengths) == {1}
    growing = list(range(1, len(rows) + 1))
    has_header = len(rows[0]) > 2 and is_count(tuple(rows[0]))
    is_triangle = lengths in (growing, growing[::-1]) and not has_header
    if not (is_vector or is_triangle):
        return None
    try:
        numbers = np.concatenate([np.array(cells, dtype=float) for cells in rows])
    except ValueError:
        return None
    if is_vector:
        return Grid(numbers)
    return _triangle(numbers, n_lines=len(rows), is_lower=lengths[0] == 1, kind=kind)


def _triangle(numbers: Array, n_lines: int, is_lower: bool, kind: str) -> Grid:
    """Put the numbers in one half of a square, and add a diagonal of zeros if they lack one."""
    positions = np.tril_indices(n_lines) if is_lower else np.triu_indices(n_lines)
    triangle = np.zeros((n_lines, n_lines))
    triangle[positions] = numbers
    if _includes_diagonal(triangle, kind):
        return Grid(triangle)
    padding = ((1, 0), (0, 1)) if is_lower else ((0, 1), (1, 0))
    padded = np.pad(triangle, padding)
    if kind != VALUES:
        return Grid(padded)
    note = f"was read as a triangle of {n_lines + 1} regions, without its diagonal."
    return Grid(padded, notes=(note,))


def _includes_diagonal(triangle: Array, kind: str) -> bool:
    """Whether the triangle's long side is the matrix's diagonal: constant, or of variances."""
    diagonal = np.nan_to_num(triangle.diagonal(), nan=0)
    tolerance = 0 if kind == VALUES else 1e-3
    if np.allclose(diagonal, diagonal[0], atol=tolerance):
        return True
    # Variances are the largest of covariances, but any of other values may be.
    if kind == VALUES:
        return False
    largest = np.abs(triangle).max()
    return bool(largest > 1 and largest == diagonal.max())
