"""The outer folds of an evaluation, and every model's predictions on one of them."""

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.linear_model import LogisticRegression

from ..classifier import DifferentialNetworkClassifier
from ..connectomes.container import Connectomes
from ..connectomes.subjects import Subject, check_subjects
from ..design.confounds import ConfoundCoding
from ..design.splits import make_splits
from ..design.subjects import Design
from ..matrices.covariance import Covariance
from ..prediction.candidates import open_choices
from ..utils.checks import Array, check_choice, check_count, listing
from ..utils.reuse import reusing
from ..utils.signals import centre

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


def make_folds(cv: Any, n_repeats: int, design: Design, seed: int) -> list[Fold]:
    if isinstance(cv, str):
        check_choice("cv, unless a number or a splitter,", cv, ("site", "thirds"))
    if check_count("n_repeats", n_repeats, 1) > 1 and (cv == "site" or not np.isscalar(cv)):
        raise ValueError(
            "Only a number of folds, or 'thirds', can be repeated. Leave out the repeats."
        )
    folds = []
    for repeat in range(n_repeats):
        if cv == "site":
            folds += _leave_site_out(design)
        elif cv == "thirds":
            parts = [
                test for _, test in make_splits(3, design.codes, design.families, seed + repeat)
            ]
            train = np.concatenate(parts[:-1])
            folds.append(Fold(repeat, train, parts[-1], np.arange(len(parts[0]), len(train))))
        else:
            splits = make_splits(cv, design.codes, design.families, seed + repeat, design.sites)
            folds += [Fold(repeat, train, test) for train, test in splits]
    if not np.isscalar(cv):
        folds = _number_repeats(folds)
    for fold in folds:
        counts = np.bincount(design.codes[fold.train], minlength=len(design.classes))
        if counts.min() < 2:
            raise ValueError(
                "A training set would have fewer than 2 subjects of "
                f"{listing(design.classes[counts < 2])}. "
                "Leave that group out, add subjects, or split in another way."
            )
    return folds


def _leave_site_out(design: Design) -> list[Fold]:
    if design.sites is None:
        raise ValueError("Leaving one site out needs each subject's site. Give sites, or --site.")
    folds = []
    for site in np.unique(design.sites):
        barred = inside = design.sites == site
        if design.families is not None:
            barred = np.isin(design.families, design.families[inside])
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


class FoldResult(NamedTuple):
    chances: dict[str, Array]  # each model's probabilities for the test subjects
    choice: str  # what the model's inner folds chose


def describe_choice(model: DifferentialNetworkClassifier) -> str:
    edges = {
        "all": "all edges",
        "best": f"the best {model.n_selected_edges_} edges",
        "soft": "emphasized edges",
        "hard": "differential edges",
    }
    return f"{model.kind_}, {edges[model.selection_]}"


def predict_fold(
    classifier: DifferentialNetworkClassifier,
    connectomes: Connectomes,
    design: Design,
    fold: Fold,
    names: Sequence[str],
    series: list[Subject] | None = None,
) -> FoldResult:
    """`names` starts with the model, which the controls follow."""
    known, unknown = design[fold.train], design[fold.test]
    results = {}
    fitted: dict[str, DifferentialNetworkClassifier] = {}
    with reusing():
        for name in names:
            if name in _VARIANTS:
                model = fitted[name] = _variant(classifier, name, fold, fitted.get(MODEL))
                model.fit(connectomes[fold.train], known.groups, **known.metadata)
                results[name] = model.predict_proba(connectomes[fold.test], **unknown.adjustment)
            elif name == "tangent":
                results[name] = _tangent(connectomes, series, known.codes, fold)
            else:
                results[name] = _without_brains(known, unknown, name == "confounds_only")
    return FoldResult(results, describe_choice(fitted[MODEL]))


def _variant(
    classifier: DifferentialNetworkClassifier, name: str, fold: Fold, main: Any
) -> DifferentialNetworkClassifier:
    # The reduced cohort carries the atlas, which need not be copied or read again.
    bare = copy.copy(classifier).set_params(atlas=None, coords=None, labels=None)
    model = clone(bare).set_params(n_jobs=None, verbose=0, **_VARIANTS[name])
    if name == "no_knowledge" and classifier.alpha is not None:
        # A penalty has the scale of its weights, so the control matches the model's density.
        model.set_params(density=main.connectivity_.density_)
        if open_choices(classifier)[1] == ("soft",):  # which alpha implied
            model.set_params(selection="soft")
    if fold.validation is not None:
        first = np.setdiff1d(np.arange(len(fold.train)), fold.validation)
        model.set_params(cv=[(first, fold.validation)], refit=False)
    return model


def _without_brains(known: Design, unknown: Design, use_confounds: bool) -> Array:
    """The training groups' shares, or a logistic regression on the confounds."""
    coding = ConfoundCoding.learn(known.confounds)
    if use_confounds and (terms := coding.matrix(unknown.confounds)).size:
        regression = LogisticRegression(max_iter=1000)
        return regression.fit(coding.matrix(known.confounds), known.codes).predict_proba(terms)
    return np.tile(np.bincount(known.codes) / len(known), (len(unknown), 1))


class _GivenCovariance(BaseEstimator):
    """Hands nilearn a subject's covariance in place of estimating one."""

    def fit(self, X: Array) -> Self:
        self.covariance_ = X
        return self


def _tangent(
    connectomes: Connectomes, series: list[Subject] | None, codes: Array, fold: Fold
) -> Array:
    """Nilearn's recommended pipeline, which takes no confounds.

    Its Ledoit-Wolf shrinkage needs the series. Without them, each covariance is shrunk by 0.1.
    """
    from nilearn.connectome import ConnectivityMeasure
    from sklearn.covariance import shrunk_covariance
    from sklearn.pipeline import make_pipeline

    def inputs(rows: Array) -> list[Array]:
        if series is None:
            return list(shrunk_covariance(connectomes[rows].covariances(), 0.1))
        return [centre(series[i].load(), series[i].name)[0] for i in rows]

    measure = ConnectivityMeasure(kind="tangent", vectorize=True, discard_diagonal=True)
    if series is None:
        measure.set_params(cov_estimator=_GivenCovariance())
    pipeline = make_pipeline(measure, LogisticRegression(max_iter=1000))
    test = inputs(fold.test)
    # It refuses a lone subject, so the first is scored twice.
    return pipeline.fit(inputs(fold.train), codes).predict_proba([test[0], *test])[1:]


def original_series(subjects: Any, connectomes: Connectomes) -> list[Subject] | None:
    """The series behind a reduced cohort, if they are at hand."""
    if isinstance(subjects, Connectomes) or any(isinstance(item, Covariance) for item in subjects):
        return None
    return check_subjects(subjects, connectomes.atlas, connectomes.ids)[0]
