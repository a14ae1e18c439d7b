"""How the differential network varies with the subjects drawn."""

import numpy as np

from ..connectivity import JointKnowledgeConnectivity
from ..connectomes.container import Connectomes
from ..design.confounds import design_matrix
from ..design.subjects import Design
from ..networks.fitting import differential_in
from ..parallel.tasks import batches, parallel_map
from ..utils.checks import Array


def selection_frequency(
    model: JointKnowledgeConnectivity,
    connectomes: Connectomes,
    design: Design,
    n_resamples: int,
    seed: int,
    n_jobs: int | None,
    progress: str | None,
) -> Array:
    """The share of half-cohorts in which each edge is differential, (n_edges,)."""
    rng = np.random.default_rng([seed, 4])
    units = design.units
    by_group = [np.unique(units[design.codes == code]) for code in range(len(design.classes))]
    halves = []
    for _ in range(n_resamples):
        drawn = [rng.permutation(members)[: (len(members) + 1) // 2] for members in by_group]
        halves.append(np.flatnonzero(np.isin(units, np.concatenate(drawn))))
    tasks = [
        halves[batch]
        for batch in batches(n_resamples, int(np.clip(2**21 // model.precisions_.size, 1, 10)))
    ]
    shared = (model, connectomes, design.codes, design_matrix(design.confounds))
    return np.sum(list(parallel_map(_count, shared, tasks, n_jobs, progress)), axis=0) / n_resamples


def _count(
    shared: tuple[JointKnowledgeConnectivity, Connectomes, Array, Array], halves: list[Array]
) -> Array:
    model, connectomes, codes, design = shared
    return np.sum(differential_in(model, connectomes, halves, codes, design), axis=0)
