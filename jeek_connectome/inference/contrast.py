"""The difference between two groups in a linear model, with errors that allow unequal noise.

Scans are first reduced to one independent row per person or family. Scans of one family in one
group are averaged; a family in several groups gives the difference that the contrast asks of it.
The standard error is then HC2, which makes the statistic Welch's t for two plain groups, and the
paired t for pairs.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..design.subjects import Design
from ..utils.checks import Array
from ..utils.regression import orthonormal_basis, project_out


class Estimate(NamedTuple):
    difference: Array  # the first group minus the second, on each edge
    error: Array
    squares: Array  # of the rows without what the nuisance explains


@dataclass(frozen=True, eq=False)
class Contrast:
    """One pair of groups, on the scans that are present."""

    to_rows: sparse.csr_array  # (n_rows, n_scans)
    units: Array  # the family of each row
    nuisance: Array  # orthonormal, (n_rows, n_terms)
    regressor: Array  # the contrast without what the nuisance explains; of unit length
    scale: float  # the regressor's length before that

    @cached_property
    def basis(self) -> Array:
        return np.column_stack([self.nuisance, self.regressor])

    @cached_property
    def residual_share(self) -> Array:
        """One minus each row's leverage."""
        return 1 - np.square(self.basis).sum(axis=1)

    @cached_property
    def weights(self) -> Array:
        """These sum the squared residuals into the variance of `regressor @ rows`."""
        return self.regressor**2 / np.maximum(self.residual_share, 1e-9)

    @cached_property
    def freedom(self) -> float:
        """Satterthwaite's degrees of freedom if noise were equal, so the same on every edge."""
        spread = self.basis.T @ (self.weights[:, None] * self.basis)
        return float(
            1 / (self.weights**2 @ (2 * self.residual_share - 1) + np.vdot(spread, spread))
        )

    def residuals(self, values: Array) -> Array:
        """The rows of `values`, (n_scans, n_edges), without what the nuisance explains."""
        rows, nuisance = (
            self.to_rows.astype(values.dtype) @ values,
            self.nuisance.astype(values.dtype),
        )
        rows -= nuisance @ (nuisance.T @ rows)
        return rows

    def estimate(self, values: Array) -> Estimate:
        rows = self.residuals(values)
        slopes, squares = self.regressor @ rows, np.square(rows)
        tilted = self.weights * self.regressor
        variance = self.weights @ squares - slopes * (
            2 * tilted @ rows - slopes * (tilted @ self.regressor)
        )
        return Estimate(slopes / self.scale, np.sqrt(variance.clip(0)) / self.scale, squares)


def averaging(labels: Array) -> sparse.csr_array:
    """The matrix that averages the rows with each label, for labels numbered from 0."""
    return sparse.csr_array((1 / np.bincount(labels)[labels], (labels, np.arange(len(labels)))))


class Cells(NamedTuple):
    """Scans averaged within family and group."""

    from_scans: sparse.csr_array
    codes: Array
    units: Array
    confounds: Array


def make_cells(design: Design, present: Array) -> Cells:
    n_groups = len(design.classes)
    keys, labels = np.unique((design.units * n_groups + design.codes)[present], return_inverse=True)
    average = averaging(labels)
    return Cells(average, keys % n_groups, keys // n_groups, average @ design.terms[present])


def estimable_contrasts(design: Design, present: Array) -> dict[tuple[int, int], Contrast]:
    """Each pair of groups whose difference and its error can be estimated from these scans."""
    if not present.any():
        return {}
    cells, pairs = make_cells(design, present), combinations(range(len(design.classes)), 2)
    found = {pair: _contrast(cells, pair, design.is_paired) for pair in pairs}
    return {pair: contrast for pair, contrast in found.items() if contrast is not None}


def _contrast(cells: Cells, pair: tuple[int, int], is_paired: bool) -> Contrast | None:
    if min(np.count_nonzero(cells.codes == code) for code in pair) < 2:
        return None
    units, family = np.unique(cells.units, return_inverse=True)
    others = cells.codes[:, None] == np.setdiff1d(cells.codes, pair)
    columns = np.column_stack(
        [cells.codes == pair[0], np.ones(len(family)), others, cells.confounds]
    )
    if is_paired:
        columns -= (averaging(family) @ columns)[family]
    regressor = project_out(orthonormal_basis(columns[:, 1:]), columns[:, 0])
    lengths = np.sqrt(np.bincount(family, regressor**2))
    if (scale := float(np.linalg.norm(lengths))) < 1e-6:
        return None
    # A family that says nothing about the contrast still informs the nuisance, by its mean.
    direction = 1 / np.sqrt(np.bincount(family))[family]
    np.divide(regressor, lengths[family], out=direction, where=lengths[family] > 1e-9)
    merge = sparse.csr_array((direction, (family, np.arange(len(family)))))
    nuisance = orthonormal_basis(merge @ columns[:, 1:])
    contrast = Contrast(merge @ cells.from_scans, units, nuisance, lengths / scale, scale)
    # A row that is fitted exactly shows nothing of its own noise.
    is_blind = ((contrast.residual_share < 1e-8) & (contrast.regressor > 1e-6)).any()
    return None if is_blind or contrast.residual_share.sum() < 1.5 else contrast


def to_strength(f_values: Array, freedom: float, n_tested: int = 1) -> Array:
    """F, or t squared, on a scale where edges with different numbers of subjects compare.

    This is Bartlett's approximation to chi-squared, per tested degree of freedom.
    """
    return np.log1p(f_values * (n_tested / freedom)) * ((freedom + n_tested / 2 - 1) / n_tested)


def from_strength(strength: float, freedom: float) -> float:
    """The inverse of `to_strength`, for one degree of freedom."""
    return float(freedom * np.expm1(strength / (freedom - 0.5)))
