"""Symmetric matrices and their edge vectors, in the order of nilearn's `sym_matrix_to_vec`."""

import numpy as np

from .checks import Array


def edge_mask(n_regions: int) -> Array:
    return np.tri(n_regions, k=-1, dtype=bool)


def to_edges(matrices: Array) -> Array:
    """(..., n_regions, n_regions) to (..., n_edges)."""
    return matrices[..., edge_mask(matrices.shape[-1])]


def to_matrix(edges: Array, diagonal: Array | float = 0) -> Array:
    """(n_edges,) to a symmetric (n_regions, n_regions)."""
    n_regions = round((1 + np.sqrt(1 + 8 * len(edges))) / 2)
    matrix = np.empty((n_regions, n_regions), dtype=edges.dtype)
    mask = edge_mask(n_regions)
    matrix[mask] = matrix.T[mask] = edges
    np.fill_diagonal(matrix, diagonal)
    return matrix


def to_correlation(matrices: Array) -> Array:
    """Scale (..., n_regions, n_regions) to a unit diagonal."""
    scale = np.sqrt(matrices.diagonal(axis1=-2, axis2=-1))
    return matrices / (scale[..., :, None] * scale[..., None, :])


def to_partial_correlation(precisions: Array) -> Array:
    """Partial correlations, whose sign is the reverse of the precisions'."""
    partial = 0.0 - to_correlation(precisions)
    diagonal = np.arange(partial.shape[-1])
    partial[..., diagonal, diagonal] = 1
    return partial
