"""How the differential network varies with the subjects drawn."""

import numpy as np

from ..checks import Array
from ..confounds import design_matrix
from ..connectivity import JointKnowledgeConnectivity, differing
from ..matrices import to_edges
from ..parallel import batches, parallel_map
from ..reduced import Reduced
from .design import Sample


def selection_frequency(
    model: JointKnowledgeConnectivity,
    cohort: Reduced,
    sample: Sample,
    n_resamples: int,
    seed: int,
    n_jobs: int | None,
    progress: str | None,
) -> Array:
    """The share of half-cohorts in which each edge is differential, (n_edges,)."""
    rng = np.random.default_rng([seed, 4])
    units = sample.units
    by_group = [np.unique(units[sample.codes == code]) for code in range(len(sample.classes))]
    halves = []
    for _ in range(n_resamples):
        drawn = [rng.permutation(members)[: (len(members) + 1) // 2] for members in by_group]
        halves.append(np.flatnonzero(np.isin(units, np.concatenate(drawn))))
    tasks = [halves[batch] for batch in batches(n_resamples, 10)]
    shared = (model, cohort, sample.codes, design_matrix(sample.confounds))
    return np.sum(list(parallel_map(_count, shared, tasks, n_jobs, progress)), axis=0) / n_resamples


def _count(
    shared: tuple[JointKnowledgeConnectivity, Reduced, Array, Array], halves: list[Array]
) -> Array:
    model, cohort, codes, design = shared
    counts = np.zeros(cohort.covariances.shape[1], dtype=int)
    for rows in halves:
        pooled = cohort.take(rows).pool(codes[rows], model.pooling, design[rows])
        counts += to_edges(differing(model._solve(pooled).precisions, pooled.observed))
    return counts
