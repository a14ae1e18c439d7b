"""The outer folds of an evaluation, and every model's predictions on one of them."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression

from ..checks import Array, check_choice, check_count, listing
from ..classifier import DifferentialNetworkClassifier, probabilities
from ..confounds import Design
from ..covariance import centre
from ..reduced import Reduced
from ..splits import make_splits
from ..subjects import Subject
from .design import Sample

MODEL = "model"
_VARIANTS: dict[str, dict[str, Any]] = {
    MODEL: {},
    "no_knowledge": {"knowledge": None, "alpha": None},
    "random_edges": {"edges": "random"},
    "all_edges": {"edges": "all"},
}
CONTROLS = ("no_knowledge", "random_edges", "all_edges")
LABELS = {
    MODEL: "This model",
    "majority": "Majority class",
    "no_knowledge": "No knowledge",
    "random_edges": "Random edges",
    "all_edges": "All edges",
    "confounds_only": "Confounds alone",
    "tangent": "Tangent (nilearn)",
}


class Fold(NamedTuple):
    repeat: int
    train: Array
    test: Array
    validation: Array | None = None  # in the paper's thirds, positions within `train`


def make_folds(cv: Any, n_repeats: int, sample: Sample, seed: int) -> list[Fold]:
    if isinstance(cv, str):
        check_choice("cv, unless a number or a splitter,", cv, ("site", "thirds"))
    if check_count("n_repeats", n_repeats, 1) > 1 and (cv == "site" or not np.isscalar(cv)):
        raise ValueError(
            "Only a number of folds, or 'thirds', can be repeated. Leave out the repeats."
        )
    folds = []
    for repeat in range(n_repeats):
        if cv == "site":
            folds += _leave_site_out(sample)
        elif cv == "thirds":
            parts = [
                test for _, test in make_splits(3, sample.codes, sample.families, seed + repeat)
            ]
            train = np.concatenate(parts[:-1])
            folds.append(Fold(repeat, train, parts[-1], np.arange(len(parts[0]), len(train))))
        else:
            splits = make_splits(cv, sample.codes, sample.families, seed + repeat, sample.sites)
            folds += [Fold(repeat, train, test) for train, test in splits]
    if not np.isscalar(cv):
        folds = _number_repeats(folds)
    for fold in folds:
        counts = np.bincount(sample.codes[fold.train], minlength=len(sample.classes))
        if counts.min() < 2:
            raise ValueError(
                "A training set would have fewer than 2 subjects of "
                f"{listing(sample.classes[counts < 2])}. "
                "Leave that group out, add subjects, or split in another way."
            )
    return folds


def _leave_site_out(sample: Sample) -> list[Fold]:
    if sample.sites is None:
        raise ValueError("Leaving one site out needs each subject's site. Give sites, or --site.")
    folds = []
    for site in np.unique(sample.sites):
        barred = inside = sample.sites == site
        if sample.families is not None:
            barred = np.isin(sample.families, sample.families[inside])
        folds.append(Fold(0, np.flatnonzero(~barred), np.flatnonzero(inside)))
    return folds


def _number_repeats(folds: list[Fold]) -> list[Fold]:
    """A splitter starts a new repeat when it tests a subject again."""
    repeat, numbered = 0, []
    tested: set[int] = set()
    for fold in folds:
        if not tested.isdisjoint(fold.test.tolist()):
            repeat, tested = repeat + 1, set()
        tested.update(fold.test.tolist())
        numbered.append(fold._replace(repeat=repeat))
    return numbered


@dataclass(frozen=True)
class Contest:
    """What all folds share."""

    cohort: Reduced
    classifier: DifferentialNetworkClassifier
    subjects: list[Subject] | None = None  # the series, if nilearn's tangent pipeline competes


def predict_fold(contest: Contest, task: tuple[Sample, Fold, tuple[str, ...]]) -> dict[str, Array]:
    """Each named model's probabilities for the fold's test subjects."""
    sample, fold, names = task
    known, unknown = sample.take(fold.train), sample.confounds.iloc[fold.test]
    training = contest.cohort.take(fold.train)
    shares = np.bincount(known.codes) / len(known.codes)
    results = {}
    densities: dict[str, float] = {}
    for name in names:
        if name in _VARIANTS:
            model = clone(contest.classifier).set_params(**_VARIANTS[name])
            if name == "no_knowledge" and contest.classifier.alpha is not None:
                # A penalty has the scale of its weights, so the control matches the density.
                model.set_params(density=densities[MODEL])
            if fold.validation is not None:
                first = np.setdiff1d(np.arange(len(fold.train)), fold.validation)
                model.set_params(cv=[(first, fold.validation)], refit=False)
            model._fit_reduced(
                training, known.classes, known.codes, known.confounds, known.families
            )
            densities[name] = model.connectivity_.density_
            features = contest.cohort.features[contest.cohort.rows[fold.test]]
            results[name] = probabilities(model._decide(features, unknown))
        elif name == "tangent":
            results[name] = _tangent(contest.subjects or [], known.codes, fold)
        elif (
            name == "confounds_only"
            and (design := Design.learn(known.confounds)).matrix(unknown).size
        ):
            regression = LogisticRegression(max_iter=1000).fit(
                design.matrix(known.confounds), known.codes
            )
            results[name] = regression.predict_proba(design.matrix(unknown))
        else:
            results[name] = np.tile(shares, (len(fold.test), 1))
    return results


def _tangent(subjects: list[Subject], codes: Array, fold: Fold) -> Array:
    """Nilearn's recommended pipeline, which takes no confounds."""
    from nilearn.connectome import ConnectivityMeasure
    from sklearn.pipeline import make_pipeline

    train, test = (
        [centre(subjects[i].load(), subjects[i].name)[0] for i in rows]
        for rows in (fold.train, fold.test)
    )
    measure = ConnectivityMeasure(kind="tangent", vectorize=True, discard_diagonal=True)
    pipeline = make_pipeline(measure, LogisticRegression(max_iter=1000)).fit(train, codes)
    # It refuses a lone subject, so the first is scored twice.
    return pipeline.predict_proba([test[0], *test])[1:]
