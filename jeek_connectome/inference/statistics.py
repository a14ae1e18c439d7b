"""The cohort's own statistics on a block of edges, with errors that allow unequal noise.

A statistic gives every edge's `chi2`, and a value for sets of edges. That one comes in two steps,
so that blocks can be added up: a block has sums, and `of_sets` finishes them.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse, stats

from ..design.contrast import ROUNDING, Contrast, Estimate
from ..utils.checks import Array

# Beyond so many products, a cohort is so large that a residual is nearly its row's noise.
_MOST_MINQUE_PRODUCTS = 2**22


class BlockStatistics(NamedTuple):
    chi2: Array  # (n_edges, n_draws); see `f_to_chi2`
    is_positive: Array | None  # the same shape; None if there are several contrasts
    sums: list[Array]  # each (n_sets, ...)


def f_to_chi2(f_values: Array, df: float, n_tested: int = 1) -> Array:
    """F, or t squared, on a scale where edges with different numbers of subjects compare.

    This is the log-likelihood ratio with Bartlett's (1938) correction, per tested coefficient.
    """
    return _log1p(f_values * (n_tested / df)) * ((df + n_tested / 2 - 1) / n_tested)


def _log1p(values: Array) -> Array:
    """NumPy vectorizes its logarithm but seldom log1p, so what the sum loses is added here."""
    if values.dtype != np.float32:
        return np.log1p(values)
    total = values + 1
    lost = 1 - total
    lost += values
    lost /= total
    return np.add(np.log(total, out=total), lost, out=total)


def chi2_to_t(chi2: Array | float, df: float) -> Array:
    """The size of t that `f_to_chi2` turns into `chi2`."""
    return np.sqrt(df * np.expm1(chi2 / (df - 0.5)))


def one_sided(squares: Array, is_positive: Array, side: int) -> Array:
    """With a `side`, the squares of that sign count twice and the others not, so the mean stays."""
    return 2 * squares * (is_positive == (side > 0)) if side else squares


class RobustStatistic:
    """Each contrast's HC2 t.

    Two statistics are ours. Several contrasts are tested by the mean of their `chi2`, which needs
    no covariance between them. A set of edges is tested by the sum of its squared estimates, less
    what noise adds to that, as in Chen and Qin's (2010) test of two high-dimensional means.
    Its residuals are those of the joint null. If each pair of groups had its own, the draws would
    miss how the pairs depend on each other, and many small groups would differ too often.
    """

    def __init__(self, contrasts: list[Contrast], is_single: bool, side: int) -> None:
        self.contrasts, self.is_single, self.side = contrasts, is_single, side
        self.df = max(contrast.df for contrast in contrasts)

    def threshold(self, p_value: float, n_tested: int) -> float:
        """The `chi2` with this two-sided parametric p-value."""
        if len(self.contrasts) == 1:
            return float(f_to_chi2(stats.f.isf(p_value, 1, self.df), self.df))
        return float(stats.chi2.isf(p_value, n_tested) / n_tested)

    def observe(
        self, values: Array, estimates: list[Estimate], sets: sparse.csr_array
    ) -> tuple[Array, BlockStatistics]:
        """The reported statistic, t or F, and the cohort as one draw."""
        t_values = np.array([estimate.t for estimate in estimates])
        chi2, sums = [], []
        for contrast, estimate, t in zip(self.contrasts, estimates, t_values, strict=True):
            chi2.append(f_to_chi2(t**2, contrast.df))
            null = contrast.under_joint_null
            rows = estimate.rows if null is contrast else null.residuals(values)
            slopes = contrast.regressor @ rows
            squares = one_sided(np.square(slopes), slopes > 0, self.side)
            sums += [sets @ squares[:, None], sets @ np.square(rows).T]
        mean_chi2 = np.mean(chi2, axis=0)[:, None]
        if self.is_single:
            return t_values[0], BlockStatistics(mean_chi2, t_values.T > 0, sums)
        return np.square(t_values).mean(axis=0), BlockStatistics(mean_chi2, None, sums)

    def of_sets(self, sums: list[Array]) -> Array:
        """(n_draws, n_sets)."""
        total = np.zeros((1, len(sums[0])))
        for contrast, squares, residuals in zip(self.contrasts, sums[::2], sums[1::2], strict=True):
            noise = minque(contrast.under_joint_null.nuisance, residuals.T)
            total += squares.T - contrast.regressor**2 @ noise
        return total


def minque(nuisance: Array, squares: Array) -> Array:
    """Each row's variance, without bias, from squared residuals of shape (n_rows, n_sets).

    A residual mixes all rows' noise, by the squared entries of the projection. Rao's (1970)
    estimator undoes that. Its equations are solved here by Jacobi's iteration, to a thousandth.
    """
    dtype, leverage = squares.dtype, np.square(nuisance).sum(axis=1, keepdims=True)
    share = np.maximum(1 - leverage, ROUNDING).astype(dtype)
    noise = squares / share
    if len(nuisance) * nuisance.shape[1] ** 2 > _MOST_MINQUE_PRODUCTS:
        return noise
    first, second = np.triu_indices(nuisance.shape[1])
    # The others' part in a residual is slight, so single precision serves for it.
    terms = np.ascontiguousarray(nuisance.T, np.float32)
    pairs, twice = terms[first] * terms[second], np.c_[1 + (first != second)].astype(np.float32)
    for _ in range(50):
        mixed = pairs.T @ (twice * (pairs @ noise.astype(np.float32, copy=False)))
        step = (squares - (2 * share - 1) * noise - mixed) / share
        step[share[:, 0] < 1e-8] = 0
        noise += step
        if np.linalg.norm(step) <= 1e-3 * np.linalg.norm(noise):
            break
    return noise
