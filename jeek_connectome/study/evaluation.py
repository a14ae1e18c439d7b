"""Cross-validate the classifier beside its controls."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from operator import call
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..classifier import DifferentialNetworkClassifier
from ..connectomes.container import Connectomes, unpack
from ..design.balance import warn_if_confounded
from ..design.model import group_model
from ..design.resampling import relabellings
from ..design.subjects import Design
from ..parallel.tasks import parallel_map
from ..prediction.settings import reduce_for
from ..results.results import prediction_columns
from ..utils.checks import Array, check_count
from .folds import CONTROLS, MODEL, Fold, make_folds, original_series, predict_fold
from .metrics import (
    HeldOut,
    estimates,
    independent_counts,
    resampled_counts,
    resampled_scores,
    scores,
)


@dataclass(frozen=True, eq=False)
class Evaluation:
    """How well held-out subjects are classified.

    Attributes
    ----------
    summary : dict
        The scores and their `intervals`, with `controls`, `sites`, and `chosen`: how many folds
        chose each model. `auc_permutation_p` is the AUC's, and `permutation_p` the balanced
        accuracy's. A score that the folds cannot give is None.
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
        return pd.DataFrame({k: {m: row[m] for m in _METRICS} for k, row in rows.items()}).T


_METRICS = ("accuracy", "balanced_accuracy", "auc", "sensitivity", "specificity", "brier")


def evaluate(
    classifier: DifferentialNetworkClassifier,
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
    random_state: int = 0,
    n_jobs: int | None = None,
) -> Evaluation:
    """Cross-validate a classifier, and its controls on the same folds.

    Parameters
    ----------
    classifier : DifferentialNetworkClassifier
    X, y, confounds, sites, families
        As in `DifferentialNetworkClassifier.fit`. A family stays in one fold.
    cv : int, "site", "thirds" or splitter, default=10
        Stratified shuffled folds; leave one site out; the paper's training, validation and
        test thirds; or any of scikit-learn's splitters.
    n_repeats : int, default=1
        Repeat i of the folds or thirds has the seed `random_state + i`.
    positive : group, optional
        The group that sensitivity refers to. Default: the first not named like "control".
    controls : bool, default=True
        If False, skip the controls that refit the classifier, which take most of the time.
    tangent : bool, default=False
        Also run nilearn's tangent connectivity with logistic regression, which is slow.
    n_permutations : int, default=0
        Evaluate the model this many more times with permuted labels, for a p-value.
    random_state : int, default=0
    n_jobs : int, optional

    Returns
    -------
    Evaluation
    """
    subjects, y = unpack(X, y)
    design = Design.check(y, len(subjects), confounds, sites, families)
    protocol = Protocol(
        cv=cv,
        n_repeats=n_repeats,
        positive=design.positive(positive),
        controls=controls,
        tangent=tangent,
        n_permutations=n_permutations,
        seed=random_state,
        n_jobs=n_jobs,
    )
    protocol.folds(design)  # refuses a bad split before the subjects are read
    connectomes = reduce_for(classifier, subjects, n_jobs=n_jobs)
    warn_if_confounded(group_model(design), connectomes.n_samples, connectomes.observed)
    return cross_validate(classifier, connectomes, design, protocol, subjects)


@dataclass(frozen=True, kw_only=True)
class Protocol:
    """How a classifier is evaluated: the arguments of `evaluate`."""

    cv: Any
    n_repeats: int
    positive: int
    controls: bool = True
    tangent: bool
    n_permutations: int
    seed: int
    n_jobs: int | None
    verbose: int = 0

    def folds(self, design: Design) -> list[Fold]:
        check_count("n_permutations", self.n_permutations, 0)
        return make_folds(self.cv, self.n_repeats, design, check_count("The seed", self.seed, 0))


