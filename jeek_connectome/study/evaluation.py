"""Cross-validate the classifier beside its controls."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import clone

from ..checks import Array, check_count
from ..classifier import DifferentialNetworkClassifier
from ..parallel import parallel_map
from ..subjects import check_subjects, unpack
from .design import Sample, warn_if_confounded
from .folds import CONTROLS, MODEL, Contest, Fold, make_folds, predict_fold
from .metrics import HeldOut, estimates, resampled_counts, scores


@dataclass(frozen=True, eq=False)
class Evaluation:
    """How well held-out subjects are classified.

    Attributes
    ----------
    summary : dict
        The scores and their `intervals`, with `controls`, `sites` and `permutation_p`.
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

    Each subject is reduced once, so this is much faster than `cross_val_score`.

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
    items, y = unpack(X, y)
    sample = Sample.check(y, len(items), confounds, sites, families)
    plan = Plan(cv, n_repeats, sample.positive(positive), n_permutations, random_state, n_jobs)
    folds = plan.folds(sample)
    cohort = clone(classifier).set_params(n_jobs=n_jobs)._reduce(items)
    warn_if_confounded(sample, cohort.n_samples)
    subjects = check_subjects(items, cohort.atlas)[0] if tangent else None
    return run_evaluation(Contest(cohort, classifier, subjects), sample, folds, plan, controls)


@dataclass(frozen=True)
class Plan:
    cv: Any
    n_repeats: int
    positive: int
    n_permutations: int
    seed: int
    n_jobs: int | None
    verbose: int = 0

    def folds(self, sample: Sample) -> list[Fold]:
        check_count("n_permutations", self.n_permutations, 0)
        return make_folds(self.cv, self.n_repeats, sample, check_count("The seed", self.seed, 0))


def run_evaluation(
    contest: Contest, sample: Sample, folds: list[Fold], plan: Plan, controls: bool = True
) -> Evaluation:
    names: tuple[str, ...] = (MODEL, "majority", *(CONTROLS if controls else ()))
    names += ("confounds_only",) if sample.confounds.shape[1] else ()
    names += ("tangent",) if contest.subjects else ()
    tasks = [(sample, fold, names) for fold in folds]
    progress = "Cross-validating" if plan.verbose else None
    results = list(parallel_map(predict_fold, contest, tasks, plan.n_jobs, progress))
    chances = {name: np.vstack([result[name] for result in results]) for name in names}
    held_out = _held_out(sample, folds)

    counts = resampled_counts(sample.units, np.random.default_rng([plan.seed, 1]))
    draws = {name: scores(held_out, chances[name], plan.positive, counts) for name in names}
    summary: dict[str, Any] = estimates(draws[MODEL]) | {
        "positive_group": str(sample.classes[plan.positive]),
        "cv": plan.cv
        if isinstance(plan.cv, str)
        else "stratified"
        if np.isscalar(plan.cv)
        else "custom",
        "n_folds": len(folds),
        "n_repeats": folds[-1].repeat + 1,
        "controls": {},
        "sites": _by_site(sample, held_out, chances[MODEL], plan.positive, counts),
        "n_permutations": plan.n_permutations,
        "permutation_p": _permutation_p(
            contest, sample, plan, draws[MODEL]["balanced_accuracy"][0]
        ),
    }
    for name in names[1:]:
        lead = {
            metric: draws[MODEL][metric] - draws[name][metric] for metric in ("accuracy", "auc")
        }
        summary["controls"][name] = estimates(draws[name]) | {
            "model_minus_control": estimates(lead)
        }
    tables = {name: _table(sample, held_out, chances[name]) for name in names}
    others = pd.concat([tables[name].assign(model=name) for name in names[1:]], ignore_index=True)
    return Evaluation(summary, tables[MODEL], others)


def _held_out(sample: Sample, folds: list[Fold]) -> HeldOut:
    subjects, sizes = np.concatenate([f.test for f in folds]), [len(f.test) for f in folds]
    numbers, repeats = np.repeat([range(len(folds)), [f.repeat for f in folds]], sizes, axis=1)
    return HeldOut(subjects, sample.codes[subjects], numbers, repeats)


def _by_site(
    sample: Sample, held_out: HeldOut, chances: Array, positive: int, counts: Array
) -> dict[str, Any]:
    if sample.sites is None:
        return {}
    results = {}
    for site in np.unique(sample.sites[held_out.subjects]):
        rows = sample.sites[held_out.subjects] == site
        # A site has too few subjects in one fold for an AUC, so its folds are pooled.
        local = replace(held_out.take(rows), folds=held_out.repeats[rows])
        draws = scores(local, chances[rows], positive, counts)
        results[str(site)] = {"n_subjects": len(np.unique(local.subjects)), **estimates(draws)}
    return results


def _permutation_p(contest: Contest, sample: Sample, plan: Plan, observed: float) -> float | None:
    """The share of relabelled cohorts whose balanced accuracy reaches the one observed."""
    if not plan.n_permutations:
        return None
    orders = sample.permutations(plan.n_permutations, np.random.default_rng([plan.seed, 2]))
    tasks = [(replace(sample, codes=sample.codes[order]), plan) for order in orders]
    progress = "Permuting labels" if plan.verbose else None
    shared = replace(contest, subjects=None)
    null = np.array(list(parallel_map(_balanced_accuracy, shared, tasks, plan.n_jobs, progress)))
    return float(1 + np.count_nonzero(~(null < observed - 1e-12))) / (1 + len(null))


def _balanced_accuracy(contest: Contest, task: tuple[Sample, Plan]) -> float:
    sample, plan = task
    folds = plan.folds(sample)
    chances = np.vstack([predict_fold(contest, (sample, fold, (MODEL,)))[MODEL] for fold in folds])
    once = np.ones((1, len(sample.codes)))
    return scores(_held_out(sample, folds), chances, plan.positive, once)["balanced_accuracy"][0]


def prediction_columns(classes: Array, chances: Array) -> dict[str, Array]:
    columns = {f"probability_{group}": chances[:, k] for k, group in enumerate(classes)}
    return {"predicted": classes[chances.argmax(axis=1)], **columns}


def _table(sample: Sample, held_out: HeldOut, chances: Array) -> pd.DataFrame:
    table = {"subject": held_out.subjects, "repeat": held_out.repeats, "fold": held_out.folds}
    if sample.sites is not None:
        table["site"] = sample.sites[held_out.subjects]
    table |= {
        "group": sample.classes[held_out.codes],
        **prediction_columns(sample.classes, chances),
    }
    return pd.DataFrame(table).sort_values(["repeat", "subject"], ignore_index=True)
