"""The settings of the tests."""

from dataclasses import dataclass

from ..connectomes.measures import KINDS, PARTIAL
from ..utils.checks import check_choice, check_count, check_number

LEVEL = 0.05
DIRECTIONS = {"both": 0, "positive": 1, "negative": -1}


@dataclass(frozen=True, kw_only=True)
class Inference:
    """How a term is tested: the arguments of `compare_groups`."""

    kind: str = PARTIAL
    n_permutations: int
    variances: str = "unequal"
    forming_p: float = 0.001
    component_statistic: str = "intensity"
    direction: str = "both"
    level: str = "auto"
    fdr: float = LEVEL
    seed: int
    n_jobs: int | None
    verbose: int = 0

    def __post_init__(self) -> None:
        check_choice("The tests' kind", self.kind, KINDS)
        check_count("n_permutations", self.n_permutations, 0)
        check_choice("variances", self.variances, ("unequal", "pooled"))
        check_number("component_threshold", self.forming_p, 0, 0.5)
        check_choice(
            "component_statistic", self.component_statistic, ("intensity", "extent", "tfnbs")
        )
        check_choice("direction", self.direction, DIRECTIONS)
        check_choice("level", self.level, ("auto", "within", "between"))
        check_number("fdr", self.fdr, 0, 0.5)
        check_count("The seed", self.seed, 0)

    @property
    def side(self) -> int:
        """The sign of t that counts as evidence, or 0 for either."""
        return DIRECTIONS[self.direction]
