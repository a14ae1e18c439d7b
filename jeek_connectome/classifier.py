"""Classify subjects by LDA informed by the differential network."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, softmax
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from .classification.features import training_features
from .classification.tuning import EdgeChoice, fit_discriminant
from .connectivity import JointKnowledgeConnectivity, SubjectsEstimator
from .connectomes.container import Connectomes, as_connectomes, edge_values, unpack
from .connectomes.measures import KINDS, Measure
from .connectomes.pooling import check_new_subjects, check_region_order
from .design.confounds import ConfoundCoding, as_arguments, confound_table
from .design.groups import encode_classes
from .design.splits import encode_families, make_splits
from .io.atlases.loading import atlas_from_arguments
from .networks.fitting import differential_in, differential_indices
from .utils.checks import Array, check_choice, check_memory, check_number, listing
from .utils.edges import count_edges, to_matrix
from .utils.parallel import blas_threads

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
    kind : {"sqrt", "correlation", "partial correlation"}, default="sqrt"
        The connectivity given to LDA; "sqrt" is the matrix square root of the correlation.
    smoothing : bool, default=True
        Smooth the series with the kernel (1, 2, 1) before measuring `kind`. The networks come
        from the unsmoothed series.
    selection : {"soft", "hard"}, default="soft"
        Multiply the chosen edges by `emphasis`, or keep only them, as in the paper.
    emphasis : float, default=2.0
    edges : {"differential", "random", "all"}, default="differential"
        The edges chosen. "random" (as many as the differential ones) and "all" are controls.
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
        The training subjects' networks.
    coef_ : ndarray of shape (1, n_edges) or (n_groups, n_edges)
        The weight of every possible edge, in the order of nilearn's `sym_matrix_to_vec`. With
        two groups, a positive weight favours `classes_[1]`.
    edge_weights_ : ndarray of shape (1 or n_groups, n_regions, n_regions)
        `coef_` as matrices.
    intercept_ : ndarray of shape (1,) or (n_groups,)
    shrinkage_ : float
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
        kind: str = "sqrt",
        smoothing: bool = True,
        selection: str = "soft",
        emphasis: float = 2.0,
        edges: str = "differential",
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
        self.shrinkage = shrinkage
        self.cv = cv
        self.refit = refit
        self.random_state = random_state
        self.atlas, self.coords, self.labels = atlas, coords, labels
        self.knowledge, self.density, self.alpha = knowledge, density, alpha
        self.threshold, self.shared_penalty = threshold, shared_penalty
        self.cov_estimator, self.pooling = cov_estimator, pooling
        self.n_jobs, self.verbose = n_jobs, verbose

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
        check_memory(32 * len(subjects) ** 2, f"LDA on {len(subjects)} subjects")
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
            features = training_features(connectomes, Measure(self.kind, self.smoothing))
            choose = partial(self._choose, connectomes, codes, design, rows)
            fitted = fit_discriminant(features, codes, design, splits, rows, choose, self.shrinkage)
        self.coef_, self.confound_coef_, self.intercept_, self.shrinkage_ = fitted
        self.feature_means_ = features.means
        return self

    def _choose(
        self, connectomes: Connectomes, codes: Array, design: Array, final: Array, rows: Array
    ) -> EdgeChoice | None:
        """The edges that these rows choose."""
        if self.edges == "all":
            return None
        if rows is final:
            edges = differential_indices(self.connectivity_)
        else:
            edges = np.flatnonzero(
                differential_in(self.connectivity_, connectomes[rows], codes[rows], design[rows])
            )
        if self.edges == "random":
            n_edges = count_edges(len(connectomes.atlas))
            edges = np.sort(
                check_random_state(self.random_state).permutation(n_edges)[: len(edges)]
            )
        return EdgeChoice(edges, self.emphasis if self.selection == "soft" else None)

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
            smoothing=self.smoothing,
            n_jobs=self.n_jobs,
        )
        check_new_subjects(connectomes)
        design = self.design_.matrix(confound_table(confounds, sites, len(connectomes)))
        values = edge_values(connectomes, Measure(self.kind, self.smoothing))
        rows = (row for _, block in values.by_subjects() for row in block)
        with blas_threads():
            # A row at a time, so that a subject scores the same in any company.
            sums = [self.coef_ @ np.where(np.isnan(row), self.feature_means_, row) for row in rows]
        scores = np.array(sums) + design @ self.confound_coef_.T + self.intercept_
        return scores[:, 0] if len(self.classes_) == 2 else scores

    def predict_proba(
        self, X: Any, *, confounds: Any = None, sites: ArrayLike | None = None
    ) -> Array:
        """Calibrated probabilities, (n_subjects, n_groups), at the training groups' proportions."""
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


def probabilities(scores: Array) -> Array:
    return (
        expit(np.column_stack([-scores, scores])) if scores.ndim == 1 else softmax(scores, axis=1)
    )


def networks_like(classifier: DifferentialNetworkClassifier) -> JointKnowledgeConnectivity:
    """An estimator of networks with the classifier's settings."""
    model = JointKnowledgeConnectivity()
    shared = model.get_params().keys() & classifier.get_params(deep=False).keys()
    return model.set_params(**{name: getattr(classifier, name) for name in shared})


def reduce_for(
    classifier: DifferentialNetworkClassifier, subjects: Any, **options: Any
) -> Connectomes:
    """Check the settings, and reduce the subjects to the measures that they call for."""
    check_choice("kind", classifier.kind, KINDS)
    check_choice("selection", classifier.selection, ("soft", "hard"))
    check_choice("edges", classifier.edges, ("differential", "random", "all"))
    check_number("emphasis", classifier.emphasis, 1, allow_low=True)
    if classifier.shrinkage != "auto":
        check_number("shrinkage, unless 'auto',", classifier.shrinkage, 0, 1)
    options = {"n_jobs": classifier.n_jobs, "verbose": classifier.verbose} | options
    connectomes = as_connectomes(
        subjects,
        atlas_from_arguments(classifier.atlas, classifier.coords, classifier.labels),
        classifier.cov_estimator,
        smoothing=classifier.smoothing,
        **options,
    )
    edge_values(connectomes, Measure(classifier.kind, classifier.smoothing))
    check_region_order(connectomes)
    return connectomes
