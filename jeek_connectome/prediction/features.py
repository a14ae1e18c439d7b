"""The training subjects' features, in which a missing value counts as its edge's mean."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from ..connectomes.container import Connectomes, edge_values, fill_missing
from ..connectomes.gram import compute_gram, kept_gram, share_gram
from ..connectomes.measures import Measure
from ..numerics.edges import to_edges
from ..parallel.tasks import batches
from ..utils.checks import Array

_EDGES_PER_BLOCK = 2048


class Features:
    """One measure of the training subjects, as a matrix that is never formed.

    The centred features are X = values + patch - means, of shape (n_subjects, n_edges).

    Attributes
    ----------
    values : EdgeValues
        As stored, with zeros where a value is missing.
    observed : (n_subjects, n_regions)
        Whether a subject has a region.
    incomplete : ndarray
        The subjects who lack a region.
    means : (n_edges,)
        Each edge's mean over the subjects who have it.
    patch : sparse (n_subjects, n_edges)
        The edge's mean where a value is missing, and zero elsewhere.
    """

    def __init__(self, connectomes: Connectomes, measure: Measure) -> None:
        self.connectomes = connectomes
        self.measure = measure
        self.values = edge_values(connectomes, measure)
        self.observed = connectomes.observed
        self.incomplete = np.flatnonzero(~self.observed.all(axis=1))

        gap_subjects, gap_edges = _gaps(self.observed, self.incomplete)
        counts = len(self) - np.bincount(gap_edges, minlength=self.n_edges)
        sums = self.values.combine(np.ones((1, len(self)), np.float32))[0]
        self.means = (sums / np.maximum(counts, 1)).astype(np.float32)
        self.patch = sparse.csr_array(
            (self.means[gap_edges], (gap_subjects, gap_edges)), shape=(len(self), self.n_edges)
        )

    def __len__(self) -> int:
        return len(self.values)

    @property
    def n_edges(self) -> int:
        return self.values.n_edges

    def centred(self, edges: Array) -> Array:
        """Read X[:, edges]."""
        block = fill_missing(self.values.read(edges), self.observed, self.means[edges], edges)
        block -= self.means[edges]
        return block

    def centred_by_subjects(self, subjects: Array) -> Iterator[tuple[slice, Array]]:
        """Read X[subjects] a block of rows at a time, each with its place in `subjects`."""
        for batch, block in self.values.take(subjects).by_subjects():
            fill_missing(block, self.observed[subjects[batch]], self.means)
            block -= self.means
            yield batch, block

    def times(self, vectors: Array) -> Array:
        """Compute X @ vectors, from (n_edges, k) to (n_subjects, k)."""
        return self.values.times(vectors) + self.patch @ vectors - self.means @ vectors

    def combine(self, weights: Array) -> Array:
        """Compute weights @ X, from (k, n_subjects) to (k, n_edges)."""
        return self.values.combine(weights) + self._combine_unstored(weights)

    def times_then_combine(
        self, vectors: Array, scales: Array, offsets: Array
    ) -> tuple[Array, Array]:
        """Compute weights = scales * (vectors @ X') + offsets, and weights @ X, in one pass.

        vectors : (k, n_edges)
        scales, offsets : (k, n_subjects)
        """
        unstored_scores = (self.patch @ vectors.T - vectors @ self.means).T
        offsets = offsets + scales * unstored_scores
        weights, combined = self.values.times_then_combine(vectors, scales, offsets)
        return weights, combined + self._combine_unstored(weights)

    def _combine_unstored(self, weights: Array) -> Array:
        """Compute weights @ (patch - means)."""
        return weights @ self.patch - np.outer(weights.sum(axis=1), self.means)

    def add_gram(self, gram: Array, edges: Array) -> Array:
        """Add the subjects' inner products on `edges` to `gram`, (n_subjects, n_subjects)."""
        for batch in batches(len(edges), _EDGES_PER_BLOCK):
            block = self.centred(edges[batch])
            gram += block @ block.T
        return gram

    @cached_property
    def full_gram(self) -> Array:
        """The subjects' inner products on all edges, (values + patch)(values + patch)'.

        They are not centred, which makes no difference to LDA.
        """
        is_shared = share_gram(self.connectomes, self.measure)
        gram = kept_gram(self.connectomes, self.measure) if is_shared else None
        if gram is None:
            gram = compute_gram(self.values)

        patch = self.patch[self.incomplete].astype(float)
        patch_by_values = np.zeros((len(self.incomplete), len(self)))
        for edges, block in self.values.by_edges(np.unique(patch.indices)):
            patch_by_values += patch[:, edges].astype(block.dtype).toarray() @ block.T
        gram[self.incomplete] += patch_by_values
        gram[:, self.incomplete] += patch_by_values.T
        gram[np.ix_(self.incomplete, self.incomplete)] += (patch @ patch.T).toarray()
        return gram


def _gaps(observed: Array, incomplete: Array) -> tuple[Array, Array]:
    """List the subject and the edge of every missing value."""
    missing_edges = [
        np.flatnonzero(~to_edges(np.outer(has_region, has_region)))
        for has_region in observed[incomplete]
    ]
    subjects = np.repeat(incomplete, [len(edges) for edges in missing_edges])
    no_edges = np.zeros(0, int)  # since nothing cannot be concatenated
    return subjects, np.concatenate([no_edges, *missing_edges])
