"""A subject's connectivity on every edge."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from ..utils.checks import Array
from ..utils.edges import to_correlation, to_edges, to_partial_correlation

PARTIAL = "partial correlation"
KINDS = ("correlation", PARTIAL, "sqrt", "log")

# A subject often has fewer time points than regions, so its correlation has no inverse.
# The amount is fixed so that all subjects are measured in the same way.
PARTIAL_SHRINKAGE = 0.2
PARTIAL_RIDGE = PARTIAL_SHRINKAGE / (1 - PARTIAL_SHRINKAGE)
LOG_SHRINKAGE = 0.1


class Measure(NamedTuple):
    """A kind of connectivity, and how it is taken and kept."""

    kind: str
    smoothed: bool = False
    dtype: str = "float32"
    # The regions that everyone's measure rests on. Default: those that each subject has.
    common_regions: tuple[int, ...] | None = None
    # The `effective_ridge` that every partial correlation is to have, whatever the scan's length.
    effective_ridge: float | None = None


def edge_features(
    covariance: Array, observed: Array, measure: Measure, n_samples: float = 0
) -> Array:
    """Connectivity of shape (n_edges,), NaN on the edges that cannot be measured."""
    if observed.all() and measure.common_regions is None:
        return to_edges(_connectivity(to_correlation(covariance), observed, measure, n_samples))
    common = observed
    if measure.common_regions is not None:
        common = np.isin(np.arange(len(observed)), measure.common_regions)
    matrix = np.full(covariance.shape, np.nan)
    if observed[common].all():
        kept = observed if measure.kind == PARTIAL else common
        inside = np.ix_(kept, kept)
        correlation = to_correlation(covariance[inside])
        matrix[inside] = _connectivity(correlation, common[kept], measure, n_samples)
    return to_edges(matrix)


def _connectivity(correlation: Array, common: Array, measure: Measure, n_samples: float) -> Array:
    if measure.kind == "correlation":
        return correlation
    if measure.kind == PARTIAL:
        ridge = PARTIAL_RIDGE
        if measure.effective_ridge is not None:
            spectrum = np.linalg.eigvalsh(correlation[np.ix_(common, common)])
            ridge = _ridge_for(measure.effective_ridge, spectrum, n_samples)
        return _partial_correlation(correlation + ridge * np.eye(len(common)), common)
    spectrum, vectors = np.linalg.eigh(correlation)
    if measure.kind == "log":
        shrunk = (1 - LOG_SHRINKAGE) * spectrum.clip(0) + LOG_SHRINKAGE
        return (vectors * np.log(shrunk)) @ vectors.T
    # The root would magnify the rounding noise in a singular matrix's zero eigenvalues.
    kept = spectrum > 1e-10
    factor = vectors[:, kept] * spectrum[kept] ** 0.25
    return factor @ factor.T


def _partial_correlation(covariance: Array, given: Array) -> Array:
    """The correlation of each pair, given all regions of `given` but the pair itself."""
    if given.all():
        return to_partial_correlation(np.linalg.inv(covariance))
    core, extra, across = np.ix_(given, given), np.ix_(~given, ~given), np.ix_(given, ~given)
    precision = np.linalg.inv(covariance[core])
    slopes = precision @ covariance[across]
    residual = covariance[extra] - covariance[across].T @ slopes
    matrix = np.empty_like(covariance)
    matrix[core], matrix[extra] = to_partial_correlation(precision), to_correlation(residual)
    matrix[across] = matrix.T[across] = slopes / np.sqrt(
        np.outer(precision.diagonal(), residual.diagonal()) + slopes**2
    )
    return matrix


def effective_ridge(ridge: float, spectrum: Array, n_samples: float) -> float:
    """The ridge on the true correlation that a ridge on a sample's amounts to.

    Sampling noise shrinks an inverse as more ridge would, by the share of the time points that
    the fit uses up. So short scans give weaker partial correlations than long ones.
    """
    used = np.sum(spectrum.clip(0) / (spectrum.clip(0) + ridge))
    return ridge / max(1 - used / (n_samples - 1), 1e-6)


def _ridge_for(target: float, spectrum: Array, n_samples: float) -> float:
    def excess(ridge: float) -> float:
        return effective_ridge(ridge, spectrum, n_samples) - target

    least = PARTIAL_RIDGE / 10
    return least if excess(least) >= 0 else brentq(excess, least, target, xtol=1e-10)
