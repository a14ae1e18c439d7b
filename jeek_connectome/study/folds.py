"""The outer folds of an evaluation, and every model's predictions on one of them."""

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.linear_model import LogisticRegression

from ..connectomes.container import Connectomes
from ..connectomes.subjects import Subject, check_subjects
from ..design.confounds import SITE, ConfoundCoding
from ..design.splits import make_splits
from ..design.subjects import Design
from ..knowledge import split_earlier
from ..matrices.covariance import Covariance
from ..parallel.threads import blas_threads
from ..prediction.calibration import probabilities
from ..prediction.candidates import EARLIER_ALONE
from ..prediction.cpm import fit_cpm
from ..prediction.lda import confound_regression
from ..prediction.linear import LinearModel, linear_scores
from ..prediction.metrics import HeldOut
from ..prediction.regression_metrics import new_sites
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
    "no_earlier": {},
    "earlier_only": {"edges": EARLIER_ALONE},
}
CONTROLS = ("no_knowledge", "random_edges", "all_edges")
SCORE_CONTROLS = ("ridge", "cpm")
EARLIER_CONTROLS = ("earlier_only", "no_earlier")
LABELS = {
    MODEL: "This model",
    "majority": "Majority class",
    "mean": "Training mean",
    "no_knowledge": "No knowledge",
    "random_edges": "Random edges",
    "all_edges": "All edges",
    "confounds_only": "Confounds alone",
    "tangent": "Tangent (nilearn)",
    "ridge": "Ridge on correlations",
    "cpm": "CPM",
    "earlier_only": "The earlier model alone",
    "no_earlier": "Without the earlier study",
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
    predictions: dict[str, Array]  # each model's probabilities for the test subjects, or scores
    choice: str  # what the model's inner folds chose


def describe_choice(model: LinearModel) -> str:
    edges = {
        "all": "all edges",
        "best": f"the best {model.n_edges} edges",
        "soft": "emphasized edges",
        "hard": "differential edges",
    }
    start = ", from the earlier model" * model.uses_earlier
    return f"{model.measure.kind}, {edges[model.selection]}{start}"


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
        if "ridge" in names:
            plain = {
                "kind": "correlation",
                "smoothing": False,
                "selection": "all",
                "knowledge": None,
            }
            (fitted["ridge"],) = fit_models([copy.copy(model).set_params(**plain)], training)
        if "cpm" in names:
            fitted["cpm"] = fit_cpm(training)
    results = {}
    for name in names:
        if name in fitted:
            scores = linear_scores(
                fitted[name], connectomes[fold.test], unknown.confounds, model.centre_new_sites
            )
            results[name] = probabilities(scores) if design.score is None else scores
        elif name == "tangent":
            results[name] = _tangent(connectomes, series, known.codes, fold)
        else:
            results[name] = without_brains(known, unknown, name == "confounds_only")
    return FoldResult(results, describe_choice(fitted[MODEL]))


def _variant(model: Predictor, name: str, training: Training) -> Predictor:
    variant = copy.copy(model)
    for setting, value in _VARIANTS[name].items():
        setattr(variant, setting, value)
    if name == "no_earlier":
        variant.set_params(knowledge=split_earlier(model.knowledge)[0])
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


def without_brains(known: Design, unknown: Design, use_confounds: bool) -> Array:
    """The training groups' shares or mean score, or else a regression on the confounds."""
    coding = ConfoundCoding.learn(known.confounds)
    if not use_confounds or not (terms := coding.matrix(unknown.confounds)).size:
        return np.tile(known.targets.mean(axis=0), (len(unknown), 1))
    if known.score is not None:
        slopes = confound_regression(coding.matrix(known.confounds)) @ known.targets
        return slopes[0] + terms @ slopes[1:]
    regression = LogisticRegression(max_iter=1000)
    return regression.fit(coding.matrix(known.confounds), known.codes).predict_proba(terms)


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
        if name not in _VARIANTS or abs(control[metric] - scores[metric]) > 1e-12
    }


def held_out_subjects(design: Design, folds: list[Fold]) -> HeldOut:
    subjects, sizes = np.concatenate([f.test for f in folds]), [len(f.test) for f in folds]
    numbers, repeats = np.repeat([range(len(folds)), [f.repeat for f in folds]], sizes, axis=1)
    truth = design.codes if design.score is None else design.score
    return HeldOut(subjects, truth[subjects], numbers, repeats)


def unseen_sites(design: Design, folds: list[Fold]) -> Array:
    """For each prediction, a number for its fold and site if training lacked that site, else -1."""
    sites, numbers = design.confounds.get(SITE), []
    for i, fold in enumerate(folds):
        known = [] if sites is None else sites.iloc[fold.train].tolist()
        own = new_sites(None if sites is None else sites.iloc[fold.test], known, len(fold.test))
        numbers.append(np.where(own < 0, -1, own + i * len(design)))
    return np.concatenate(numbers)
