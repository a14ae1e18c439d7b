"""Find the penalty that gives a target density, without solving."""

from collections.abc import Iterable

import numpy as np

from ..checks import Array, check_number
from .problem import EdgeWeights


def alphas_for_densities(
    values: Array, weights: EdgeWeights, densities: Iterable[float]
) -> list[float]:
    """The penalties at which the mean share of edges kept is nearest each density.

    The count of edges changes only where alpha crosses `|value| / radius`, so one sort of the
    largest such breakpoints gives the count at every alpha of interest.
    """
    targets = [round(check_number("density", d, 0, 1) * values.size) for d in densities]
    breakpoints = np.abs(values)
    breakpoints /= weights.radius(slice(None))
    # Each breakpoint above alpha keeps an edge or more, so smaller ones overshoot every target.
    cut = max(values.size - max(targets, default=0) - 1, 0)
    if weights.separable:
        flat = breakpoints.ravel()
        flat.partition(cut)
        levels = np.sort(flat[cut:])[::-1]
        counts = np.arange(len(levels) + 1)
    else:
        gains = _gains(values, breakpoints, weights).ravel()
        order = np.argpartition(breakpoints.ravel(), cut)[cut:]
        order = order[np.argsort(-breakpoints.ravel()[order])]
        levels = breakpoints.ravel()[order]
        counts = np.concatenate([[0], gains[order].cumsum()])
    # counts[i] holds for alpha between bounds[i + 1] and bounds[i].
    bounds = np.concatenate([[2 * levels[0] + 1e-300], levels, [0.0] if cut == 0 else []])
    gaps = np.flatnonzero(bounds[:-1] - bounds[1:] > 1e-12 * bounds[:-1])
    best = [gaps[np.abs(counts[gaps] - target).argmin()] for target in targets]
    return [float(bounds[i] + bounds[i + 1]) / 2 for i in best]


def _gains(values: Array, breakpoints: Array, weights: EdgeWeights) -> Array:
    """The change in the number of edges kept as alpha falls below each breakpoint."""
    n_groups = len(values)
    gains = np.empty(values.shape, dtype=np.int32)
    for block in weights.blocks():
        order = np.argsort(-breakpoints[:, block], axis=0)
        pulls = np.sign(values[:, block]) * weights.individual[:, block]
        pull = np.take_along_axis(pulls, order, axis=0).cumsum(axis=0)
        shared = np.abs(pull) >= weights.needed_pull(block)
        kept = np.where(shared, n_groups, np.arange(1, n_groups + 1)[:, None])
        np.put_along_axis(gains[:, block], order, np.diff(kept, axis=0, prepend=0), axis=0)
    return gains
