"""Arrays of subjects by edges, read a block at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ..utils.checks import Array
from ..utils.parallel import batches

_BLOCK_BYTES = 2**24


@dataclass(frozen=True, eq=False)
class EdgeValues:
    """Some `rows` of an array of shape (n_subjects, n_edges), which is shared and never changed."""

    array: Array
    rows: Array

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def n_edges(self) -> int:
        return self.array.shape[1]

    def take(self, subjects: Any) -> "EdgeValues":
        return replace(self, rows=self.rows[subjects])

    def read(self, edges: slice | Array = slice(None)) -> Array:
        """A copy of the values on these edges."""
        if isinstance(edges, slice):
            return self.array[self.rows, edges]
        return self.array.take(edges, axis=1)[self.rows]

    def by_subjects(self) -> Iterator[tuple[slice, Array]]:
        size = max(1, _BLOCK_BYTES // (self.array.dtype.itemsize * self.n_edges))
        for batch in batches(len(self), size):
            yield batch, self.take(batch).read()

    def by_edges(self, edges: Array | None = None) -> Iterator[tuple[Any, Array]]:
        for batch in batches(self.n_edges if edges is None else len(edges), 2048):
            columns = batch if edges is None else edges[batch]
            yield columns, self.read(columns)

    def combine(self, weights: Array) -> Array:
        """Weighted sums of the subjects: (k, n_subjects) to (k, n_edges)."""
        sums, subjects = np.nonzero(weights)
        shape = (len(weights), len(self.array))
        # A sparse product reads only the rows that count, and copies none.
        return (
            sparse.csr_array((weights[sums, subjects], (sums, self.rows[subjects])), shape)
            @ self.array
        )
