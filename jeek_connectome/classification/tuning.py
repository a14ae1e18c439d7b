"""Fit LDA on weighted edges, with its shrinkage and calibration chosen by inner folds."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..design.splits import Split
from ..solver.lda import RIDGE_COSTS, RIDGES, DualLDA, calibrate, confound_slopes, shrinkage_for
from ..utils.checks import Array
from .features import Features


class EdgeChoice(NamedTuple):
    """Edges that count `emphasis` times as much as the others; if None, the others are dropped."""

    edges: Array
    emphasis: float | None


class Discriminant(NamedTuple):
    """A subject's scores are `coef @ features + confound_coef @ confounds + intercept`."""

    coef: Array
    confound_coef: Array
    intercept: Array
    shrinkage: float


def fit_discriminant(
    features: Features,
    codes: Array,
    design: Array,
    splits: list[Split],
    rows: Array,
    choose: Callable[[Array], EdgeChoice | None],
    shrinkage: float | str,
) -> Discriminant:
    """Tune on `splits`, then fit `rows`. `choose` picks edges from the rows that it is given."""
    scores = np.concatenate(
        [
            _held_out_scores(features, codes, design, train, held_out, choose(train), shrinkage)
            for train, held_out in splits
        ],
        axis=1,
    )
    truth = np.concatenate([codes[held_out] for _, held_out in splits])
    fits = [calibrate(option, truth) for option in scores]
    best = int(np.argmin([loss for loss, _, _ in fits] + RIDGE_COSTS[: len(fits)] / len(truth)))
    _, slope, offsets = fits[best]
    choice = choose(rows)
    lda, _, n_features = _prepare(features, codes, design, rows, choice)
    chosen = _shrinkages(shrinkage, len(rows), n_features)[best]
    dual = slope * lda.solve(chosen)
    if dual.shape[1] == 2:
        dual, offsets = np.diff(dual), np.diff(offsets)
    coef, fitted = _edge_weights(features, rows, choice, dual)
    slopes = confound_slopes(design[rows], fitted[rows])
    return Discriminant(coef, -slopes[1:].T, offsets - slopes[0] - coef @ features.means, chosen)


def _prepare(
    features: Features, codes: Array, design: Array, train: Array, choice: EdgeChoice | None
) -> tuple[DualLDA, Array, int]:
    """The LDA of `train`, everyone's inner products with `train`, and the feature count."""
    n_features = features.values.n_edges
    if choice is None:
        gram = features.full_gram
    elif choice.emphasis is None:
        gram, n_features = features.gram(choice.edges), max(len(choice.edges), 1)
    else:
        gram = features.gram(choice.edges)
        gram *= choice.emphasis**2 - 1
        gram += features.full_gram
    gram = gram.take(train, axis=1)
    return DualLDA.prepare(gram[train], codes[train], design[train], n_features), gram, n_features


def _shrinkages(shrinkage: float | str, n_subjects: int, n_features: int) -> list[float]:
    if shrinkage != "auto":
        return [float(shrinkage)]
    return [shrinkage_for(ridge, n_subjects, n_features) for ridge in RIDGES]


def _held_out_scores(
    features: Features,
    codes: Array,
    design: Array,
    train: Array,
    held_out: Array,
    choice: EdgeChoice | None,
    shrinkage: float | str,
) -> Array:
    """LDA's scores, of shape (n_shrinkages, n_held_out, n_groups)."""
    lda, gram, n_features = _prepare(features, codes, design, train, choice)
    scores = gram @ np.hstack(
        [lda.solve(s) for s in _shrinkages(shrinkage, len(train), n_features)]
    )
    slopes = confound_slopes(design[train], scores[train])
    adjusted = scores[held_out] - slopes[0] - design[held_out] @ slopes[1:]
    return adjusted.reshape(len(held_out), -1, codes.max() + 1).swapaxes(0, 1)


def _edge_weights(
    features: Features, rows: Array, choice: EdgeChoice | None, dual: Array
) -> tuple[Array, Array]:
    """Turn weights on subjects into weights on edges; also return the subjects' scores."""
    gain = np.ones(features.values.n_edges)
    if choice is not None:
        gain *= choice.emphasis is not None
        gain[choice.edges] = (choice.emphasis or 1) ** 2
    weights = np.zeros((len(features.values), dual.shape[1]))
    weights[rows] = dual
    coef, scores = np.empty((len(gain), dual.shape[1])), np.zeros_like(weights)
    for columns, single in features.by_edges():
        block = single.astype(float)
        coef[columns] = gain[columns, None] * (block.T @ weights)
        scores += block @ coef[columns]
    return np.ascontiguousarray(coef.T), scores
