"""The wild bootstrap of `RobustStatistic` (Davidson and Flachaire 2008).

Each person's or family's residuals change sign together, which leaves everyone's noise as it is.
`plain_wild_t` is the definition. `WildBootstrap` approximates it by a few matrix products, which
docs/method.md derives, and the tests hold the two together. With a baseline, what is flipped is
without that covariate, which a draw does not fit again, and so it has one more degree of freedom.
"""

import numpy as np
from scipy import sparse

from ..design.contrast import ROUNDING, Contrast
from ..utils.checks import Array
from .statistics import BlockStatistics, RobustStatistic, f_to_chi2, minque, one_sided

# Draws are rounded up by this, so that signs which give the cohort itself tie with it.
SINGLE_ROUNDING = 1e-5
# A direction of the refit that holds less than this share of the variance is replaced by its mean
# over signs, which moves a draw's t by about 1%. A score keeps its cross term apart, and so can do
# with fewer directions. One rule for both would change the p-values of released studies.
_SLIGHT_SHARE = {"groups": 0.002, "scores": 0.015}


def plain_wild_t(contrast: Contrast, values: Array, signs: Array) -> Array:
    """Each edge's t under each row of `signs`, (n_edges, n_draws), by refitting the whole model."""
    residuals, t = contrast.residuals(values) * _inflation(contrast)[:, None], []
    for row in signs[:, contrast.units]:
        flipped = row[:, None] * residuals
        left = flipped - contrast.basis @ (contrast.basis.T @ flipped)
        t.append(contrast.regressor @ flipped / np.sqrt(contrast.weights @ left**2))
    return np.transpose(t)


def _inflation(contrast: Contrast) -> Array:
    """The null model's residuals are smaller than the noise behind them, by their leverage."""
    return 1 / np.sqrt(np.maximum(contrast.one_minus_leverage + contrast.regressor**2, ROUNDING))


class WildBootstrap:
    """All contrasts get the same signs.

    Signs take residuals to be symmetric, and counts are far from that: a small group whose values
    are all low has a large t, which no pattern of signs repeats. So with `places`, the edges' t
    come from residuals that are permuted within site (Freedman and Lane 1983). A studentized
    statistic still allows unequal noise then (Janssen 1997). Sets of edges keep the signs.
    """

    dtype = "float32"

    def __init__(
        self, observed: RobustStatistic, signs: Array, has_scores: bool, places: Array | None = None
    ) -> None:
        self.is_single, self.side = observed.is_single, observed.side
        self.flipped = [
            _FlippedContrast(each, signs, has_scores, places) for each in observed.contrasts
        ]

    def block(self, values: Array, sets: sparse.csr_array) -> BlockStatistics:
        first, *others = self.flipped
        chi2, is_positive, sums = first.block(values, sets, self.side)
        for contrast in others:
            block = contrast.block(values, sets, self.side)
            chi2 += block.chi2
            sums += block.sums
        if others:
            chi2 /= len(self.flipped)
        return BlockStatistics(chi2, is_positive if self.is_single else None, sums)

    def of_sets(self, sums: list[Array]) -> Array:
        parts = map(_FlippedContrast.of_sets, self.flipped, sums[::2], sums[1::2])
        return np.sum(list(parts), axis=0)


