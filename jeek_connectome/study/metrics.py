"""Scores of held-out predictions, with intervals from resampling subjects."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..utils.checks import Array

N_BOOTSTRAP = 1000


@dataclass(frozen=True)
class HeldOut:
    """Who was tested, one entry per prediction."""

    subjects: Array
    codes: Array
    folds: Array
    repeats: Array

    def take(self, rows: Array) -> "HeldOut":
        return HeldOut(self.subjects[rows], self.codes[rows], self.folds[rows], self.repeats[rows])


def resampled_counts(families: Array, rng: np.random.Generator) -> Array:
    """How often each subject is drawn: once in row 0, then in bootstrap samples of families."""
    n_families = families.max() + 1
    draws = rng.multinomial(n_families, np.full(n_families, 1 / n_families), N_BOOTSTRAP)
    return np.vstack([np.ones(n_families), draws])[:, families]


def scores(held_out: HeldOut, chances: Array, positive: int, counts: Array) -> dict[str, Array]:
    """Each score under each row of `counts`; NaN where it is undefined."""
    weights, n_groups = counts[:, held_out.subjects], chances.shape[1]
    truth = held_out.codes[:, None] == np.arange(n_groups)
    right = chances.argmax(axis=1) == held_out.codes
    rejected = ~truth[:, positive] & (chances.argmax(axis=1) != positive)
    with np.errstate(invalid="ignore"):
        recalls = weights @ (truth & right[:, None]) / (weights @ truth)
        return {
            "accuracy": weights @ right / weights.sum(axis=1),
            "balanced_accuracy": recalls.mean(axis=1),
            "auc": _auc(held_out, truth, chances, weights),
            "sensitivity": recalls[:, positive],
            "specificity": weights @ rejected / (weights @ ~truth[:, positive]),
            "brier": weights @ ((chances - truth) ** 2).sum(axis=1) / (2 * weights.sum(axis=1)),
        }


def _auc(held_out: HeldOut, truth: Array, chances: Array, weights: Array) -> Array:
    """The share of pairs ranked rightly, one group against the rest, averaged over the groups.

    Only subjects of one fold are compared: different folds' models have different offsets,
    which bias a pooled AUC. Where no fold has a pair, as in leave-one-out, a repeat is pooled.
    """
    areas = []
    for group in range(chances.shape[1]) if chances.shape[1] > 2 else [1]:
        for blocks in (held_out.folds, held_out.repeats):
            wins, pairs = np.zeros((2, len(weights)))
            for block in np.unique(blocks):
                ours, others = (
                    (blocks == block) & side for side in (truth[:, group], ~truth[:, group])
                )
                order = (np.sign(chances[ours, group, None] - chances[others, group]) + 1) / 2
                wins += ((weights[:, ours] @ order) * weights[:, others]).sum(axis=1)
                pairs += weights[:, ours].sum(axis=1) * weights[:, others].sum(axis=1)
            if pairs[0]:
                break
        areas.append(wins / pairs)
    return np.mean(areas, axis=0)


def estimates(draws: dict[str, Array]) -> dict[str, Any]:
    """Each score, and its 95% interval if it was resampled; None where it is undefined."""
    summary: dict[str, Any] = {n: None if np.isnan(v[0]) else float(v[0]) for n, v in draws.items()}
    intervals = {
        name: np.nanquantile(values[1:], [0.025, 0.975]).tolist()
        for name, values in draws.items()
        if np.isfinite(values[1:]).any()
    }
    return summary | {"intervals": intervals} if intervals else summary
