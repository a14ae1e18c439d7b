"""Shrinkage LDA after a regression on confounds, in the space of features or of subjects.

At a shrinkage s, the axes are ((1 - s) S + s v I)^-1 M, as in scikit-learn. S is the covariance of
the adjusted features within groups, v the mean of its diagonal, and M holds the groups' means.
Without groups to take variance within, the same equations are those of ridge regression.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy.linalg import lapack

from ..numerics.least_squares import project_out
from ..utils.checks import Array
from .lanczos import solve_shifted
from .outcome import Outcome

# Ridges to try, relative to the mean eigenvalue of the within-group Gram matrix.
RIDGES = (0.1, 0.3, 1.0, 3.0, 10.0, 30.0)
# A log-normal prior about 2, added to the inner folds' total log-loss. Alone, that loss is
# too noisy to choose by in a cohort of a few hundred subjects.
RIDGE_COSTS = np.log(np.divide(RIDGES, 2)) ** 2 / 2
# The variance within groups counts as at least this share of the total, so that it is never zero.
LEAST_WITHIN_SHARE = 1e-6


def shrinkages_to_try(shrinkage: float | str, n_subjects: int, n_features: int) -> list[float]:
    """List the given shrinkage, or for "auto" the one that equals each of `RIDGES`.

    That is the s at which s / (1 - s) = ridge * n_features / n_subjects.
    """
    if shrinkage != "auto":
        return [float(shrinkage)]
    return [1 / (1 + n_subjects / (ridge * n_features)) for ridge in RIDGES]


def mean_variance(within: float, total: float, n_values: int) -> float:
    """Compute v, from the sums of squares of `n_values` values within groups and in all."""
    return max(within, LEAST_WITHIN_SHARE * total, 1e-30) / n_values


def primal_lda(
    blocks: Iterable[tuple[slice, Array]],
    n_features: int,
    outcome: Outcome,
    shrinkages: Sequence[float],
) -> Array:
    """Solve shrinkage LDA from the features' covariance, for fewer features than subjects.

    With the centred features X, N = `outcome.nuisance` and Z = `outcome.members`,

        n_subjects S = X'X - A'A - B'B,  where A = N'X and B = Z'X - Z'N A

    Each product with X is a sum over subjects, so X is never held whole.

    blocks : rows of X, (n_rows, n_features), each with its place among the outcome's subjects.
    Returns the axes : (n_features, n_shrinkages * n_targets)
    """
    n_subjects = len(outcome.means)
    scatter = np.zeros((n_features, n_features))
    by_nuisance = np.zeros((outcome.nuisance.shape[1], n_features))
    by_members = np.zeros((outcome.members.shape[1], n_features))
    means = np.zeros((n_features, outcome.n_targets))
    for batch, block in blocks:
        scatter += block.T @ block
        by_nuisance += outcome.nuisance[batch].T @ block
        by_members += outcome.members[batch].T @ block
        means += block.T @ outcome.means[batch]
    by_members -= outcome.members.T @ outcome.nuisance @ by_nuisance

    total_squares = scatter.trace()
    explained = np.vstack([by_nuisance, by_members])
    scatter -= explained.T @ explained
    variance = mean_variance(scatter.trace(), total_squares, n_subjects * n_features)
    axes = [
        _solve_shrunk(scatter, 1 / n_subjects, variance, shrinkage, means)
        for shrinkage in shrinkages
    ]
    return np.hstack(axes)


def _solve_shrunk(
    matrix: Array, scale: float, variance: float, shrinkage: float, targets: Array
) -> Array:
    """Solve ((1 - shrinkage) scale matrix + shrinkage variance I) x = targets, by Cholesky."""
    system = matrix * (scale * (1 - shrinkage))
    system.flat[:: len(system) + 1] += shrinkage * variance  # the diagonal
    _, solved, failed = lapack.dposv(system.T, targets, lower=True, overwrite_a=True)
    if failed:
        raise ValueError(f"shrinkage={shrinkage:g} is too small to be stable. Raise it.")
    return solved


def dual_lda(gram: Array, outcome: Outcome, n_features: int, shrinkages: Sequence[float]) -> Array:
    """Solve shrinkage LDA from the subjects' inner products.

    The axes lie in the span of the subjects, so they equal X'A. Solving for A takes a system of
    n_subjects equations, in place of one of n_features. With G = XX', m = `outcome.means`,
    W = `outcome.within` and c = (1 - s) / n_subjects, Woodbury's identity gives

        A = (m - c W' (c W G W' + s v I)^-1 W G m) / (s v)

    gram : (n_subjects, n_subjects), G. It is overwritten.
    Returns A : (n_subjects, n_shrinkages * n_targets)
    """
    n_subjects = len(gram)
    total_squares = gram.trace() - gram.sum() / n_subjects
    right_side = outcome.within(gram @ outcome.means)
    _project_out_of_both_sides(outcome.nuisance, gram)
    _project_out_of_both_sides(outcome.members, gram)
    variance = mean_variance(gram.trace(), total_squares, n_subjects * n_features)
    weights = []
    for shrinkage in shrinkages:
        solved = _solve_shrunk(gram, 1 / n_subjects, variance, shrinkage, right_side)
        adjusted = project_out(outcome.nuisance, project_out(outcome.members, solved))
        correction = adjusted * (1 - shrinkage) / n_subjects
        weights.append((outcome.means - correction) / (shrinkage * variance))
    return np.hstack(weights)


def _project_out_of_both_sides(basis: Array, matrix: Array) -> None:
    """Replace a symmetric matrix G by (I - BB') G (I - BB'), in one update."""
    product = matrix @ basis
    product -= basis @ (basis.T @ product) / 2
    matrix -= np.hstack([basis, product]) @ np.hstack([product, basis]).T


def dual_lda_of_subsets(
    gram: Array,
    subsets: Sequence[Array],
    outcomes: Sequence[Outcome],
    n_features: int,
    shrinkages: Array,
) -> list[Array] | None:
    """Solve `dual_lda` for several subsets of the subjects in one iteration; None if that fails.

    All subsets and shrinkages share each product with `gram`, and nothing is factorized. Vectors
    are rows over all subjects here, with zeros outside their subset.

    gram : (n_subjects, n_subjects)
    shrinkages : (n_subsets, n_shrinkages)
    Returns each subset's A : (n_subjects, n_shrinkages * n_targets)
    """
    n_subjects = len(gram)
    n_free = outcomes[0].n_free
    nuisance = padded([outcome.nuisance for outcome in outcomes], subsets, n_subjects)
    members = padded([outcome.members for outcome in outcomes], subsets, n_subjects)
    means = padded([outcome.means for outcome in outcomes], subsets, n_subjects)[:, :n_free]
    inside = padded([np.ones((len(rows), 1)) for rows in subsets], subsets, n_subjects)

    def within_of_product(vectors: Array) -> Array:
        """W G x, from (n_subsets, k, n_subjects) to (n_subsets * k, n_subjects)."""
        products = inside * stack_times(vectors, gram)
        return _without(members, _without(nuisance, products)).reshape(-1, n_subjects)

    def within_transposed(vectors: Array) -> Array:
        """W' x, as (n_subsets, k, n_subjects)."""
        by_subset = vectors.reshape(len(subsets), -1, n_subjects)
        return _without(nuisance, _without(members, by_subset))

    sizes = inside.sum(axis=2)
    variances = _subset_variances(gram, inside, nuisance, members, n_features)
    scales = np.repeat((1 - shrinkages) / sizes, n_free, axis=0)
    ridges = np.repeat(shrinkages * variances[:, None], n_free, axis=0)
    solved = solve_shifted(
        multiply=lambda vectors: within_of_product(within_transposed(vectors)),
        targets=within_of_product(means),
        scales=scales,
        ridges=ridges,
        tolerance=1e-8,
    )
    if solved is None:
        return None
    corrections = within_transposed(scales[..., None] * solved).reshape(solved.shape)
    weights = (means.reshape(-1, 1, n_subjects) - corrections) / ridges[..., None]
    by_subset = zip(outcomes, np.split(weights, len(subsets)), strict=True)
    return [outcome.all_axes(free_axes) for outcome, free_axes in by_subset]


