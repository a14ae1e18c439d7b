"""The subjects of one fit, with their inner folds."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..connectomes.container import Connectomes
from ..design.confounds import ConfoundCoding
from ..design.splits import make_splits
from ..design.subjects import Design
from ..utils.checks import Array, listing
from .lda import Outcome, confound_regression, group_outcome, score_outcome


@dataclass(frozen=True, eq=False)
class Training:
    """What all candidate models share. Lists have the inner training sets, then the final one."""

    connectomes: Connectomes
    design: Design
    coding: ConfoundCoding
    confounds: Array  # as coded, (n_subjects, n_terms)
    subsets: list[Array]
    held_out: list[Array]  # of the inner training sets
    outcomes: list[Outcome]
    regressions: list[Array]  # each turns scores into their intercept and slopes on the confounds

    def adjusted(self, values: Array, fold: int) -> Array:
        """An inner fold's held-out values, less what the confounds explain in its training set."""
        slopes, rows = self.regressions[fold] @ values[self.subsets[fold]], self.held_out[fold]
        return values[rows] - slopes[0] - self.confounds[rows] @ slopes[1:]


def make_training(
    connectomes: Connectomes, design: Design, cv: Any, seed: Any, refit: bool = True
) -> Training:
    """Without `refit`, the final training set is the first inner one."""
    splits = [
        (train, held_out)
        for train, held_out in make_splits(cv, design.codes, design.families, seed)
        if len(np.unique(design.codes[train])) == len(design.classes)
    ]
    if not splits:
        raise ValueError(f"No training set has all of {listing(design.classes)}. Add subjects.")
    coding = ConfoundCoding.learn(design.confounds)
    confounds = coding.matrix(design.confounds)
    subsets = [train for train, _ in splits]
    subsets.append(np.arange(len(design)) if refit else subsets[0])
    return Training(
        connectomes,
        design,
        coding,
        confounds,
        subsets,
        [held_out for _, held_out in splits],
        [
            group_outcome(design.codes[rows], confounds[rows])
            if design.score is None
            else score_outcome(design.score[rows, None], confounds[rows])
            for rows in subsets
        ],
        [confound_regression(confounds[rows]) for rows in subsets],
    )
