"""Solve many regularized systems at once, from products with their matrices alone."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_banded

from ..utils.checks import Array

_TOLERANCE = 1e-4
_MOST_STEPS = 500


def solve_shifted(
    multiply: Callable[[Array], Array], targets: Array, scales: Array, ridges: Array
) -> Array:
    """Solve `(scales[k, s] * A_k + ridges[k, s] * I) x = targets[k]` for every k and s.

    `multiply` gives each row of its argument times that row's own symmetric `A_k`. One Lanczos
    basis per row serves all of its shifts. The result has shape (n_rows, n_shifts, size).
    """
    lengths = np.maximum(np.linalg.norm(targets, axis=1), 1e-30)
    basis = [(targets / lengths[:, None]).astype(np.float32)]
    bands = np.zeros((len(targets), 3, _MOST_STEPS + 1))
    for step in range(_MOST_STEPS):
        vectors = multiply(basis[-1])
        bands[:, 1, step] = np.einsum("ij,ij->i", vectors, basis[-1])
        # Against all earlier vectors, since rounding would bring their directions back.
        for earlier in basis[::-1]:
            vectors -= np.einsum("ij,ij->i", vectors, earlier)[:, None] * earlier
        bands[:, 0, step + 1] = bands[:, 2, step] = rest = np.linalg.norm(vectors, axis=1)
        weights = np.array(
            [
                [
                    _solve_tridiagonal(band[:, : step + 1], *shift)
                    for shift in zip(*shifts, strict=True)
                ]
                for band, *shifts in zip(bands, scales, ridges, strict=True)
            ]
        )
        if (np.abs(weights[..., -1]) * scales * rest[:, None]).max() < _TOLERANCE:
            solutions = [weights[k] @ np.array([v[k] for v in basis]) for k in range(len(targets))]
            return lengths[:, None, None] * np.array(solutions)
        basis.append(vectors / np.maximum(rest, 1e-30)[:, None])
    raise ValueError(f"LDA did not converge in {_MOST_STEPS} steps. Raise the shrinkage.")


def _solve_tridiagonal(band: Array, scale: float, ridge: float) -> Array:
    shifted = scale * band + [[0], [ridge], [0]]
    return solve_banded((1, 1), shifted, np.eye(1, band.shape[1])[0], check_finite=False)
