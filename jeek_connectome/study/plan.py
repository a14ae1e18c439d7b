"""A study's settings, checked before any scan is reduced."""

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any, NamedTuple

from sklearn.base import clone

from ..classifier import DifferentialNetworkClassifier
from ..inference.options import LEVEL, Inference
from ..inference.testing import check_direction
from ..io.cohort import Cohort
from ..prediction.settings import check_settings
from ..predictor import Predictor
from ..utils.checks import check_count, check_memory
from ..utils.edges import count_edges
from .evaluation import Protocol
from .question import Question, ask, find_columns


@dataclass(frozen=True, kw_only=True)
class Request:
    """The keywords of `run_study`."""

    test: str | None
    confounds: Sequence[str]
    site: str | None
    family: str | None
    categorical: Sequence[str]
    motion: str | None
    positive: Any
    fdr: float | None
    cv: Any
    n_repeats: int
    tangent: bool
    n_accuracy_permutations: int
    n_permutations: int
    contrasts: Sequence[Sequence[Any]]
    test_kind: str
    component_threshold: float
    variances: str
    component_statistic: str
    direction: str
    level: str
    n_resamples: int
    memory: float | str | None
    work_dir: str | PathLike[str] | None
    random_state: int
    n_jobs: int | None
    verbose: int

    @property
    def storage(self) -> dict[str, Any]:
        """The keywords of `Connectomes`."""
        return {name: getattr(self, name) for name in ("memory", "work_dir", "n_jobs", "verbose")}


class Plan(NamedTuple):
    question: Question
    predictor: Predictor  # which carries the settings of the networks, even if it is not fitted
    tests: Inference
    protocol: Protocol | None  # None if nothing is predicted


def make_plan(cohort: Cohort, estimator: Predictor | None, request: Request) -> Plan:
    roles = {
        "site": request.site,
        "family": request.family or cohort.family,
        "motion": request.motion,
    }
    columns = find_columns(cohort, request.test, request.confounds, request.categorical, **roles)
    question = ask(cohort, columns, request.positive, request.contrasts)
    predictor = clone(estimator or DifferentialNetworkClassifier(random_state=request.random_state))
    if predictor.atlas is None:
        predictor.set_params(atlas=cohort.atlas)
    check_settings(predictor)
    tests = Inference(
        kind=request.test_kind,
        n_permutations=request.n_permutations,
        variances=request.variances,
        forming_p=request.component_threshold,
        component_statistic=request.component_statistic,
        direction=request.direction,
        level=request.level,
        fdr=LEVEL if request.fdr is None else request.fdr,
        seed=request.random_state,
        n_jobs=request.n_jobs,
        verbose=request.verbose,
    )
    check_direction(question.model, tests)
    check_count("n_resamples", request.n_resamples, 0)
    # The tables of all edges alone take this much.
    check_memory(400 * count_edges(len(cohort.atlas)), f"A study of {len(cohort.atlas):,} regions")
    return Plan(question, predictor, tests, _protocol(question, request))


def _protocol(question: Question, request: Request) -> Protocol | None:
    if not question.has_groups or (isinstance(request.cv, str) and request.cv.lower() == "none"):
        return None
    protocol = Protocol(
        cv=request.cv,
        n_repeats=request.n_repeats,
        positive=question.positive,
        tangent=request.tangent,
        n_permutations=request.n_accuracy_permutations,
        seed=request.random_state,
        n_jobs=request.n_jobs,
        verbose=request.verbose,
    )
    protocol.folds(question.model.design)
    return protocol
