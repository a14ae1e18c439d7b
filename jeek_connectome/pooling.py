"""Pool subjects' covariances into one per group."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .checks import Array
from .covariance import subject_scatter, summed_scatter
from .parallel import batches, parallel_map
from .subjects import Covariance, Subject

POOLINGS = ("samples", "subjects")


@dataclass(frozen=True)
class Pooled:
    """The groups' covariances."""

    covariances: Array  # (n_groups, n_regions, n_regions)
    n_samples: Array  # (n_groups,)
    observed: Array  # (n_groups, n_regions): seen in any subject of the group


def pool_subjects(
    subjects: list[Subject],
    codes: Array,
    estimator: Any,
    standardize: bool,
    pooling: str,
    n_jobs: int | None = None,
    progress: str | None = None,
) -> tuple[Pooled, Array]:
    """Pool in one pass, keeping no subject's matrix. Also return who has which regions."""
    n_regions = subjects[0].n_regions
    groups = np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()[:-1])
    runs = [members[batch] for members in groups for batch in batches(len(members), 36)]
    tasks = [[subjects[i] for i in run] for run in runs]
    sums, last = np.empty((len(groups), n_regions, n_regions)), None
    counts, observed = np.empty(len(codes)), np.empty((len(codes), n_regions), dtype=bool)
    settings = (estimator, standardize, pooling)
    results = parallel_map(_sum_batch, settings, tasks, n_jobs, progress, n_regions)
    for run, (total, run_counts, run_observed) in zip(runs, results, strict=True):
        counts[run], observed[run] = run_counts, run_observed
        if codes[run[0]] == last:
            sums[last] += total
        else:
            last = codes[run[0]]
            sums[last] = total
    return average(sums, codes, counts, observed, pooling), observed


def _sum_batch(settings: tuple[Any, bool, str], members: list[Subject]) -> tuple[Any, Any, Any]:
    """The weighted sum of some subjects' covariances, with each one's count and mask."""
    estimator, standardize, pooling = settings
    is_precomputed = any(isinstance(subject.data, Covariance) for subject in members)
    if estimator is None and standardize and pooling == "samples" and not is_precomputed:
        return summed_scatter(members)
    total: Any = 0
    counts, masks = [], []
    for subject in members:
        matrix, n_samples, observed = subject_scatter(subject, estimator, standardize)
        total += matrix if pooling == "samples" else matrix / n_samples
        counts.append(n_samples)
        masks.append(observed)
    return total, counts, masks


def subject_weights(counts: Array, pooling: str) -> Array:
    return counts if pooling == "samples" else np.ones(len(counts))


def average(sums: Array, codes: Array, counts: Array, observed: Array, pooling: str) -> Pooled:
    """Divide, in place, each edge's weighted sum by the weight of the subjects who have it."""
    weights = subject_weights(counts, pooling)
    seen = np.ones(sums.shape[:2], dtype=bool)
    for code, matrix in enumerate(sums):
        members = codes == code
        present, shares = observed[members], weights[members]
        if present.all():
            matrix /= shares.sum()
            continue
        complete = present.all(axis=1)
        partial = present[~complete]
        cover = shares[complete].sum() + (partial.T * shares[~complete]) @ partial
        np.divide(matrix, cover, out=matrix, where=cover > 0)
        seen[code] = present.any(axis=0)
        # An unseen region stays unconnected, with a typical variance to keep the matrix invertible.
        unseen = np.flatnonzero(~seen[code])
        matrix[unseen, unseen] = matrix.diagonal()[seen[code]].mean()
    return Pooled(sums, np.bincount(codes, counts), seen)
