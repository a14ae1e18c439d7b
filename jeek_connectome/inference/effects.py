"""How large the differences are: the groups' means, and effect sizes with their intervals."""

from typing import Any

import numpy as np
from scipy import stats

from ..design.subjects import Design
from ..utils.checks import Array
from ..utils.regression import orthonormal_basis
from .contrast import Estimate, make_cells

EFFECTS = ("difference", "effect_size", "effect_size_low", "effect_size_high", "effect_size_error")


def describe_edges(
    design: Design,
    present: Array,
    values: Array,
    estimates: dict[tuple[int, int], tuple[Estimate, float]],
) -> dict[tuple[str, Any], Array]:
    """Columns for edges that the same scans have, keyed by name and by group or pair of groups.

    `estimates` holds each pair's estimate and its degrees of freedom. The effect size is Hedges' g:
    the adjusted difference over the root of the two groups' mean variance, which is that between
    people, after the confounds, in a paired design too.
    """
    cells = make_cells(design, present)
    members = (cells.codes == np.arange(len(design.classes))[:, None]).astype(float)
    sizes, rows = members.sum(axis=1), cells.from_scans @ values
    columns: dict[tuple[str, Any], Array] = {}
    for code, (size, total) in enumerate(zip(sizes, members @ rows, strict=True)):
        columns["n", code] = np.full(len(total), size)
        columns["mean", code] = total / (size or np.nan)
    basis = orthonormal_basis(np.column_stack([members.T, cells.confounds]))
    freedoms = np.maximum(members @ (1 - np.square(basis).sum(axis=1)), 1e-9)
    rows -= basis @ (basis.T @ rows)
    variances = members @ np.square(rows, out=rows) / freedoms[:, None]
    for pair, ((difference, error, _), error_freedom) in estimates.items():
        spread = np.sqrt(np.maximum(variances[list(pair)].mean(axis=0), 1e-24))
        freedom = max(4 / (1 / freedoms[list(pair)]).sum() / (1 + design.is_paired), 2)
        correction = 1 - 3 / (4 * freedom - 1)
        size, error = correction * difference / spread, correction * error / spread
        reach = stats.t.isf(0.025, error_freedom) * np.sqrt(error**2 + size**2 / (2 * freedom))
        found = (difference, size, size - reach, size + reach, error)
        columns |= {(name, pair): column for name, column in zip(EFFECTS, found, strict=True)}
    return columns
