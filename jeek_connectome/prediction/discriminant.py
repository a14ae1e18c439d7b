"""LDA on subsets of the training subjects, by whichever of four equal routes is cheapest."""

from collections.abc import Callable, Iterator
from functools import partial, reduce
from itertools import repeat
from typing import NamedTuple

import numpy as np

from ..connectomes.disk import gather
from ..connectomes.gram import MOST_FOR_GRAM
from ..parallel.tasks import batches
from ..utils.checks import Array
from .features import Features
from .lanczos import solve_shifted
from .lda import dual_lda, dual_lda_of_subsets, mean_variance, primal_lda
from .outcome import Outcome
from .scatter import Scatter

# With more subjects, one iteration for all shrinkages beats a factorization each.
_MOST_TO_FACTORIZE = 200
_SUBJECTS_PER_BLOCK = 1024


class Subset(NamedTuple):
    """Training subjects, and the edges that they chose."""

    rows: Array  # positions among the features' subjects, which may repeat
    edges: Array | None = None  # None: all edges alike
    emphasis: float | None = None  # how much more the edges count; None: they alone count

    def n_features(self, n_edges: int) -> int:
        """Count the edges that take part, as at least one."""
        if self.edges is None or self.emphasis is not None:
            return n_edges
        return max(len(self.edges), 1)

    def gain(self, n_edges: int) -> Array:
        """Give the factor by which each edge's feature is multiplied, (n_edges,)."""
        if self.edges is None:
            return np.ones(n_edges)
        if self.emphasis is None:
            gain = np.zeros(n_edges)
            gain[self.edges] = 1
        else:
            gain = np.ones(n_edges)
            gain[self.edges] = self.emphasis
        return gain


class Axes(NamedTuple):
    """LDA at each shrinkage. Both arrays have n_shrinkages * n_targets columns."""

    scores: Array  # a row for each of the features' subjects, up to a constant per column
    edge_weights: Callable[[], Array]  # a row for each edge, computed only when asked for


def fit_axes(
    features: Features,
    subsets: list[Subset],
    outcomes: list[Outcome],
    shrinkages: list[list[float]],
) -> list[Axes]:
    """Fit LDA on each subset, with that subset's outcome and at each of its shrinkages."""
    if all(_has_few_edges(subset) for subset in subsets):
        return _from_few_edges(features, subsets, outcomes, shrinkages)
    if len(features) > MOST_FOR_GRAM:
        return _iterating_on_features(features, subsets, outcomes, np.array(shrinkages))

    is_search = len(shrinkages[0]) > 1
    is_large = len(features) > _MOST_TO_FACTORIZE
    iterates = is_search and is_large and not any(_repeats_a_subject(subset) for subset in subsets)
    if iterates and all(subset.edges is None for subset in subsets):
        fits = _iterating_on_gram(features, features.full_gram, subsets, outcomes, shrinkages)
        if fits is not None:
            return fits

    fits = []
    each_set = zip(_grams(features, subsets), subsets, outcomes, shrinkages, strict=True)
    for gram, subset, outcome, own_shrinkages in each_set:
        iterated = None
        if iterates and subset.edges is not None:
            iterated = _iterating_on_gram(features, gram, [subset], [outcome], [own_shrinkages])
        fits += iterated or [_factorizing_gram(features, gram, subset, outcome, own_shrinkages)]
    return fits


def _has_few_edges(subset: Subset) -> bool:
    if subset.edges is None or subset.emphasis is not None:
        return False
    return len(subset.edges) < min(len(subset.rows), MOST_FOR_GRAM)


def _repeats_a_subject(subset: Subset) -> bool:
    return bool(np.bincount(subset.rows).max() > 1)


def _from_few_edges(
    features: Features,
    subsets: list[Subset],
    outcomes: list[Outcome],
    shrinkages: list[list[float]],
) -> list[Axes]:
    """Solve in the space of the chosen edges, which are read once for all subsets."""
    chosen = [np.asarray(subset.edges) for subset in subsets]
    all_chosen = np.unique(np.concatenate(chosen))
    columns = features.centred(all_chosen)
    everyone = np.arange(len(features))
    fits = []
    for subset, edges, outcome, own_shrinkages in zip(
        subsets, chosen, outcomes, shrinkages, strict=True
    ):
        places = np.searchsorted(all_chosen, edges)
        if len(edges):
            own_blocks = _blocks(columns, subset.rows, places)
            axes = primal_lda(own_blocks, len(edges), outcome, own_shrinkages)
        else:
            axes = np.zeros((0, len(own_shrinkages) * outcome.n_targets))
        scores = np.vstack([block @ axes for _, block in _blocks(columns, everyone, places)])
        fits.append(Axes(scores, partial(_among_all_edges, axes, edges, features.n_edges)))
    return fits


def _blocks(values: Array, rows: Array, columns: Array) -> Iterator[tuple[slice, Array]]:
    """Yield some rows and columns in double precision, each block with its place in `rows`."""
    for batch in batches(len(rows), _SUBJECTS_PER_BLOCK):
        yield batch, gather(values, rows[batch], columns).astype(float)


