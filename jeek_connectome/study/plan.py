"""A study's settings, checked before any scan is reduced."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone, is_regressor

from ..classifier import DifferentialNetworkClassifier
from ..design.groups import looks_like_a_code
from ..design.term import varies_within
from ..earlier.matching import earlier_model, earlier_t
from ..inference.options import LEVEL, Inference
from ..inference.remarks import describe_term
from ..inference.testing import check_direction
from ..io.cohort import Cohort
from ..knowledge import Earlier, Product, split_earlier
from ..prediction.settings import check_settings
from ..predictor import Predictor
from ..regressor import DifferentialNetworkRegressor
from ..results.earlier import load_earlier
from ..results.terms import sign_words
from ..utils.checks import Array, check_count, check_memory, listing
from ..utils.edges import count_edges
from .protocol import Protocol
from .question import Question, ask, find_columns


@dataclass(frozen=True, kw_only=True)
class Request:
    """The keywords of `run_study`."""

    test: str | None
    earlier: Any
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
    redraw_folds: bool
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
    earlier: Earlier | None


def make_plan(cohort: Cohort, estimator: Predictor | None, request: Request) -> Plan:
    roles = {
        "site": request.site,
        "family": request.family or cohort.family,
        "motion": request.motion,
    }
    columns = find_columns(cohort, request.test, request.confounds, request.categorical, **roles)
    question = ask(cohort, columns, request.positive, request.contrasts)
    predictor = clone(estimator or DifferentialNetworkClassifier(random_state=request.random_state))
    predicts = not (isinstance(request.cv, str) and request.cv.lower() == "none")
    if predicts and (score := _score(question, is_regressor(predictor))) is not None:
        design = replace(question.model.design, score=score)
        question = replace(question, model=replace(question.model, design=design))
        predictor = predictor if is_regressor(predictor) else as_regressor(predictor)
    elif predicts and is_regressor(predictor):
        raise ValueError(
            "A regressor predicts one column of numbers: give --test SCORE, and no group."
        )
    else:
        predicts &= question.has_groups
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
    earlier = _earlier(question, predictor, request, predicts)
    return Plan(
        question, predictor, tests, _protocol(question, request) if predicts else None, earlier
    )


def _score(question: Question, is_declared: bool) -> Array | None:
    """The term's values, if it is one column of numbers and there are no groups to classify."""
    variable, *others = question.model.term.variables
    if others or question.has_groups:
        return None
    values, design = variable.values, question.model.design
    if not variable.is_score:  # two numbers, which are tested as levels
        values = np.array(variable.levels, dtype=float)[values.astype(int)]
    if is_declared or not looks_like_a_code(variable.name, values):
        return values
    if varies_within(values, design.units):
        warnings.warn(
            f"{variable.name} seems to number visits, so it is tested and not predicted.",
            stacklevel=4,
        )
        return None
    raise ValueError(
        f"Column {variable.name!r} holds the numbers {listing(np.unique(values).astype(int))}, "
        "which look like codes and not a score. If they name groups, give --group "
        f"{variable.name}. If they are a quantity, predict it with --as-score (in Python, pass a "
        "regressor), or only test its slope with --cv none."
    )


def as_regressor(classifier: Predictor) -> DifferentialNetworkRegressor:
    """A regressor with the classifier's settings, of which none may be the classifier's alone."""
    settings, shared = (
        classifier.get_params(deep=False),
        DifferentialNetworkRegressor().get_params(),
    )
    usual = DifferentialNetworkClassifier().get_params()
    if own := [
        name for name, value in settings.items() if name not in shared and value != usual[name]
    ]:
        raise ValueError(f"A score's model has no setting {listing(own)}. Leave it out.")
    return DifferentialNetworkRegressor(**{name: settings[name] for name in shared})


def _earlier(
    question: Question, predictor: Predictor, request: Request, predicts: bool
) -> Earlier | None:
    """The earlier study, which becomes the predictor's knowledge too if it has a model to lend."""
    rest, earlier = split_earlier(predictor.knowledge)
    if request.earlier is not None:
        earlier = load_earlier(request.earlier)
    if earlier is None:
        return None
    atlas, model = question.cohort.atlas, question.model
    earlier_t(
        earlier, next(iter(earlier.statistics)), model.term, atlas
    )  # refuses another question
    if not earlier.variables:
        up = sign_words(describe_term(model)["variables"])[0]
        warnings.warn(
            f"The earlier table names no groups, so its positive t is taken to mean: {up}. If it "
            "means the reverse, change the signs.",
            stacklevel=4,
        )
    groups = model.design.classes.tolist() if model.design.score is None else None
    predictor.set_params(knowledge=rest)
    if predicts and (earlier.model or question.is_about_groups or groups is None):
        try:
            lent = earlier if earlier.variables or not groups else _of_groups(earlier, question)
            earlier_model(lent, atlas, groups)
            predictor.set_params(knowledge=Product(rest, lent))
        except ValueError as error:
            warnings.warn(f"The prediction does not use the earlier study. {error}", stacklevel=4)
    return earlier


def _of_groups(table: Earlier, question: Question) -> Earlier:
    """A table that names no groups, with ours in the order of the tests."""
    return clone(table).set_params(variables=describe_term(question.model)["variables"])


def _protocol(question: Question, request: Request) -> Protocol:
    protocol = Protocol(
        cv=request.cv,
        n_repeats=request.n_repeats,
        positive=question.positive,
        tangent=request.tangent,
        n_permutations=request.n_accuracy_permutations,
        redraw_folds=request.redraw_folds,
        seed=request.random_state,
        n_jobs=request.n_jobs,
        verbose=request.verbose,
    )
    protocol.folds(question.model.design)
    return protocol
