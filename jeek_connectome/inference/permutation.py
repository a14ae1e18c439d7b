"""Every test's statistic, for the observed labels and for permutations of them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse, stats
from scipy.sparse.csgraph import connected_components

from ..design.confounds import design_matrix
from ..design.subjects import Design
from ..utils.checks import Array
from ..utils.parallel import batches
from ..utils.regression import nuisance_basis, orthonormal_basis, project_out


class Statistics(NamedTuple):
    """One row per order of the subjects, except the counts, which are summed over them."""

    overall: Array
    largest_edge: Array
    largest_component: Array
    pairs: Array
    pooled_counts: Array  # for each observed edge, the permuted edges anywhere that reach it
    own_counts: Array  # the same, on that edge alone


@dataclass(frozen=True)
class LinearModel:
    """Each edge regressed on the groups and the confounds.

    The statistic is the share of the variance left by the confounds that the groups explain,
    which orders edges as F does. What is permuted is the part of the groups that the
    confounds do not explain (Smith's method; Winkler et al. 2014, NeuroImage 92:381-397).
    """

    values: Array  # (n_subjects, n_edges), free of the confounds, columns of unit length
    nuisance: Array
    contrast: Array  # orthonormal, (n_subjects, at most n_groups - 1)
    pairs: sparse.csr_array  # (n_edges, n_network_pairs) memberships
    n_regions: int
    forming_p: float

    @classmethod
    def prepare(
        cls,
        values: Array,
        design: Design,
        pairs: sparse.csr_array,
        n_regions: int,
        forming_p: float,
    ) -> "LinearModel":
        """`values`, NaN where missing, is overwritten. With two groups, positive means code 0."""
        nuisance = nuisance_basis(design_matrix(design.confounds))
        for block in batches(values.shape[1], 2048):
            _standardize(values[:, block], nuisance)
        groups = (design.codes[:, None] == np.arange(design.codes.max())).astype(float)
        contrast = orthonormal_basis(project_out(nuisance, groups))
        contrast *= np.where(groups[:, 0] @ contrast < 0, -1, 1)
        model = cls(values, nuisance, contrast, pairs, n_regions, forming_p)
        if model.freedom[1] < 2:
            raise ValueError(
                f"{len(values)} subjects are too few for {nuisance.shape[1] - 1} confound and site "
                "terms. Use fewer confounds."
            )
        return model

    @property
    def freedom(self) -> tuple[int, int]:
        n_tested = max(self.contrast.shape[1], 1)
        return n_tested, len(self.values) - self.nuisance.shape[1] - n_tested

    def explained(self, orders: Array) -> Array:
        """The statistic, (n_orders, n_edges)."""
        moved = project_out(self.nuisance, self.contrast[orders])
        bases, lengths, _ = np.linalg.svd(moved, full_matrices=False)
        bases *= lengths[:, None, :] > 1e-8
        products = bases.swapaxes(1, 2).reshape(-1, len(self.values)) @ self.values
        return np.square(products).reshape(len(orders), -1, self.values.shape[1]).sum(axis=1)

    def f_statistic(self, explained: Array) -> Array:
        return explained / np.maximum(1 - explained, 1e-15) * self.freedom[1] / self.freedom[0]

    def components(self, explained: Array) -> Array:
        """A label for the component of each edge past the forming threshold, and -1 for others."""
        labels = np.full(len(explained), -1)
        edges = np.flatnonzero(explained > self._forming_level)
        rows = ((1 + np.sqrt(1 + 8 * edges)) // 2).astype(int)
        columns = edges - rows * (rows - 1) // 2
        graph = sparse.csr_array((np.ones(len(edges)), (rows, columns)), (self.n_regions,) * 2)
        labels[edges] = connected_components(graph, directed=False)[1][rows]
        return labels

    @cached_property
    def _forming_level(self) -> float:
        return float(stats.beta.isf(self.forming_p, self.freedom[0] / 2, self.freedom[1] / 2))


def _standardize(values: Array, nuisance: Array) -> None:
    """Remove the confounds in place, and scale. A missing value ends near a residual of zero."""
    missing = np.isnan(values)
    values[missing] = 0
    values -= values.sum(axis=0) / np.maximum((~missing).sum(axis=0), 1)
    for _ in range(3 if missing.any() else 1):
        values[missing] = 0
        values -= nuisance @ (nuisance.T @ values)
    length = np.linalg.norm(values, axis=0)
    values /= np.where(length > 1e-9, length, np.inf)


def permuted_statistics(shared: tuple[LinearModel, Array], orders: Array) -> Statistics:
    model, observed = shared
    explained = model.explained(orders)
    floor = just_below(observed)
    sizes = [np.bincount(model.components(row) + 1)[1:].max(initial=0) for row in explained]
    return Statistics(
        explained.mean(axis=1),
        explained.max(axis=1),
        np.array(sizes),
        explained @ model.pairs,
        explained.size - np.searchsorted(np.sort(explained, axis=None), floor),
        (explained >= floor).sum(axis=0),
    )


def just_below(values: Array) -> Array:
    """So that a permutation equal to the observed labels counts as a tie, despite rounding."""
    return values - 1e-9 * np.abs(values)


def p_values(observed: Array, null: Array) -> Array:
    """The share of the null values, with the observed one, that reach each observed value."""
    reached = len(null) - np.searchsorted(np.sort(null), just_below(np.asarray(observed)))
    return (1 + reached) / (1 + len(null))
