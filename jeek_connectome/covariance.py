"""Reduce one subject's series to a covariance and a sample count."""

from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone
from sklearn.covariance import OAS, LedoitWolf

from .checks import Array, check_choice
from .matrices import to_correlation
from .parallel import batches
from .subjects import Covariance, Subject

MIN_TIME_POINTS = 3
_SHRINKAGE_ESTIMATORS = {"ledoit-wolf": LedoitWolf, "oas": OAS}
ESTIMATOR_NAMES = ("empirical", *_SHRINKAGE_ESTIMATORS, "kendall", "spearman")


class Scatter(NamedTuple):
    """A covariance times its sample count, zero wherever a region is missing."""

    matrix: Array
    n_samples: float
    observed: Array


def check_estimator(estimator: Any) -> None:
    if estimator is not None and not hasattr(estimator, "fit"):
        check_choice("cov_estimator, unless a scikit-learn estimator,", estimator, ESTIMATOR_NAMES)


def centre(values: Array, name: str, standardize: bool = True) -> tuple[Array, Array]:
    """Return the centred series, without censored frames and zero where missing, and its mask."""
    with np.errstate(invalid="ignore", over="ignore"):
        total = np.ones(len(values)) @ values
    if not np.isfinite(total).all():
        values = _without_gaps(values, name)
        total = values.sum(axis=0)
    n_times = len(values)
    if n_times < MIN_TIME_POINTS:
        raise ValueError(
            f"{name} has {n_times} usable time points, and at least {MIN_TIME_POINTS} are "
            "needed. Exclude this subject."
        )
    mean = total / n_times
    centred = values - mean
    spread = np.sqrt(np.einsum("ij,ij->j", centred, centred) / n_times)
    # A constant column keeps the rounding error of its mean.
    observed = spread > 1e-12 * np.abs(mean)
    if not observed.any() or spread.max() == np.inf:
        raise ValueError(
            f"Every region of {name} is constant or empty, or its values overflow. "
            "Exclude this subject."
        )
    centred *= observed / (spread + ~observed) if standardize else observed
    return centred, observed


def _without_gaps(values: Array, name: str) -> Array:
    """Drop all-NaN frames, zero all-NaN regions, and refuse any other non-finite value."""
    blank = np.isnan(values)
    frames, regions = np.any(~blank, axis=1), np.any(~blank, axis=0)
    stray = ~np.isfinite(values) & np.outer(frames, regions)
    if stray.any():
        time, region = np.argwhere(stray)[0]
        raise ValueError(
            f"{name} has {'NaN' if blank[time, region] else 'an infinite value'} at time point "
            f"{time}, region {region} (counted from 0). Set the whole time point or the whole "
            "region to NaN, or exclude this subject."
        )
    return np.where(regions, values[frames], 0.0)


def subject_scatter(subject: Subject, estimator: Any = None, standardize: bool = True) -> Scatter:
    if isinstance(subject.data, Covariance):
        return _precomputed(subject, standardize)
    return series_scatter(*centre(subject.load(), subject.name, standardize), estimator)


@np.errstate(all="ignore")
def summed_scatter(subjects: list[Subject]) -> tuple[Array, list[int], Array]:
    """The sum of standardized empirical scatters, with each subject's count and mask.

    The fast path of a default fit. A few subjects at a time share one product, and their means
    are taken out of the sum, which spares a pass over each series.
    """
    shifts = np.zeros((len(subjects), subjects[0].n_regions))
    observed, counts = np.ones(shifts.shape, dtype=bool), []
    total: Any = None
    for part in batches(len(subjects), 3):
        series = [subject.load() for subject in subjects[part]]
        stack, filled = np.empty((sum(map(len, series)), shifts.shape[1])), 0
        for i, values in enumerate(series, part.start):
            shift = (np.ones(len(values)) @ values) / np.sqrt(len(values))
            squares = np.einsum("ij,ij->j", values, values)
            spread = squares - shift * shift
            # Large means would cancel digits; gaps and constant regions fail this test too.
            if len(values) >= MIN_TIME_POINTS and (100 * spread > squares).all():
                scale = np.sqrt(len(values) / spread)
                np.multiply(values, scale, out=stack[filled : filled + len(values)])
                shifts[i] = shift * scale
            else:
                values, observed[i] = centre(values, subjects[i].name)
                stack[filled : filled + len(values)] = values
            counts.append(len(values))
            filled += len(values)
        product = stack[:filled].T @ stack[:filled]
        total = product if total is None else np.add(total, product, out=total)
    for rows in batches(len(total), 256):
        total[rows] -= np.dot(shifts.T[rows], shifts)
    return total, counts, observed


def series_scatter(centred: Array, observed: Array, estimator: Any) -> Scatter:
    n_times = len(centred)
    if estimator is None or estimator == "empirical":
        return Scatter(centred.T @ centred, n_times, observed)
    matrix = np.zeros((len(observed), len(observed)))
    matrix[np.ix_(observed, observed)] = n_times * _estimate(centred[:, observed], estimator)
    return Scatter(matrix, n_times, observed)


def _estimate(series: Array, estimator: Any) -> Array:
    if estimator in ("kendall", "spearman"):
        from scipy.stats import rankdata

        ranks = rankdata(series, axis=0)
        if estimator == "kendall":
            return np.sin(np.pi / 2 * _kendall_tau(ranks.astype(np.float32, order="C")))
        return 2 * np.sin(np.pi / 6 * np.corrcoef(ranks.T))
    if isinstance(estimator, str):
        estimator = _SHRINKAGE_ESTIMATORS[estimator](store_precision=False)
    return clone(estimator).fit(series).covariance_


def _kendall_tau(ranks: Array) -> Array:
    """Tau-b for all pairs of columns, as the cosine between their vectors of pairwise signs."""
    n_times, n_regions = ranks.shape
    agreement = np.zeros((n_regions, n_regions))
    # Single precision counts exactly at this buffer size, and halves the time.
    signs, filled = np.empty((max(n_times, 2048), n_regions), dtype=np.float32), 0
    for lag in range(1, n_times):
        np.subtract(ranks[lag:], ranks[:-lag], out=signs[filled : filled + n_times - lag])
        filled += n_times - lag
        if lag == n_times - 1 or filled + n_times - lag > len(signs):
            block = np.clip(signs[:filled], -1, 1, out=signs[:filled])
            agreement += block.T @ block
            filled = 0
    return to_correlation(agreement)


def _precomputed(subject: Subject, standardize: bool) -> Scatter:
    matrix = subject.load()
    observed = matrix.diagonal() > 0
    inside = np.ix_(observed, observed)
    known = matrix[inside]
    if (
        not observed.any()
        or (matrix.diagonal() < 0).any()
        or not np.isfinite(known).all()
        or np.abs(to_correlation(known)).max() > 1 + 1e-5
    ):
        raise ValueError(
            f"The matrix of {subject.name} is not a covariance: it needs finite values, positive "
            "variances on its diagonal, and correlations within [-1, 1]. Undo any Fisher transform."
        )
    scatter = np.zeros_like(matrix)
    scatter[inside] = subject.data.n_samples * (to_correlation(known) if standardize else known)
    return Scatter(scatter, subject.data.n_samples, observed)
