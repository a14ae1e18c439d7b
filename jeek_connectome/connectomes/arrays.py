"""Arrays of subjects by edges, read a block at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..parallel.tasks import batches
from ..utils.checks import Array
from .disk import DiskArray, gather, runs_of_rows

_BLOCK_BYTES = 2**23


@dataclass(frozen=True, eq=False)
class EdgeValues:
    """Some `rows` of an array of shape (n_subjects, n_edges), which is shared and never changed.

    The array is zero where a value is missing.
    """

    array: Array | DiskArray
    rows: Array

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def n_edges(self) -> int:
        return self.array.shape[1]

    @property
    def _block_rows(self) -> int:
        return max(1, _BLOCK_BYTES // (self.array.dtype.itemsize * self.n_edges))

    def take(self, subjects: Any) -> "EdgeValues":
        return replace(self, rows=self.rows[subjects])

    def read(self, edges: slice | Array = slice(None)) -> Array:
        """A copy of the values on these edges."""
        if not isinstance(edges, slice) and len(edges) and (np.diff(edges) == 1).all():
            edges = slice(edges[0], edges[-1] + 1)
        return gather(self.array, self.rows, edges)

    def portable(self) -> "EdgeValues":
        """What to send to another process: a path, or these rows alone."""
        if isinstance(self.array, DiskArray):
            return self
        is_run = (np.diff(self.rows) == 1).all()
        rows = self.array[self.rows[0] : self.rows[-1] + 1] if is_run else self.read()
        return EdgeValues(rows, np.arange(len(self)))

    def by_subjects(self) -> Iterator[tuple[slice, Array]]:
        for batch in batches(len(self), self._block_rows):
            yield batch, self.take(batch).read()

    def by_edges(self, edges: Array | None = None, most: int = 2048) -> Iterator[tuple[Any, Array]]:
        size = int(np.clip(2**23 // len(self), 64, most))
        for batch in batches(self.n_edges if edges is None else len(edges), size):
            columns = batch if edges is None else edges[batch]
            yield columns, self.read(columns)

    def _runs(self, dtype: np.dtype[Any]) -> Iterator[tuple[Array, Array, Array]]:
        """Long runs of rows, unless each has to be copied into another type."""
        n_bytes = 4 * _BLOCK_BYTES if dtype == self.array.dtype else _BLOCK_BYTES // 8
        for subjects, rows, block in runs_of_rows(self.array, self.rows, n_bytes):
            yield subjects, rows, block.astype(dtype, copy=False)

    def combine(self, weights: Array) -> Array:
        """Weighted sums of the subjects: (k, n_subjects) to (k, n_edges), in the weights' type."""
        total = np.zeros((len(weights), self.n_edges), weights.dtype)
        for subjects, rows, block in self._runs(weights.dtype):
            total += spread(weights[:, subjects], rows) @ block
        return total

    def times(self, vectors: Array) -> Array:
        """Each subject's inner products with `vectors`: (n_edges, k) to (n_subjects, k)."""
        products = np.empty((len(self), vectors.shape[1]), vectors.dtype)
        for subjects, rows, block in self._runs(vectors.dtype):
            products[subjects] = (block @ vectors)[rows]
        return products

    def there_and_back(self, vectors: Array, scales: Array, offsets: Array) -> tuple[Array, Array]:
        """The weights `scales * times(vectors.T).T + offsets` and their `combine`, in one pass."""
        scores, total = np.empty_like(offsets), np.zeros_like(vectors)
        for subjects, rows, block in self._runs(vectors.dtype):
            scale, offset = spread(scales[:, subjects], rows), spread(offsets[:, subjects], rows)
            found = np.empty_like(offset)
            for part in batches(len(block), 64):  # so few are still cached for their second use
                found[:, part] = vectors @ block[part].T
                total += (scale[:, part] * found[:, part] + offset[:, part]) @ block[part]
            scores[:, subjects] = found[:, rows]
        return scales * scores + offsets, total


def spread(weights: Array, rows: Array) -> Array:
    """Weights on sorted rows, which may repeat, as weights on every row up to the last."""
    dense = np.zeros((len(weights), rows[-1] + 1), weights.dtype)
    firsts = np.diff(rows, prepend=-1) > 0
    dense[:, rows[firsts]] = (
        weights if firsts.all() else np.add.reduceat(weights, np.flatnonzero(firsts), axis=1)
    )
    return dense
