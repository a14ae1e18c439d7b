"""The outer folds of an evaluation, and every model's predictions on one of them."""

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.linear_model import LogisticRegression

from ..connectomes.container import Connectomes
from ..connectomes.subjects import Subject, check_subjects
from ..design.confounds import ConfoundCoding
from ..design.splits import make_splits
from ..design.subjects import Design
from ..matrices.covariance import Covariance
from ..parallel.threads import blas_threads
from ..prediction.calibration import probabilities
from ..prediction.linear import LinearModel, linear_scores
from ..prediction.settings import open_selections
from ..prediction.training import Training, make_training
from ..prediction.tuning import fit_models
from ..predictor import Predictor, networks_like
from ..utils.checks import Array, check_choice, check_count, listing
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


def describe_choice(model: LinearModel) -> str:
    edges = {
        "all": "all edges",
        "best": f"the best {model.n_edges} edges",
        "soft": "emphasized edges",
        "hard": "differential edges",
    }
    return f"{model.measure.kind}, {edges[model.selection]}"


def predict_fold(
    model: Predictor,
    connectomes: Connectomes,
    design: Design,
    fold: Fold,
    names: Sequence[str],
    series: list[Subject] | None = None,
) -> FoldResult:
    """`names` starts with the model, which the controls follow."""
    known, unknown = design[fold.train], design[fold.test]
    cv, refit = model.cv, model.refit
    if fold.validation is not None:
        first = np.setdiff1d(np.arange(len(fold.train)), fold.validation)
        cv, refit = [(first, fold.validation)], False
    training = make_training(connectomes[fold.train], known, cv, model.random_state, refit)
    variants = {name: _variant(model, name, training) for name in names if name in _VARIANTS}
    with blas_threads(len(known)):
        fitted = dict(zip(variants, fit_models(list(variants.values()), training), strict=True))
    results = {}
    for name in names:
        if name in fitted:
            scores = linear_scores(
                fitted[name], connectomes[fold.test], unknown.confounds, model.centre_new_sites
            )
            results[name] = probabilities(scores)
        elif name == "tangent":
            results[name] = _tangent(connectomes, series, known.codes, fold)
        else:
            results[name] = _without_brains(known, unknown, name == "confounds_only")
    return FoldResult(results, describe_choice(fitted[MODEL]))


def _variant(model: Predictor, name: str, training: Training) -> Predictor:
    variant = copy.copy(model).set_params(**_VARIANTS[name])
    if name == "no_knowledge" and model.alpha is not None:
        # A penalty has the scale of its weights, so the control matches the model's density.
        rows = training.subsets[-1]
        design = training.design[rows]
        networks = networks_like(model).set_params(atlas=None, coords=None, labels=None)
        networks.fit(training.connectomes[rows], design.groups, **design.adjustment)
        variant.set_params(density=networks.density_)
        if open_selections(model) == ("soft",):  # which alpha implied
            variant.set_params(selection="soft")
    return variant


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


def distinct_controls(scores: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The controls of an evaluation's summary, without those that came out as the model itself."""
    metric = "brier" if "brier" in scores else "mae"
    return {
        name: control
        for name, control in scores["controls"].items()
        if name not in CONTROLS or abs(control[metric] - scores[metric]) > 1e-12
    }
