"""Choose among candidate models and shrinkages by inner folds, and calibrate the winner."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..utils.checks import Array
from .calibration import calibrate
from .candidates import Candidate, make_candidates
from .discriminant import Subset, fit_axes
from .features import Features
from .lda import RIDGE_COSTS, RIDGES, shrinkage_for
from .linear import LinearModel
from .training import Training


class InnerFit(NamedTuple):
    """A candidate's held-out scores, as calibrated; each array has an entry per shrinkage."""

    losses: Array  # summed over the held-out subjects, in units of log-likelihood
    slopes: Array
    offsets: Array


def fit_models(models: Sequence[Any], training: Training) -> list[LinearModel]:
    """Fit an estimator, and its controls, which differ from it only in how they choose edges."""
    shrinkage, choices = models[0].shrinkage, make_candidates(models, training)
    candidates = dict.fromkeys(candidate for own in choices for candidate in own)
    fits = {candidate: _inner_fit(candidate, training, shrinkage) for candidate in candidates}
    winners = [_winner(own, fits) for own in choices]
    fitted = {
        (candidate, option): _final_fit(models[0], candidate, fits[candidate], option, training)
        for candidate, option in dict.fromkeys(winners)
    }
    return [fitted[winner] for winner in winners]


def _winner(candidates: list[Candidate], fits: dict[Candidate, InnerFit]) -> tuple[Candidate, int]:
    """The candidate, and the position of its shrinkage, with the least loss and prior cost."""
    losses = np.array([fits[candidate].losses + candidate.cost for candidate in candidates])
    losses += RIDGE_COSTS[: losses.shape[1]]
    winner, option = np.unravel_index(losses.argmin(), losses.shape)
    return candidates[winner], int(option)


def _shrinkages(shrinkage: float | str, subset: Subset, features: Features) -> list[float]:
    if shrinkage != "auto":
        return [float(shrinkage)]
    n_features = subset.n_features(features.values.n_edges)
    return [shrinkage_for(ridge, len(subset.rows), n_features) for ridge in RIDGES]


def _inner_fit(candidate: Candidate, training: Training, shrinkage: float | str) -> InnerFit:
    features, subsets = candidate.features, candidate.subsets[:-1]
    shrinkages = [_shrinkages(shrinkage, subset, features) for subset in subsets]
    fits, adjusted = fit_axes(features, subsets, training.outcomes[:-1], shrinkages), []
    for i, ((scores, _), rows) in enumerate(zip(fits, training.held_out, strict=True)):
        slopes = training.regressions[i] @ scores[training.subsets[i]]
        adjusted.append(scores[rows] - slopes[0] - training.confounds[rows] @ slopes[1:])
    truth = training.design.codes[np.concatenate(training.held_out)]
    scores = np.vstack(adjusted).reshape(len(truth), len(shrinkages[0]), -1).swapaxes(0, 1)
    losses, slopes, offsets = calibrate(scores, truth)
    return InnerFit(len(truth) * losses, slopes, offsets)


def _final_fit(
    model: Any, candidate: Candidate, inner: InnerFit, option: int, training: Training
) -> LinearModel:
    features, subset = candidate.features, candidate.subsets[-1]
    shrinkage = _shrinkages(model.shrinkage, subset, features)[option]
    ((scores, on_edges),) = fit_axes(features, [subset], training.outcomes[-1:], [[shrinkage]])
    slope, offsets = inner.slopes[option], inner.offsets[option]
    axes, scores = slope * on_edges(), slope * (scores - scores.mean(axis=0))
    if model.priors == "equal":
        truth = training.design.codes[np.concatenate(training.held_out)]
        offsets = offsets - np.log(np.bincount(truth, minlength=len(offsets)).clip(1))
    if len(offsets) == 2:
        axes, scores, offsets = np.diff(axes), np.diff(scores), np.diff(offsets)
    coef, explained = np.ascontiguousarray(axes.T), training.regressions[-1] @ scores[subset.rows]
    return LinearModel(
        measure=features.measure,
        selection=candidate.selection,
        n_edges=len(features.means if subset.edges is None else subset.edges),
        shrinkage=shrinkage,
        coding=training.coding,
        feature_means=features.means,
        coef=coef,
        confound_coef=-explained[1:].T,
        intercept=offsets - explained[0] - coef @ features.means,
        mean_score=offsets,
    )
