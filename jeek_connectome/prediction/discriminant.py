"""LDA on subsets of the training subjects, by whichever of four equal routes is cheapest."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..utils.checks import Array
from .features import MOST_FOR_GRAM, Features
from .lanczos import solve_shifted
from .lda import (
    Outcome,
    dual_lda,
    dual_lda_of_subsets,
    mean_variance,
    primal_lda,
)
from .scatter import Scatter

# With more subjects, one iteration for all inner folds and shrinkages beats a factorization each.
_MOST_TO_FACTORIZE = 200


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
    subsets: list[Subset],
    outcomes: list[Outcome],
    shrinkages: list[list[float]],
) -> list[Axes]:
    cases = list(zip(subsets, outcomes, shrinkages, strict=True))
    if all(
        s.edges is not None and not s.emphasis and len(s.edges) < min(len(s.rows), MOST_FOR_GRAM)
        for s in subsets
    ):
        edges = np.unique(np.concatenate([subset.edges for subset in subsets]))
        columns = features.centred(edges)
        return [_from_features(columns, edges, features.values.n_edges, *case) for case in cases]
    if len(features) > MOST_FOR_GRAM:
        return _iteratively(features, subsets, outcomes, np.array(shrinkages))
    is_search = np.size(shrinkages) > len(subsets) and all(
        s.edges is None and np.bincount(s.rows).max() == 1 for s in subsets
    )
    if is_search and len(features) > _MOST_TO_FACTORIZE:
        gram, rows = features.full_gram, [subset.rows for subset in subsets]
        n_edges = features.values.n_edges
        if duals := dual_lda_of_subsets(gram, rows, outcomes, n_edges, np.array(shrinkages)):
            scores = np.hsplit(gram @ np.hstack(duals), len(duals))
            return list(map(Axes, scores, (partial(_on_edges, features, dual) for dual in duals)))
    return [_from_gram(features, *case) for case in cases]


def _from_features(
    columns: Array,
    edges: Array,
    n_edges: int,
    subset: Subset,
    outcome: Outcome,
    shrinkages: list[float],
) -> Axes:
    chosen = np.searchsorted(edges, np.asarray(subset.edges))
    values = columns.take(chosen, axis=1).astype(float)
    axes = np.zeros((0, len(shrinkages) * outcome.means.shape[1]))
    if len(chosen):
        axes = primal_lda(values[subset.rows], outcome, shrinkages)

    def on_edges() -> Array:
        weights = np.zeros((n_edges, axes.shape[1]))
        weights[edges[chosen]] = axes
        return weights

    return Axes(values @ axes, on_edges)


def _from_gram(
    features: Features, subset: Subset, outcome: Outcome, shrinkages: list[float]
) -> Axes:
    n_edges = features.values.n_edges
    gram = features.full_gram if subset.edges is None else features.gram(subset.edges)
    if subset.emphasis:
        gram *= subset.emphasis**2 - 1
        gram += features.full_gram
    within = gram.take(subset.rows, axis=0).take(subset.rows, axis=1)
    dual = np.zeros((len(gram), len(shrinkages) * outcome.means.shape[1]))
    np.add.at(dual, subset.rows, dual_lda(within, outcome, subset.n_features(n_edges), shrinkages))
    return Axes(gram @ dual, partial(_on_edges, features, dual, subset.gain(n_edges) ** 2))


def _on_edges(features: Features, dual: Array, squared_gain: Array | float = 1) -> Array:
    return (squared_gain * features.combine(dual.T)).T


def _iteratively(
    features: Features, subsets: list[Subset], outcomes: list[Outcome], shrinkages: Array
) -> list[Axes]:
    """All subsets and shrinkages share each pass over the features; nothing square is formed."""
    n_edges, n_free = features.values.n_edges, outcomes[0].n_free
    scatter = Scatter(features, [subset.rows for subset in subsets], outcomes)
    gains = np.array([[subset.gain(n_edges)] for subset in subsets], np.float32)
    variances = [
        mean_variance(within @ gain**2, squares @ gain**2, len(s.rows) * s.n_features(n_edges))
        for s, gain, within, squares in zip(
            subsets, gains[:, 0], scatter.within, scatter.squares, strict=True
        )
    ]

    def multiply(vectors: Array) -> Array:
        return np.concatenate(gains * scatter.times(gains * vectors.reshape(-1, n_free, n_edges)))

    targets = np.concatenate(gains * np.array(scatter.means, np.float32)[:, :n_free])
    scales, ridges = (
        np.repeat(x, n_free, axis=0) for x in (1 - shrinkages, shrinkages * np.c_[variances])
    )
    solved = solve_shifted(multiply, targets, scales, ridges, tolerance=1e-4)
    if solved is None:
        raise ValueError("LDA did not converge. Raise the shrinkage.")
    axes = [
        structure.completed(gain.astype(float) * free)
        for structure, gain, free in zip(
            outcomes, gains, np.split(solved, len(subsets)), strict=True
        )
    ]
    scores = features.times(np.hstack(axes, dtype=np.float32)).astype(float)
    return list(map(Axes, np.hsplit(scores, len(subsets)), (weights.copy for weights in axes)))
