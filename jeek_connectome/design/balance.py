"""Check whether the groups differ in anything but their connectivity."""

import warnings

import numpy as np
import pandas as pd
from scipy import stats

from ..utils.checks import Array
from .confounds import SITE
from .subjects import Design

_REMARKS = {
    "scan length": (
        "The tests allow for the noise that this adds, but a classifier can use it. Adjusting "
        "for length does not help; cutting all scans to one length does."
    ),
    "missing regions": "Edges are compared in the subjects who have them, who may be atypical.",
}


def warn_if_confounded(design: Design, n_samples: Array, observed: Array) -> dict[str, float]:
    """Test each confound, the scans' length and their missing regions against the groups."""
    scans = {"scan length": n_samples, "missing regions": (~observed).sum(axis=1).astype(float)}
    table = design.confounds.rename(columns={SITE: "site"}).assign(**scans)
    p_values = {}
    for name, column in table.items():
        known = column.notna().to_numpy()
        values, codes = column[known], design.codes[known]
        if values.nunique() < 2 or len(np.unique(codes)) < 2:
            continue
        remark = _REMARKS.get(name, "Adjusting for it also removes part of any true difference.")
        if values.dtype.kind == "f":
            p_value = stats.kruskal(*(values[codes == code] for code in np.unique(codes))).pvalue
        else:
            counts = pd.crosstab(values.to_numpy(), codes)
            p_value = stats.chi2_contingency(counts).pvalue
            if ((counts > 0).sum(axis=1) == 1).all():
                remark = f"No {name} has more than one group, so the two cannot be told apart."
        if name == "missing regions":  # the groups may lack as many regions, but other ones
            p_value = min(2 * min(p_value, _least_region_p(design.codes, observed)), 1)
        p_values[str(name)] = float(p_value)
        if p_value < (0.05 if name in ("site", "missing regions") else 0.01):
            warnings.warn(
                f"Group is confounded with {name} (p = {p_value:.2g}). {remark}", stacklevel=3
            )
    return p_values


def _least_region_p(codes: Array, observed: Array) -> float:
    """Fisher's exact test of each region's absence in each group, with Bonferroni's correction."""
    absent = ~observed[:, ~observed.all(axis=0)]
    members = (codes == np.unique(codes)[:, None]).astype(int)
    sizes = members.sum(axis=1, keepdims=True)
    tails = stats.hypergeom.sf(members @ absent - 1, len(codes), absent.sum(axis=0), sizes)
    return float(tails.min() * tails.size)
