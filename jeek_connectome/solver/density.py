"""Find the penalty that gives a target density, without solving."""

from collections.abc import Iterable

import numpy as np

from ..utils.checks import Array, check_number
from .problem import EdgeWeights


def alphas_for_densities(
    values: Array, weights: EdgeWeights, densities: Iterable[float]
) -> list[float]:
    """The penalties at which the mean share of edges kept is nearest each density.

    The count of edges changes only where alpha crosses `|value| / radius`, so one sort of the
    largest such breakpoints gives the count at every alpha of interest.
    """
    targets = [round(check_number("density", d, 0, 1) * values.size) for d in densities]
    # Each breakpoint above alpha keeps an edge or more, so smaller ones overshoot every target.
    needed = min(max(targets, default=0) + 1, values.size)
    levels, gains = _breakpoints(values, weights, _guess_floor(values, weights, needed))
    if len(levels) < needed:
        levels, gains = _breakpoints(values, weights, 0)
    counts = np.arange(len(levels) + 1) if gains is None else np.append(0, gains.cumsum())
    # counts[i] holds for alpha between bounds[i + 1] and bounds[i].
    last = [0.0] if len(levels) == values.size else []
    bounds = np.concatenate([[2 * levels[0] + 1e-300], levels, last])
    gaps = np.flatnonzero(bounds[:-1] - bounds[1:] > 1e-12 * bounds[:-1])
    best = [gaps[np.abs(counts[gaps] - target).argmin()] for target in targets]
    return [float(bounds[i] + bounds[i + 1]) / 2 for i in best]


def _guess_floor(values: Array, weights: EdgeWeights, needed: int) -> float:
    """From a sample of the edges, a level that somewhat more than `needed` breakpoints reach."""
    sample = slice(None, None, max(1, min(values.size // 20_000, values.shape[1] // 1000)) | 1)
    share = min(1.1 * needed / values.size + 0.005, 1)
    return float(np.quantile(np.abs(values[:, sample]) / weights.radius(sample), 1 - share))


def _breakpoints(values: Array, weights: EdgeWeights, floor: float) -> tuple[Array, Array | None]:
    """The breakpoints from the largest down to `floor`, and the edges each adds (None: one)."""
    levels, gains = [], []
    for block in weights.blocks(len(values)):
        breakpoints = np.abs(values[:, block]) / weights.radius(block)
        levels.append(breakpoints[kept := breakpoints >= floor])
        if not weights.separable:
            gains.append(_gains(values[:, block], breakpoints, weights, block)[kept])
    found = np.concatenate(levels)
    if weights.separable:
        return np.sort(found)[::-1], None
    order = np.argsort(-found)
    return found[order], np.concatenate(gains)[order]


def _gains(values: Array, breakpoints: Array, weights: EdgeWeights, block: slice) -> Array:
    """The change in the number of edges kept as alpha falls below each breakpoint."""
    order = np.argsort(-breakpoints, axis=0)
    pull = np.take_along_axis(np.sign(values) * weights.individual[:, block], order, 0).cumsum(0)
    shared = np.abs(pull) >= weights.needed_pull(block)
    kept = np.where(shared, len(values), np.arange(1, len(values) + 1)[:, None])
    gains = np.empty_like(kept)
    np.put_along_axis(gains, order, np.diff(kept, axis=0, prepend=0), axis=0)
    return gains
