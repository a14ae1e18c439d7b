"""A subject's connectivity on every edge."""

from typing import NamedTuple

import numpy as np

from ..utils.checks import Array
from ..utils.edges import to_correlation, to_edges, to_partial_correlation

KINDS = ("correlation", "partial correlation", "sqrt")

# A subject often has fewer time points than regions, so its correlation has no inverse.
# The amount is fixed so that all subjects are measured in the same way.
PARTIAL_SHRINKAGE = 0.2


class Measure(NamedTuple):
    """A kind of connectivity, and how it is kept."""

    kind: str
    smoothed: bool = False
    dtype: str = "float32"


def edge_features(covariance: Array, observed: Array, kind: str) -> Array:
    """Connectivity of shape (n_edges,), NaN on the edges of missing regions."""
    inside = (slice(None), slice(None)) if observed.all() else np.ix_(observed, observed)
    values = to_correlation(covariance[inside])
    if kind == "sqrt":
        spectrum, vectors = np.linalg.eigh(values)
        # The root would magnify the rounding noise in a singular matrix's zero eigenvalues.
        kept = spectrum > 1e-10
        factor = vectors[:, kept] * spectrum[kept] ** 0.25
        values = factor @ factor.T
    elif kind == "partial correlation":
        shrunk = (1 - PARTIAL_SHRINKAGE) * values + PARTIAL_SHRINKAGE * np.eye(len(values))
        values = to_partial_correlation(np.linalg.inv(shrunk))
    matrix = np.full(covariance.shape, np.nan)
    matrix[inside] = values
    return to_edges(matrix)
