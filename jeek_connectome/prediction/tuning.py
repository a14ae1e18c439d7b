"""Choose among candidate models and shrinkages by inner folds, and calibrate the winner."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..utils.checks import Array
from ..utils.reuse import reused
from .calibration import calibrate
from .discriminant import Subset, fit_axes
from .features import Features
from .lda import RIDGE_COSTS, RIDGES, confound_regression, shrinkage_for


class Candidate(NamedTuple):
    """A measure, and a way to choose edges."""

    features: Features
    selection: str
    subsets: list[Subset]  # of each inner training set, then of the final one
    cost: float  # the prior against it, in units of the inner folds' total log-loss


class Discriminant(NamedTuple):
    """A subject's scores are `coef @ features + confound_coef @ confounds + intercept`."""

    candidate: Candidate
    shrinkage: float
    coef: Array
    confound_coef: Array
    intercept: Array
    mean_score: Array  # of the training subjects


def fit_discriminant(
    candidates: list[Candidate],
    codes: Array,
    design: Array,
    held_out: list[Array],
    shrinkage: float | str,
    equal_priors: bool,
) -> Discriminant:
    truth = codes[np.concatenate(held_out)]
    fits = [
        reused(
            ("inner folds", c.features, c.subsets, codes, design, held_out, shrinkage),
            partial(_inner_fit, c, codes, design, held_out, shrinkage),
        )
        for c in candidates
    ]
    losses = len(truth) * np.array([fit[0] for fit in fits])
    losses += np.c_[[candidate.cost for candidate in candidates]] + RIDGE_COSTS[: losses.shape[1]]
    winner, option = map(int, np.unravel_index(losses.argmin(), losses.shape))
    candidate, (_, slopes, offsets) = candidates[winner], (part[option] for part in fits[winner])
    features, final = candidate.features, candidate.subsets[-1]
    chosen = _shrinkages(shrinkage, final, features)[option]
    axes, scores = reused(
        ("final", features, final, codes, design, chosen),
        partial(_final_fit, features, codes, design, final, chosen),
    )
    if equal_priors:
        offsets = offsets - np.log(np.bincount(truth, minlength=len(offsets)).clip(1))
    axes, scores = slopes * axes, slopes * scores
    if len(offsets) == 2:
        axes, scores, offsets = np.diff(axes), np.diff(scores), np.diff(offsets)
    coef, fitted = (
        np.ascontiguousarray(axes.T),
        _confound_slopes(design, final.rows, scores),
    )
    intercept = offsets - fitted[0] - coef @ features.means
    return Discriminant(candidate, chosen, coef, -fitted[1:].T, intercept, offsets)


def _shrinkages(shrinkage: float | str, subset: Subset, features: Features) -> list[float]:
    if shrinkage != "auto":
        return [float(shrinkage)]
    n_features = subset.n_features(features.values.n_edges)
    return [shrinkage_for(ridge, len(subset.rows), n_features) for ridge in RIDGES]


def _inner_fit(
    candidate: Candidate, codes: Array, design: Array, held_out: list[Array], shrinkage: float | str
) -> tuple[Array, Array, Array]:
    """For each shrinkage, the calibration of the held-out scores, and its loss."""
    features, subsets = candidate.features, candidate.subsets[:-1]
    shrinkages = [_shrinkages(shrinkage, subset, features) for subset in subsets]
    fits, adjusted = fit_axes(features, codes, design, subsets, shrinkages), []
    for (scores, _), (train, _, _), rows in zip(fits, subsets, held_out, strict=True):
        slopes = _confound_slopes(design, train, scores)
        adjusted.append(scores[rows] - slopes[0] - design[rows] @ slopes[1:])
    truth = codes[np.concatenate(held_out)]
    return calibrate(
        np.vstack(adjusted).reshape(len(truth), -1, codes.max() + 1).swapaxes(0, 1), truth
    )


def _final_fit(
    features: Features, codes: Array, design: Array, subset: Subset, shrinkage: float
) -> tuple[Array, Array]:
    """The axes on the edges, and the centred features' scores."""
    scores, on_edges = fit_axes(features, codes, design, [subset], [[shrinkage]])[0]
    return on_edges(), scores - scores.mean(axis=0)


def _confound_slopes(design: Array, rows: Array, scores: Array) -> Array:
    return (
        reused(("slopes", design, rows), lambda: confound_regression(design[rows])) @ scores[rows]
    )
