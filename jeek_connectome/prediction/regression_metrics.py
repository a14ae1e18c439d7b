"""How well a score was predicted, and what the connectome added to the confounds."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..utils.checks import Array
from .metrics import Estimates, HeldOut, estimates, resampled_scores

# Without any signal, a cross-validated correlation sums a product over every pair of subjects
# twice, once with each as the test subject. So it has twice the variance of independent tests.
REUSE = 2.0


class Baselines(NamedTuple):
    """What is known of each held-out subject without their scan."""

    mean: Array  # of the training scores
    confounds: Array  # the prediction from the confounds and sites
    new_site: Array  # numbers each site that training did not see; -1 for the others

    def take(self, rows: Array) -> "Baselines":
        return Baselines._make(part[rows] for part in self)

    def residuals(self, scores: Array) -> Array:
        """What the confounds leave, (..., n_subjects). A new site's own level is no signal."""
        residuals = scores - self.confounds
        for site in np.unique(self.new_site[self.new_site >= 0]):
            inside = self.new_site == site
            residuals[..., inside] -= residuals[..., inside].mean(axis=-1, keepdims=True)
        return residuals


def new_sites(sites: pd.Series | None, known: list[str], n_subjects: int) -> Array:
    if sites is None:
        return np.full(n_subjects, -1)
    return pd.factorize(sites.where(~sites.isin(known)))[0]


def regression_estimates(
    held_out: HeldOut, predicted: Array, baselines: Baselines, counts: Array, reuse: float = REUSE
) -> Estimates:
    observed, added, left = held_out.truth, *map(baselines.residuals, (predicted, held_out.truth))
    least = 1e-6 * observed.std()

    def scorer(rows: Array, counts: Array) -> dict[str, Array]:
        with np.errstate(invalid="ignore", divide="ignore"):
            weights = counts[:, held_out.subjects[rows]]
            weights = weights / weights.sum(axis=1, keepdims=True)

            def explained(truth: Array, guess: Array) -> Array:
                total = weights @ truth[rows] ** 2
                share = 1 - weights @ (truth - guess)[rows] ** 2 / total
                return np.where(total > least**2, share, 0 * weights[:, 0])

            return {
                "r": correlations(observed[rows], predicted[rows], weights, least),
                "mae": weights @ np.abs(observed - predicted)[rows],
                "r2": explained(observed - baselines.mean, predicted - baselines.mean),
                "added_r": correlations(left[rows], added[rows], weights, least),
                "added_r2": explained(left, added),
            }

    draws = resampled_scores(held_out, scorer, counts)
    summary, n_subjects = estimates(draws, {}, reuse), len(np.unique(held_out.subjects))
    for name in summary["intervals"].keys() & {"r", "added_r"}:
        summary["intervals"][name] = _fisher_interval(draws[name], n_subjects, reuse)
    return Estimates(summary, draws)


def _fisher_interval(draws: Array, n_subjects: int, reuse: float) -> list[float]:
    """On Fisher's z, and no narrower than for normal scores: skewed ones mislead a bootstrap."""
    z = np.arctanh(draws.clip(-1 + 1e-9, 1 - 1e-9))
    variance = np.nanvar(z[1:]) and max(np.nanvar(z[1:]), 1 / max(n_subjects - 3, 1e-9))
    return np.tanh(z[0] + np.array([-1.96, 1.96]) * np.sqrt(reuse * variance)).tolist()


def correlations(first: Array, second: Array, weights: Array, least: float) -> Array:
    """Pearson's r under each row of weights, which sum to 1. A constant has an r of zero."""
    if min(first.std(), second.std() * 1e3) <= least:
        return 0 * weights[:, 0]
    a, b = ((x - x.mean()) / x.std() for x in (first, second))
    mean_a, mean_b = weights @ a, weights @ b
    variances = (weights @ a**2 - mean_a**2) * (weights @ b**2 - mean_b**2)
    r = (weights @ (a * b) - mean_a * mean_b) / np.sqrt(
        np.where(variances > 1e-12, variances, np.nan)
    )
    return r.clip(-1, 1)
