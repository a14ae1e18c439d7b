"""Classify subjects by LDA informed by the differential network."""

from __future__ import annotations  # which keeps the signatures short in help()

from collections.abc import Sequence
from typing import Any, Self

from numpy.typing import ArrayLike
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score

from ..connectomes.container import unpack
from ..design.subjects import Design
from ..prediction.calibration import probabilities
from ..settings import NetworkSettings, PredictionSettings
from ..utils.checks import Array
from ..utils.docstrings import fill_doc
from .predictor import ROUTED, Predictor


@fill_doc
class DifferentialNetworkClassifier(ClassifierMixin, Predictor):
    """Shrinkage LDA on subjects' connectivity, led by JEEK's differential edges.

    The edges, the confound adjustment, the shrinkage and the calibration are all learned in
    `fit`. Edges are chosen anew inside each inner fold.

    Parameters
    ----------
    %(atlas, coords, labels, knowledge, density, alpha, threshold, shared_penalty)s
    %(cov_estimator, pooling, kind/model, smoothing)s
    selection : {"auto", "best", "soft", "hard"}, default="auto"
        "best" keeps the 10, 30 or 100 edges whose difference is best supported, by tests that
        JEEK's network weights. "auto" lets the inner folds choose between that and all edges.
        "soft" multiplies the paper's differential edges by `emphasis`, and "hard" keeps only them.
        Naming "soft", "hard", a kind other than "log", `emphasis` or `alpha` turns the search off.
        A `kind` of "auto" then means "sqrt", and a `selection` of "auto" means "soft".
    emphasis : float, default=2.0
        With `selection="soft"`, how many times as much a differential edge counts.
    edges : {"differential", "random", "all"}, default="differential"
        "random" and "all" are controls. "random" replaces the chosen edges by as many random ones,
        and its search may still prefer all edges.
    priors : {"training", "equal"}, default="training"
        The groups' proportions that probabilities and predictions assume.
    centre_new_sites : bool, default=False
        Move the mean score of a site that training did not see to the training mean. This uses
        no label, but assumes that the site has the groups in the training proportions, and
        makes a subject's score depend on the others predicted with it. It needs 5 of them.
    shrinkage : float or "auto", default="auto"
        How far the edges' covariance is moved towards a multiple of the identity, from 0 to 1.
        "auto" chooses by the inner folds' log-loss.
    cv : int or splitter, default=5
        The inner folds, which tune the shrinkage and calibrate the probabilities.
    refit : bool, default=True
        If False, the final model is that of the first inner training set, as in the paper's
        split into training, validation and test thirds.
    random_state : int, default=0
        Seeds the inner folds and the random edges.
    %(n_jobs, verbose)s

    Attributes
    ----------
    classes_ : ndarray of shape (n_groups,)
    atlas_ : Atlas
    connectivity_ : JointKnowledgeConnectivity or None
        The training subjects' networks, as in the paper. Plain values have none.
    coef_ : ndarray of shape (1, n_edges) or (n_groups, n_edges)
        The weight of every possible edge, in the order of nilearn's `sym_matrix_to_vec`. With
        two groups, a positive weight favours `classes_[1]`.
    edge_weights_ : ndarray of shape (1 or n_groups, n_regions, n_regions)
        `coef_` as matrices.
    pattern_ : ndarray of the shape of `coef_`
        How each edge goes with the decision function (Haufe et al. 2014). Interpret this, and
        not the weights, which also cancel noise.
    uses_earlier_ : bool
        Whether the inner folds chose to start from the `knowledge.Earlier` that was given.
    intercept_ : ndarray of shape (1,) or (n_groups,)
    kind_, smoothing_, selection_, shrinkage_
        What was chosen. `selection_` is "all", "best", "soft" or "hard".
    searched_ : dict
        The values of "kind" and of "selection" that the inner folds could choose among.
    n_selected_edges_, n_features_in_ : int
        The edges that the model uses, and the number of regions.

    See Also
    --------
    evaluate : Cross-validate this model beside its controls.

    References
    ----------
    %(Wang, Haufe)s

    Examples
    --------
    >>> from jeek_connectome.simulation import make_cohort
    >>> cohort, _ = make_cohort(12, effect=0.3, random_state=0)
    >>> model = DifferentialNetworkClassifier(cohort.atlas)
    >>> model = model.fit(cohort.series[::2], cohort.groups[::2])
    >>> model.predict_proba(cohort.series[1::2]).shape
    (12, 2)
    """

    __metadata_request__predict_proba = ROUTED
    __metadata_request__decision_function = ROUTED

    def __init__(
        self,
        atlas: Any = None,
        *,
        coords: ArrayLike | None = None,
        labels: Sequence[str] | None = None,
        knowledge: Any = NetworkSettings.knowledge,
        density: float = NetworkSettings.density,
        alpha: float | None = None,
        threshold: float | str = NetworkSettings.threshold,
        shared_penalty: float = NetworkSettings.shared_penalty,
        cov_estimator: Any = None,
        pooling: str = NetworkSettings.pooling,
        kind: str = PredictionSettings.kind,
        smoothing: bool | str = PredictionSettings.smoothing,
        selection: str = PredictionSettings.selection,
        emphasis: float = PredictionSettings.emphasis,
        edges: str = PredictionSettings.edges,
        priors: str = PredictionSettings.priors,
        centre_new_sites: bool = PredictionSettings.centre_new_sites,
        shrinkage: float | str = PredictionSettings.shrinkage,
        cv: Any = PredictionSettings.cv,
        refit: bool = True,
        random_state: int | None = 0,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.kind, self.smoothing, self.selection = kind, smoothing, selection
        self.emphasis, self.edges = emphasis, edges
        self.priors, self.centre_new_sites = priors, centre_new_sites
        self.shrinkage, self.cv, self.refit, self.random_state = shrinkage, cv, refit, random_state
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

    @fill_doc
    def fit(
        self,
        X: Any,
        y: ArrayLike | None = None,
        *,
        confounds: Any = None,
        sites: ArrayLike | None = None,
        families: ArrayLike | None = None,
    ) -> Self:
        """Learn the networks and the classifier from at least two groups.

        Confounds and sites are regressed out of each edge, without the labels. Prediction then
        needs them too.

        Parameters
        ----------
        %(X, y, confounds, sites, families)s
        """
        subjects, y = unpack(X, y)
        design = Design.check(y, len(subjects), confounds, sites, families)
        self.classes_ = design.classes
        self._fit(subjects, design)
        return self

    @fill_doc
    def decision_function(
        self, X: Any, *, confounds: Any = None, sites: ArrayLike | None = None
    ) -> Array:
        """The log-odds of `classes_[1]`; with more than two groups, one column per group.

        Parameters
        ----------
        %(X/new, confounds/new, sites/new)s
        """
        scores = self._scores(X, confounds, sites)
        return scores[:, 0] if len(self.classes_) == 2 else scores

    @fill_doc
    def predict_proba(
        self, X: Any, *, confounds: Any = None, sites: ArrayLike | None = None
    ) -> Array:
        """Calibrated probabilities, (n_subjects, n_groups).

        Parameters
        ----------
        %(X/new, confounds/new, sites/new)s
        """
        return probabilities(self.decision_function(X, confounds=confounds, sites=sites))

    @fill_doc
    def predict(self, X: Any, *, confounds: Any = None, sites: ArrayLike | None = None) -> Array:
        """Each subject's most probable group.

        Parameters
        ----------
        %(X/new, confounds/new, sites/new)s
        """
        chances = self.predict_proba(X, confounds=confounds, sites=sites)
        return self.classes_[chances.argmax(axis=1)]

    @fill_doc
    def score(
        self,
        X: Any,
        y: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        *,
        confounds: Any = None,
        sites: ArrayLike | None = None,
    ) -> float:
        """The accuracy on these subjects.

        Parameters
        ----------
        %(X/new, y, sample_weight, confounds/new, sites/new)s
        """
        items, y = unpack(X, y)
        predicted = self.predict(items, confounds=confounds, sites=sites)
        return float(accuracy_score(y, predicted, sample_weight=sample_weight))
