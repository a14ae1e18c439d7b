"""Classify subjects by LDA informed by the differential network."""

import warnings
from collections.abc import Collection, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit, softmax
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score
from sklearn.utils.validation import check_is_fitted

from .connectivity import JointKnowledgeConnectivity, SubjectsEstimator
from .connectomes.container import Connectomes, as_connectomes, edge_values, fill_missing, unpack
from .connectomes.measures import KINDS, Measure
from .connectomes.pooling import check_new_subjects, check_region_order
from .design.confounds import SITE, ConfoundCoding, as_arguments, confound_table
from .design.groups import encode_classes
from .design.splits import encode_families, make_splits
from .io.atlases.loading import atlas_from_arguments
from .parallel.threads import blas_threads
from .prediction.candidates import SELECTIONS, make_candidates, open_choices, open_measures
from .prediction.tuning import fit_discriminant
from .utils.checks import Array, check_choice, check_number, listing
from .utils.edges import to_matrix

_ROUTED = {"confounds": True, "sites": True}


class DifferentialNetworkClassifier(ClassifierMixin, SubjectsEstimator):
    """Shrinkage LDA on subjects' connectivity, led by JEEK's differential edges.

    The edges, the confound adjustment, the shrinkage and the calibration are all learned in
    `fit`. Edges are chosen anew inside each inner fold.

    Parameters
    ----------
    atlas, coords, labels, knowledge, density, alpha, threshold, shared_penalty, cov_estimator, \
pooling, n_jobs, verbose
        As in `JointKnowledgeConnectivity`.
    kind : {"auto", "sqrt", "log", "correlation", "partial correlation"}, default="auto"
        The connectivity given to LDA. "sqrt" and "log" are matrix functions of the correlation,
        and "auto" lets the inner folds choose between them.
    smoothing : bool or "auto", default="auto"
        Smooth the series with the kernel (1, 2, 1) before measuring `kind`. "auto" smooths series
        for every kind but "log". The networks come from the unsmoothed series.
    selection : {"auto", "best", "soft", "hard"}, default="auto"
        "best" keeps the 10, 30 or 100 edges whose difference is best supported, by tests that
        JEEK's network weights. "auto" lets the inner folds choose between that and all edges.
        "soft" multiplies the paper's differential edges by `emphasis`, and "hard" keeps only them.
        Naming "soft", "hard", a kind other than "log", `emphasis` or `alpha` turns the search off:
        what is left at "auto" is then "sqrt" or "soft".
    emphasis : float, default=2.0
    edges : {"differential", "random", "all"}, default="differential"
        The edges chosen. "random" (as many as would be chosen) and "all" are controls.
    priors : {"training", "equal"}, default="training"
        The groups' proportions that probabilities and predictions assume.
    centre_new_sites : bool, default=False
        Move the mean score of a site that training did not see to the training mean. This uses
        no label, but assumes that the site has the groups in the training proportions, and
        makes a subject's score depend on the others predicted with it. It needs 5 of them.
    shrinkage : float or "auto", default="auto"
        As in scikit-learn's LDA; "auto" chooses by the inner folds' log-loss.
    cv : int or splitter, default=5
        The inner folds, which tune the shrinkage and calibrate the probabilities.
    refit : bool, default=True
        If False, the final model is that of the first inner training set, as in the paper's
        split into training, validation and test thirds.
    random_state : int, default=0
        Seeds the inner folds and the random edges.

    Attributes
    ----------
    classes_ : ndarray of shape (n_groups,)
    connectivity_ : JointKnowledgeConnectivity
        The training subjects' networks, as in the paper.
    coef_ : ndarray of shape (1, n_edges) or (n_groups, n_edges)
        The weight of every possible edge, in the order of nilearn's `sym_matrix_to_vec`. With
        two groups, a positive weight favours `classes_[1]`.
    edge_weights_ : ndarray of shape (1 or n_groups, n_regions, n_regions)
        `coef_` as matrices.
    intercept_ : ndarray of shape (1,) or (n_groups,)
    kind_, smoothing_, selection_, shrinkage_
        What was chosen. `selection_` is "all", "best", "soft" or "hard".
    n_selected_edges_ : int
    """

    __metadata_request__fit = {"families": True}  # noqa: RUF012
    __metadata_request__predict = _ROUTED
    __metadata_request__predict_proba = _ROUTED
    __metadata_request__decision_function = _ROUTED
    __metadata_request__score = _ROUTED

    def __init__(
        self,
        atlas: Any = None,
        *,
        coords: ArrayLike | None = None,
        labels: Sequence[str] | None = None,
        knowledge: Any = "auto",
        density: float = 0.08,
        alpha: float | None = None,
        threshold: float | str = "auto",
        shared_penalty: float = 1.0,
        cov_estimator: Any = None,
        pooling: str = "samples",
        kind: str = "auto",
        smoothing: bool | str = "auto",
        selection: str = "auto",
        emphasis: float = 2.0,
        edges: str = "differential",
        priors: str = "training",
        centre_new_sites: bool = False,
        shrinkage: float | str = "auto",
        cv: Any = 5,
        refit: bool = True,
        random_state: int | None = 0,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.kind = kind
        self.smoothing = smoothing
        self.selection = selection
        self.emphasis = emphasis
        self.edges = edges
        self.priors, self.centre_new_sites = priors, centre_new_sites
        self.shrinkage = shrinkage
        self.cv = cv
        self.refit = refit
        self.random_state = random_state
        self.atlas, self.coords, self.labels = atlas, coords, labels
        self.knowledge, self.density, self.alpha = knowledge, density, alpha
        self.threshold, self.shared_penalty = threshold, shared_penalty
        self.cov_estimator, self.pooling = cov_estimator, pooling
        self.n_jobs, self.verbose = n_jobs, verbose

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Give a model that was pickled before there was a search what it implied."""
        if "priors" not in state:
            state = state | {"priors": "training", "centre_new_sites": False}
            if "coef_" in state:
                state |= {f"{name}_": state[name] for name in ("kind", "smoothing", "selection")}
                state |= {"n_selected_edges_": None, "mean_score_": None}
        super().__setstate__(state)

    def fit(
        self,
        X: Any,
        y: ArrayLike | None = None,
        *,
        confounds: Any = None,
        sites: ArrayLike | None = None,
        families: ArrayLike | None = None,
    ) -> Self:
        """Learn the networks and the classifier.

        Parameters
        ----------
        X, y
            As in `JointKnowledgeConnectivity.fit`, with at least two groups.
        confounds : DataFrame or array-like of shape (n_subjects, n_confounds), optional
        sites : array-like of shape (n_subjects,), optional
            They are regressed out of each edge, without the labels. Prediction needs them too.
        families : array-like of shape (n_subjects,), optional
            Relatives or repeated scans, which stay in one inner fold.
        """
        subjects, y = unpack(X, y)
        classes, codes = encode_classes(y, len(subjects))
        table = confound_table(confounds, sites, len(subjects))
        kin = encode_families(families, len(subjects))
        connectomes = reduce_for(self, subjects)
        splits = [
            (train, held_out)
            for train, held_out in make_splits(self.cv, codes, kin, self.random_state)
            if len(np.unique(codes[train])) == len(classes)
        ]
        if not splits:
            raise ValueError(f"No training set has all of {listing(classes)}. Add subjects.")
        self.classes_, self.design_ = classes, ConfoundCoding.learn(table)
        design = self.design_.matrix(table)
        rows = np.arange(len(codes)) if self.refit else splits[0][0]
        with blas_threads(len(codes)):
            self.connectivity_ = networks_like(self).fit(
                connectomes[rows], classes[codes[rows]], **as_arguments(table.iloc[rows])
            )
            subsets = [*(train for train, _ in splits), rows]
            fitted = fit_discriminant(
                make_candidates(self, connectomes, codes, design, subsets),
                codes,
                design,
                held_out=[held_out for _, held_out in splits],
                shrinkage=self.shrinkage,
                equal_priors=self.priors == "equal",
            )
        features, edges = fitted.candidate.features, fitted.candidate.subsets[-1].edges
        self.kind_, self.smoothing_ = features.measure.kind, features.measure.smoothed
        self.selection_, self.shrinkage_ = fitted.candidate.selection, fitted.shrinkage
        self.n_selected_edges_ = len(features.means if edges is None else edges)
        self.coef_, self.confound_coef_ = fitted.coef, fitted.confound_coef
        self.intercept_, self.mean_score_ = fitted.intercept, fitted.mean_score
        self.feature_means_ = features.means
        return self

    @property
    def edge_weights_(self) -> Array:
        return np.stack([to_matrix(row) for row in self.coef_])

    def decision_function(
        self, X: Any, *, confounds: Any = None, sites: ArrayLike | None = None
    ) -> Array:
        """The log-odds of `classes_[1]`; with more than two groups, one column per group."""
        check_is_fitted(self, "coef_")
        connectomes = as_connectomes(
            unpack(X)[0],
            self.connectivity_.atlas_,
            self.cov_estimator,
            smoothing=self.smoothing_,
            n_jobs=self.n_jobs,
        )
        check_new_subjects(connectomes)
        table = confound_table(confounds, sites, len(connectomes), warn=False)
        scores = self.design_.matrix(table) @ self.confound_coef_.T + self.intercept_
        values, observed = (
            edge_values(connectomes, Measure(self.kind_, self.smoothing_)),
            connectomes.observed,
        )
        with blas_threads():
            for batch, block in values.by_subjects():
                fill_missing(block, observed[batch], self.feature_means_)
                # A row at a time, so that a subject scores the same in any company.
                scores[batch] += [self.coef_ @ row for row in block]
        if self.centre_new_sites and SITE in table:
            _centre_new_sites(scores, table[SITE], self.design_.categorical[SITE], self.mean_score_)
        return scores[:, 0] if len(self.classes_) == 2 else scores

    def predict_proba(
        self, X: Any, *, confounds: Any = None, sites: ArrayLike | None = None
    ) -> Array:
        """Calibrated probabilities, (n_subjects, n_groups)."""
        return probabilities(self.decision_function(X, confounds=confounds, sites=sites))

    def predict(self, X: Any, *, confounds: Any = None, sites: ArrayLike | None = None) -> Array:
        """Each subject's most probable group."""
        chances = self.predict_proba(X, confounds=confounds, sites=sites)
        return self.classes_[chances.argmax(axis=1)]

    def score(
        self,
        X: Any,
        y: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        *,
        confounds: Any = None,
        sites: ArrayLike | None = None,
    ) -> float:
        """The accuracy on these subjects."""
        items, y = unpack(X, y)
        predicted = self.predict(items, confounds=confounds, sites=sites)
        return float(accuracy_score(y, predicted, sample_weight=sample_weight))


def _centre_new_sites(
    scores: Array, sites: pd.Series, seen: Collection[str], mean: Array | None
) -> None:
    if mean is None:
        raise ValueError(
            "This model was saved without its mean score. Fit it again to centre sites."
        )
    for site in set(sites.dropna()) - set(seen):
        rows = (sites == site).to_numpy()
        if rows.sum() >= 5:
            scores[rows] += mean - scores[rows].mean(axis=0)
        else:
            warnings.warn(
                f"Site {site!r} has fewer than 5 subjects, too few to centre.", stacklevel=3
            )


def probabilities(scores: Array) -> Array:
    return (
        expit(np.column_stack([-scores, scores])) if scores.ndim == 1 else softmax(scores, axis=1)
    )


def networks_like(classifier: DifferentialNetworkClassifier) -> JointKnowledgeConnectivity:
    """An estimator of networks with the classifier's settings."""
    model = JointKnowledgeConnectivity()
    shared = model.get_params().keys() & classifier.get_params(deep=False).keys()
    settings = {name: getattr(classifier, name) for name in shared}
    return model.set_params(**settings | {"kind": open_choices(classifier)[0][-1]})


def reduce_for(
    classifier: DifferentialNetworkClassifier, subjects: Any, **options: Any
) -> Connectomes:
    """Check the settings, and reduce the subjects to the measures that they call for."""
    check_choice("kind", classifier.kind, ("auto", *KINDS))
    check_choice("priors", classifier.priors, ("training", "equal"))
    if isinstance(classifier.smoothing, str):
        check_choice("smoothing, unless True or False,", classifier.smoothing, ("auto",))
    check_choice("selection", classifier.selection, SELECTIONS)
    check_choice("edges", classifier.edges, ("differential", "random", "all"))
    check_number("emphasis", classifier.emphasis, 1, allow_low=True)
    if classifier.shrinkage != "auto":
        check_number("shrinkage, unless 'auto',", classifier.shrinkage, 0, 1)
    options = {"n_jobs": classifier.n_jobs, "verbose": classifier.verbose} | options
    connectomes = as_connectomes(
        subjects,
        atlas_from_arguments(classifier.atlas, classifier.coords, classifier.labels),
        classifier.cov_estimator,
        smoothing=any(measure.smoothed for measure in open_measures(classifier, True)),
        **options,
    )
    for measure in open_measures(classifier, connectomes.store.reduction.smoothing):
        edge_values(connectomes, measure)
    check_region_order(connectomes)
    return connectomes