def _among_all_edges(axes: Array, edges: Array, n_edges: int) -> Array:
    weights = np.zeros((n_edges, axes.shape[1]))
    weights[edges] = axes
    return weights


def _grams(features: Features, subsets: list[Subset]) -> Iterator[Array]:
    """Yield the inner products of all subjects' features, as each subset weighs the edges.

    Inner folds choose nearly the same edges, so those that all have in common are summed once.
    """
    if subsets[0].edges is None:
        yield from repeat(features.full_gram, len(subsets))
        return
    chosen = [np.asarray(subset.edges) for subset in subsets]
    common = reduce(np.intersect1d, chosen)
    on_common = features.add_gram(np.zeros((len(features), len(features))), common)
    for subset, edges in zip(subsets, chosen, strict=True):
        gram = features.add_gram(on_common.copy(), np.setdiff1d(edges, common))
        if subset.emphasis is not None:
            # The full inner products already hold the chosen edges once.
            gram *= subset.emphasis**2 - 1
            gram += features.full_gram
        yield gram


def _factorizing_gram(
    features: Features, gram: Array, subset: Subset, outcome: Outcome, shrinkages: list[float]
) -> Axes:
    """Solve in the space of the subjects, with a factorization for each shrinkage."""
    own_gram = gram.take(subset.rows, axis=0).take(subset.rows, axis=1)
    own_weights = dual_lda(own_gram, outcome, subset.n_features(features.n_edges), shrinkages)
    subject_weights = np.zeros((len(gram), own_weights.shape[1]))
    np.add.at(subject_weights, subset.rows, own_weights)
    edge_weights = partial(_to_edge_weights, features, subject_weights, subset)
    return Axes(gram @ subject_weights, edge_weights)


def _iterating_on_gram(
    features: Features,
    gram: Array,
    subsets: list[Subset],
    outcomes: list[Outcome],
    shrinkages: list[list[float]],
) -> list[Axes] | None:
    """Solve subsets that have the same edges in one iteration; None if that does not converge."""
    rows = [subset.rows for subset in subsets]
    n_features = subsets[0].n_features(features.n_edges)
    subject_weights = dual_lda_of_subsets(gram, rows, outcomes, n_features, np.array(shrinkages))
    if subject_weights is None:
        return None
    scores = np.hsplit(gram @ np.hstack(subject_weights), len(subsets))
    return [
        Axes(own_scores, partial(_to_edge_weights, features, own_weights, subsets[0]))
        for own_scores, own_weights in zip(scores, subject_weights, strict=True)
    ]


def _to_edge_weights(features: Features, subject_weights: Array, subset: Subset) -> Array:
    """Turn the weights A on subjects into those on the unscaled edges, gain^2 X'A."""
    squared_gain = subset.gain(features.n_edges) ** 2
    return (squared_gain * features.combine(subject_weights.T)).T


def _iterating_on_features(
    features: Features, subsets: list[Subset], outcomes: list[Outcome], shrinkages: Array
) -> list[Axes]:
    """Solve in the space of all edges, without forming anything square.

    All subsets and shrinkages share each pass over the features.
    """
    n_edges = features.n_edges
    n_free = outcomes[0].n_free
    scatter = Scatter(features, [subset.rows for subset in subsets], outcomes)
    gains = np.array([subset.gain(n_edges) for subset in subsets], np.float32)[:, None]

    variances = np.zeros((len(subsets), 1))
    for i, subset in enumerate(subsets):
        squared_gain = gains[i, 0] ** 2
        variances[i] = mean_variance(
            within=scatter.within_squares[i] @ squared_gain,
            total=scatter.total_squares[i] @ squared_gain,
            n_values=len(subset.rows) * subset.n_features(n_edges),
        )

    def times_covariance(vectors: Array) -> Array:
        by_subset = vectors.reshape(-1, n_free, n_edges)
        return np.concatenate(gains * scatter.times(gains * by_subset))

    means = np.array(scatter.means, np.float32)[:, :n_free]
    solved = solve_shifted(
        multiply=times_covariance,
        targets=np.concatenate(gains * means),
        scales=np.repeat(1 - shrinkages, n_free, axis=0),
        ridges=np.repeat(shrinkages * variances, n_free, axis=0),
        tolerance=1e-4,
    )
    if solved is None:
        raise ValueError("LDA did not converge. Raise the shrinkage.")

    by_subset = zip(outcomes, gains, np.split(solved, len(subsets)), strict=True)
    weights = [outcome.all_axes(gain.astype(float) * axes) for outcome, gain, axes in by_subset]
    scores = features.times(np.hstack(weights, dtype=np.float32)).astype(float)
    return [
        Axes(own_scores, own_weights.copy)
        for own_scores, own_weights in zip(np.hsplit(scores, len(subsets)), weights, strict=True)
    ]
