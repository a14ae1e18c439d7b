"""Classify subjects by LDA informed by the differential network."""

from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit, softmax
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score
from sklearn.utils import check_random_state
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted

from .checks import Array, check_choice, check_memory, check_number, listing
from .confounds import Design, confound_table
from .connectivity import JointKnowledgeConnectivity, SubjectsEstimator, differing
from .features import subject_features
from .lda import RIDGE_COSTS, RIDGES, DualLDA, calibrate, confound_slopes, shrinkage_for
from .matrices import to_edges, to_matrix
from .parallel import blas_threads
from .reduced import Reduced, reduce_cohort
from .splits import Split, encode_families, make_splits
from .subjects import check_subjects, encode_groups, unpack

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
        items, y = unpack(X, y)
        classes, codes = encode_classes(y, len(items))
        table = confound_table(confounds, sites, len(items))
        kin = encode_families(families, len(items))
        self._fit_reduced(self._reduce(items), classes, codes, table, kin)
        self.connectivity_._warn_about_regions()
        return self

    def _connectivity(self) -> JointKnowledgeConnectivity:
        model = JointKnowledgeConnectivity()
        shared = model.get_params().keys() & self.get_params(deep=False).keys()
        return model.set_params(**{name: getattr(self, name) for name in shared})

    def _reduce(self, items: list[Any], names: Sequence[str] | None = None) -> Reduced:
        check_choice("selection", self.selection, ("soft", "hard"))
        check_choice("edges", self.edges, ("differential", "random", "all"))
        check_number("emphasis", self.emphasis, 1, allow_low=True)
        if self.shrinkage != "auto":
            check_number("shrinkage, unless 'auto',", self.shrinkage, 0, 1)
        model = self._connectivity()
        subjects, atlas = model._check_subjects(items, names)
        return reduce_cohort(subjects, atlas, *self._feature_settings, self.n_jobs, model._progress)

    @property
    def _feature_settings(self) -> tuple[Any, bool, str, bool]:
        return self.cov_estimator, True, self.kind, self.smoothing

    def _fit_reduced(
        self,
        cohort: Reduced,
        classes: Array,
        codes: Array,
        table: pd.DataFrame,
        families: Array | None,
    ) -> Self:
        check_memory(32 * len(cohort) ** 2, f"LDA on {len(cohort)} subjects")
        splits = [
            (train, held_out)
            for train, held_out in make_splits(self.cv, codes, families, self.random_state)
            if len(np.unique(codes[train])) == len(classes)
        ]
        if not splits:
            raise ValueError(f"No training set has all of {listing(classes)}. Add subjects.")
        self.classes_, self.design_ = classes, Design.learn(table)
        design = self.design_.matrix(table)
        self.connectivity_ = model = self._connectivity()
        model._set_knowledge(cohort.atlas, classes, self.knowledge)
        rows = np.arange(len(cohort)) if self.refit else splits[0][0]
        with blas_threads(len(cohort)):
            pooled = cohort.take(rows).pool(codes[rows], self.pooling, design[rows])
            model._store(pooled, model._solve(pooled))
            edges = None if self.edges == "all" else self._choose(model._edge_indices())
            option, slope, offsets = self._tune(cohort, codes, design, splits)
            lda, _, n_features = self._prepare(cohort, codes, design, rows, edges)
            self.shrinkage_ = self._shrinkages(len(rows), n_features)[option]
            dual = slope * lda.solve(self.shrinkage_)
            self._set_axes(cohort, rows, edges, dual, design[rows], offsets)
        return self

    def _choose(self, differential: Array) -> Array:
        if self.edges == "differential":
            return differential
        shuffled = check_random_state(self.random_state).permutation(self.connectivity_._n_edges)
        return np.sort(shuffled[: len(differential)])

    def _prepare(
        self, cohort: Reduced, codes: Array, design: Array, train: Array, edges: Array | None
    ) -> tuple[DualLDA, Array, int]:
        """The LDA of `train`, everyone's inner products with `train`, and the feature count."""
        n_features = cohort.features.shape[1]
        if edges is None:
            gram = cohort.full_gram
        elif self.selection == "hard":
            gram, n_features = cohort.gram(edges), max(len(edges), 1)
        else:
            gram = cohort.gram(edges)
            gram *= self.emphasis**2 - 1
            gram += cohort.full_gram
        gram = gram.take(train, axis=1)
        return (
            DualLDA.prepare(gram[train], codes[train], design[train], n_features),
            gram,
            n_features,
        )

    def _shrinkages(self, n_subjects: int, n_features: int) -> list[float]:
        if self.shrinkage != "auto":
            return [float(self.shrinkage)]
        return [shrinkage_for(ridge, n_subjects, n_features) for ridge in RIDGES]

    def _tune(
        self, cohort: Reduced, codes: Array, design: Array, splits: list[Split]
    ) -> tuple[int, float, Array]:
        """Return the best shrinkage's position, and the slope and offsets that calibrate it."""
        scores = np.concatenate(
            [self._held_out_scores(cohort, codes, design, *split) for split in splits], axis=1
        )
        truth = np.concatenate([codes[held_out] for _, held_out in splits])
        fits = [calibrate(option, truth) for option in scores]
        best = int(np.argmin([loss for loss, _, _ in fits] + RIDGE_COSTS[: len(fits)] / len(truth)))
        return best, *fits[best][1:]

    def _held_out_scores(
        self, cohort: Reduced, codes: Array, design: Array, train: Array, held_out: Array
    ) -> Array:
        """LDA's scores, of shape (n_shrinkages, n_held_out, n_groups)."""
        edges = None
        if self.edges != "all":
            pooled = cohort.take(train).pool(codes[train], self.pooling, design[train])
            differs = differing(self.connectivity_._solve(pooled).precisions, pooled.observed)
            edges = self._choose(np.flatnonzero(to_edges(differs)))
        lda, gram, n_features = self._prepare(cohort, codes, design, train, edges)
        scores = gram @ np.hstack([lda.solve(s) for s in self._shrinkages(len(train), n_features)])
        slopes = confound_slopes(design[train], scores[train])
        adjusted = scores[held_out] - slopes[0] - design[held_out] @ slopes[1:]
        return adjusted.reshape(len(held_out), -1, len(self.classes_)).swapaxes(0, 1)

    def _set_axes(
        self,
        cohort: Reduced,
        rows: Array,
        edges: Array | None,
        dual: Array,
        design: Array,
        offsets: Array,
    ) -> None:
        """Turn weights on subjects into weights on edges and on confounds."""
        if len(self.classes_) == 2:
            dual, offsets = np.diff(dual), np.diff(offsets)
        gain = np.ones(cohort.features.shape[1])
        if edges is not None:
            soft = self.selection == "soft"
            gain *= soft
            gain[edges] = self.emphasis**2 if soft else 1
        weights = np.zeros((len(cohort), dual.shape[1]))
        weights[rows] = dual
        coef, scores = np.empty((len(gain), dual.shape[1])), np.zeros_like(weights)
        for columns, single in cohort.centred_features():
            block = single.astype(float)
            coef[columns] = gain[columns, None] * (block.T @ weights)
            scores += block @ coef[columns]
        slopes = confound_slopes(design, scores[rows])
        self.feature_means_, self.coef_ = cohort.feature_means, np.ascontiguousarray(coef.T)
        self.confound_coef_ = -slopes[1:].T
        self.intercept_ = offsets - slopes[0] - self.coef_ @ self.feature_means_

    @property
    def edge_weights_(self) -> Array:
        return np.stack([to_matrix(row) for row in self.coef_])

    def _decide(self, features: Iterable[Array], table: pd.DataFrame) -> Array:
        adjustment = self.design_.matrix(table) @ self.confound_coef_.T
        # Rounded as in training, so that a subject scores the same from any route.
        rows = (row.astype(np.float32) for row in features)
        with blas_threads():
            sums = [self.coef_ @ np.where(np.isnan(row), self.feature_means_, row) for row in rows]
        scores = np.array(sums) + adjustment + self.intercept_
        return scores[:, 0] if len(self.classes_) == 2 else scores

    def decision_function(
        self, X: Any, *, confounds: Any = None, sites: ArrayLike | None = None
    ) -> Array:
        """The log-odds of `classes_[1]`; with more than two groups, one column per group."""
        check_is_fitted(self, "coef_")
        subjects, atlas = check_subjects(unpack(X)[0], self.connectivity_.atlas_)
        features = subject_features(subjects, atlas, self._feature_settings, self.n_jobs)
        return self._decide(features, confound_table(confounds, sites, len(subjects)))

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


def encode_classes(y: ArrayLike | None, n_subjects: int) -> tuple[Array, Array]:
    """Groups to compare: at least two, of at least two subjects each."""
    if y is None:
        raise ValueError("Comparing groups requires y to be passed, but the target y is None.")
    classes, codes = encode_groups(y, n_subjects)
    if classes.dtype.kind == "f":
        check_classification_targets(classes[codes])
    if len(classes) < 2:
        raise ValueError(
            f"Only one group (one class) was found: {listing(classes)}. At least two are needed; "
            "check the group labels."
        )
    if len(lone := classes[np.bincount(codes) < 2]):
        raise ValueError(
            f"Group {listing(map(repr, lone.tolist()))} has only one subject. Check its spelling, "
            "or leave it out."
        )
    return classes, codes
