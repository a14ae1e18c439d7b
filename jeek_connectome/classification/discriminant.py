"""LDA on subsets of the training subjects, by whichever of three equal routes is cheapest."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..solver.lanczos import solve_shifted
from ..solver.lda import GroupStructure, dual_lda, group_structure, mean_variance, primal_lda
from ..utils.checks import Array
from ..utils.regression import orthonormal_basis, project_out
from ..utils.reuse import reused
from .features import MOST_FOR_GRAM, Features, explained_squares


class Subset(NamedTuple):
    """Training subjects, and the edges that they chose."""

    rows: Array
    edges: Array | None = None  # None: all edges alike
    emphasis: float | None = None  # how much more the edges count; None: they alone count

    def n_features(self, n_edges: int) -> int:
        return n_edges if self.edges is None or self.emphasis else max(len(self.edges), 1)

    def gain(self, n_edges: int) -> Array:
        """What each edge's feature is multiplied by."""
        gain = np.ones(n_edges)
        if self.edges is not None:
            gain *= self.emphasis is not None
            gain[self.edges] = self.emphasis or 1
        return gain


class Axes(NamedTuple):
    """LDA at each shrinkage, in columns of n_shrinkages * n_groups."""

    scores: Array  # of all the features' subjects, up to a constant per column
    on_edges: Callable[[], Array]  # the weights of the edges, computed when asked for


def fit_axes(
    features: Features,
    codes: Array,
    design: Array,
    subsets: list[Subset],
    shrinkages: list[list[float]],
) -> list[Axes]:
    groups = [
        reused(("groups", codes, design, rows), partial(group_structure, codes[rows], design[rows]))
        for rows, _, _ in subsets
    ]
    cases = list(zip(subsets, groups, shrinkages, strict=True))
    if all(
        s.edges is not None and not s.emphasis and len(s.edges) < min(len(s.rows), MOST_FOR_GRAM)
        for s in subsets
    ):
        edges = np.unique(np.concatenate([subset.edges for subset in subsets]))
        columns = features.centred(edges)
        return [_from_features(columns, edges, features.values.n_edges, *case) for case in cases]
    if len(features) <= MOST_FOR_GRAM:
        return [_from_gram(features, *case) for case in cases]
    return _iteratively(features, subsets, groups, np.array(shrinkages))


def _from_features(
    columns: Array,
    edges: Array,
    n_edges: int,
    subset: Subset,
    groups: GroupStructure,
    shrinkages: list[float],
) -> Axes:
    chosen = np.flatnonzero(np.isin(edges, np.asarray(subset.edges)))
    values = columns[:, chosen].astype(float)
    axes = np.zeros((0, len(shrinkages) * groups.means.shape[1]))
    if len(chosen):
        axes = primal_lda(values[subset.rows], groups, shrinkages)

    def on_edges() -> Array:
        weights = np.zeros((n_edges, axes.shape[1]))
        weights[edges[chosen]] = axes
        return weights

    return Axes(values @ axes, on_edges)


def _from_gram(
    features: Features, subset: Subset, groups: GroupStructure, shrinkages: list[float]
) -> Axes:
    n_edges = features.values.n_edges
    gram = features.full_gram if subset.edges is None else features.gram(subset.edges)
    if subset.emphasis:
        gram *= subset.emphasis**2 - 1
        gram += features.full_gram
    gram = gram.take(subset.rows, axis=1)
    dual = dual_lda(gram[subset.rows], groups, subset.n_features(n_edges), shrinkages)

    def on_edges() -> Array:
        weights = np.zeros((dual.shape[1], len(features)))
        weights[:, subset.rows] = dual.T
        return (subset.gain(n_edges) ** 2 * features.combine(weights)).T

    return Axes(gram @ dual, on_edges)


def _iteratively(
    features: Features, subsets: list[Subset], groups: list[GroupStructure], shrinkages: Array
) -> list[Axes]:
    """All subsets and shrinkages share each pass over the features; nothing square is formed."""
    n_edges, n_free = features.values.n_edges, groups[0].means.shape[1] - 1
    bases = [orthonormal_basis(np.hstack([g.nuisance, g.members])) for g in groups]
    moments = explained_squares(features, [subset.rows for subset in subsets], bases)
    targets, variances = [], []
    for subset, structure, basis, (products, squares) in zip(
        subsets, groups, bases, moments, strict=True
    ):
        gain = subset.gain(n_edges)
        targets.append(gain * (structure.means.T[:n_free] @ basis @ products))
        kept = np.square(basis.T @ structure.within(basis) @ products).sum(axis=0)
        within = (squares - np.square(products).sum(axis=0) + kept) @ gain**2
        n_values = len(basis) * subset.n_features(n_edges)
        variances.append(mean_variance(within, squares @ gain**2, n_values))
    gains = np.repeat([subset.gain(n_edges) for subset in subsets], n_free, axis=0).astype(
        np.float32
    )

    def multiply(vectors: Array) -> Array:
        scores = features.times(np.ascontiguousarray((gains * vectors).T))
        weights = np.zeros_like(scores)
        for i, (subset, structure) in enumerate(zip(subsets, groups, strict=True)):
            own = (subset.rows, slice(i * n_free, (i + 1) * n_free))
            weights[own] = project_out(structure.nuisance, structure.within(scores[own])) / len(
                subset.rows
            )
        return gains * features.combine(weights.T)

    shifts = (np.repeat(x, n_free, axis=0) for x in (1 - shrinkages, shrinkages * np.c_[variances]))
    solved = gains[:, None] * solve_shifted(multiply, np.vstack(targets), *shifts)
    axes = []
    for free, structure in zip(np.split(solved, len(subsets)), groups, strict=True):
        # The groups' means, weighted by their sizes, sum to zero, and so do their axes.
        sizes = np.count_nonzero(structure.members, axis=0)
        last = -np.tensordot(sizes[:-1] / sizes[-1], free, 1)
        axes.append(np.concatenate([free, last[None]]).transpose(2, 1, 0).reshape(n_edges, -1))
    scores = np.hsplit(features.times(np.hstack(axes)), len(subsets))
    return [Axes(own, weights.copy) for own, weights in zip(scores, axes, strict=True)]