def _subset_variances(
    gram: Array, inside: Array, nuisance: Array, members: Array, n_features: int
) -> Array:
    """Compute v for each subset, from the padded indicator of its subjects and its padded bases."""
    directions = np.hstack([inside, nuisance, _without(nuisance, members)])
    squares_along = np.vecdot(stack_times(directions, gram), directions)
    traces = inside[:, 0] @ gram.diagonal()
    sizes = inside[:, 0].sum(axis=1)
    variances = []
    for trace, squares, size in zip(traces, squares_along, sizes, strict=True):
        within = trace - squares[1:].sum()
        about_the_mean = trace - squares[0] / size
        variances.append(mean_variance(within, about_the_mean, size * n_features))
    return np.array(variances)


def _without(bases: Array, vectors: Array) -> Array:
    """Project each subset's basis out of its vectors. Both are stacks of rows."""
    return vectors - vectors @ bases.swapaxes(1, 2) @ bases


def stack_times(vectors: Array, matrix: Array) -> Array:
    """Multiply a stack of rows by a square matrix in one product, which is faster than one each."""
    return (vectors.reshape(-1, len(matrix)) @ matrix).reshape(vectors.shape)


def padded(parts: Sequence[Array], subsets: Sequence[Array], n_subjects: int) -> Array:
    """Stack each subset's columns as rows over all subjects, with zeros where it has none.

    parts : for each subset, (its subjects, its columns)
    Returns (n_subsets, most columns, n_subjects)
    """
    most_columns = max(part.shape[1] for part in parts)
    stack = np.zeros((len(parts), most_columns, n_subjects))
    for rows, part, subset in zip(stack, parts, subsets, strict=True):
        rows[: part.shape[1], subset] = part.T
    return stack
