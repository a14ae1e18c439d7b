"""A subject's connectivity on every edge."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .atlas import Atlas, warn_if_misordered
from .checks import Array
from .covariance import Scatter, centre, series_scatter, subject_scatter
from .matrices import to_correlation, to_edges, to_partial_correlation
from .parallel import batches, parallel_map
from .subjects import Covariance, Subject, warn_missing

KINDS = ("correlation", "partial correlation", "sqrt")

# A subject often has fewer time points than regions, so its correlation has no inverse.
# The amount is fixed so that all subjects are measured in the same way.
PARTIAL_SHRINKAGE = 0.2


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


def reduce_subject(
    subject: Subject, estimator: Any, standardize: bool, kind: str | None, smoothing: bool
) -> tuple[Scatter, Array | None]:
    """Read a subject once, for its scatter and, if `kind` is given, its features."""
    if not smoothing:
        scatter = source = subject_scatter(subject, estimator, standardize)
    elif isinstance(subject.data, Covariance):
        raise ValueError(
            f"{subject.name} is a precomputed covariance, which cannot be smoothed in time. "
            "Set smoothing=False."
        )
    else:
        series, observed = centre(subject.load(), subject.name, standardize)
        scatter = series_scatter(series, observed, estimator)
        padded = np.concatenate([series[:1], series, series[-1:]])
        smooth = padded[:-2] + 2 * series + padded[2:]
        source = series_scatter(*centre(smooth, subject.name), estimator)
    return scatter, None if kind is None else edge_features(source.matrix, source.observed, kind)


def subject_features(
    subjects: list[Subject],
    atlas: Atlas,
    settings: tuple[Any, bool, str, bool],
    n_jobs: int | None,
) -> Iterator[Array]:
    """Yield each subject's features, then warn of missing regions or of a wrong order."""
    observed, total, n_samples = [], np.zeros((len(atlas), len(atlas))), 0.0
    tasks = [subjects[batch] for batch in batches(len(subjects), 8)]
    for batch in parallel_map(_reduce_batch, settings, tasks, n_jobs):
        for scatter, features in batch:
            observed.append(scatter.observed)
            total += scatter.matrix
            n_samples += scatter.n_samples
            yield features
    warn_missing(subjects, np.array(observed), atlas)
    if len(subjects) >= 5 and total.diagonal().all():  # fewer may just have moved a lot
        warn_if_misordered(atlas, total, n_samples)


def _reduce_batch(settings: tuple[Any, ...], subjects: list[Subject]) -> list[tuple[Scatter, Any]]:
    return [reduce_subject(subject, *settings) for subject in subjects]
