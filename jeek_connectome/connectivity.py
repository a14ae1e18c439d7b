"""The estimator of the groups' networks."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .atlas import Atlas, warn_if_misordered
from .checks import Array, check_choice, check_memory, check_number, listing
from .confounds import confound_table, design_matrix
from .covariance import check_estimator
from .edge_table import edge_table
from .features import KINDS, edge_features, subject_features
from .io.atlases import atlas_from_arguments
from .knowledge import resolve
from .matrices import edge_mask, to_edges, to_partial_correlation
from .pooling import POOLINGS, Pooled, pool_subjects
from .reduced import reduce_cohort
from .solver import Solution
from .solver.path import iterate_path
from .solver.problem import pack_weights
from .solver.refit import log_likelihood, refit_precision
from .subjects import Subject, check_subjects, encode_groups, group_index, unpack, warn_missing


class SubjectsEstimator(BaseEstimator):
    """An estimator whose samples are subjects, with confounds routed to `fit`."""

    __metadata_request__fit = {"confounds": True, "sites": True}  # noqa: RUF012

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = True
        return tags


class JointKnowledgeConnectivity(TransformerMixin, SubjectsEstimator):
    """Estimate several groups' sparse networks jointly, guided by knowledge (JEEK).

    With `C_i` the inverse of group i's thresholded covariance, each edge solves::

        minimize    sum_i w_i |a_i|  +  shared_penalty * K * w_s |b|
        subject to  |a_i + b - c_i| <= alpha * min(w_i, w_s)

    Parameters
    ----------
    atlas : str, path, Atlas or nilearn atlas, optional
        Anything that `load_atlas` takes.
    coords : array-like of shape (n_regions, 3), optional
        Region centres in millimetres. They replace the atlas's.
    labels : sequence of str, optional
        Each region's anatomical label. They replace the atlas's.
    knowledge : str, Knowledge, array-like, mapping or None, default="auto"
        "dist", "dist^2", "anatomical", "anatomical^2", "networks", a product such as
        "dist*networks", an object of `jeek_connectome.knowledge`, a weight matrix, or
        `{group: matrix}`. "auto" is "dist" with coordinates, "anatomical" with labels only,
        and otherwise None, the paper's JEEK-NK.
    density : float, default=0.08
        The share of possible edges that a group keeps, averaged over the groups.
    alpha : float, optional
        The penalty, the paper's lambda. If given, it replaces `density`.
    threshold : float or "auto", default="auto"
        The paper's v.
    shared_penalty : float, default=1.0
        The cost of a shared edge. At 1, and with one weight matrix for all, the groups do not
        inform each other; lower values pull them together.
    cov_estimator : str or scikit-learn covariance estimator, optional
        "empirical" (the default), "ledoit-wolf", "oas", "kendall" or "spearman".
    standardize : bool, default=True
        Scale each region of each subject to unit variance.
    pooling : {"samples", "subjects"}, default="samples"
        Weigh each time point equally, or each subject.
    kind : {"correlation", "partial correlation", "sqrt"}, default="correlation"
        What `transform` measures; "sqrt" is the matrix square root of the correlation.
    n_jobs : int, optional
        Workers that reduce the subjects.
    verbose : int, default=0
        If positive, show progress on a terminal.

    Attributes
    ----------
    groups_ : ndarray of shape (n_groups,)
        The groups, sorted.
    precisions_ : ndarray of shape (n_groups, n_regions, n_regions)
        `shared_ + individual_`. Not always positive definite: see `refitted_precisions`.
    shared_ : ndarray of shape (n_regions, n_regions)
    individual_ : ndarray of shape (n_groups, n_regions, n_regions)
    covariances_ : ndarray of shape (n_groups, n_regions, n_regions)
        The pooled covariances.
    n_samples_ : ndarray of shape (n_groups,)
    observed_ : ndarray of shape (n_groups, n_regions)
        False for a region that no subject of the group has.
    differential_edges_ : ndarray of shape (n_differential_edges, 2)
        The pairs of regions on which any two groups differ, in the order of `transform`.
    alpha_, threshold_, density_ : float
        The values used, and the density reached.
    atlas_ : Atlas
    knowledge_ : Knowledge or None
    individual_weights_, shared_weights_ : ndarray or None
        As `Knowledge.weights` returns them; None without knowledge.
    """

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
        standardize: bool = True,
        pooling: str = "samples",
        kind: str = "correlation",
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.atlas = atlas
        self.coords = coords
        self.labels = labels
        self.knowledge = knowledge
        self.density = density
        self.alpha = alpha
        self.threshold = threshold
        self.shared_penalty = shared_penalty
        self.cov_estimator = cov_estimator
        self.standardize = standardize
        self.pooling = pooling
        self.kind = kind
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(
        self,
        X: Any,
        y: ArrayLike | None = None,
        *,
        confounds: Any = None,
        sites: ArrayLike | None = None,
    ) -> Self:
        """Estimate the networks.

        Parameters
        ----------
        X : list of array-like of shape (n_times, n_regions), or mapping
            One series, or one `Covariance`, per subject; or `{group: subjects}`. An all-NaN
            time point is dropped. A constant or all-NaN region is missing in that subject.
        y : array-like of shape (n_subjects,), optional
            Each subject's group. Without it, each subject is its own group.
        confounds : DataFrame or array-like of shape (n_subjects, n_confounds), optional
        sites : array-like of shape (n_subjects,), optional
            With either, each group's covariance is adjusted to the cohort's average.
        """
        items, y = unpack(X, y)
        subjects, atlas = self._check_subjects(items)
        groups, codes = encode_groups(y, len(subjects))
        design = design_matrix(confound_table(confounds, sites, len(subjects)))
        self._set_knowledge(atlas, groups, self.knowledge)
        settings = (self.cov_estimator, self.standardize)
        if design.shape[1]:
            reduced = reduce_cohort(
                subjects, atlas, *settings, n_jobs=self.n_jobs, progress=self._progress
            )
            pooled = reduced.pool(codes, self.pooling, design)
        else:
            pooled, observed = pool_subjects(
                subjects, codes, *settings, self.pooling, self.n_jobs, self._progress
            )
            warn_missing(subjects, observed, atlas)
        self._store(pooled, self._solve(pooled))
        self._warn_about_regions()
        return self

    @property
    def _progress(self) -> str | None:
        return "Reading subjects" if self.verbose else None

    def _check_subjects(
        self, items: list[Any], names: Sequence[str] | None = None
    ) -> tuple[list[Subject], Atlas]:
        check_estimator(self.cov_estimator)
        check_choice("pooling", self.pooling, POOLINGS)
        check_choice("kind", self.kind, KINDS)
        check_number("shared_penalty", self.shared_penalty)
        atlas = atlas_from_arguments(self.atlas, self.coords, self.labels)
        return check_subjects(items, atlas, names)

    def _set_knowledge(self, atlas: Atlas, groups: Array, knowledge: Any) -> None:
        check_memory(
            8 * (4 * len(groups) + 3) * len(atlas) ** 2,
            f"Fitting {len(groups)} networks of {len(atlas)} regions",
        )
        self.atlas_, self.groups_, self.knowledge_ = atlas, groups, resolve(knowledge, atlas)
        weights: tuple[Any, Any] = (None, None)
        if self.knowledge_ is not None:
            weights = self.knowledge_.weights(atlas, groups.tolist())
        self.individual_weights_, self.shared_weights_ = weights

    def _path(
        self, pooled: Pooled, alphas: Iterable[float] | None, densities: Iterable[float]
    ) -> Iterator[Solution]:
        weights = pack_weights(
            self.individual_weights_,
            self.shared_weights_,
            self.shared_penalty,
            *pooled.observed.shape,
        )
        return iterate_path(
            pooled.covariances, weights, alphas, densities, self.threshold, pooled.n_samples
        )

    def _solve(self, pooled: Pooled) -> Solution:
        return next(
            self._path(pooled, None if self.alpha is None else [self.alpha], [self.density])
        )

    def _store(self, pooled: Pooled, solution: Solution) -> None:
        self.covariances_, self.n_samples_ = pooled.covariances, pooled.n_samples
        self.observed_ = pooled.observed
        self.precisions_, self.shared_ = solution.precisions, solution.shared
        self.__dict__.pop("individual_", None)
        self.alpha_, self.threshold_ = solution.alpha, solution.threshold
        self.density_ = float(edge_counts(solution.precisions).mean() / self._n_edges)
        differs = differing(solution.precisions, pooled.observed)
        self.differential_edges_ = np.argwhere(differs & edge_mask(len(differs)))

    @cached_property
    def individual_(self) -> Array:
        # Made on first use: with a network per subject, it is a third of the model's memory.
        return self.precisions_ - self.shared_

    @property
    def _n_edges(self) -> int:
        return len(self.atlas_) * (len(self.atlas_) - 1) // 2

    def _warn_about_regions(self) -> None:
        largest = self.n_samples_.argmax()
        warn_if_misordered(self.atlas_, self.covariances_[largest], self.n_samples_[largest])

    def differential(self, first: Any = None, second: Any = None) -> Array:
        """The first group's precision minus the second's, of shape (n_regions, n_regions).

        With two groups, the default is `groups_[0]` minus `groups_[1]`. The edges of a region
        that either group lacks are zero. A differential edge is not a significant one: see
        `compare_groups`.
        """
        check_is_fitted(self, "precisions_")
        if first is None and second is None and len(self.groups_) == 2:
            first, second = self.groups_
        a, b = group_index(self.groups_, first), group_index(self.groups_, second)
        both = self.observed_[a] & self.observed_[b]
        return np.where(np.outer(both, both), self.precisions_[a] - self.precisions_[b], 0.0)

    def transform(self, X: Any) -> Array:
        """Each subject's connectivity on the differential edges.

        An edge that a subject lacks gets the value of the pooled training cohort.

        Returns
        -------
        ndarray of shape (n_subjects, n_differential_edges)
        """
        edges = self._edge_indices()
        subjects, _ = check_subjects(unpack(X)[0], self.atlas_)
        settings = (self.cov_estimator, self.standardize, self.kind, False)
        values = np.stack(
            [row[edges] for row in subject_features(subjects, self.atlas_, settings, self.n_jobs)]
        )
        if np.isnan(values).any():
            cohort = np.average(self.covariances_, axis=0, weights=self.n_samples_)
            typical = edge_features(cohort, np.ones(len(cohort), dtype=bool), self.kind)
            values = np.where(np.isnan(values), typical[edges], values)
        return values

    def _edge_indices(self) -> Array:
        """Where the differential edges stand in an edge vector."""
        check_is_fitted(self, "precisions_")
        if not len(self.differential_edges_):
            remedy = "Raise density, lower alpha, or raise shared_penalty."
            raise ValueError(
                f"The differential network is empty (alpha={self.alpha_:.3g}, density="
                f"{self.density_:.3g}, shared_penalty={self.shared_penalty:g}). "
                + (remedy if len(self.groups_) > 1 else "Fit at least two groups.")
            )
        rows, columns = self.differential_edges_.T
        return rows * (rows - 1) // 2 + columns

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """The region pair of each column of `transform`, as "first -- second"."""
        check_is_fitted(self, "precisions_")
        names = self.atlas_.names
        return np.array([f"{names[i]} -- {names[j]}" for i, j in self.differential_edges_], object)

    def partial_correlations(self, refit: bool = False) -> Array:
        """Partial correlations of shape (n_groups, n_regions, n_regions).

        Those of `precisions_` are shrunk towards zero; with `refit`, they are not.
        """
        check_is_fitted(self, "precisions_")
        return to_partial_correlation(self.refitted_precisions() if refit else self.precisions_)

    def refitted_precisions(self) -> Array:
        """The positive definite maximum-likelihood precisions on each group's edges."""
        check_is_fitted(self, "precisions_")
        return refit_all(self.covariances_, self.precisions_)

    def sparse_precisions(self) -> list[sparse.csr_array]:
        """`precisions_` as one SciPy sparse array per group."""
        check_is_fitted(self, "precisions_")
        return [sparse.csr_array(precision) for precision in self.precisions_]

    def edge_table(self) -> pd.DataFrame:
        """One row per edge of any network: names, length, shared and individual parts."""
        check_is_fitted(self, "precisions_")
        return edge_table(self, np.flatnonzero(to_edges(self.precisions_).any(axis=0)))

    def score(self, X: Any, y: ArrayLike | None = None) -> float:
        """The mean log-likelihood per time point under each subject's group's refitted network.

        Without `y`, all subjects meet the only network, or subject i meets network i.
        """
        check_is_fitted(self, "precisions_")
        items, y = unpack(X, y)
        subjects, _ = check_subjects(items, self.atlas_)
        if y is None and len(self.groups_) == 1:
            y = np.repeat(self.groups_, len(subjects))
        elif y is None and self.groups_.tolist() != list(range(len(subjects))):
            raise ValueError(f"Pass y, to say who belongs to which of {listing(self.groups_)}.")
        groups, codes = encode_groups(y, len(subjects))
        known = [group_index(self.groups_, group) for group in groups.tolist()]
        held_out, _ = pool_subjects(subjects, codes, None, self.standardize, "samples", self.n_jobs)
        refitted = refit_all(self.covariances_[known], self.precisions_[known])
        return mean_log_likelihood(held_out, refitted)


