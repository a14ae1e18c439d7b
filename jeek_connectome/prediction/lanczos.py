"""Solve many regularized systems at once, from products with their matrices alone."""

from collections.abc import Callable

import numpy as np

from ..utils.checks import Array

_MOST_STEPS = 500


def solve_shifted(
    multiply: Callable[[Array], Array],
    targets: Array,
    scales: Array,
    ridges: Array,
    tolerance: float,
) -> Array | None:
    """Solve `(scales[k, s] * A_k + ridges[k, s] * I) x = targets[k]` for every k and s.

    `multiply` gives each row of its argument times that row's own positive semidefinite `A_k`.
    One Lanczos basis per row serves all of its shifts. The result has the targets' precision and
    the shape (n_rows, n_shifts, size); it is None if a relative residual stays above `tolerance`.
    """
    lengths = np.maximum(np.linalg.norm(targets, axis=1, keepdims=True), 1e-30)
    basis = np.zeros((len(targets), 16, targets.shape[1]), targets.dtype)
    basis[:, 0] = targets / lengths
    # Each shift's tridiagonal system is eliminated as it grows, which also gives its residual.
    residuals, coupling, ratio = np.ones(scales.shape), np.zeros(scales.shape), 0.0
    eliminated = []
    for step in range(_MOST_STEPS):
        vectors, known = multiply(basis[:, step]), basis[:, : step + 1]
        pivots = scales * np.vecdot(vectors, known[:, -1])[:, None] + ridges - ratio * coupling
        # Against all earlier vectors too, since rounding would bring their directions back.
        for earlier in (known[:, -2:], known):
            vectors -= (vectors[:, None] @ earlier.swapaxes(1, 2) @ earlier)[:, 0]
        rest = np.linalg.norm(vectors, axis=1, keepdims=True)
        coupling = scales * rest
        ratio = coupling / pivots
        eliminated.append((residuals / pivots, ratio))
        residuals = -ratio * residuals
        is_open = np.abs(residuals).max(axis=1, keepdims=True) >= tolerance
        if not is_open.any():
            return lengths[:, None] * (_substitute(eliminated).astype(basis.dtype) @ known)
        if step + 1 == basis.shape[1]:
            basis = np.concatenate([basis, np.zeros_like(basis[:, :16])], axis=1)
        # A row that is solved stops, before its basis runs into rounding noise.
        np.divide(vectors, rest, out=basis[:, step + 1], where=is_open)
        residuals, coupling = is_open * residuals, is_open * coupling
    return None


def _substitute(eliminated: list[tuple[Array, Array]]) -> Array:
    """The weight of each vector of the basis, (n_rows, n_shifts, n_steps)."""
    weights = [eliminated[-1][0]]
    for value, ratio in eliminated[-2::-1]:
        weights.append(value - ratio * weights[-1])
    return np.stack(weights[::-1], axis=-1)
