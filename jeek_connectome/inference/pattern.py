"""One number per scan that sums many edges, and its test in the study's model."""

from collections.abc import Iterator

import numpy as np

from ..connectomes.container import fill_missing
from ..utils.checks import Array
from .scope import Scope


def centred_values(scope: Scope, edges: Array) -> Iterator[tuple[Array, Array]]:
    """Blocks of edges, and the scans' values on them about their mean; zero where missing."""
    for columns, block in scope.values.by_edges(edges, most=256):  # so few stay in the cache
        values = scope.measure.as_tested(block.astype(float))
        is_missing = fill_missing(np.zeros(values.shape, bool), scope.has_region, True, columns)
        values[is_missing] = 0
        values -= values.sum(axis=0) / (~is_missing).sum(axis=0).clip(1)
        values[is_missing] = 0
        yield columns, values


def pattern_scores(scope: Scope, weights: Array) -> Array:
    """The sum of each edge's weight times the scan's value, in units of the edge's spread.

    The spread is taken over all scans, so no label reaches the scores.
    """
    scores = np.zeros(len(scope.rows))
    for edges, values in centred_values(scope, np.flatnonzero(np.nan_to_num(weights))):
        scores += values @ (weights[edges] / values.std(axis=0).clip(1e-9))
    return scores


def mean_connectivity(scope: Scope) -> Array:
    totals = scope.values.times(np.ones((scope.values.n_edges, 1), np.float32))[:, 0]
    n_regions = scope.has_region.sum(axis=1)
    return totals / np.maximum(n_regions * (n_regions - 1) / 2, 1)


def scan_scatter(scope: Scope) -> Array:
    """How far each scan's tested edges lie from their means, in units of their spread."""
    totals, n_known = np.zeros((2, len(scope.rows)))
    for _, values in centred_values(scope, np.flatnonzero(~scope.is_sparse)):
        totals += np.abs(values) @ (1 / values.std(axis=0).clip(1e-9))
        n_known += np.count_nonzero(values, axis=1)
    return (totals / n_known.clip(1)).clip(1e-9)
