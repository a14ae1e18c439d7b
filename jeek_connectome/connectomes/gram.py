"""The subjects' inner products over all edges of a measure as it is stored: the Gram matrix."""

from dataclasses import replace
from functools import partial, reduce

import numpy as np

from ..parallel.tasks import parallel_map
from ..utils.checks import Array
from .arrays import EdgeValues
from .container import Connectomes, edge_values
from .measures import Measure

# Up to this many subjects, LDA is solved from their inner products; past it, iteratively.
MOST_FOR_GRAM = 3000
# Inner products that take more multiplications than this are split into a fixed number of tasks.
_MOST_FOR_ONE_TASK = 2**32
_N_TASKS = 4


def share_gram(connectomes: Connectomes, measure: Measure) -> bool:
    """Have the store keep its inner products for all folds. Returns False if it is too large.

    An inner product depends on its two subjects alone. The measure is taken in either case.
    """
    store = connectomes.store
    values = edge_values(connectomes, measure)
    if len(store) > min(2 * len(connectomes), MOST_FOR_GRAM):
        return False
    everyone = replace(values, rows=np.arange(len(store)))
    store.once(("gram", measure), partial(compute_gram, everyone, store.n_jobs))
    return True


def kept_gram(connectomes: Connectomes, measure: Measure) -> Array | None:
    """Copy these subjects' part of what `share_gram` kept, (n_subjects, n_subjects), if it has."""
    of_store = connectomes.store.derived.get(("gram", measure))
    if of_store is None:
        return None
    return of_store.take(connectomes.rows, axis=0).take(connectomes.rows, axis=1)


def compute_gram(values: EdgeValues, n_jobs: int | None = 1) -> Array:
    """Compute XX' in double precision, (n_subjects, n_subjects)."""
    n_multiplications = len(values) ** 2 * values.n_edges
    n_tasks = _N_TASKS if n_multiplications > _MOST_FOR_ONE_TASK else 1
    edges_of_tasks = np.array_split(np.arange(values.n_edges), n_tasks)
    return reduce(np.add, parallel_map(_gram_on, values, edges_of_tasks, n_jobs))


def _gram_on(values: EdgeValues, edges: Array) -> Array:
    gram = np.zeros((len(values), len(values)))
    for _, single_precision in values.by_edges(edges):
        block = single_precision.astype(float)
        gram += block @ block.T
    return gram
