"""Cross-validate the classifier or the regressor beside its controls."""

from __future__ import annotations  # which keeps the signatures short in help()

from collections import Counter
from dataclasses import dataclass
from functools import partial
from operator import call
from typing import Any, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import is_regressor

from ..connectomes.container import Connectomes, are_values, total_kind, unpack
from ..connectomes.gram import share_gram
from ..connectomes.measures import Measure
from ..design.balance import check_balance
from ..design.model import Model, group_model
from ..design.subjects import Design
from ..design.term import Term, Variable
from ..earlier.overlap import refuse_overlap
from ..estimators.predictor import Predictor, given_atlas
from ..parallel.tasks import parallel_map
from ..prediction.metrics import Scores
from ..prediction.search import PredictorSettings, reduce_subjects
from ..settings import EvaluationSettings
from ..utils.docstrings import fill_doc
from ..utils.notices import notify
from .controls import MODEL, SCORE_CONTROLS, control_names
from .fold_predictions import predict_fold
from .folds import outer_folds
from .permutations import can_share_folds, permutation_tests
from .scoring import Predictions
from .tangent import original_series


class EvaluationSummary(Scores, total=False):
    """The model's own scores, and these."""

    positive_group: str  # that sensitivity refers to
    cv: str  # "stratified", "shuffled", "site", "thirds" or "custom"
    n_folds: int  # of all repeats
    n_repeats: int
    n_permutations: int
    controls: dict[str, Scores]
    with_confounds: Scores  # of a classifier and its confounds together, against those alone
    sites: dict[str, Scores]  # the model's, within each site
    chosen: dict[str, int]  # how many folds chose each measure and selection of edges
    permuted_folds: str  # "shared" by all permutations, or "redrawn" for each
    permutation_p: float | None  # of the balanced accuracy, or of `added_r`
    auc_permutation_p: float | None


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """How well held-out subjects are predicted.

    Attributes
    ----------
    summary : dict
        The scores and their `intervals`, with `controls`, `sites`, and `chosen`: how many folds
        chose each model. `auc_permutation_p` is the AUC's, and `permutation_p` the balanced
        accuracy's. A score that the folds cannot give is None. A regressor has `r`, `mae`, `r2`
        against the training mean, and `added_r` and `added_r2` beyond the confounds and sites;
        its `permutation_p` is that of `added_r`. A classifier's scores are those beyond its
        confounds, and `with_confounds` has those of both together.
    predictions : DataFrame
        One row per subject and repeat: the `subject`'s position, the `repeat`, the `fold` and any
        `site`. A classifier adds the true `group`, the `predicted` one, and each group's
        probability. A regressor adds `observed` and `predicted`, and the residual of each after
        the confounds and sites.
    control_predictions : DataFrame
        The same for each control, named in the column `model`.
    """

    summary: EvaluationSummary
    predictions: pd.DataFrame
    control_predictions: pd.DataFrame

    def __repr__(self) -> str:
        summary: dict[str, Any] = dict(self.summary)
        metrics = ("accuracy", "auc") if "auc" in summary else ("added_r", "mae")
        scores = [f"{name}={summary[name]:.3f}" for name in metrics if summary[name] is not None]
        n_subjects = self.predictions["subject"].nunique()
        return (
            f"Evaluation({', '.join(scores)}, n_subjects={n_subjects}, "
            f"n_folds={summary['n_folds']}, controls={list(summary['controls'])})"
        )

    def to_frame(self) -> pd.DataFrame:
        """Tabulate the scores, with a row for the model and for each control."""
        metrics = [name for name in Scores.__annotations__ if name in self.summary]
        metrics.remove("intervals")
        rows = {}
        for name, scores in {MODEL: self.summary, **self.summary["controls"]}.items():
            rows[name] = {metric: scores.get(metric) for metric in metrics}
        return pd.DataFrame(rows).T


