"""Shrinkage LDA solved in the subjects' space, and the calibration of its scores."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize
from scipy.special import log_softmax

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


@dataclass(frozen=True)
class DualLDA:
    """LDA on the features that remain after a regression on confounds, from inner products."""

    nuisance: Array  # orthonormal basis of the intercept and confounds, (n_subjects, n_terms)
    members: Array  # orthonormal group indicators, (n_subjects, n_groups)
    means: Array  # the adjusted group means as combinations of subjects, (n_subjects, n_groups)
    within: Array  # Gram matrix of the adjusted features about their group means
    pull: Array  # those features' inner products with the group means, (n_subjects, n_groups)
    variance: float  # the mean within-group variance of a feature

    @classmethod
    def prepare(cls, gram: Array, codes: Array, design: Array, n_features: int) -> "DualLDA":
        """`gram` is overwritten."""
        indicators = codes[:, None] == np.arange(codes.max() + 1)
        nuisance = nuisance_basis(design)
        members = indicators / np.sqrt(indicators.sum(axis=0))
        means = project_out(nuisance, indicators / indicators.sum(axis=0))
        total = gram.trace()
        pull = project_out(members, project_out(nuisance, gram @ means))
        for basis in (nuisance, members):
            # Projects the basis out of both sides of a symmetric matrix, in one update.
            product = gram @ basis
            product -= basis @ (basis.T @ product) / 2
            gram -= np.hstack([basis, product]) @ np.hstack([product, basis]).T
        variance = max(gram.trace(), 1e-6 * total, 1e-30) / (len(codes) * n_features)
        return cls(nuisance, members, means, gram, pull, variance)

    def solve(self, shrinkage: float) -> Array:
        """Weights on subjects, (n_subjects, n_groups), that sum their features into LDA's axes.

        Woodbury's identity applied to `(1 - shrinkage) * covariance + shrinkage * variance * I`.
        """
        scale, ridge = (1 - shrinkage) / len(self.within), shrinkage * self.variance
        system = scale * self.within
        system[np.diag_indices_from(system)] += ridge
        _, solved, failed = lapack.dposv(system.T, scale * self.pull, lower=True, overwrite_a=True)
        if failed:
            raise ValueError(f"shrinkage={shrinkage:g} is too small to be stable. Raise it.")
        return (self.means - project_out(self.nuisance, project_out(self.members, solved))) / ridge


def confound_slopes(design: Array, scores: Array) -> Array:
    """The regression of scores on an intercept (first row) and the confounds."""
    centre = design.mean(axis=0)
    slopes = regression_weights(design - centre) @ scores
    return np.vstack([scores.mean(axis=0) - centre @ slopes, slopes])


def calibrate(scores: Array, codes: Array) -> tuple[float, float, Array]:
    """Fit `softmax(slope * scores + offsets)` to held-out scores; return loss, slope, offsets.

    With more features than subjects, LDA's own probabilities are near 0 or 1 whatever its
    accuracy. The targets are softened as in Platt's method, so separable groups still give a
    finite slope, and the slope stays positive, so the subjects' ranking is LDA's.
    """
    n_groups = scores.shape[1]
    counts = np.bincount(codes, minlength=n_groups)[codes, None]
    targets = ((codes[:, None] == np.arange(n_groups)) * counts + 1) / (counts + n_groups)
    spread = float((scores - scores.mean(axis=1, keepdims=True)).std()) or 1.0
    scaled = scores / spread

    def loss(values: Array) -> tuple[float, Array]:
        logs = log_softmax(values[0] * scaled + values[1:], axis=1)
        error = (np.exp(logs) - targets) / len(codes)
        gradient = np.concatenate([[np.vdot(error, scaled)], error.sum(axis=0)])
        return -np.vdot(targets, logs) / len(codes), gradient

    start, bounds = np.eye(n_groups + 1)[0], [(0.01, None)] + [(None, None)] * n_groups
    best = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-12)
    return float(best.fun), float(best.x[0]) / spread, best.x[1:]