def differing(precisions: Array, observed: Array) -> Array:
    """Where any two groups that have data on an edge differ: (n_regions, n_regions)."""
    differs = np.zeros(precisions.shape[1:], dtype=bool)
    for precision in precisions[1:]:
        differs |= precision != precisions[0]
    for region in np.flatnonzero(~observed.all(axis=0)):
        rows, known = precisions[:, region], observed & observed[:, [region]]
        highest = rows.max(axis=0, where=known, initial=-np.inf)
        differs[region] = differs[:, region] = highest > rows.min(
            axis=0, where=known, initial=np.inf
        )
    return differs


def edge_counts(precisions: Array) -> Array:
    return np.array([(np.count_nonzero(m != 0) - len(m)) // 2 for m in precisions])


def refit_all(covariances: Array, precisions: Array) -> Array:
    pairs = zip(covariances, precisions, strict=True)
    return np.stack(
        [refit_precision(covariance, precision != 0) for covariance, precision in pairs]
    )


def mean_log_likelihood(data: Pooled, precisions: Array) -> float:
    """Per time point, over the groups; a region that a group lacks is marginalized out."""
    scores = []
    for covariance, observed, precision in zip(
        data.covariances, data.observed, precisions, strict=True
    ):
        inside = np.ix_(observed, observed)
        marginal = precision if observed.all() else np.linalg.inv(np.linalg.inv(precision)[inside])
        scores.append(log_likelihood(covariance[inside], marginal))
    return float(np.average(scores, weights=data.n_samples))
