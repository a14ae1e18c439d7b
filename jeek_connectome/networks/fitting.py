"""Solve for networks with a model's weights, and count and score their edges."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..atlas import Atlas
from ..connectomes.container import Connectomes
from ..connectomes.covariance import SampleCovariance
from ..connectomes.pooling import pool_subsets
from ..knowledge import Knowledge, resolve
from ..solver.edges import Solution
from ..solver.path import iterate_path
from ..solver.problem import pack_weights
from ..solver.refit import log_likelihood, refit_precision
from ..utils.checks import Array, check_memory
from ..utils.edges import to_edges
from ..utils.reuse import reused


class KnowledgeWeights(NamedTuple):
    knowledge: Knowledge | None
    individual: Array | None
    shared: Array | None


def knowledge_weights(knowledge: Any, atlas: Atlas, groups: Array) -> KnowledgeWeights:
    check_memory(
        8 * (4 * len(groups) + 3) * len(atlas) ** 2,
        f"Fitting {len(groups)} networks of {len(atlas)} regions",
    )
    if (resolved := resolve(knowledge, atlas)) is None:
        return KnowledgeWeights(None, None, None)
    return KnowledgeWeights(resolved, *resolved.weights(atlas, groups.tolist()))


def solve_path(
    pooled: SampleCovariance,
    weights: KnowledgeWeights,
    *,
    shared_penalty: float,
    threshold: float | str,
    alphas: Iterable[float] | None = None,
    densities: Iterable[float] = (),
) -> Iterator[Solution]:
    packed = pack_weights(
        weights.individual, weights.shared, shared_penalty, *pooled.observed.shape
    )
    return iterate_path(pooled.covariance, packed, alphas, densities, threshold, pooled.n_samples)


def model_weights(model: Any) -> KnowledgeWeights:
    return KnowledgeWeights(model.knowledge_, model.individual_weights_, model.shared_weights_)


def solve_as(model: Any, pooled: SampleCovariance, weights: KnowledgeWeights) -> Solution:
    """The networks that an estimator's settings give on these covariances."""
    path = solve_path(
        pooled,
        weights,
        shared_penalty=model.shared_penalty,
        threshold=model.threshold,
        alphas=None if model.alpha is None else [model.alpha],
        densities=[model.density],
    )
    return next(path)


def differential_in(
    model: Any, connectomes: Connectomes, subsets: list[Array], codes: Array, design: Array
) -> list[Array]:
    """For each subset of the subjects, which edges a fitted model's settings make differential."""
    key = ("subsets", connectomes.store, connectomes.rows, subsets, codes, model.pooling, design)
    return [
        to_edges(
            differing(solve_as(model, pooled, model_weights(model)).precisions, pooled.observed)
        )
        for pooled in reused(
            key, partial(pool_subsets, connectomes, subsets, codes, model.pooling, design)
        )
    ]


def differential_indices(model: Any) -> Array:
    """Where a fitted model's differential edges stand in an edge vector."""
    if not len(model.differential_edges_) and model.fdr is None:
        remedy = "Raise density, lower alpha, or raise shared_penalty."
        raise ValueError(
            f"The differential network is empty (alpha={model.alpha_:.3g}, density="
            f"{model.density_:.3g}, shared_penalty={model.shared_penalty:g}). "
            + (remedy if len(model.groups_) > 1 else "Fit at least two groups.")
        )
    rows, columns = model.differential_edges_.T
    return rows * (rows - 1) // 2 + columns


def differing(precisions: Array, observed: Array) -> Array:
    """Where any two groups that have data on an edge differ: (n_regions, n_regions)."""
    differs = np.zeros(precisions.shape[1:], dtype=bool)
    for precision in precisions[1:]:
        differs |= precision != precisions[0]
    for region in np.flatnonzero(~observed.all(axis=0)):
        rows, known = precisions[:, region], observed & observed[:, [region]]
        highest = rows.max(axis=0, where=known, initial=-np.inf)
        differs[region] = differs[:, region] = highest > rows.min(
            axis=0, where=known, initial=np.inf
        )
    return differs


def edge_counts(precisions: Array) -> Array:
    return np.array([(np.count_nonzero(m != 0) - len(m)) // 2 for m in precisions])


def refit_all(covariances: Array, precisions: Array) -> Array:
    pairs = zip(covariances, precisions, strict=True)
    return np.stack(
        [refit_precision(covariance, precision != 0) for covariance, precision in pairs]
    )


def mean_log_likelihood(data: SampleCovariance, precisions: Array) -> float:
    """Per time point, over the groups; a region that a group lacks is marginalized out."""
    scores = []
    for covariance, observed, precision in zip(
        data.covariance, data.observed, precisions, strict=True
    ):
        inside = np.ix_(observed, observed)
        marginal = precision if observed.all() else np.linalg.inv(np.linalg.inv(precision)[inside])
        scores.append(log_likelihood(covariance[inside], marginal))
    return float(np.average(scores, weights=data.n_samples))
