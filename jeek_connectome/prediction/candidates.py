"""The models that a classifier's settings leave open, each with the edges that its folds choose."""

from functools import partial
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from ..connectomes.container import Connectomes
from ..connectomes.measures import Measure
from ..inference.prior import prior_weights
from ..networks.fitting import differential_in, differential_indices, model_weights
from ..utils.checks import Array
from ..utils.edges import count_edges
from ..utils.regression import nuisance_basis, orthonormal_basis, project_out
from ..utils.reuse import reused
from .discriminant import Subset
from .features import Features, explained_squares, training_features
from .tuning import Candidate

SELECTIONS = ("auto", "best", "soft", "hard")
BEST_COUNTS = (10, 30, 100)
# Priors, in units of log-loss. They decide in a cohort of a few dozen, where the inner folds are
# mostly noise, for the logarithm on all edges; a few hundred subjects outweigh them.
ROOT_COST = 3.0
FEW_EDGES_COST = 3.0


def open_choices(classifier: Any) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The kinds and selections to try.

    A setting from before there was a search turns it off, and so keeps its result.
    """
    kind, selection = classifier.kind, classifier.selection
    is_fixed = kind not in ("auto", "log") or selection in ("soft", "hard")
    is_fixed |= selection == "auto" and (classifier.emphasis != 2 or classifier.alpha is not None)
    kinds = ("sqrt",) if is_fixed else ("log", "sqrt")
    selections = ("soft",) if is_fixed else ("all", "best")
    if selection != "auto":
        selections = (selection,)
    return kinds if kind == "auto" else (kind,), (
        "all",
    ) if classifier.edges == "all" else selections


def open_measures(classifier: Any, can_smooth: bool) -> list[Measure]:
    if classifier.smoothing == "auto":
        return [Measure(kind, can_smooth and kind != "log") for kind in open_choices(classifier)[0]]
    return [Measure(kind, bool(classifier.smoothing)) for kind in open_choices(classifier)[0]]


def make_candidates(
    classifier: Any, connectomes: Connectomes, codes: Array, design: Array, subsets: list[Array]
) -> list[Candidate]:
    """`subsets` are the inner training sets, then the rows that `connectivity_` was fitted on."""
    networks, selections = classifier.connectivity_, open_choices(classifier)[1]
    n_edges = count_edges(len(connectomes.atlas))
    shuffled = check_random_state(classifier.random_state).permutation(n_edges)

    def choose(chosen: list[Array], emphasis: float | None = None) -> list[Subset]:
        if classifier.edges == "random":
            chosen = [shuffled[: len(edges)] for edges in chosen]
        return [
            Subset(r, np.sort(edges), emphasis) for r, edges in zip(subsets, chosen, strict=True)
        ]

    weights = np.ones(n_edges)
    if "best" in selections and classifier.edges == "differential":
        weights = prior_weights(networks, connectomes[subsets[-1]], model_weights(networks))
    candidates = []
    for measure in open_measures(classifier, connectomes.store.reduction.smoothing):
        features, cost = (
            training_features(connectomes, measure),
            ROOT_COST * (measure.kind == "sqrt"),
        )
        if "all" in selections:
            candidates.append(Candidate(features, "all", list(map(Subset, subsets)), cost))
        if "best" in selections:
            key = ("evidence", features, codes, design, subsets)
            evidence = reused(key, partial(_evidence, features, codes, design, subsets))
            ranked = [_largest(row + np.log(weights), BEST_COUNTS[-1]) for row in evidence]
            counts = [count for count in BEST_COUNTS if count <= n_edges / 2] or [-(-n_edges // 2)]
            candidates += [
                Candidate(
                    features, "best", choose([edges[:n] for edges in ranked]), cost + FEW_EDGES_COST
                )
                for n in counts
            ]
        if selections[0] in ("soft", "hard"):
            inner = differential_in(networks, connectomes, subsets[:-1], codes, design)
            chosen = [*map(np.flatnonzero, inner), differential_indices(networks)]
            emphasis = classifier.emphasis if selections[0] == "soft" else None
            candidates.append(Candidate(features, selections[0], choose(chosen, emphasis), cost))
    return candidates


def _evidence(features: Features, codes: Array, design: Array, subsets: list[Array]) -> list[Array]:
    """In each subset, each edge's log-likelihood ratio for a group difference: about -log p."""
    nuisances, bases = [nuisance_basis(design[rows]) for rows in subsets], []
    for rows, nuisance in zip(subsets, nuisances, strict=True):
        groups = project_out(nuisance, 1.0 * (codes[rows, None] == np.arange(codes.max())))
        bases.append(np.hstack([nuisance, orthonormal_basis(groups)]))
    ratios = []
    for nuisance, (products, squares) in zip(
        nuisances, explained_squares(features, subsets, bases), strict=True
    ):
        adjusted, explained = (
            part.sum(axis=0) for part in np.split(products**2, [nuisance.shape[1]])
        )
        share = explained / np.maximum(squares - adjusted, 1e-5 * squares + 1e-30)
        ratios.append(-(len(nuisance) - nuisance.shape[1]) / 2 * np.log1p(-share.clip(0, 1 - 1e-6)))
    return ratios


def _largest(values: Array, count: int) -> Array:
    """The positions of the largest values, largest first."""
    runs = np.linspace(0, len(values), min(2 * count, len(values)), endpoint=False, dtype=int)
    # So many runs have a value that reaches this, and no other value need be sorted.
    least = np.sort(np.maximum.reduceat(values, runs))[-count:][0]
    top = np.flatnonzero(values >= least)
    return top[np.argsort(-values[top], kind="stable")[:count]]
