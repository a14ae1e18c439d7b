"""Products of a large matrix with a few vectors, at the speed of reading it."""

from collections.abc import Iterator

import numpy as np

from ..parallel.tasks import batches
from ..utils.checks import Array

# OpenBLAS copies both factors before it multiplies, unless the product is as small as this. With
# few vectors the copy takes half of the time, so the matrix is cut into tiles that are spared it.
_SMALL_PRODUCT = 10**6
_FEW_VECTORS = 8
_TILE_ROWS = 16


def _tiles(matrix: Array, n_vectors: int) -> Iterator[tuple[slice, slice, Array]]:
    """Yield rows, columns, and the matrix there as a stack of tiles."""
    is_few = 1 < n_vectors <= _FEW_VECTORS
    tiled = len(matrix) // _TILE_ROWS * _TILE_ROWS if is_few else 0
    if tiled:
        for columns in batches(matrix.shape[1], _SMALL_PRODUCT // (_TILE_ROWS * n_vectors)):
            stack = matrix[:tiled, columns].reshape(tiled // _TILE_ROWS, _TILE_ROWS, -1)
            yield slice(tiled), columns, stack
    if tiled < len(matrix):
        yield slice(tiled, None), slice(None), matrix[None, tiled:]


def times_columns(matrix: Array, vectors: Array) -> Array:
    """`matrix @ vectors`, fastest if each vector is contiguous."""
    product = np.zeros((len(matrix), vectors.shape[1]), vectors.dtype)
    for rows, columns, stack in _tiles(matrix, vectors.shape[1]):
        product[rows] += (stack @ vectors[columns]).reshape(-1, vectors.shape[1])
    return product


def add_combinations(total: Array, weights: Array, matrix: Array) -> None:
    """`total += weights @ matrix`."""
    for rows, columns, stack in _tiles(matrix, len(weights)):
        parts = weights[:, rows].reshape(len(weights), len(stack), -1).swapaxes(0, 1) @ stack
        total[:, columns] += parts.sum(axis=0) if len(parts) > 1 else parts[0]
