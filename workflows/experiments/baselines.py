"""The paper's baselines, written from its equations, and thin wrappers of other packages."""

import contextlib
import io
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeResult, linprog
from sklearn.linear_model import lasso_path

from jeek_connectome.utils.checks import Array


def solve_edge_by_lp(
    values: Array, alpha: float, individual: Array, shared: float, shared_penalty: float = 1.0
) -> OptimizeResult:
    """One edge of JEEK as the paper solves it: a linear program in positive and negative parts."""
    n_groups = len(values)
    sums = np.column_stack([np.eye(n_groups), np.ones(n_groups)])
    costs, slack = (
        np.append(individual, shared_penalty * n_groups * shared),
        alpha * np.minimum(individual, shared),
    )
    limits = np.concatenate([slack + values, slack - values])
    return linprog(
        np.tile(costs, 2), np.block([[sums, -sums], [-sums, sums]]), limits, method="highs"
    )


def w_simule(covariances: Array, weights: Array, penalty: float, epsilon: float = 1.0) -> Array:
    """W-SIMULE: one linear program per column. Of an edge's two estimates, the smaller is kept."""
    n_groups, n_regions = covariances.shape[:2]
    by_group = sparse.block_diag([sparse.coo_array(covariance) for covariance in covariances])
    system = sparse.hstack([by_group, np.vstack(list(covariances))])
    constraints = sparse.block_array([[system, -system], [-system, system]], format="csc")
    estimates = np.zeros(covariances.shape)
    for j in range(n_regions):
        unit = np.tile(np.eye(n_regions)[j], n_groups)
        column = np.where(np.arange(n_regions) == j, 0, weights[j])
        costs = np.concatenate([np.tile(column, n_groups), epsilon * n_groups * column])
        limits = np.concatenate([penalty + unit, penalty - unit])
        found = linprog(
            np.tile(costs, 2), constraints, limits, method="highs", options={"presolve": False}
        )
        if found.success:  # a small penalty is infeasible when samples are few
            parts = np.subtract(*found.x.reshape(2, n_groups + 1, n_regions))
            estimates[:, :, j] = parts[:-1] + parts[-1]
    mirrored = estimates.swapaxes(1, 2)
    smaller = np.where(np.abs(estimates) < np.abs(mirrored), estimates, mirrored)
    return np.where(np.abs(smaller) > 1e-9, smaller, 0)


def nak_path(series: list[Array], weights: Array, penalties: Array) -> Array:
    """NAK: a weighted lasso per region and group. Either end may keep an edge."""
    n_regions = len(weights)
    path = np.zeros((len(penalties), len(series), n_regions, n_regions))
    with warnings.catch_warnings(action="ignore"):
        for k, x in enumerate(series):
            for j in range(n_regions):
                others = np.arange(n_regions) != j
                slopes = lasso_path(x[:, others] / weights[j, others], x[:, j], alphas=penalties)[1]
                path[:, k, j, others] = np.abs(slopes.T) / weights[j, others]
    return np.maximum(path, path.swapaxes(2, 3))


def joint_graphical_lasso_path(
    covariances: Array, penalties: Iterable[float], coupling: float
) -> Array:
    """GGLasso's group graphical lasso, each fit starting from the last."""
    from gglasso.solver.admm_solver import ADMM_MGL

    start: dict[str, Any] = {
        "Omega_0": np.tile(np.eye(covariances.shape[1]), (len(covariances), 1, 1))
    }
    path = []
    with contextlib.redirect_stdout(io.StringIO()):
        for penalty in penalties:
            found = ADMM_MGL(covariances, penalty, coupling * penalty, "GGL", **start)[0]
            start = {f"{name}_0": found[name] for name in ("Omega", "Theta", "X")}
            path.append(found["Theta"].copy())
    return np.array(path)


def group_sparse_path(series: list[Array], penalties: Iterable[float]) -> Array:
    """Nilearn's group-sparse covariance with its estimator's settings and warm starts."""
    from nilearn.connectome import group_sparse_covariance

    path: list[Array] = []
    with warnings.catch_warnings(action="ignore"):
        for penalty in penalties:
            start = np.moveaxis(path[-1], 0, 2) if path else None
            found = group_sparse_covariance(series, penalty, max_iter=10, precisions_init=start)[1]
            path.append(np.moveaxis(found, 2, 0))
    return np.array(path)
