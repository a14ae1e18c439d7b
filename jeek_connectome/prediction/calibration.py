"""Turn held-out scores into probabilities."""

import numpy as np
from scipy.special import expit, log_softmax, softmax

from ..utils.checks import Array

_LEAST_SLOPE = 0.01


def calibrate(scores: Array, codes: Array) -> tuple[Array, Array, Array]:
    """Fit `softmax(slope * scores + offsets)` to each of (n_models, n_subjects, n_groups).

    With more features than subjects, LDA's own probabilities are near 0 or 1 whatever its
    accuracy. The targets are softened as in Platt's method, so separable groups still give a
    finite slope, and the slope stays positive, so the subjects' ranking is LDA's.

    Returns
    -------
    losses, slopes, offsets
    """
    n_groups = scores.shape[2]
    counts = np.bincount(codes, minlength=n_groups)[codes, None]
    targets = ((codes[:, None] == np.arange(n_groups)) * counts + 1) / (counts + n_groups)
    centred = scores - scores.mean(axis=2, keepdims=True)
    spread = centred.std(axis=(1, 2))
    spread[spread == 0] = 1
    # Groups go first, since NumPy sums slowly along a short last axis.
    scaled = np.ascontiguousarray((centred / spread[:, None, None]).swapaxes(1, 2))
    losses, values = _newton(scaled, targets.T, None)
    if (low := values[:, 0] < _LEAST_SLOPE).any():
        losses[low], values[low] = _newton(scaled[low], targets.T, _LEAST_SLOPE)
    return losses, values[:, 0] / spread, values[:, 1:]


def _newton(scores: Array, targets: Array, slope: float | None) -> tuple[Array, Array]:
    """Minimize the mean log-loss over the offsets, and over the slope unless it is given."""

    def evaluate(values: Array) -> tuple[Array, Array]:
        logs = log_softmax(values[:, :1, None] * scores + values[:, 1:, None], axis=1)
        return -(targets * logs).sum(axis=(1, 2)) / targets.shape[1], np.exp(logs)

    size, free = len(targets) + 1, slice(0 if slope is None else 1, None)
    values, reach = np.zeros((len(scores), size)), np.ones(len(scores))
    values[:, 0] = slope or 0
    losses, chances = evaluate(values)
    for _ in range(100):
        errors, weighted = chances - targets, chances * scores
        gradient = np.column_stack([(errors * scores).sum(axis=(1, 2)), errors.sum(axis=2)])
        means = np.concatenate([weighted.sum(axis=1, keepdims=True), chances], axis=1)
        hessian = -means @ means.swapaxes(1, 2)
        hessian[:, 0, 0] += (weighted * scores).sum(axis=(1, 2))
        hessian[:, 0, 1:] = hessian[:, 1:, 0] = hessian[:, 0, 1:] + weighted.sum(axis=2)
        hessian[:, 1:, 1:] += (
            chances.sum(axis=2)[:, None] * np.eye(size - 1) + 1
        )  # the offsets sum to 0
        step = np.zeros_like(values)
        system = (hessian + 1e-9 * np.eye(size))[:, free, free]
        step[:, free] = reach[:, None] * np.linalg.solve(system, gradient[:, free, None])[..., 0]
        if np.abs(step).max() < 1e-10:
            break
        new_losses, new_chances = evaluate(values - step)
        better = new_losses <= losses + 1e-14
        values[better] -= step[better]
        losses[better], chances[better] = new_losses[better], new_chances[better]
        reach = np.where(better, 1, reach / 4)
    return losses, values


def probabilities(scores: Array) -> Array:
    """From one log-odds, or from a column per group, to (n_subjects, n_groups)."""
    if scores.ndim == 1 or scores.shape[1] == 1:
        return expit(np.column_stack([-scores, scores]))
    return softmax(scores, axis=1)
