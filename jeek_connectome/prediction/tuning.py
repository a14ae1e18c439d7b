"""Choose among candidate models and shrinkages by inner folds, and calibrate the winner."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..utils.checks import Array
from .calibration import calibrate
from .candidates import EARLIER_ALONE, Candidate, make_candidates
from .discriminant import Axes, Subset, fit_axes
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


def _shrinkages(shrinkage: float | str, subset: Subset, candidate: Candidate) -> list[float]:
    if candidate.selection == EARLIER_ALONE:
        return [1.0]
    if shrinkage != "auto":
        return [float(shrinkage)]
    n_features = subset.n_features(candidate.features.values.n_edges)
    return [shrinkage_for(ridge, len(subset.rows), n_features) for ridge in RIDGES]


def _fit(
    candidate: Candidate, training: Training, sets: slice, shrinkages: list[list[float]]
) -> list[Axes]:
    """A candidate on some of its training sets; a regression is in the units of its targets."""
    start = candidate.start
    outcomes = (start or training).outcomes[sets]
    fits = fit_axes(candidate.features, candidate.subsets[sets], outcomes, shrinkages)
    if not outcomes[0].is_regression:
        return fits
    trusts = start.trusts[sets] if start else [0.0] * len(fits)

    def as_regression(axes: Axes, own: list[float], trust: float) -> Axes:
        scale = np.repeat(np.subtract(1, own), outcomes[0].n_free)
        weights, scores = (trust * np.tile(x, len(own)) for x in start[:2]) if start else (0, 0)
        return Axes(scale * axes.scores + scores, lambda: scale * axes.on_edges() + weights)

    return list(map(as_regression, fits, shrinkages, trusts))


def _inner_fit(candidate: Candidate, training: Training, shrinkage: float | str) -> InnerFit:
    shrinkages = [_shrinkages(shrinkage, subset, candidate) for subset in candidate.subsets[:-1]]
    fits, design = _fit(candidate, training, slice(-1), shrinkages), training.design
    adjusted = np.vstack([training.adjusted(axes.scores, i) for i, axes in enumerate(fits)])
    scores = adjusted.reshape(len(adjusted), len(shrinkages[0]), -1).swapaxes(0, 1)
    if design.score is None:
        losses, slopes, offsets = calibrate(scores, design.codes[np.concatenate(training.held_out)])
        return InnerFit(len(adjusted) * losses, slopes, offsets)
    truth = np.vstack([training.adjusted(design.targets, i) for i in range(len(fits))])
    losses = squared_error_loss(np.square(scores - truth)[..., 0])
    return InnerFit(losses, np.ones(len(losses)), np.zeros((len(losses), 1)))


def squared_error_loss(squares: Array) -> Array:
    """The negative Gaussian log-likelihood of the errors along the last axis, up to a constant."""
    return squares.shape[-1] / 2 * np.log(squares.mean(axis=-1, dtype=float) + 1e-300)


def _final_fit(
    model: Any, candidate: Candidate, inner: InnerFit, option: int, training: Training
) -> LinearModel:
    features, subset = candidate.features, candidate.subsets[-1]
    shrinkage = _shrinkages(model.shrinkage, subset, candidate)[option]
    ((scores, on_edges),) = _fit(candidate, training, slice(-1, None), [[shrinkage]])
    slope, offsets = inner.slopes[option], inner.offsets[option]
    axes, scores = slope * on_edges(), slope * (scores - scores.mean(axis=0))
    if training.design.score is None and model.priors == "equal":
        truth = training.design.codes[np.concatenate(training.held_out)]
        offsets = offsets - np.log(np.bincount(truth, minlength=len(offsets)).clip(1))
    if len(offsets) == 2:
        axes, scores, offsets = np.diff(axes), np.diff(scores), np.diff(offsets)
    coef, explained = np.ascontiguousarray(axes.T), training.regressions[-1] @ scores[subset.rows]
    if training.design.score is not None:  # the confounds' own prediction is added
        baseline = training.regressions[-1] @ training.design.targets[subset.rows]
        explained[1:] -= baseline[1:]
        offsets = baseline[0]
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
        uses_earlier=candidate.start is not None,
    )
