"""How strongly connectivity follows head motion."""

from typing import Any

import numpy as np
from scipy import stats

from ..connectomes.container import Connectomes, edge_values
from ..connectomes.measures import Measure
from ..design.confounds import SITE, design_matrix
from ..design.subjects import Design
from ..utils.checks import Array
from ..utils.edges import edge_regions
from ..utils.regression import orthonormal_basis, project_out
from .engine import edge_tasks, fisher_z
from .scope import LEVEL


def motion_dependence(
    connectomes: Connectomes, design: Design, motion: Array, kind: str
) -> tuple[dict[str, Any], Array]:
    """Each edge's correlation with motion, within group and site, and a summary of them."""
    known = np.isfinite(motion)
    sites = design_matrix(design.confounds.filter([SITE]))
    nuisance = np.column_stack([design.codes[:, None] == np.arange(len(design.classes)), sites])
    values = edge_values(connectomes, Measure(kind))
    r, p = np.full((2, values.n_edges), np.nan)
    for present, edges in edge_tasks(connectomes.observed & known[:, None]):
        basis = orthonormal_basis(nuisance[present])
        moved, freedom = project_out(basis, motion[present]), present.sum() - basis.shape[1] - 1
        if freedom < 2 or np.linalg.norm(moved) <= 1e-9 * np.linalg.norm(motion[present]):
            continue
        for columns, block in values.take(present).by_edges(edges):
            residuals = project_out(basis, fisher_z(block.astype(float)))
            lengths = np.linalg.norm(moved) * np.linalg.norm(residuals, axis=0)
            r[columns] = moved @ residuals / np.maximum(lengths, 1e-30)
            p[columns] = stats.beta.sf(r[columns] ** 2, 0.5, freedom / 2)
    if not (tested := ~np.isnan(r)).any():
        raise ValueError("The motion column is blank, or does not vary within groups and sites.")
    summary: dict[str, Any] = {
        "n_subjects": int(known.sum()),
        "median_absolute_r": float(np.median(np.abs(r[tested]))),
        "share_significant": float(np.mean(p[tested] <= LEVEL)),
        "length_dependence": None,
    }
    if (coords := connectomes.atlas.coords) is not None and tested.sum() > 2:
        first, second = edge_regions(np.flatnonzero(tested))
        lengths = np.linalg.norm(coords[first] - coords[second], axis=1)
        summary["length_dependence"] = float(stats.spearmanr(lengths, r[tested]).statistic)
    return summary, r
