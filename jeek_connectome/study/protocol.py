"""The settings of an evaluation."""

from dataclasses import dataclass
from typing import Any

from ..design.subjects import Design
from ..utils.checks import check_count
from .folds import Fold, make_folds


@dataclass(frozen=True, kw_only=True)
class Protocol:
    """How a model is evaluated: the arguments of `evaluate`."""

    cv: Any
    n_repeats: int
    positive: int
    controls: bool = True
    tangent: bool
    n_permutations: int
    redraw_folds: bool = False
    seed: int
    n_jobs: int | None
    verbose: int = 0

    def folds(self, design: Design) -> list[Fold]:
        check_count("n_permutations", self.n_permutations, 0)
        if self.tangent and design.score is not None:
            raise ValueError("The tangent pipeline classifies groups. Leave it out for a score.")
        return make_folds(self.cv, self.n_repeats, design, check_count("The seed", self.seed, 0))
