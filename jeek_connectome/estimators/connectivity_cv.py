"""Choose the penalty and the kind of knowledge from the data."""

from __future__ import annotations  # which keeps the signatures short in help()

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..connectomes.container import Connectomes, unpack
from ..connectomes.covariance import SampleCovariance
from ..connectomes.pooling import check_region_order, pool
from ..design.confounds import confound_table, design_matrix
from ..design.groups import encode_groups
from ..design.splits import encode_families, make_splits
from ..networks.fitting import (
    KnowledgeWeights,
    edge_counts,
    knowledge_weights,
    mean_log_likelihood,
    refit_all,
    solve_path,
)
from ..networks.groups import GroupNetworks
from ..parallel.tasks import parallel_map
from ..settings import NetworkSettings
from ..solver.edges import Solution
from ..utils.checks import Array, check_choice, check_number
from ..utils.docstrings import fill_doc
from ..utils.notices import notify
from .connectivity import JointKnowledgeConnectivity, store_networks


@fill_doc
class JointKnowledgeConnectivityCV(JointKnowledgeConnectivity):
    """`JointKnowledgeConnectivity` with its penalty and knowledge chosen from the data.

    Each candidate is scored by the likelihood of its maximum-likelihood refit, along one path
    per fold and kind of knowledge. It has the attributes of `JointKnowledgeConnectivity` too, and
    tests nothing.

    Parameters
    ----------
    %(atlas, coords, labels)s
    knowledge : one kind of knowledge or a list of kinds, default="auto"
        The kinds to choose among, such as `[None, "dist", "anatomical"]`.
    densities : sequence of float
        The densities to try.
    alphas : sequence of float, optional
        Penalties to try in place of `densities`. Their scale depends on the knowledge.
    criterion : {"likelihood", "ebic"}, default="likelihood"
        The log-likelihood of held-out subjects, or the extended BIC, which needs no folds but
        takes time points to be independent.
    cv : int or splitter, default=5
        The folds of subjects.
    ebic_gamma : float, default=0.5
        The extended BIC's further penalty on edges. 0 gives the plain BIC.
    %(threshold, shared_penalty, cov_estimator, standardize, pooling, kind/transform)s
    %(random_state, n_jobs, verbose)s

    Attributes
    ----------
    cv_results_ : dict of ndarray
        One entry per candidate: `params`, `split<i>_test_score`, `mean_test_score`,
        `std_test_score`, `rank_test_score`. Higher is better; the EBIC is negated.
    best_params_ : dict
    best_score_ : float

    Examples
    --------
    >>> from jeek_connectome.simulation import make_cohort
    >>> cohort, _ = make_cohort(4, random_state=0)
    >>> search = JointKnowledgeConnectivityCV(cohort.atlas, densities=[0.01, 0.02], cv=2)
    >>> len(search.fit(cohort.series, cohort.groups).cv_results_["params"])
    2
    """

    def __init__(
        self,
        atlas: Any = None,
        *,
        coords: ArrayLike | None = None,
        labels: Sequence[str] | None = None,
        knowledge: Any = NetworkSettings.knowledge,
        densities: Sequence[float] = (0.01, 0.02, 0.04, 0.08, 0.16, 0.32),
        alphas: Sequence[float] | None = None,
        criterion: str = "likelihood",
        cv: Any = 5,
        ebic_gamma: float = 0.5,
        threshold: float | str = NetworkSettings.threshold,
        shared_penalty: float = NetworkSettings.shared_penalty,
        cov_estimator: Any = None,
        standardize: bool = True,
        pooling: str = NetworkSettings.pooling,
        kind: str = "correlation",
        random_state: int | None = 0,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.atlas, self.coords, self.labels = atlas, coords, labels
        self.knowledge, self.densities, self.alphas = knowledge, densities, alphas
        self.criterion, self.cv, self.ebic_gamma = criterion, cv, ebic_gamma
        self.threshold, self.shared_penalty = threshold, shared_penalty
        self.cov_estimator, self.standardize, self.pooling = cov_estimator, standardize, pooling
        self.kind, self.n_jobs, self.verbose = kind, n_jobs, verbose
        self.random_state = random_state  # type: ignore[assignment]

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
        """Choose, then fit all subjects. Confounds and sites adjust the final networks only.

        Parameters
        ----------
        %(X, y, confounds, sites, families)s
        """
        check_choice("criterion", self.criterion, ("likelihood", "ebic"))
        check_number("ebic_gamma", self.ebic_gamma, allow_low=True)
        subjects, y = unpack(X, y)
        atlas, pooling = self._checked_atlas(), NetworkSettings.of(vars(self)).pooling
        groups, codes = encode_groups(y, len(subjects))
        design = design_matrix(confound_table(confounds, sites, len(subjects)))
        kinds = (
            list(self.knowledge) if isinstance(self.knowledge, list | tuple) else [self.knowledge]
        )
        name, grid = ("density", self.densities) if self.alphas is None else ("alpha", self.alphas)
        if not kinds or np.ndim(grid) != 1 or not len(grid):
            raise ValueError(
                "Give at least one kind of knowledge, and a list of densities or alphas."
            )
        connectomes = self._reduce(subjects, atlas)
        folds = self._folds(connectomes, codes, encode_families(families, len(codes)))
        candidates = [knowledge_weights(kind, connectomes.atlas, groups) for kind in kinds]
        solve = partial(solve_path, shared_penalty=self.shared_penalty, threshold=self.threshold)
        score = partial(
            _score_path,
            solve=partial(solve, alphas=self.alphas, densities=self.densities),
            ebic_gamma=self.ebic_gamma if self.criterion == "ebic" else None,
        )
        tasks = [(i, j) for i in range(len(kinds)) for j in range(len(folds))]
        progress = "Scoring paths" if self.verbose else None
        paths = parallel_map(score, (candidates, folds), tasks, self.n_jobs, progress)
        scores = np.reshape(list(paths), (len(kinds), len(folds), -1)).swapaxes(1, 2)
        params = [{"knowledge": knowledge, name: value} for knowledge in kinds for value in grid]
        self._store_search(params, scores.reshape(len(params), -1))

        best = self.best_params_[name]
        if len(grid) > 2 and best in (min(grid), max(grid)):
            notify(
                f"The best {name}, {best:g}, is at the end of the grid; the optimum may lie beyond."
            )
        weights = candidates[scores.mean(axis=2).argmax() // len(grid)]
        pooled = pool(connectomes, codes, pooling, design)
        path = solve(
            pooled, weights, alphas=None if self.alphas is None else [best], densities=[best]
        )
        check_region_order(connectomes)
        networks = GroupNetworks(connectomes.atlas, groups, weights, pooled, next(path))
        return store_networks(self, networks)

    def _folds(
        self, connectomes: Connectomes, codes: Array, families: Array | None
    ) -> list[tuple[SampleCovariance, SampleCovariance, Array]]:
        """Each fold's training covariances, its held-out ones, and the groups held out."""
        if self.criterion == "ebic":
            pooled = pool(connectomes, codes, self.pooling)
            return [(pooled, pooled, np.unique(codes))]
        if np.bincount(codes).min() < 2:
            raise ValueError(
                "A group has one subject, so none can be held out. Use criterion='ebic'."
            )
        folds = []
        for train, test in make_splits(self.cv, codes, families, self.random_state):
            if len(np.unique(codes[train])) <= codes.max():
                raise ValueError("A training fold lacks a group. Use a stratified splitter.")
            present, test_codes = np.unique(codes[test], return_inverse=True)
            training = pool(connectomes[train], codes[train], self.pooling)
            folds.append((training, pool(connectomes[test], test_codes, self.pooling), present))
        return folds

    def _store_search(self, params: list[dict[str, object]], scores: Array) -> None:
        mean = scores.mean(axis=1)
        self.cv_results_ = {
            "params": params,
            **{f"split{i}_test_score": column for i, column in enumerate(scores.T)},
            "mean_test_score": mean,
            "std_test_score": scores.std(axis=1),
            "rank_test_score": 1 + (mean > mean[:, None]).sum(axis=1),
        }
        self.best_params_, self.best_score_ = params[mean.argmax()], float(mean.max())


def _score_path(
    shared: tuple[list[KnowledgeWeights], list[Any]],
    task: tuple[int, int],
    solve: Callable[..., Iterator[Solution]],
    ebic_gamma: float | None,
) -> list[float]:
    weights, (training, held_out, present) = shared[0][task[0]], shared[1][task[1]]
    scores = []
    for solution in solve(training, weights):
        refitted = refit_all(training.covariance[present], solution.precisions[present])
        score = mean_log_likelihood(held_out, refitted)
        if ebic_gamma is not None:
            cost = np.log(training.n_samples) + 4 * ebic_gamma * np.log(len(solution.shared))
            score = 2 * training.n_samples.sum() * score - edge_counts(solution.precisions) @ cost
        scores.append(score)
    return scores
