"""What a reduced cohort holds, which all of its subsets share."""

import math
import threading
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..io.matrices.covariance import Covariance
from ..utils.checks import Array, check_memory
from ..utils.edges import count_edges, to_edges, to_matrix
from ..utils.parallel import batches, parallel_map
from .arrays import EdgeValues
from .covariance import subject_covariance
from .measures import Measure, edge_features
from .subjects import Subject


class Store:
    """Each subject's covariance, and whatever has been derived from it.

    Nothing here depends on a label, and no subject's values depend on another subject.
    """

    def __init__(
        self,
        subjects: list[Subject],
        cov_estimator: Any,
        standardize: bool,
        smoothing: bool,
        n_jobs: int | None,
        verbose: int,
    ) -> None:
        self.cov_estimator, self.standardize = cov_estimator, standardize
        self.n_jobs, self.verbose = n_jobs, verbose
        self.ids = np.array([subject.name for subject in subjects], dtype=object)
        self.n_regions = subjects[0].n_regions
        self.from_series = not any(isinstance(subject.data, Covariance) for subject in subjects)
        self.derived: dict[Any, Any] = {}
        self._lock = threading.RLock()
        # By whether the series were smoothed. Missing regions are zero.
        versions = (False, True) if smoothing and self.from_series else (False,)
        self.covariances = {smoothed: self._allocate("float64", len(self)) for smoothed in versions}
        self.variances = {smoothed: np.empty((len(self), self.n_regions)) for smoothed in versions}
        self.n_samples = np.empty(len(self))
        parts = batches(len(self), 8)
        reduce = partial(_reduce, estimator=cov_estimator, standardize=standardize)
        tasks = [subjects[part] for part in parts]
        progress = "Reading subjects" if verbose else None
        results = parallel_map(reduce, len(versions) > 1, tasks, n_jobs, progress)
        for part, (n_samples, edges, variances) in zip(parts, results, strict=True):
            self.n_samples[part] = n_samples
            for smoothed in versions:
                self.covariances[smoothed][part] = edges[int(smoothed)]
                self.variances[smoothed][part] = variances[int(smoothed)]
        self.observed = self.variances[False] > 0

    def __len__(self) -> int:
        return len(self.ids)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"derived": dict(self.derived), "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.RLock())

    def _allocate(self, dtype: str, n_subjects: int) -> Array:
        shape = (n_subjects, count_edges(self.n_regions))
        check_memory(
            np.dtype(dtype).itemsize * math.prod(shape),
            f"Holding {len(self)} subjects of {self.n_regions} regions",
        )
        return np.empty(shape, dtype)

    def once(self, key: Any, compute: Callable[[], Any]) -> Any:
        """What `compute` gave when `key` was first asked for, by whichever thread."""
        with self._lock:
            if key not in self.derived:
                self.derived[key] = compute()
            return self.derived[key]

    def measure(self, measure: Measure) -> Array:
        """Every subject's values on every edge, zero where missing."""
        if measure.smoothed and True not in self.covariances:
            cause = "were reduced without it" if self.from_series else "are precomputed matrices"
            raise ValueError(
                f"Smoothing needs time series, but these subjects {cause}. Set smoothing=False, "
                "or give the series."
            )
        return self.once(measure, partial(self.derive, measure, np.arange(len(self))))

    def derive(self, measure: Measure, rows: Array) -> Array:
        values, parts = self._allocate(measure.dtype, len(rows)), batches(len(rows), 16)
        edges, variances = self.covariances[measure.smoothed], self.variances[measure.smoothed]
        tasks = [
            (EdgeValues(edges, rows[part]), variances[rows[part]], self.n_samples[rows[part]])
            for part in parts
        ]
        progress = f"Measuring {measure.kind}" if self.verbose else None
        results = parallel_map(_measure, measure, tasks, self.n_jobs, progress)
        for part, block in zip(parts, results, strict=True):
            values[part] = block
        return values


def _reduce(
    smoothing: bool, subjects: list[Subject], estimator: Any, standardize: bool
) -> tuple[Array, Array, Array]:
    """The sample counts; then the edges and the variances, with the smoothed ones second."""
    n_regions = subjects[0].n_regions
    n_samples = np.empty(len(subjects))
    edges = np.empty((1 + smoothing, len(subjects), count_edges(n_regions)))
    variances = np.empty((1 + smoothing, len(subjects), n_regions))
    for i, subject in enumerate(subjects):
        plain, smoothed = subject_covariance(subject, estimator, standardize, smoothing)
        n_samples[i] = plain.n_samples
        for version, matrix in enumerate([plain.covariance, smoothed]):
            if matrix is not None:
                edges[version, i], variances[version, i] = to_edges(matrix), matrix.diagonal()
    return n_samples, edges, variances


def _measure(measure: Measure, task: tuple[EdgeValues, Array, Array]) -> Array:
    rows = [
        edge_features(to_matrix(edges, variances), variances > 0, measure, n_samples)
        for edges, variances, n_samples in zip(task[0].read(), *task[1:], strict=True)
    ]
    values = np.array(rows, dtype=measure.dtype)
    values[np.isnan(values)] = 0
    return values
