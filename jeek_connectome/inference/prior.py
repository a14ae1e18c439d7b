"""Weights for the tests of direct connections, from JEEK's network of all subjects."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..connectomes.container import Connectomes
from ..connectomes.pooling import pool
from ..networks.fitting import KnowledgeWeights, solve_path
from ..solver.edges import Solution
from ..utils.checks import Array, check_number
from ..utils.edges import to_edges

# Multiples of the density at which that network is drawn: 2%, 8% and 24% by default.
_DENSITY_STEPS = (0.25, 1, 3)


def pooled_networks(
    model: Any, connectomes: Connectomes, weights: KnowledgeWeights, **grid: Any
) -> Iterator[Solution]:
    """One network for all subjects at each penalty, which no label reaches."""
    everyone = pool(connectomes, np.zeros(len(connectomes), dtype=int), model.pooling)
    if weights.individual is not None and weights.shared is not None:
        # An edge is as likely as the group or the shared part that favours it most makes it.
        lowest = np.minimum(
            weights.individual.reshape(-1, *weights.shared.shape).min(axis=0), weights.shared
        )
        weights = KnowledgeWeights(weights.knowledge, lowest, lowest)
    return solve_path(everyone, weights, shared_penalty=1, threshold=model.threshold, **grid)


def prior_weights(model: Any, connectomes: Connectomes, weights: KnowledgeWeights) -> Array:
    """Weights of mean 1: one share is spread over all edges, and one over each density's."""
    density = check_number("density", model.density, 0, 1)
    densities = [min(step * density, 1) for step in _DENSITY_STEPS]
    path = pooled_networks(model, connectomes, weights, densities=densities)
    kept = [to_edges(solution.precisions[0]) != 0 for solution in path]
    return np.mean(
        [np.ones(len(kept[0])), *(edges / edges.mean() for edges in kept if edges.any())], axis=0
    )
