"""Two ways to draw the statistics that a cohort without a group difference would give."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import stats

from ..design.subjects import Design
from ..utils.checks import Array
from ..utils.regression import nuisance_basis, project_out
from .contrast import Contrast, Estimate, make_cells, to_strength


class Draws(NamedTuple):
    """Statistics of a block of edges, with one row per draw."""

    strength: Array  # see `to_strength`
    is_positive: Array | None  # None for more than two groups
    energy: Array  # what the edges add to the test of each set of edges


class WildBootstrap:
    """Flip the sign of each family's residuals, which leaves everyone's noise as it is.

    More than two groups are tested by the mean over their pairs, under the same signs.
    """

    dtype = "float32"

    def __init__(
        self, design: Design, present: Array, contrasts: list[Contrast], signs: Array
    ) -> None:
        self.is_directed, self.contrasts = len(design.classes) == 2, contrasts
        self.flipped = [_FlippedContrast(contrast, signs) for contrast in self.contrasts]

    def forming_level(self, p_value: float) -> float:
        if len(self.contrasts) == 1:
            freedom = self.contrasts[0].freedom
            return float(to_strength(stats.f.isf(p_value, 1, freedom), freedom))
        n_tested = (np.sqrt(1 + 8 * len(self.contrasts)) - 1) / 2
        return float(stats.chi2.isf(p_value, n_tested) / n_tested)

    def observe(self, values: Array, sets: Array, estimates: list[Estimate]) -> tuple[Array, Draws]:
        """The reported statistic, t or F, and the cohort's own row of `draw`."""
        t = np.array([found.difference / np.maximum(found.error, 1e-12) for found in estimates])
        strength = [to_strength(x**2, c.freedom) for x, c in zip(t, self.contrasts, strict=True)]
        energy = np.zeros((1, sets.shape[1]))
        for contrast, found in zip(self.contrasts, estimates, strict=True):
            noise = _row_noise(contrast.nuisance, found.squares @ sets)
            energy += (
                np.square(found.difference * contrast.scale) @ sets - contrast.regressor**2 @ noise
            )
        own = Draws(np.mean(strength, axis=0)[None], t > 0 if self.is_directed else None, energy)
        return t[0] if self.is_directed else np.square(t).mean(axis=0), own

    def draw(self, values: Array, sets: Array) -> Draws:
        strength, is_positive, energy = self.flipped[0].draw(values, sets)
        for contrast in self.flipped[1:]:
            more = contrast.draw(values, sets)
            strength += more.strength
            energy += more.energy
        if self.is_directed:
            return Draws(strength, is_positive, energy)
        return Draws(strength / len(self.flipped), None, energy)


class _FlippedContrast:
    """A contrast's t for residuals under many signs, by a few matrix products.

    The variance estimate is a quadratic form in the flipped residuals: a diagonal part, which
    signs do not change, less a part of low rank for what the model would fit again. Directions
    that hold under 0.2% of the variance each are replaced by their mean over signs.
    """

    def __init__(self, contrast: Contrast, signs: Array) -> None:
        self.contrast, self.signs = contrast, signs

    @cached_property
    def _products(self) -> tuple[Array, Array, float, list[tuple[float, Array]]]:
        contrast = self.contrast
        basis, weights, regressor = contrast.basis, contrast.weights, contrast.regressor
        span, factor = np.linalg.qr(np.hstack([basis, weights[:, None] * basis]))
        inner, eye = -basis.T @ (weights[:, None] * basis), np.eye(basis.shape[1])
        along = float(-inner[-1, -1])  # the regressor's own direction is always kept
        inner[-1, -1] -= along
        sizes, vectors = np.linalg.eigh(
            factor @ np.block([[inner, eye], [eye, 0 * eye]]) @ factor.T
        )
        vectors, kept = span @ vectors, np.abs(sizes) > 0.002
        # Residuals are smaller than the noise behind them, by their leverage.
        inflation = 1 / np.sqrt(np.maximum(contrast.residual_share + regressor**2, 1e-9))
        steady = (weights - np.square(vectors[:, ~kept]) @ sizes[~kept]) * inflation**2
        signs = self.signs.take(contrast.units, axis=1)

        def flipped(vector: Array) -> Array:
            return signs * (vector * inflation).astype(np.float32)

        refits = [(float(s), flipped(v)) for s, v in zip(sizes[kept], vectors.T[kept], strict=True)]
        return flipped(regressor), steady.astype(np.float32), along, refits

    @cached_property
    def _shares(self) -> tuple[Array, Array]:
        """The square of each row's weight in each draw's slope, and each draw's sum of them."""
        nuisance, regressors = self.contrast.nuisance.astype(np.float32), self._products[0]
        shares = (regressors @ nuisance) @ nuisance.T
        shares -= regressors
        shares *= shares
        return shares, shares.sum(axis=1)[:, None].clip(1e-9)

    def draw(self, values: Array, sets: Array) -> Draws:
        regressors, steady, along, refits = self._products
        residuals = self.contrast.residuals(values)
        squares, slopes = np.square(residuals), regressors @ residuals
        is_positive, unchanged = slopes > 0, steady @ squares
        slopes *= slopes
        variance = unchanged - along * slopes
        for size, vectors in refits:
            fitted = vectors @ residuals
            fitted *= fitted
            fitted *= size
            variance -= fitted
        np.maximum(variance, 1e-6 * unchanged + 1e-24, out=variance)
        # A set's statistic has its expected noise taken off, so that its mean is zero both in
        # a null cohort and under the signs. Over thousands of edges, any other mean would decide.
        noise = _row_noise(self.contrast.nuisance, squares @ sets)
        shares, totals = self._shares
        energy = (slopes @ sets - shares @ noise) / totals
        strength = to_strength(np.divide(slopes, variance, out=variance), self.contrast.freedom)
        # Rounded up, so that signs that give the cohort itself tie with it in single precision.
        strength *= 1 + 1e-5
        return Draws(strength, is_positive, energy + 1e-5 * np.abs(energy))


