"""The backward map: the inverse of a soft-thresholded covariance."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import blas, lapack

from ..utils.checks import Array, check_number
from ..utils.edges import to_edges


def backward_maps(
    covariances: Array, threshold: float | str, n_samples: ArrayLike | None
) -> tuple[Array, Array, float]:
    """Return the maps' edges (n_groups, n_edges), their diagonals, and the threshold used.

    All groups get one threshold, since unequal shrinkage would pass for a group difference.
    """
    n_groups, n_regions = covariances.shape[:2]
    variance = float(covariances.diagonal(axis1=1, axis2=2).mean())
    if variance <= 0:
        raise ValueError("The covariances have no positive variance. Check the input signals.")
    auto = isinstance(threshold, str) and threshold == "auto"
    if auto:
        level = variance * _starting_threshold(n_groups, n_regions, n_samples)
    else:
        level = check_number("threshold, unless 'auto',", threshold, allow_low=True)
    values = np.empty((n_groups, n_regions * (n_regions - 1) // 2))
    diagonals = np.empty((n_groups, n_regions))
    work = np.empty((n_regions, n_regions))
    group = done = 0
    while done < n_groups:
        inverse = _invert(covariances[group], level, work)
        if auto and (
            inverse is None or _least_eigenvalue(inverse) < max(level / 2, variance / 100)
        ):
            level, done = 1.5 * level, 0
        elif inverse is None:
            raise ValueError(
                f"With threshold={level:g}, the thresholded covariance of group {group} is not "
                "positive definite. Raise the threshold, or use threshold='auto'."
            )
        else:
            values[group], diagonals[group] = to_edges(inverse.T), inverse.diagonal()
            group, done = (group + 1) % n_groups, done + 1
    return values, diagonals, level


def _starting_threshold(n_groups: int, n_regions: int, n_samples: ArrayLike | None) -> float:
    """The noise level of a correlation when samples are few, and a tenth of it when many.

    Values between the two recover edges worse than either: they perturb the small
    eigenvalues without yet removing the noise.
    """
    if n_samples is None:
        return 1e-3
    fewest = check_number("n_samples", np.min(n_samples))
    noise = float(np.sqrt(np.log(n_groups * n_regions) / (2 * fewest)))
    return noise if fewest < 1.5 * n_regions else noise / 10


def _invert(covariance: Array, level: float, work: Array) -> Array | None:
    """The inverse in the upper triangle, or None if the matrix is not positive definite."""
    np.subtract(covariance, np.clip(covariance, -level, level, out=work), out=work)
    diagonal = covariance.diagonal() + level
    np.fill_diagonal(work, diagonal)
    factor, failed = lapack.dpotrf(work.T, overwrite_a=True, clean=False)
    # Rounding can carry a singular matrix through the factorization.
    if failed or (factor.diagonal() ** 2 < 1e-12 * diagonal).any():
        return None
    return lapack.dpotri(factor, overwrite_c=True)[0]


def _least_eigenvalue(inverse: Array) -> float:
    """Estimate a matrix's least eigenvalue by power iteration on its inverse."""
    vector = np.zeros(len(inverse))
    vector[inverse.diagonal().argmax()] = 1
    for _ in range(8):
        vector = blas.dsymv(1 / blas.dnrm2(vector), inverse, vector)
    return 1 / blas.dnrm2(vector)