class _FlippedContrast:
    """One contrast's t under many signs.

    HC2's variance is a quadratic form in the flipped residuals: a diagonal part, which signs do not
    change, less a part of low rank for what the model would fit again.
    """

    def __init__(
        self, contrast: Contrast, signs: Array, has_scores: bool, places: Array | None
    ) -> None:
        self.contrast = contrast
        basis, weights, regressor = contrast.basis, contrast.weights, contrast.regressor
        # With H the hat matrix and W the weights, the part of low rank is WH + HW - HWH.
        span, factor = np.linalg.qr(np.hstack([basis, weights[:, None] * basis]))
        inner, eye = -basis.T @ (weights[:, None] * basis), np.eye(basis.shape[1])
        self.slope_share = float(-inner[-1, -1])  # the regressor's own direction is always kept
        inner[-1, -1] -= self.slope_share
        form = factor @ np.block([[inner, eye], [eye, 0 * eye]]) @ factor.T
        # A score has many slight directions. Their cross terms with the regressor together shape
        # the tail of t, so they get one product of their own.
        slope = span.T @ regressor
        cross = form @ slope * has_scores
        shares, directions = np.linalg.eigh(form - np.outer(cross, slope) - np.outer(slope, cross))
        directions = span @ directions
        kept = np.abs(shares) > _SLIGHT_SHARE["scores" if has_scores else "groups"]
        inflation, row_signs = _inflation(contrast), signs.take(contrast.units, axis=1)
        diagonal = weights - np.square(directions[:, ~kept]) @ shares[~kept]
        null = contrast.under_joint_null
        targets: Array | slice = slice(None)
        self.set_regressors = row_signs * (regressor * _inflation(null)).astype(np.float32)
        self.serves_sets = null is contrast and places is None
        if places is not None:
            targets, row_signs = _permuted_rows(contrast, places)
        self.diagonal = (diagonal[targets] * inflation**2).astype(np.float32)

        def flipped(vector: Array) -> Array:
            return row_signs * (vector[targets] * inflation).astype(np.float32)

        self.regressors = self.set_regressors if self.serves_sets else flipped(regressor)
        self.cross_terms = flipped(2 * span @ cross) if has_scores else None
        self.refits = [*zip(shares[kept].tolist(), map(flipped, directions.T[kept]), strict=True)]

    def block(self, values: Array, sets: sparse.csr_array, side: int) -> BlockStatistics:
        residuals = self.contrast.residuals(values).T
        residual_squares, slopes = np.square(residuals), residuals @ self.regressors.T
        is_positive, unflipped = slopes > 0, residual_squares @ np.atleast_2d(self.diagonal).T
        explained = self.slope_share * slopes
        if self.cross_terms is not None:
            explained += residuals @ self.cross_terms.T
        explained *= slopes
        variance = np.subtract(unflipped, explained, out=explained)
        squares = np.square(slopes, out=slopes)
        for share, directions in self.refits:
            fitted = residuals @ directions.T
            fitted *= fitted
            fitted *= share
            variance -= fitted
        # A difference in single precision may come out below zero.
        np.maximum(variance, 1e-6 * unflipped + 1e-24, out=variance)
        chi2 = f_to_chi2(np.divide(squares, variance, out=variance), self.contrast.design_df)
        chi2 *= 1 + SINGLE_ROUNDING
        set_signs = is_positive
        if not self.serves_sets:
            residuals = self.contrast.under_joint_null.residuals(values).T
            residual_squares, slopes = np.square(residuals), residuals @ self.set_regressors.T
            squares, set_signs = np.square(slopes), slopes > 0
        sums = [sets @ one_sided(squares, set_signs, side), sets @ residual_squares]
        return BlockStatistics(chi2, is_positive, sums)

    def of_sets(self, squares: Array, residual_squares: Array) -> Array:
        """Expected noise is taken off, so that the mean is zero in a null cohort and under signs.

        Over thousands of edges, any other mean would decide the test.
        """
        regressors, exact = self.set_regressors, self.contrast.under_joint_null.nuisance
        nuisance = exact.astype(np.float32)
        # The square of each row's weight in each draw's slope.
        shares = (regressors @ nuisance) @ nuisance.T
        shares -= regressors
        shares *= shares
        noise = shares @ minque(exact, residual_squares.T)
        excess = (squares.T - noise) / shares.sum(axis=1)[:, None].clip(ROUNDING)
        return excess + SINGLE_ROUNDING * np.abs(excess)


def _permuted_rows(contrast: Contrast, places: Array) -> tuple[Array, Array]:
    """The row that each residual moves to in each draw, and the sign that it takes there.

    A row is its unit's mean, or the negative of it.
    """
    keys, orientation = places[:, contrast.units], np.sign(contrast.to_rows.sum(axis=1))
    targets = np.empty(keys.shape, dtype=int)
    targets[:, np.argsort(keys[0].astype(int), kind="stable")] = keys.argsort(axis=1)
    return targets, (orientation * orientation[targets]).astype(np.int8)
