"""A cohort reduced to one covariance per subject, which folds and permutations reuse."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .atlas import Atlas
from .checks import Array, check_memory
from .confounds import regression_weights
from .features import reduce_subject
from .matrices import to_edges, to_matrix
from .parallel import batches, parallel_map
from .pooling import Pooled, average, subject_weights
from .subjects import Subject, warn_missing


@dataclass(frozen=True, eq=False)
class Reduced:
    """Some `rows` of a reduced cohort. Subsets share the arrays, and use their own rows."""

    atlas: Atlas
    rows: Array
    covariances: Array  # (n_subjects, n_edges), zero where missing
    variances: Array  # (n_subjects, n_regions), zero where missing
    n_samples: Array  # (n_subjects,)
    features: Array  # (n_subjects, n_edges) in single precision, NaN where missing

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, indices: Array) -> "Reduced":
        return replace(self, rows=self.rows[indices])

    @property
    def observed(self) -> Array:
        return self.variances[self.rows] > 0

    def _combine(self, weights: Array) -> Array:
        """Weighted sums of the subjects' covariances: (k, len(self)) to (k, p, p)."""
        dense = np.zeros((len(weights), len(self.n_samples)))
        dense[:, self.rows] = weights
        spread = sparse.csr_array(dense)  # reads only the rows that count, and each once
        sums = zip(spread @ self.covariances, spread @ self.variances, strict=True)
        return np.stack([to_matrix(edges, diagonal) for edges, diagonal in sums])

    def pool(self, codes: Array, pooling: str, design: Array | None = None) -> Pooled:
        """The groups' covariances, adjusted to the cohort's mean confounds if `design` has any."""
        counts, observed = self.n_samples[self.rows], self.observed
        members = codes == np.arange(codes.max() + 1)[:, None]
        weights = members * subject_weights(counts, pooling)
        pooled = average(self._combine(weights), codes, counts, observed, pooling)
        if design is None or not design.shape[1]:
            return pooled
        # Analysis of covariance on each entry, as one more weighted sum of the subjects.
        means = weights @ design / weights.sum(axis=1, keepdims=True)
        within = design - (members @ design / members.sum(axis=1, keepdims=True))[codes]
        shares = (means - weights.sum(axis=0) @ design / weights.sum()) @ regression_weights(within)
        excess = self._combine(shares)
        for i in np.flatnonzero(~observed.all(axis=1)):
            # A missing entry counts as its group's value, so that it adds nothing.
            stand_in = pooled.covariances[codes[i]] * ~np.outer(observed[i], observed[i])
            excess += shares[:, i, None, None] * stand_in
        excess *= pooled.observed[:, :, None] & pooled.observed[:, None, :]
        return replace(pooled, covariances=pooled.covariances - excess)

    @cached_property
    def feature_means(self) -> Array:
        """Each edge's mean over the subjects who have it."""
        total, count = np.zeros((2, self.features.shape[1]))
        for batch in batches(len(self), 64):
            block = self.features[self.rows[batch]]
            known = ~np.isnan(block)
            total += block.sum(axis=0, dtype=float, where=known)
            count += known.sum(axis=0)
        return (total / np.maximum(count, 1)).astype(np.float32)

    def centred_features(self, edges: Array | None = None) -> Iterator[tuple[Any, Array]]:
        """Yield blocks of edges with their centred features, which are zero where missing."""
        incomplete = np.flatnonzero(~self.observed.all(axis=1))
        for batch in batches(self.features.shape[1] if edges is None else len(edges), 2048):
            columns = batch if edges is None else edges[batch]
            source = (
                self.features[:, batch] if edges is None else self.features.take(edges[batch], 1)
            )
            block = source[self.rows]
            block -= self.feature_means[columns]
            block[incomplete] = np.nan_to_num(block[incomplete])
            yield columns, block

    def gram(self, edges: Array | None = None) -> Array:
        """Inner products between the subjects' centred features on `edges`."""
        total = np.zeros((len(self), len(self)))
        for _, block in self.centred_features(edges):
            total += block @ block.T
        return total

    @cached_property
    def full_gram(self) -> Array:
        return self.gram()


def reduce_cohort(
    subjects: list[Subject],
    atlas: Atlas,
    estimator: Any = None,
    standardize: bool = True,
    kind: str | None = None,
    smoothing: bool = False,
    n_jobs: int | None = None,
    progress: str | None = None,
) -> Reduced:
    """Read each subject once. Nothing here depends on another subject or on a label."""
    n_subjects, n_regions = len(subjects), len(atlas)
    n_edges = n_regions * (n_regions - 1) // 2
    check_memory(12 * n_subjects * n_edges, f"Holding {n_subjects} subjects of {n_regions} regions")
    arrays: tuple[Array, ...] = (
        np.empty((n_subjects, n_edges)),
        np.empty((n_subjects, n_regions)),
        np.empty(n_subjects),
        np.empty((n_subjects, n_edges if kind else 0), dtype=np.float32),
    )
    tasks = [subjects[batch] for batch in batches(n_subjects, 8)]
    settings = (estimator, standardize, kind, smoothing)
    results = parallel_map(_reduce_batch, settings, tasks, n_jobs, progress)
    for i, parts in enumerate(parts for batch in results for parts in batch):
        for array, part in zip(arrays, parts, strict=True):
            array[i] = part
    reduced = Reduced(atlas, np.arange(n_subjects), *arrays)
    warn_missing(subjects, reduced.observed, atlas)
    return reduced


def _reduce_batch(settings: tuple[Any, ...], subjects: list[Subject]) -> list[tuple[Any, ...]]:
    rows: list[tuple[Any, ...]] = []
    for subject in subjects:
        (matrix, n_samples, _), features = reduce_subject(subject, *settings)
        edges, variances = to_edges(matrix) / n_samples, matrix.diagonal() / n_samples
        rows.append((edges, variances, n_samples, [] if features is None else features))
    return rows
