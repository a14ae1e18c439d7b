"""The whole study: networks, tests and prediction."""

from collections.abc import Sequence
from dataclasses import fields
from os import PathLike
from typing import Any

from ..design.balance import warn_if_confounded
from ..earlier.overlap import refuse_overlap
from ..inference.motion import motion_dependence
from ..io.cohort import Cohort
from ..prediction.settings import reduce_for
from ..predictor import Predictor, networks_like
from ..results.results import Results
from ..utils.notes import noting
from .characteristics import compare_attrition
from .connections import CONNECTIONS, find_differences
from .evaluation import cross_validate
from .plan import Plan, Request, make_plan
from .provenance import describe_call, input_checksum
from .replication import replicate
from .robustness import among_the_stiller, global_shift
from .scans import check_scans
from .stability import selection_frequency
from .stages import Study
from .summary import summarize
from .tables import tabulate

_KEYWORDS = {field.name for field in fields(Request)}


def run_study(
    cohort: Cohort,
    classifier: Predictor | None = None,
    *,
    test: str | None = None,
    earlier: Any = None,
    confounds: Sequence[str] = (),
    site: str | None = None,
    family: str | None = None,
    categorical: Sequence[str] = (),
    motion: str | None = None,
    positive: Any = None,
    fdr: float | None = 0.05,
    cv: Any = 10,
    n_repeats: int = 1,
    tangent: bool = False,
    n_accuracy_permutations: int = 0,
    redraw_folds: bool = False,
    n_permutations: int = 1000,
    contrasts: Sequence[Sequence[Any]] = (),
    test_kind: str = "partial correlation",
    component_threshold: float = 0.001,
    variances: str = "unequal",
    component_statistic: str = "intensity",
    direction: str = "both",
    level: str = "auto",
    n_resamples: int = 100,
    memory: float | str | None = None,
    work_dir: str | PathLike[str] | None = None,
    random_state: int = 0,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> Results:
    """Test one term, estimate the networks, and cross-validate a prediction.

    Two kinds of connection are tested, each corrected within itself: direct (partial
    correlation, weighted by JEEK's network) and total (correlation).

    Parameters
    ----------
    cohort : Cohort
    classifier : DifferentialNetworkClassifier or DifferentialNetworkRegressor, optional
        Carries the settings of the networks too. It gets the cohort's atlas if it has none. If the
        term is a score and there are no groups, a regressor with its settings predicts that score.
    test : str, optional
        The term, as in `estimate_effect`: a column of the participants table, or columns joined
        by ":". Default: the cohort's groups. Scans that are blank in it are left out.
    earlier : anything that `load_earlier` takes, optional
        An earlier study of the same question, in other subjects. Its pattern is tested for
        replication, its evidence weights the tests, and its model starts the prediction.
    confounds : sequence of str
    site, family : str, optional
        Columns of the cohort's participants table. `family` defaults to the cohort's own.
    categorical : sequence of str
        Columns whose numbers are codes. Each that is not in the term is adjusted for.
    motion : str, optional
        A column of head motion, for a report of how edges follow it. It is adjusted for only if
        it is among `confounds`.
    fdr : float or None, default=0.05
        The false discovery rate of the findings. With None, the tests are not weighted and the
        study's differential network is the paper's, which is no finding.
    positive, cv, n_repeats, tangent, redraw_folds
        As in `evaluate`. With `cv="none"`, nothing is predicted.
    n_accuracy_permutations : int, default=0
        `evaluate`'s `n_permutations`.
    n_permutations, component_threshold, variances, component_statistic, direction, level
        As in `compare_groups`. With 0 permutations, nothing is tested.
    test_kind : str, default="partial correlation"
        The measure whose tests fill `summary["inference"]` and the table "edges".
    contrasts : sequence of pairs of groups
        Tested besides the omnibus test.
    n_resamples : int, default=100
        Half-cohorts drawn for each edge's selection frequency.
    memory, work_dir
        As in `Connectomes`.
    random_state : int, default=0
        Fixes every result, whatever `n_jobs`.
    n_jobs : int, optional
    verbose : int, default=0
        If positive, show progress on a terminal.

    Returns
    -------
    Results
    """
    request = Request(**{name: value for name, value in locals().items() if name in _KEYWORDS})
    with noting() as notes:
        study = _carry_out(
            make_plan(cohort, classifier, request),
            request,
            describe_call(run_study, classifier, request),
        )
    fitted: Any = study.evaluation and study.predictor
    is_score = study.question.model.design.score is not None
    return Results(
        summarize(study, notes),
        None if is_score else fitted,
        tabulate(study),
        study.differences.networks,
        study.paper,
        fitted if is_score else None,
        study.scans.signatures,
    )


def _carry_out(plan: Plan, request: Request, command: str) -> Study:
    question, predictor, tests, protocol, earlier = plan
    cohort, design = question.cohort, question.model.design
    connectomes = reduce_for(
        predictor, cohort.series, bool(protocol), ids=cohort.ids, **request.storage
    )
    overlap_check = refuse_overlap(earlier, connectomes) if earlier else None
    scans = check_scans(connectomes)
    balance = warn_if_confounded(
        question.model, connectomes.n_samples, connectomes.observed, tests.level
    )
    predictor.set_params(n_jobs=None, verbose=0)
    evaluation, frequency = None, None
    if protocol:
        paper = predictor.fit(connectomes, design.outcome, **design.metadata).connectivity_
        evaluation = cross_validate(predictor, connectomes, design, protocol, cohort.series)
    else:
        paper = networks_like(predictor).fit(connectomes, design.groups, **design.adjustment)
    differences = find_differences(
        connectomes, question, paper, tests, request.fdr is not None, earlier
    )
    if request.n_resamples and question.has_groups:
        frequency = selection_frequency(paper, connectomes, design, request.n_resamples, tests)
    connections = differences.connections
    is_paired = any(own.scope.is_paired for own in connections.values())
    return Study(
        request=request,
        command=command,
        input_checksum=input_checksum(question, connectomes, paper, earlier),
        question=question,
        connectomes=connectomes,
        scans=scans,
        balance=balance,
        predictor=predictor,
        paper=paper,
        differences=differences,
        evaluation=evaluation,
        selection_frequency=frequency,
        replication=earlier and replicate(earlier, connections, connectomes.atlas, overlap_check),
        motion={
            name: motion_dependence(connectomes, question.model, question.motion, kind)
            for name, kind in CONNECTIONS.items()
            if question.motion is not None
        },
        stiller={
            name: among_the_stiller(connectomes, question, own, tests)
            for name, own in connections.items()
        },
        shift=global_shift(connections["total"]) if connections else None,
        attrition=compare_attrition(question, connectomes, tests, is_paired),
    )
