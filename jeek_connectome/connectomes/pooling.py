"""Pool subjects' covariances into one per group."""

from functools import partial
from typing import Any

import numpy as np

from ..io.atlases.agreement import check_regions
from ..io.matrices.covariance import Covariance
from ..utils.checks import Array
from ..utils.edges import to_matrix
from ..utils.parallel import batches, parallel_map
from ..utils.regression import regression_weights
from ..utils.reuse import reused
from .arrays import EdgeValues
from .container import Connectomes
from .covariance import SampleCovariance, subject_covariance, summed_scatter
from .subjects import Subject

POOLINGS = ("samples", "subjects")


def pool_subjects(
    subjects: list[Subject],
    codes: Array,
    estimator: Any,
    standardize: bool,
    pooling: str,
    n_jobs: int | None = None,
    progress: str | None = None,
) -> tuple[SampleCovariance, Array]:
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
        matrix, n_samples, observed = subject_covariance(subject, estimator, standardize)[0]
        total += matrix * n_samples if pooling == "samples" else matrix
        counts.append(n_samples)
        masks.append(observed)
    return total, counts, masks


def pool(
    connectomes: Connectomes, codes: Array, pooling: str = "samples", design: Array | None = None
) -> SampleCovariance:
    """The groups' covariances, adjusted to the cohort's mean confounds if `design` has any."""
    key = ("pool", connectomes.store, connectomes.rows, codes, pooling, design)
    return reused(key, partial(_pool, connectomes, codes, pooling, design))


def _pool(
    connectomes: Connectomes, codes: Array, pooling: str, design: Array | None
) -> SampleCovariance:
    counts, observed = connectomes.n_samples, connectomes.observed
    members = codes == np.arange(codes.max() + 1)[:, None]
    weights = members * subject_weights(counts, pooling)
    if design is None or not design.shape[1]:
        return average(_combine(connectomes, weights), codes, counts, observed, pooling)
    # Analysis of covariance on each entry, as one more weighted sum of the subjects.
    means = weights @ design / weights.sum(axis=1, keepdims=True)
    within = design - (members @ design / members.sum(axis=1, keepdims=True))[codes]
    shares = (means - weights.sum(axis=0) @ design / weights.sum()) @ regression_weights(within)
    sums, excess = np.split(_combine(connectomes, np.vstack([weights, shares])), 2)
    pooled = average(sums, codes, counts, observed, pooling)
    for i in np.flatnonzero(~observed.all(axis=1)):
        # A missing entry counts as its group's value, so that it adds nothing.
        stand_in = pooled.covariance[codes[i]] * ~np.outer(observed[i], observed[i])
        excess += shares[:, i, None, None] * stand_in
    excess *= pooled.observed[:, :, None] & pooled.observed[:, None, :]
    return pooled._replace(covariance=pooled.covariance - excess)


def _combine(connectomes: Connectomes, weights: Array) -> Array:
    """Weighted sums of the subjects' covariances: (k, n_subjects) to (k, n_regions, n_regions)."""
    store, rows = connectomes.store, connectomes.rows
    edges = EdgeValues(store.covariances[False], rows).combine(weights)
    return np.stack(list(map(to_matrix, edges, weights @ store.variances[False][rows])))


def check_region_order(connectomes: Connectomes) -> None:
    """Warn if the data contradict their atlas, once however often the cohort is split."""
    atlas = connectomes.atlas

    def check() -> None:
        covariance, n_samples, _ = pool(connectomes, np.zeros(len(connectomes), dtype=int))
        check_regions(atlas, covariance[0], n_samples[0])

    connectomes.store.once(("order", atlas.coords is None or atlas.coords.tobytes()), check)


def subject_weights(counts: Array, pooling: str) -> Array:
    return counts if pooling == "samples" else np.ones(len(counts))


def average(
    sums: Array, codes: Array, counts: Array, observed: Array, pooling: str
) -> SampleCovariance:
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
    return SampleCovariance(sums, np.bincount(codes, counts), seen)


def check_new_subjects(connectomes: Connectomes) -> None:
    """Check the order of the regions, unless so few subjects may just have moved a lot."""
    if len(connectomes) >= 5:
        check_region_order(connectomes)
