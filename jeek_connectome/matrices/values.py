"""Matrices of any measure of connectivity, which are tested as they are."""

import numpy as np

from ..numerics.edges import to_edges, to_matrix
from ..numerics.missing_codes import missing_codes
from ..numerics.series import filled_triangles
from ..utils.checks import Array
from ..utils.notices import notify
from .covariance import ROUNDING_MARGIN, check_square, rounding_unit


def to_values(values: Array, name: str) -> Array:
    """Check a square matrix of any measure, whole or one triangle, and return it symmetric.

    The result has ones on its diagonal. A missing region is NaN, and a zero is data.
    """
    check_square(values, name)
    has_lower, has_upper = filled_triangles(values)
    if not (has_lower or has_upper):
        raise ValueError(f"{name} is empty. Exclude this subject.")
    edges = to_edges(values if has_lower else values.T)
    if has_lower and has_upper:
        edges = _mean_of_triangles(edges, to_edges(values.T), name)
    _check_no_codes(edges, name)
    matrix = to_matrix(edges, np.nan)
    observed = ~np.isnan(matrix).all(axis=0)
    np.fill_diagonal(matrix, np.where(observed, 1, np.nan))
    gaps = ~np.isfinite(matrix) & np.outer(observed, observed)
    if gaps.any():
        first, second = np.argwhere(gaps)[0] + 1
        raise ValueError(
            f"{name} has no finite value between regions {first} and {second} (counted from 1), "
            "though it has others for both. Write 0 for an absent connection, or leave a whole "
            "region blank."
        )
    return matrix


def _check_no_codes(edges: Array, name: str) -> None:
    """Refuse a code for a missing value, such as -999. Among counts, 999 may well be a count."""
    codes = edges[missing_codes(edges)]
    if codes.size and (codes.min() < 0 or np.nansum(edges % 1) > 0):
        raise ValueError(
            f"{name} has the value {codes.min():g}, which looks like a code for a missing one. "
            "Write 0 for an absent connection, leave a whole region blank, or exclude this subject."
        )


def _mean_of_triangles(lower: Array, upper: Array, name: str) -> Array:
    """Average the two triangles, each (n_edges,), which may differ by their rounding alone."""
    typical_size = np.median(np.abs(lower[np.isfinite(lower)]))
    unit = rounding_unit(np.concatenate([lower, upper]))
    slack = ROUNDING_MARGIN * unit + 1e-6 * typical_size
    differs = ~np.isclose(lower, upper, rtol=1e-5, atol=slack, equal_nan=True)
    if differs.any():
        edge = differs.argmax()
        raise ValueError(
            f"{name} is not symmetric: one edge is {lower[edge]:g} below the diagonal and "
            f"{upper[edge]:g} above it. Edges have no direction here. Average each matrix with "
            "its transpose, (M + M.T) / 2, or study one triangle at a time."
        )
    return (lower + upper) / 2


def note_unused_times(n_times: object) -> None:
    if n_times is not None:
        notify("`n_times` is not used with `matrices='values'`, which are tested as they are.")
