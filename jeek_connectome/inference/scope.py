"""Decide who and what a comparison can use, and whether it can be made at all."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..connectomes.container import Connectomes
from ..connectomes.measures import PARTIAL, PARTIAL_RIDGE, Measure, effective_ridge
from ..design.confounds import SITE
from ..design.resampling import count_relabellings
from ..design.subjects import Design
from ..utils.checks import Array, listing
from ..utils.edges import to_correlation
from .contrast import estimable_contrasts

# At most this share of the subjects, or one, is left out so that a region can be conditioned on.
COVERAGE_LOSS = 0.01
LEVEL = 0.05


@dataclass(frozen=True, eq=False)
class Scope:
    """The subjects and the measure of one comparison."""

    connectomes: Connectomes
    design: Design  # with only the confounds that adjust something
    measure: Measure
    has_region: Array  # (n_subjects, n_regions): whose values count on which regions' edges
    left_out: dict[str, str]


def choose_scope(connectomes: Connectomes, design: Design, kind: str) -> Scope:
    """Keep complete cases, and take the measure in the same way in all of them."""
    reasons = np.full(len(design), "", dtype=object)
    design = _with_useful_confounds(design)
    for name, column in design.confounds.items():
        reasons[column.isna().to_numpy()] = f"has no value for {column_name(name)}"
    measure, has_region = Measure(kind), connectomes.observed
    if kind != "correlation" and not has_region.all():
        common = _common_regions(has_region[reasons == ""])
        reasons[(reasons == "") & ~has_region[:, common].all(axis=1)] = (
            "lacks a region that the measure needs in everyone"
        )
        if not common.all():
            measure = Measure(kind, common_regions=tuple(np.flatnonzero(common).tolist()))
        has_region = has_region if kind == PARTIAL else has_region & common
    if design.is_paired:
        rows = np.flatnonzero(reasons == "")
        reasons[rows[design[rows].n_groups_in_unit < 2]] = "has no scan to be paired with"
    rows = np.flatnonzero(reasons == "")
    left_out = {name: why for name, why in zip(connectomes.ids, reasons, strict=True) if why}
    connectomes, design = connectomes[rows], _with_useful_confounds(design[rows])
    if kind == PARTIAL and _lengths_differ(design, connectomes.n_samples):
        measure = measure._replace(effective_ridge=_ridge_of_short_scans(connectomes))
    return Scope(connectomes, design, measure, has_region[rows], left_out)


def column_name(name: Any) -> str:
    return "site" if name == SITE else str(name)


def _with_useful_confounds(design: Design) -> Design:
    """Without the columns that are constant: within each family, if the test is paired."""
    blocks = design.units if design.is_paired else np.zeros(len(design))
    varies = [column.groupby(blocks).nunique().max() > 1 for _, column in design.confounds.items()]
    return replace(design, confounds=design.confounds.loc[:, np.array(varies, dtype=bool)])


def _common_regions(observed: Array) -> Array:
    """Give up the most often missing regions until nearly everyone has all of the rest."""
    common = np.ones(observed.shape[1], dtype=bool)
    allowed, absences = max(1, COVERAGE_LOSS * len(observed)), (~observed).sum(axis=0)
    # Regions that are missing equally often go together, so that their order cannot matter.
    for count in np.unique(absences)[::-1]:
        if (~observed[:, common].all(axis=1)).sum() <= allowed:
            break
        common &= absences < count
    return common


def _lengths_differ(design: Design, n_samples: Array) -> bool:
    """Whether two groups' scans differ in length clearly, and by 5% or more, despite the design."""
    if len(np.unique(n_samples)) < 2:
        return False
    for contrast in estimable_contrasts(design, np.ones(len(design), dtype=bool)).values():
        difference, error, _ = contrast.estimate(np.log(n_samples)[:, None])
        if abs(difference[0]) > max(0.05, 2.5 * error[0]):
            return True
    return False


def _ridge_of_short_scans(connectomes: Connectomes) -> float:
    """The effective ridge that the usual one has in the shortest quarter of the scans."""
    quarter = np.argsort(connectomes.n_samples, kind="stable")[: -(-len(connectomes) // 4)]
    short = connectomes[quarter[:: -(-len(quarter) // 20)]]
    ridges = []
    for matrix, seen, count in zip(
        short.covariances(), short.observed, short.n_samples, strict=True
    ):
        spectrum = np.linalg.eigvalsh(to_correlation(matrix[np.ix_(seen, seen)]))
        ridges.append(effective_ridge(PARTIAL_RIDGE, spectrum, count))
    return float(np.median(ridges))


def why_untestable(scope: Scope) -> str | None:
    """What in the design keeps any difference, however large, from being shown."""
    design, everyone = scope.design, np.ones(len(scope.design), dtype=bool)
    sizes = [len(np.unique(design.units[design.codes == k])) for k in range(len(design.classes))]
    if min(sizes) < 2:
        lost = f" ({listing(dict.fromkeys(scope.left_out.values()))})" if scope.left_out else ""
        return f"group {design.classes[np.argmin(sizes)]} has fewer than 2 usable subjects{lost}."
    if not estimable_contrasts(design, everyone):
        for name, column in design.confounds.items():
            if (
                column.dtype.kind != "f"
                and pd.Series(design.codes).groupby(column.to_numpy()).nunique().max() == 1
            ):
                return f"each {column_name(name)} holds one group, so the two cannot be told apart."
        names = listing(map(column_name, design.confounds))
        if names:
            return (
                f"adjusting for {names} leaves too few subjects in whom the groups can be compared."
            )
        return "too few subjects are left to estimate their variation."
    if (count := count_relabellings(design)) < 1 / LEVEL:
        return (
            f"the groups can be assigned in only {count:.0f} distinct ways, too few for any "
            f"p-value to reach {LEVEL:.0%}."
        )
    if np.count_nonzero(scope.has_region.any(axis=0)) < 2:
        return "too few regions are present in nearly everyone. Test correlations."
    return None
