"""Cross-validate the classifier or the regressor beside its controls."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from operator import call
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import is_regressor

from ..connectomes.container import Connectomes, unpack
from ..connectomes.measures import Measure
from ..design.balance import warn_if_confounded
from ..design.model import Model, group_model
from ..design.subjects import Design
from ..design.term import Term, Variable
from ..earlier.overlap import refuse_overlap
from ..knowledge import split_earlier
from ..parallel.tasks import parallel_map
from ..prediction.features import shared_gram
from ..prediction.metrics import (
    REUSE,
    Estimates,
    HeldOut,
    classification_estimates,
    estimates,
    resampled_counts,
)
from ..prediction.regression_metrics import REUSE as SCORE_REUSE
from ..prediction.regression_metrics import Baselines, regression_estimates
from ..prediction.settings import reduce_for
from ..predictor import Predictor
from ..results.results import prediction_columns
from ..utils.checks import Array
from .folds import (
    CONTROLS,
    EARLIER_CONTROLS,
    MODEL,
    SCORE_CONTROLS,
    Fold,
    held_out_subjects,
    original_series,
    predict_fold,
    unseen_sites,
)
from .permutations import permutation_tests
from .protocol import Protocol


@dataclass(frozen=True, eq=False)
class Evaluation:
    """How well held-out subjects are predicted.

    Attributes
    ----------
    summary : dict
        The scores and their `intervals`, with `controls`, `sites`, and `chosen`: how many folds
        chose each model. `auc_permutation_p` is the AUC's, and `permutation_p` the balanced
        accuracy's. A score that the folds cannot give is None. A regressor has `r`, `mae`, `r2`
        against the training mean, and `added_r` and `added_r2` beyond the confounds and sites;
        its `permutation_p` is that of `added_r`.
    predictions : DataFrame
        One row per subject and repeat.
    control_predictions : DataFrame
        The same for each control, named in the column `model`.
    """

    summary: dict[str, Any]
    predictions: pd.DataFrame
    control_predictions: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        """The scores, with a row for the model and for each control."""
        rows = {MODEL: self.summary, **self.summary["controls"]}
        metrics = [metric for metric in _METRICS if metric in self.summary]
        return pd.DataFrame({k: {m: row[m] for m in metrics} for k, row in rows.items()}).T


_METRICS = (
    "accuracy",
    "balanced_accuracy",
    "auc",
    "sensitivity",
    "specificity",
    "brier",
    "r",
    "mae",
    "r2",
    "added_r",
    "added_r2",
)


def evaluate(
    classifier: Predictor,
    X: Any,
    y: ArrayLike | None = None,
    *,
    cv: Any = 10,
    n_repeats: int = 1,
    confounds: Any = None,
    sites: ArrayLike | None = None,
    families: ArrayLike | None = None,
    positive: Any = None,
    controls: bool = True,
    tangent: bool = False,
    n_permutations: int = 0,
    redraw_folds: bool = False,
    random_state: int = 0,
    n_jobs: int | None = None,
) -> Evaluation:
    """Cross-validate a classifier or a regressor, and its controls on the same folds.

    Parameters
    ----------
    classifier : DifferentialNetworkClassifier or DifferentialNetworkRegressor
    X, y, confounds, sites, families
        As in `DifferentialNetworkClassifier.fit`. A family stays in one fold.
    cv : int, "site", "thirds" or splitter, default=10
        Folds, stratified by group; leave one site out; the paper's training, validation and
        test thirds; or any of scikit-learn's splitters.
    n_repeats : int, default=1
        Repeat i of the folds or thirds has the seed `random_state + i`.
    positive : group, optional
        The group that sensitivity refers to. Default: the first not named like "control".
    controls : bool, default=True
        If False, skip the controls that fit other models, which take most of the time.
    tangent : bool, default=False
        Also run nilearn's tangent connectivity with logistic regression, which is slow.
    n_permutations : int, default=0
        Evaluate the model this many more times with permuted labels, for a p-value. The real
        labels and the permuted ones are compared on folds that are drawn without either.
    redraw_folds : bool, default=False
        Draw stratified folds for each permutation instead, which takes many times as long.
    random_state : int, default=0
    n_jobs : int, optional

    Returns
    -------
    Evaluation
    """
    subjects, y = unpack(X, y)
    check = Design.of_score if is_regressor(classifier) else Design.check
    design = check(y, len(subjects), confounds, sites, families)
    if design.score is not None and len(np.unique(design.score)) < 3:
        raise ValueError(
            "The score has only two values, so it is a code for groups. Classify them."
        )
    protocol = Protocol(
        cv=cv,
        n_repeats=n_repeats,
        positive=design.positive(positive),
        controls=controls,
        tangent=tangent,
        n_permutations=n_permutations,
        redraw_folds=redraw_folds,
        seed=random_state,
        n_jobs=n_jobs,
    )
    protocol.folds(design)  # refuses a bad split before the subjects are read
    connectomes = reduce_for(classifier, subjects, n_jobs=n_jobs)
    if earlier := split_earlier(classifier.knowledge)[1]:
        refuse_overlap(earlier, connectomes)
    model = (
        group_model(design)
        if design.score is None
        else Model(design, Term((Variable("score", design.score),)))
    )
    warn_if_confounded(model, connectomes.n_samples, connectomes.observed)
    return cross_validate(classifier, connectomes, design, protocol, subjects)


def cross_validate(
    model: Predictor, connectomes: Connectomes, design: Design, protocol: Protocol, subjects: Any
) -> Evaluation:
    """`subjects` are those that `connectomes` were made from, for the tangent pipeline."""
    folds, names = protocol.folds(design), _models(model, design, protocol)
    series = original_series(subjects, connectomes) if protocol.tangent else None
    if set(names) & set(SCORE_CONTROLS):
        shared_gram(connectomes, Measure("correlation"))  # here, or each worker would compute it
    predict = partial(predict_fold, model, connectomes, design, names=names, series=series)
    progress = "Cross-validating" if protocol.verbose else None
    results = list(parallel_map(call, predict, folds, protocol.n_jobs, progress))
    predicted = {name: np.vstack([own.predictions[name] for own in results]) for name in names}
    held_out = held_out_subjects(design, folds)
    counts = resampled_counts(design.units, np.random.default_rng([protocol.seed, 1]))
    baselines = None
    if design.score is not None:
        mean, confounds = predicted["mean"], predicted.get("confounds_only", predicted["mean"])
        baselines = Baselines(mean[:, 0], confounds[:, 0], unseen_sites(design, folds))

    def estimate(name: str, rows: Any = slice(None)) -> Estimates:
        tested, own = held_out.take(rows), predicted[name][rows]
        if baselines is None:
            return classification_estimates(tested, own, protocol.positive, design.units, counts)
        # The training mean knows no confound, so it adds nothing to them, and takes nothing away.
        known = baselines._replace(confounds=baselines.mean) if name == "mean" else baselines
        return regression_estimates(tested, own[:, 0], known.take(rows), counts)

    ours = estimate(MODEL)
    summary = (
        ours.summary
        | _described(design, protocol, folds)
        | {
            "controls": {name: _as_control(estimate(name), ours) for name in names[1:]},
            "sites": _by_site(design, held_out, partial(estimate, MODEL)),
            "chosen": dict(Counter(result.choice for result in results).most_common()),
        }
    )
    summary |= permutation_tests(model, connectomes, design, protocol)
    tables = {name: _table(design, held_out, predicted[name], baselines) for name in names}
    others = pd.concat([tables[name].assign(model=name) for name in names[1:]], ignore_index=True)
    return Evaluation(summary, tables[MODEL], others)


def _models(model: Predictor, design: Design, protocol: Protocol) -> tuple[str, ...]:
    """The model, then its controls."""
    names: tuple[str, ...] = (MODEL, "majority" if design.score is None else "mean")
    if protocol.controls:
        names += CONTROLS if design.score is None else SCORE_CONTROLS
        names += EARLIER_CONTROLS if split_earlier(model.knowledge)[1] else ()
    names += ("confounds_only",) if design.confounds.shape[1] else ()
    return names + (("tangent",) if protocol.tangent else ())


def _described(design: Design, protocol: Protocol, folds: list[Fold]) -> dict[str, Any]:
    shuffled = "stratified" if design.score is None else "shuffled"
    cv = (
        protocol.cv
        if isinstance(protocol.cv, str)
        else shuffled
        if np.isscalar(protocol.cv)
        else "custom"
    )
    positive = {"positive_group": str(design.classes[protocol.positive])}
    return (positive if design.score is None else {}) | {
        "cv": cv,
        "n_folds": len(folds),
        "n_repeats": folds[-1].repeat + 1,
        "n_permutations": protocol.n_permutations,
    }


def _as_control(theirs: Estimates, ours: Estimates) -> dict[str, Any]:
    metrics = ("accuracy", "auc") if "auc" in ours.draws else ("r", "added_r")
    lead = {metric: ours.draws[metric] - theirs.draws[metric] for metric in metrics}
    reuse = REUSE if "auc" in lead else SCORE_REUSE
    return theirs.summary | {"model_minus_control": estimates(lead, None, reuse)}


def _by_site(
    design: Design, held_out: HeldOut, estimate: Callable[[Array], Estimates]
) -> dict[str, Any]:
    if design.sites is None:
        return {}
    sites, results = design.sites[held_out.subjects], {}
    for site in np.unique(sites):
        size = len(np.unique(held_out.subjects[sites == site]))
        results[str(site)] = {"n_subjects": size, **estimate(sites == site).summary}
    return results


def _table(
    design: Design, held_out: HeldOut, predicted: Array, baselines: Baselines | None
) -> pd.DataFrame:
    table = {"subject": held_out.subjects, "repeat": held_out.repeats, "fold": held_out.folds}
    if design.sites is not None:
        table["site"] = design.sites[held_out.subjects]
    if baselines is None:
        table |= {
            "group": design.classes[held_out.truth],
            **prediction_columns(design.classes, predicted),
        }
    else:
        table |= {"observed": held_out.truth, "predicted": predicted[:, 0]}
        table |= {
            f"{name}_residual": baselines.residuals(table[name])
            for name in ("observed", "predicted")
        }
    return pd.DataFrame(table).sort_values(["repeat", "subject"], ignore_index=True)
