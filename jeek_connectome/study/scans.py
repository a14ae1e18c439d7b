"""Check the scans themselves: for copies, and for those that are unlike the rest."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from ..connectomes.container import Connectomes
from ..connectomes.signatures import find_copies, sign_scans
from ..utils.checks import Array, listing

# A scan is unlike the cohort below this share of the median similarity, if also this many robust
# standard deviations below it. Shuffling its regions takes a scan's similarity to about zero.
UNLIKE_SHARE, UNLIKE_DEVIATIONS = 0.5, 3.5
_FEWEST_SCANS = 5


class ScanChecks(NamedTuple):
    signatures: Array
    similarity: Array
    summary: dict[str, Any]


def check_scans(connectomes: Connectomes) -> ScanChecks:
    """Name such scans in warnings. None is left out."""
    (signatures, similarity), ids = sign_scans(connectomes), connectomes.ids
    median = float(np.median(similarity))
    spread = stats.median_abs_deviation(similarity, scale="normal")
    # Among few edges, a correlation between patterns is itself noisy.
    spread = max(spread, (1 - median**2) / len(connectomes.atlas) * np.sqrt(2))
    is_unlike = similarity < min(UNLIKE_SHARE * median, median - UNLIKE_DEVIATIONS * spread)
    unlike = np.flatnonzero(is_unlike & (len(ids) >= _FEWEST_SCANS))
    summary = {
        "copies": [[ids[i], ids[j]] for i, j in find_copies(signatures)],
        "unlike": {ids[i]: float(similarity[i]) for i in unlike},
        "median_similarity": median,
    }
    for remark in scan_remarks(summary):
        warnings.warn(remark, stacklevel=3)
    return ScanChecks(signatures, similarity, summary)


def scan_remarks(checks: dict[str, Any]) -> list[str]:
    remarks = []
    if copies := listing(map(" and ".join, checks["copies"]), 30):
        remarks.append(
            f"These seem to be the same scan twice: {copies}. A copy inflates accuracy and the "
            "tests. None was excluded; correct the files, or leave one out with --where."
        )
    if unlike := listing((f"{name} ({r:.2f})" for name, r in checks["unlike"].items()), 30):
        remarks.append(
            f"These scans are far less like the cohort than the others are: {unlike}, where the "
            f"median correlation with the mean connectome is {checks['median_similarity']:.2f}. "
            "Their regions may be in another order, or their preprocessing may have failed. None "
            "was excluded."
        )
    return remarks
