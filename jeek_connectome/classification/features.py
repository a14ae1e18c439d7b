"""The training subjects' features, centred, and zero where they are missing."""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..connectomes.container import Connectomes, edge_values
from ..connectomes.measures import Measure
from ..utils.checks import Array
from ..utils.reuse import reused


class Features:
    """One measure of the training subjects. A missing value counts as its edge's mean."""

    def __init__(self, connectomes: Connectomes, measure: Measure) -> None:
        self.connectomes, self.measure = connectomes, measure
        self.values = edge_values(connectomes, measure)
        self.incomplete = np.flatnonzero(~connectomes.observed.all(axis=1))
        total, count = np.zeros((2, self.values.n_edges))
        for _, block in self.values.by_subjects():
            known = ~np.isnan(block)
            total += block.sum(axis=0, dtype=float, where=known)
            count += known.sum(axis=0)
        self.means = (total / np.maximum(count, 1)).astype(np.float32)

    def by_edges(self, edges: Array | None = None) -> Iterator[tuple[Any, Array]]:
        for columns, block in self.values.by_edges(edges):
            block -= self.means[columns]
            block[self.incomplete] = np.nan_to_num(block[self.incomplete])
            yield columns, block

    def gram(self, edges: Array | None = None) -> Array:
        """Inner products between the subjects on `edges`."""
        total = np.zeros((len(self.values), len(self.values)))
        for _, block in self.by_edges(edges):
            total += block @ block.T
        return total

    @cached_property
    def full_gram(self) -> Array:
        return self.gram()


def training_features(connectomes: Connectomes, measure: Measure) -> Features:
    key = ("features", connectomes.store, connectomes.rows, measure)
    return reused(key, partial(Features, connectomes, measure))