def _row_noise(nuisance: Array, squares: Array) -> Array:
    """Each row's own noise, without bias, from squared residuals of shape (n_rows, n_sets).

    A residual mixes all rows' noise, by the squared entries of the projection; this undoes that.
    """
    share = np.maximum(1 - np.square(nuisance).sum(axis=1, keepdims=True), 1e-9).astype(
        squares.dtype
    )
    noise = squares / share
    if len(nuisance) * nuisance.shape[1] ** 2 > 2**22:
        return noise  # in so large a cohort the mixing is slight
    first, second = np.triu_indices(nuisance.shape[1])
    terms, twice = (
        np.ascontiguousarray(nuisance.T, noise.dtype),
        np.c_[1 + (first != second)].astype(noise.dtype),
    )
    pairs = terms[first]
    pairs *= terms[second]
    for _ in range(50):
        step = (squares - (2 * share - 1) * noise - pairs.T @ (twice * (pairs @ noise))) / share
        step[share[:, 0] < 1e-8] = 0
        noise += step
        if np.linalg.norm(step) <= 1e-3 * np.linalg.norm(noise):
            break
    return noise


class Permutation:
    """The pooled t or F, with the groups permuted: exact if all subjects are equally noisy.

    What is permuted is the part of the groups that the confounds do not explain (Smith's method;
    Winkler et al. 2014, NeuroImage 92:381-397). A family's scans are averaged.
    """

    dtype = "float64"  # permutations often tie with the cohort, which rounding must not undo

    def __init__(
        self, design: Design, present: Array, contrasts: list[Contrast], orders: Array
    ) -> None:
        whole, cells = (make_cells(design, rows) for rows in (np.ones_like(present), present))
        groups = (whole.codes[:, None] == np.arange(len(design.classes) - 1)).astype(float)
        regressors = project_out(nuisance_basis(whole.confounds), groups)
        places = np.searchsorted(whole.units, cells.units)
        self.from_scans, self.nuisance = cells.from_scans, nuisance_basis(cells.confounds)
        self.own = self._bases(regressors[None, places])
        self.moved = self._bases(regressors[orders[:, places]])
        self.n_tested = max(int(self.own[0].any(axis=1).sum()), 1)
        self.freedom = len(places) - self.nuisance.shape[1] - self.n_tested

    def _bases(self, regressors: Array) -> Array:
        """Orthonormal rows, (n_draws, n_groups - 1, n_rows); a single one keeps its sign."""
        free = project_out(self.nuisance, regressors)
        bases, lengths, turns = np.linalg.svd(free, full_matrices=False)
        bases *= (lengths > 1e-8)[:, None, :] * (turns if free.shape[2] == 1 else 1)
        return np.ascontiguousarray(bases.swapaxes(1, 2))

    def forming_level(self, p_value: float) -> float:
        f_value = stats.f.isf(p_value, self.n_tested, self.freedom)
        return float(to_strength(f_value, self.freedom, self.n_tested))

    def _statistics(self, bases: Array, values: Array, sets: Array) -> tuple[Array, Draws]:
        residuals = project_out(self.nuisance, self.from_scans @ values)
        residuals /= np.maximum(np.linalg.norm(residuals, axis=0), 1e-9)
        products = (bases.reshape(-1, len(residuals)) @ residuals).reshape(*bases.shape[:2], -1)
        explained = np.square(products).sum(axis=1)
        f_values = explained / np.maximum(1 - explained, 1e-15) * (self.freedom / self.n_tested)
        is_positive = products[:, 0] > 0 if bases.shape[1] == 1 else None
        strength = to_strength(f_values, self.freedom, self.n_tested)
        return f_values, Draws(strength, is_positive, explained @ sets)

    def observe(self, values: Array, sets: Array, estimates: list[Estimate]) -> tuple[Array, Draws]:
        """The reported statistic, t or F, and the cohort's own row of `draw`."""
        f_values, own = self._statistics(self.own, values, sets)
        if own.is_positive is None:
            return f_values[0], own
        return np.where(own.is_positive, 1, -1)[0] * np.sqrt(f_values[0]), own

    def draw(self, values: Array, sets: Array) -> Draws:
        return self._statistics(self.moved, values, sets)[1]