def cross_validate(
    classifier: DifferentialNetworkClassifier,
    connectomes: Connectomes,
    design: Design,
    protocol: Protocol,
    subjects: Any,
) -> Evaluation:
    """`subjects` are those that `connectomes` were made from, for the tangent pipeline."""
    folds = protocol.folds(design)
    names: tuple[str, ...] = (MODEL, "majority", *(CONTROLS if protocol.controls else ()))
    names += ("confounds_only",) if design.confounds.shape[1] else ()
    names += ("tangent",) if protocol.tangent else ()
    series = original_series(subjects, connectomes) if protocol.tangent else None
    predict = partial(predict_fold, classifier, connectomes, design, names=names, series=series)
    progress = "Cross-validating" if protocol.verbose else None
    results = list(parallel_map(call, predict, folds, protocol.n_jobs, progress))
    chances = {name: np.vstack([result.chances[name] for result in results]) for name in names}
    held_out = _held_out(design, folds)

    counts = resampled_counts(design.units, np.random.default_rng([protocol.seed, 1]))
    most = independent_counts(held_out, design.units, protocol.positive)
    draws = {
        name: resampled_scores(held_out, chances[name], protocol.positive, counts) for name in names
    }
    summary: dict[str, Any] = estimates(draws[MODEL], most) | {
        "positive_group": str(design.classes[protocol.positive]),
        "cv": protocol.cv
        if isinstance(protocol.cv, str)
        else "stratified"
        if np.isscalar(protocol.cv)
        else "custom",
        "n_folds": len(folds),
        "n_repeats": folds[-1].repeat + 1,
        "controls": {},
        "sites": _by_site(design, held_out, chances[MODEL], protocol.positive, counts),
        "n_permutations": protocol.n_permutations,
        "chosen": dict(Counter(result.choice for result in results).most_common()),
    }
    relabelled = partial(_tested_scores, classifier, connectomes, protocol)
    summary |= _permutation_tests(relabelled, design, protocol, draws[MODEL])
    for name in names[1:]:
        lead = {
            metric: draws[MODEL][metric] - draws[name][metric] for metric in ("accuracy", "auc")
        }
        summary["controls"][name] = estimates(draws[name], most) | {
            "model_minus_control": estimates(lead)
        }
    tables = {name: _table(design, held_out, chances[name]) for name in names}
    others = pd.concat([tables[name].assign(model=name) for name in names[1:]], ignore_index=True)
    return Evaluation(summary, tables[MODEL], others)


def _held_out(design: Design, folds: list[Fold]) -> HeldOut:
    subjects, sizes = np.concatenate([f.test for f in folds]), [len(f.test) for f in folds]
    numbers, repeats = np.repeat([range(len(folds)), [f.repeat for f in folds]], sizes, axis=1)
    return HeldOut(subjects, design.codes[subjects], numbers, repeats)


def _by_site(
    design: Design, held_out: HeldOut, chances: Array, positive: int, counts: Array
) -> dict[str, Any]:
    if design.sites is None:
        return {}
    results = {}
    for site in np.unique(design.sites[held_out.subjects]):
        rows = design.sites[held_out.subjects] == site
        local = held_out.take(rows)
        draws = resampled_scores(local, chances[rows], positive, counts)
        most = independent_counts(local, design.units, positive)
        results[str(site)] = {
            "n_subjects": len(np.unique(local.subjects)),
            **estimates(draws, most),
        }
    return results


def _permutation_tests(
    score: Callable[[Design], dict[str, Array]],
    design: Design,
    protocol: Protocol,
    observed: dict[str, Array],
) -> dict[str, float | None]:
    """The share of relabelled cohorts whose score reaches the one observed."""
    keys = {"permutation_p": "balanced_accuracy", "auc_permutation_p": "auc"}
    if not protocol.n_permutations:
        return dict.fromkeys(keys)
    rng = np.random.default_rng([protocol.seed, 2])
    tasks = [
        replace(design, codes=codes) for codes in relabellings(design, protocol.n_permutations, rng)
    ]
    progress = "Permuting labels" if protocol.verbose else None
    null = list(parallel_map(call, score, tasks, protocol.n_jobs, progress))
    found: dict[str, float | None] = {}
    for key, metric in keys.items():
        # A cohort that has no such score counts against the model.
        reached = sum(not drawn[metric][0] < observed[metric][0] - 1e-12 for drawn in null)
        found[key] = None if np.isnan(observed[metric][0]) else (1 + reached) / (1 + len(null))
    return found


def _tested_scores(
    classifier: DifferentialNetworkClassifier,
    connectomes: Connectomes,
    protocol: Protocol,
    design: Design,
) -> dict[str, Array]:
    folds = protocol.folds(design)
    chances = np.vstack(
        [
            predict_fold(classifier, connectomes, design, fold, [MODEL]).chances[MODEL]
            for fold in folds
        ]
    )
    once = np.ones((1, len(design.codes)))
    return scores(_held_out(design, folds), chances, protocol.positive, once)


def _table(design: Design, held_out: HeldOut, chances: Array) -> pd.DataFrame:
    table = {"subject": held_out.subjects, "repeat": held_out.repeats, "fold": held_out.folds}
    if design.sites is not None:
        table["site"] = design.sites[held_out.subjects]
    table |= {
        "group": design.classes[held_out.codes],
        **prediction_columns(design.classes, chances),
    }
    return pd.DataFrame(table).sort_values(["repeat", "subject"], ignore_index=True)
