"""Shrinkage LDA after a regression on confounds, in the space of features or of subjects."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..utils.checks import Array
from ..utils.regression import nuisance_basis, project_out, regression_weights

# Ridges to try, relative to the mean eigenvalue of the within-group Gram matrix.
RIDGES = (0.1, 0.3, 1.0, 3.0, 10.0, 30.0)
# A log-normal prior about 2, added to the inner folds' total log-loss. Alone, that loss is
# too noisy to choose by in a cohort of a few hundred subjects.
RIDGE_COSTS = np.log(np.divide(RIDGES, 2)) ** 2 / 2


def shrinkage_for(ridge: float, n_subjects: int, n_features: int) -> float:
    """Scikit-learn's shrinkage that equals a relative ridge."""
    return 1 / (1 + n_subjects / (ridge * n_features))


class GroupStructure(NamedTuple):
    """The groups and confounds of the training subjects, as LDA uses them."""

    nuisance: Array  # orthonormal basis of the intercept and confounds, (n_subjects, n_terms)
    members: Array  # orthonormal group indicators, (n_subjects, n_groups)
    means: Array  # the adjusted group means as combinations of subjects, (n_subjects, n_groups)

    def within(self, values: Array) -> Array:
        """Values without the confounds, about their group means."""
        return project_out(self.members, project_out(self.nuisance, values))


def group_structure(codes: Array, design: Array) -> GroupStructure:
    indicators = codes[:, None] == np.arange(codes.max() + 1)
    nuisance, sizes = nuisance_basis(design), indicators.sum(axis=0)
    return GroupStructure(
        nuisance, indicators / np.sqrt(sizes), project_out(nuisance, indicators / sizes)
    )


def mean_variance(within: float, total: float, n_values: int) -> float:
    """A feature's mean variance within groups, from sums of squares; never quite zero."""
    return max(within, 1e-6 * total, 1e-30) / n_values


def primal_lda(features: Array, groups: GroupStructure, shrinkages: Sequence[float]) -> Array:
    """LDA's axes, (n_features, n_shrinkages * n_groups), for fewer features than subjects.

    The covariance is `(1 - shrinkage) * covariance + shrinkage * variance * I`, as in scikit-learn.
    """
    within = groups.within(features)
    spectrum, vectors = np.linalg.eigh(within.T @ within / len(within))
    variance = mean_variance(len(within) * spectrum.sum(), np.square(features).sum(), features.size)
    means = vectors.T @ (features.T @ groups.means)
    return vectors @ np.hstack(
        [means / ((1 - s) * spectrum.clip(0) + s * variance)[:, None] for s in shrinkages]
    )


def dual_lda(
    gram: Array, groups: GroupStructure, n_features: int, shrinkages: Sequence[float]
) -> Array:
    """Weights on subjects that sum their features into the same axes, by Woodbury's identity.

    `gram` holds the subjects' inner products, and is overwritten.
    """
    total, pull = gram.trace() - gram.sum() / len(gram), groups.within(gram @ groups.means)
    for basis in (groups.nuisance, groups.members):
        # Projects the basis out of both sides of a symmetric matrix, in one update.
        product = gram @ basis
        product -= basis @ (basis.T @ product) / 2
        gram -= np.hstack([basis, product]) @ np.hstack([product, basis]).T
    variance, system = (
        mean_variance(gram.trace(), total, len(gram) * n_features),
        np.empty_like(gram),
    )
    weights = []
    for shrinkage in shrinkages:
        scale, ridge = (1 - shrinkage) / len(gram), shrinkage * variance
        np.multiply(gram, scale, out=system)
        system[np.diag_indices_from(system)] += ridge
        _, solved, failed = lapack.dposv(system.T, scale * pull, lower=True, overwrite_a=True)
        if failed:
            raise ValueError(f"shrinkage={shrinkage:g} is too small to be stable. Raise it.")
        weights.append(
            (groups.means - project_out(groups.nuisance, project_out(groups.members, solved)))
            / ridge
        )
    return np.hstack(weights)


def confound_slopes(design: Array, scores: Array) -> Array:
    """The regression of scores on an intercept (first row) and the confounds."""
    centre = design.mean(axis=0)
    slopes = regression_weights(design - centre) @ scores
    return np.vstack([scores.mean(axis=0) - centre @ slopes, slopes])
