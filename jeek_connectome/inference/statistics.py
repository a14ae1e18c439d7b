"""The statistics of a block of edges: the cohort's own, and those of null draws.

Each class gives every edge's `chi2`, and a statistic for sets of edges. That one comes in two
steps, so that blocks can be added up: `block` returns sums, and `of_sets` finishes them.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse, stats

from ..design.contrast import Contrast, Estimate
from ..design.model import Model, make_cells
from ..utils.checks import Array
from ..utils.regression import nuisance_basis, orthonormal_basis, project_out

# Draws are rounded up by this, so that signs which give the cohort itself tie with it.
_SINGLE_ROUNDING = 1e-5


class Block(NamedTuple):
    chi2: Array  # (n_edges, n_draws); see `to_chi2`
    is_positive: Array | None  # the same shape; None if there are several contrasts
    sums: list[Array]  # each (n_sets, ...)


def to_chi2(f_values: Array, freedom: float, n_tested: int = 1) -> Array:
    """F, or t squared, on a scale where edges with different numbers of subjects compare.

    This is Bartlett's approximation to chi-squared, per tested degree of freedom.
    """
    return _log1p(f_values * (n_tested / freedom)) * ((freedom + n_tested / 2 - 1) / n_tested)


def _log1p(values: Array) -> Array:
    """NumPy vectorizes its logarithm but seldom log1p, so what the sum loses is added here."""
    if values.dtype != np.float32:
        return np.log1p(values)
    total = values + 1
    lost = 1 - total
    lost += values
    lost /= total
    return np.add(np.log(total, out=total), lost, out=total)


def to_t(chi2: Array | float, freedom: float) -> Array:
    """The size of t that `to_chi2` turns into `chi2`."""
    return np.sqrt(freedom * np.expm1(chi2 / (freedom - 0.5)))


def _one_sided(squares: Array, is_positive: Array, side: int) -> Array:
    """With a `side`, the squares of that sign count twice and the others not, so the mean stays."""
    return 2 * squares * (is_positive == (side > 0)) if side else squares


class Robust:
    """Each contrast's HC2 t; several contrasts are tested by the mean of their `chi2`.

    A set's statistic is the sum of its edges' squared estimates, less what noise adds to that.
    """

    def __init__(self, contrasts: list[Contrast], is_single: bool, side: int) -> None:
        self.contrasts, self.is_single, self.side = contrasts, is_single, side
        self.freedom = max(contrast.freedom for contrast in contrasts)

    def threshold(self, p_value: float, n_tested: int) -> float:
        """The `chi2` with this two-sided parametric p-value."""
        if len(self.contrasts) == 1:
            return float(to_chi2(stats.f.isf(p_value, 1, self.freedom), self.freedom))
        return float(stats.chi2.isf(p_value, n_tested) / n_tested)

    def observe(
        self, values: Array, estimates: list[Estimate], sets: sparse.csr_array
    ) -> tuple[Array, Block]:
        """The reported statistic, t or F, and the cohort as a block of one draw."""
        t = np.array([found.difference / np.maximum(found.error, 1e-12) for found in estimates])
        chi2, sums = [], []
        for contrast, found, own in zip(self.contrasts, estimates, t, strict=True):
            chi2.append(to_chi2(own**2, contrast.freedom))
            squares = _one_sided(np.square(found.difference * contrast.scale), own > 0, self.side)
            sums += [sets @ squares[:, None], sets @ found.squares.T]
        block = Block(np.mean(chi2, axis=0)[:, None], t.T > 0 if self.is_single else None, sums)
        return t[0] if self.is_single else np.square(t).mean(axis=0), block

    def of_sets(self, sums: list[Array]) -> Array:
        """(n_draws, n_sets)."""
        total = np.zeros((1, len(sums[0])))
        for contrast, squares, residuals in zip(self.contrasts, sums[::2], sums[1::2], strict=True):
            total += squares.T - contrast.regressor**2 @ _row_noise(contrast.nuisance, residuals.T)
        return total


class WildBootstrap:
    """`Robust`, with the sign of each person's residuals flipped (Davidson and Flachaire 2008).

    That leaves everyone's noise as it is. All contrasts get the same signs.
    """

    dtype = "float32"

    def __init__(self, observed: Robust, signs: Array, has_scores: bool) -> None:
        self.is_single, self.side = observed.is_single, observed.side
        self.flipped = [_FlippedContrast(own, signs, has_scores) for own in observed.contrasts]

    def block(self, values: Array, sets: sparse.csr_array) -> Block:
        blocks = [contrast.block(values, sets, self.side) for contrast in self.flipped]
        if self.is_single:
            return blocks[0]
        chi2 = np.mean([block.chi2 for block in blocks], axis=0)
        return Block(chi2, None, [part for block in blocks for part in block.sums])

    def of_sets(self, sums: list[Array]) -> Array:
        parts = map(_FlippedContrast.of_sets, self.flipped, sums[::2], sums[1::2])
        return np.sum(list(parts), axis=0)


class _FlippedContrast:
    """A contrast's t for residuals under many signs, by a few matrix products.

    The variance estimate is a quadratic form in the flipped residuals: a diagonal part, which
    signs do not change, less a part of low rank for what the model would fit again. Directions
    that hold a slight share of the variance are replaced by their mean over signs.
    """

    def __init__(self, contrast: Contrast, signs: Array, has_scores: bool) -> None:
        self.contrast = contrast
        basis, weights, regressor = contrast.basis, contrast.weights, contrast.regressor
        # With H the hat matrix and W the weights, the part of low rank is WH + HW - HWH.
        span, factor = np.linalg.qr(np.hstack([basis, weights[:, None] * basis]))
        inner, eye = -basis.T @ (weights[:, None] * basis), np.eye(basis.shape[1])
        self.slope_share = float(-inner[-1, -1])  # the regressor's own direction is always kept
        inner[-1, -1] -= self.slope_share
        form = factor @ np.block([[inner, eye], [eye, 0 * eye]]) @ factor.T
        # A score has many slight directions, each leaning a little on the regressor. Together they
        # shape the tail of t, so that part gets one product of its own, and less else is kept.
        slope = span.T @ regressor
        leaning = form @ slope * has_scores
        sizes, vectors = np.linalg.eigh(form - np.outer(leaning, slope) - np.outer(slope, leaning))
        vectors, kept = span @ vectors, np.abs(sizes) > (0.015 if has_scores else 0.002)
        # Residuals are smaller than the noise behind them, by their leverage.
        inflation = 1 / np.sqrt(np.maximum(contrast.residual_share + regressor**2, 1e-9))
        diagonal = (weights - np.square(vectors[:, ~kept]) @ sizes[~kept]) * inflation**2
        self.diagonal = diagonal.astype(np.float32)
        own_signs = signs.take(contrast.units, axis=1)

        def flipped(vector: Array) -> Array:
            return own_signs * (vector * inflation).astype(np.float32)

        self.regressors = flipped(regressor)
        self.leanings = flipped(2 * span @ leaning) if has_scores else None
        self.refits = list(zip(sizes[kept].tolist(), map(flipped, vectors.T[kept]), strict=True))

    def block(self, values: Array, sets: sparse.csr_array, side: int) -> Block:
        residuals = self.contrast.residuals(values).T
        residual_squares, slopes = np.square(residuals), residuals @ self.regressors.T
        is_positive, unflipped = slopes > 0, (residual_squares @ self.diagonal)[:, None]
        explained = self.slope_share * slopes
        if self.leanings is not None:
            explained += residuals @ self.leanings.T
        explained *= slopes
        variance = np.subtract(unflipped, explained, out=explained)
        squares = np.square(slopes, out=slopes)
        for size, vectors in self.refits:
            fitted = residuals @ vectors.T
            fitted *= fitted
            fitted *= size
            variance -= fitted
        np.maximum(variance, 1e-6 * unflipped + 1e-24, out=variance)
        chi2 = to_chi2(np.divide(squares, variance, out=variance), self.contrast.freedom)
        chi2 *= 1 + _SINGLE_ROUNDING
        sums = [sets @ _one_sided(squares, is_positive, side), sets @ residual_squares]
        return Block(chi2, is_positive, sums)

    def of_sets(self, squares: Array, residual_squares: Array) -> Array:
        """Expected noise is taken off, so that the mean is zero in a null cohort and under signs.

        Over thousands of edges, any other mean would decide the test.
        """
        nuisance = self.contrast.nuisance.astype(np.float32)
        # The square of each row's weight in each draw's slope.
        shares = np.square(self.regressors - (self.regressors @ nuisance) @ nuisance.T)
        noise = shares @ _row_noise(self.contrast.nuisance, residual_squares.T)
        excess = (squares.T - noise) / shares.sum(axis=1)[:, None].clip(1e-9)
        return excess + _SINGLE_ROUNDING * np.abs(excess)


def _row_noise(nuisance: Array, squares: Array) -> Array:
    """Each row's own noise, without bias, from squared residuals of shape (n_rows, n_sets).

    A residual mixes all rows' noise, by the squared entries of the projection. This undoes that,
    as Rao's (1970) MINQUE does.
    """
    dtype = squares.dtype
    share = np.maximum(1 - np.square(nuisance).sum(axis=1, keepdims=True), 1e-9).astype(dtype)
    noise = squares / share
    if len(nuisance) * nuisance.shape[1] ** 2 > 2**22:
        return noise  # in so large a cohort the mixing is slight
    first, second = np.triu_indices(nuisance.shape[1])
    terms = np.ascontiguousarray(nuisance.T, dtype)
    pairs, twice = terms[first] * terms[second], np.c_[1 + (first != second)].astype(dtype)
    for _ in range(50):
        step = (squares - (2 * share - 1) * noise - pairs.T @ (twice * (pairs @ noise))) / share
        step[share[:, 0] < 1e-8] = 0
        noise += step
        if np.linalg.norm(step) <= 1e-3 * np.linalg.norm(noise):
            break
    return noise


class Pooled:
    """The pooled t or F, with the term permuted: exact if all subjects are equally noisy.

    What is permuted is the part of the term that the nuisance does not explain (Smith's method;
    Winkler et al. 2014, NeuroImage 92:381-397). A family's scans are averaged. A set's statistic
    is the sum of the shares of its edges' variance that the term explains.
    """

    dtype = "float64"  # permutations often tie with the cohort, which rounding must not undo

    def __init__(self, model: Model, present: Array, side: int, orders: Array | None) -> None:
        units, term = model.design.units, model.term
        vectors = np.transpose([term.contrast_vector(pairs) for pairs in term.contrasts])
        tested = vectors if vectors.shape[1] == 1 else orthonormal_basis(vectors)
        others = np.eye(len(tested)) - tested @ np.linalg.pinv(tested)
        whole, cells = (make_cells(model, units, rows) for rows in (np.ones_like(present), present))
        everyones, self.nuisance = (
            nuisance_basis(np.hstack([own.columns @ others, own.confounds]))
            for own in (whole, cells)
        )
        regressors = project_out(everyones, whole.columns @ tested)
        places = np.searchsorted(units[whole.first_scan], units[cells.first_scan])
        own = self._bases(regressors[None, places])
        self.bases = own if orders is None else self._bases(regressors[orders[:, places]])
        self.from_scans, self.side = cells.from_scans, side
        self.n_tested = max(int(own[0].any(axis=1).sum()), 1)
        self.freedom = len(places) - self.nuisance.shape[1] - self.n_tested

    def _bases(self, regressors: Array) -> Array:
        """Orthonormal rows, (n_draws, n_tested, n_rows); a single one keeps its sign."""
        free = project_out(self.nuisance, regressors)
        bases, lengths, turns = np.linalg.svd(free, full_matrices=False)
        bases *= (lengths > 1e-8)[:, None, :] * (turns if free.shape[2] == 1 else 1)
        return np.ascontiguousarray(bases.swapaxes(1, 2))

    def threshold(self, p_value: float, n_tested: int) -> float:
        f_value = stats.f.isf(p_value, self.n_tested, self.freedom)
        return float(to_chi2(f_value, self.freedom, self.n_tested))

    def _statistics(self, values: Array, sets: sparse.csr_array) -> tuple[Array, Block]:
        residuals = project_out(self.nuisance, self.from_scans @ values)
        residuals /= np.maximum(np.linalg.norm(residuals, axis=0), 1e-9)
        products = residuals.T @ self.bases.reshape(-1, len(residuals)).T
        products = products.reshape(-1, *self.bases.shape[:2])
        explained, is_positive = np.square(products).sum(axis=2), products[..., 0] > 0
        f_values = explained / np.maximum(1 - explained, 1e-15) * (self.freedom / self.n_tested)
        return f_values, Block(
            to_chi2(f_values, self.freedom, self.n_tested),
            is_positive if self.bases.shape[1] == 1 else None,
            [sets @ _one_sided(explained, is_positive, self.side)],
        )

    def observe(
        self, values: Array, estimates: list[Estimate], sets: sparse.csr_array
    ) -> tuple[Array, Block]:
        f_values, block = self._statistics(values, sets)
        if block.is_positive is None:
            return f_values[:, 0], block
        return (np.where(block.is_positive, 1, -1) * np.sqrt(f_values))[:, 0], block

    def block(self, values: Array, sets: sparse.csr_array) -> Block:
        return self._statistics(values, sets)[1]

    def of_sets(self, sums: list[Array]) -> Array:
        return sums[0].T