@fill_doc
def evaluate(
    classifier: Predictor,
    X: Any,
    y: ArrayLike | None = None,
    *,
    cv: Any = EvaluationSettings.cv,
    n_repeats: int = EvaluationSettings.n_repeats,
    confounds: Any = None,
    sites: ArrayLike | None = None,
    families: ArrayLike | None = None,
    positive: Any = None,
    controls: bool = EvaluationSettings.controls,
    tangent: bool = EvaluationSettings.tangent,
    n_permutations: int = EvaluationSettings.n_permutations,
    redraw_folds: bool = EvaluationSettings.redraw_folds,
    random_state: int = EvaluationSettings.random_state,
    n_jobs: int | None = None,
) -> Evaluation:
    """Cross-validate a classifier or a regressor, and its controls on the same folds.

    Parameters
    ----------
    classifier : DifferentialNetworkClassifier or DifferentialNetworkRegressor
        The model, whose settings are used in each fold.
    %(X)s
    y : array-like of shape (n_subjects,), optional
        Each subject's group, or for a regressor their score.
    %(cv, n_repeats, confounds, sites, families, positive)s
    controls : bool, default=True
        If False, skip the controls that fit other models, which take most of the time.
    %(tangent)s
    n_permutations : int, default=0
        Evaluate the model this many more times with permuted labels, for a p-value. The real
        labels and the permuted ones are compared on folds that are drawn without either.
    %(redraw_folds, random_state, n_jobs)s

    Returns
    -------
    Evaluation

    Examples
    --------
    >>> from jeek_connectome.simulation import make_cohort
    >>> from jeek_connectome import DifferentialNetworkClassifier
    >>> cohort, _ = make_cohort(12, effect=0.3, random_state=0)
    >>> classifier = DifferentialNetworkClassifier(cohort.atlas, positive="patient")
    >>> scores = evaluate(classifier, cohort.series, cohort.groups, cv=3).to_frame()
    >>> list(scores.index)
    ['model', 'majority', 'no_knowledge', 'random_edges', 'all_edges', 'differential_edges']
    """
    if positive is None:
        positive = classifier.get_params(deep=False).get("positive")
    settings = EvaluationSettings(
        cv=cv,
        n_repeats=n_repeats,
        positive=positive,
        controls=controls,
        tangent=tangent,
        n_permutations=n_permutations,
        redraw_folds=redraw_folds,
        random_state=random_state,
        n_jobs=n_jobs,
    )
    subjects, y = unpack(X, y)
    make_design = Design.of_score if is_regressor(classifier) else Design.of_groups
    design = make_design(y, len(subjects), confounds, sites, families)
    if design.score is not None and len(np.unique(design.score)) < 3:
        raise ValueError(
            "The score has only two values, so it is a code for groups. Classify them."
        )
    # A wrong group or a bad split is refused before the subjects are read.
    design.positive(positive)
    outer_folds(design, settings)

    predictor_settings = PredictorSettings.of(classifier)
    connectomes = reduce_subjects(
        predictor_settings,
        subjects,
        given_atlas(classifier, subjects),
        n_jobs=n_jobs,
        verbose=classifier.verbose,
    )
    if predictor_settings.earlier is not None:
        refuse_overlap(predictor_settings.earlier, connectomes)
    balance = check_balance(_outcome_model(design), connectomes.n_samples, connectomes.observed)
    notify(*balance.notices)
    return cross_validate(predictor_settings, connectomes, design, settings, subjects)


def _outcome_model(design: Design) -> Model:
    """Make the model whose term is what is predicted."""
    if design.score is None:
        return group_model(design)
    score = Variable("score", design.score)
    return Model(design, Term((score,)))


def cross_validate(
    predictor_settings: PredictorSettings,
    connectomes: Connectomes,
    design: Design,
    settings: EvaluationSettings,
    subjects: Any,
) -> Evaluation:
    """Cross-validate a model and its controls on subjects who are already reduced.

    `subjects` are those that `connectomes` were made from, for the tangent pipeline.
    """
    folds = outer_folds(design, settings)
    controls = control_names(predictor_settings, connectomes, design, settings)
    names = [MODEL, *controls]
    if settings.tangent and are_values(connectomes):
        raise ValueError("The tangent pipeline needs covariances, not plain values. Leave it out.")
    series = original_series(subjects, connectomes) if settings.tangent else None
    if any(name in SCORE_CONTROLS for name in controls):
        # Here, or each worker would compute it.
        share_gram(connectomes, Measure(total_kind(connectomes)))

    predict = partial(
        predict_fold, predictor_settings, connectomes, design, names=names, series=series
    )
    progress = "Cross-validating" if settings.verbose else None
    results = list(parallel_map(call, predict, folds, settings.n_jobs, progress))
    predicted = {}
    for name in names:
        predicted[name] = np.vstack([result.predictions[name] for result in results])
    predictions = Predictions(predicted, design, folds, settings)
    choices = Counter(result.choice for result in results)

    of_model = predictions.estimate(MODEL)
    summary = cast(EvaluationSummary, dict(of_model.summary))
    if design.score is None:
        summary["positive_group"] = str(design.classes[design.positive(settings.positive)])
    summary |= {
        "cv": _split_name(settings.cv, design),
        "n_folds": len(folds),
        "n_repeats": folds[-1].repeat + 1,
        "n_permutations": settings.n_permutations,
        "controls": {name: predictions.control_scores(name, of_model) for name in controls},
        "sites": predictions.site_scores(),
        "chosen": dict(choices.most_common()),
    }
    if design.score is None and "confounds_only" in controls:
        priors = predictor_settings.prediction.priors
        summary["with_confounds"] = predictions.scores_with_confounds(priors)
    summary |= _permutation_summary(predictor_settings, connectomes, design, settings)

    control_tables = [predictions.table(name).assign(model=name) for name in controls]
    return Evaluation(
        summary=summary,
        predictions=predictions.table(MODEL),
        control_predictions=pd.concat(control_tables, ignore_index=True),
    )


def _split_name(cv: Any, design: Design) -> str:
    if isinstance(cv, str):
        return cv
    if not np.isscalar(cv):
        return "custom"
    return "stratified" if design.score is None else "shuffled"


def _permutation_summary(
    predictor_settings: PredictorSettings,
    connectomes: Connectomes,
    design: Design,
    settings: EvaluationSettings,
) -> EvaluationSummary:
    """Run the permutations, if any were asked for. Without them, the p-values are None."""
    p_values = permutation_tests(predictor_settings, connectomes, design, settings)
    summary = EvaluationSummary()
    if design.score is None:
        summary["permutation_p"] = p_values.get("balanced_accuracy")
        summary["auc_permutation_p"] = p_values.get("auc")
    else:
        summary["permutation_p"] = p_values.get("added_r")
    if p_values:
        is_shared = can_share_folds(predictor_settings, settings)
        summary["permuted_folds"] = "shared" if is_shared else "redrawn"
    return summary
