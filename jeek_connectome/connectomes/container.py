"""A cohort reduced once, which estimators, folds and tests reuse."""

from __future__ import annotations  # which keeps the signatures short in help()

import copy
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..atlas import Atlas
from ..io.atlases.loading import load_atlas
from ..matrices.covariance import Covariance, Values
from ..matrices.stacks import declared_subjects
from ..numerics.edges import edge_regions, to_edges, to_matrix
from ..settings import KINDS, VALUES
from ..utils.checks import Array, check_choice, listing
from ..utils.docstrings import fill_doc
from .arrays import EdgeValues
from .covariance import CovarianceEstimator, check_estimator
from .disk import gather
from .headers import column_names
from .measures import Measure
from .store import Reduction, Store
from .subjects import as_list, check_same_regions, check_subjects, warn_missing
from .workdir import memory_budget


@fill_doc
class Connectomes:
    """Subjects reduced to what each gives alone: a covariance, a sample count, its regions.

    The estimators, `evaluate` and `compare_groups` take it wherever they take time series. It
    indexes like an array, without copying, so scikit-learn's splitters can divide it. A measure
    is derived from the covariances on first use, and kept. It knows no label. An estimator must
    have the same `cov_estimator` and `standardize`.

    Parameters
    ----------
    X : list of array-like of shape (n_times, n_regions), or of Covariance
        The subjects. Each is read once, here.
    atlas : str, path, Atlas or nilearn atlas, optional
        The regions. An estimator without an atlas of its own uses this one.
    %(cov_estimator, standardize)s
    smoothing : bool, default=True
        Also keep the covariance of each smoothed series, which the classifier uses.
    matrices : {"correlation", "covariance", "fisher-z", "values"}, optional
        X holds such matrices, whole, as one triangle or as vectors, in a list or in one array.
        "values" are any symmetric measure, such as streamline counts or coherence. They are tested
        and predicted from as they are, without JEEK, and need no `n_times` and no `kind`.
    n_times : int or array-like of shape (n_subjects,), optional
        With `matrices`, the number of time points behind each.
    triangle : {"auto", "lower", "upper", "nilearn"}, default="auto"
        Which triangle vectors hold, row by row. "auto" takes the one that gives valid matrices.
        "nilearn" is the lower one, with a covariance's variances divided by the root of 2.
    ids : sequence of str, optional
        The subjects' names, for messages.
    %(memory, work_dir, n_jobs, verbose)s

    Attributes
    ----------
    atlas : Atlas
        The regions. If none was given, they are numbered, or named by the DataFrames' columns.
    ids : list of str
        The subjects' names: those given, those that their files carry, or "subject 0" and so on.
    n_samples : ndarray of shape (n_subjects,)
        The number of time points behind each subject's covariance.
    observed : ndarray of shape (n_subjects, n_regions)
        False for a region that is constant or empty in a subject.
    shape : tuple
        (n_subjects, n_regions, n_regions), which is that of `covariances()`.

    Examples
    --------
    >>> from jeek_connectome.simulation import make_cohort
    >>> cohort, _ = make_cohort(3, random_state=0)
    >>> connectomes = Connectomes(cohort.series, cohort.atlas)
    >>> connectomes[:4].measure("correlation").shape
    (4, 12720)
    """

    # To take while the subjects are read: see `_PremeasuredConnectomes`.
    _measures: Sequence[Measure] = ()

    def __init__(
        self,
        X: Any,
        atlas: Any = None,
        *,
        cov_estimator: Any = None,
        standardize: bool = True,
        smoothing: bool = True,
        matrices: str | None = None,
        n_times: ArrayLike | None = None,
        triangle: str = "auto",
        ids: Sequence[str] | None = None,
        memory: float | str | None = None,
        work_dir: str | PathLike[str] | None = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        check_estimator(cov_estimator)
        if isinstance(X, Mapping | Connectomes):
            raise ValueError(f"X must be a list of subjects; got {type(X).__name__}.")
        if matrices is None and n_times is not None:
            raise ValueError("n_times goes with matrices. Say what kind they are.")
        if matrices is None:
            items = as_list(X)
        else:
            items = declared_subjects(X, matrices, n_times, triangle, ids)
        if ids is not None and len(ids) != len(items):
            raise ValueError(f"There are {len(ids)} ids but X holds {len(items)} subjects.")
        given_atlas = None if atlas is None else load_atlas(atlas)
        names = None if ids is None else list(ids)
        subjects, self.atlas = check_subjects(items, given_atlas, names)

        are_series = not any(isinstance(subject.data, Covariance) for subject in subjects)
        reduction = Reduction(
            cov_estimator=_or_empirical(cov_estimator),
            standardize=bool(standardize),
            smoothing=bool(smoothing) and are_series,
            are_values=are_values(items),
        )
        # Every subset shares the store, and has only its own rows in it.
        self.store = Store(reduction, n_jobs, verbose)
        self.rows = self.store.fill(
            subjects,
            memory=memory_budget(memory),
            work_dir=None if work_dir is None else Path(work_dir),
            measures=self._measures,
        )
        warn_missing(self.ids, self.observed, self.atlas)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, subjects: Any) -> Connectomes:
        """Select some subjects, without copying. A single position gives a cohort of one."""
        subset = copy.copy(self)
        subset.rows = np.atleast_1d(self.rows[subjects])
        return subset

    def __repr__(self) -> str:
        return f"Connectomes({len(self)} subjects, {len(self.atlas)} regions)"

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self), len(self.atlas), len(self.atlas)

    @property
    def ids(self) -> list[str]:
        return self.store.ids[self.rows].tolist()

    @property
    def n_samples(self) -> Array:
        return self.store.n_samples[self.rows]

    @property
    def observed(self) -> Array:
        return self.store.observed[self.rows]

    def covariances(self) -> Array:
        """Return the covariances, (n_subjects, n_regions, n_regions), zero where missing."""
        edges = gather(self.store.tables["edges"], self.rows)
        variances = gather(self.store.tables["variances"], self.rows)
        return np.stack(list(map(to_matrix, edges, variances)))

    def measure(self, kind: str = "correlation", smoothing: bool = False) -> Array:
        """Measure connectivity, (n_subjects, n_edges), in single precision and NaN where missing.

        Parameters
        ----------
        kind : {"correlation", "partial correlation", "sqrt", "log"}, default="correlation"
            The last two are matrix functions of the correlation. Plain values have no other kind.
        smoothing : bool, default=False
            Measure the series after smoothing them with the kernel (1, 2, 1).
        """
        check_choice("kind", kind, (*KINDS, VALUES))
        if kind == "correlation":
            kind = total_kind(self)
        values = edge_values(self, Measure(kind, bool(smoothing))).read()
        return fill_missing(values, self.observed, np.nan)


class _PremeasuredConnectomes(Connectomes):
    """Connectomes whose measures are known beforehand, and are taken as each subject is read.

    They keep no smoothed covariance, so they can give no other smoothed measure.
    """

    def __init__(self, measures: Sequence[Measure], X: Any, atlas: Any, **options: Any) -> None:
        self._measures = list(dict.fromkeys(measures))
        smoothing = any(measure.smoothed for measure in measures)
        super().__init__(X, atlas, smoothing=smoothing, **options)


def _or_empirical(cov_estimator: CovarianceEstimator) -> CovarianceEstimator:
    return "empirical" if cov_estimator is None else cov_estimator


def are_values(subjects: Connectomes | Sequence[Any]) -> bool:
    """Whether the subjects are plain values, from which no other measure or network follows."""
    if isinstance(subjects, Connectomes):
        return subjects.store.reduction.are_values
    return len(subjects) > 0 and isinstance(subjects[0], Values)


def total_kind(connectomes: Connectomes) -> str:
    """Name the measure that conditions on no other region: correlation, or the plain values."""
    return VALUES if are_values(connectomes) else "correlation"


def edge_values(connectomes: Connectomes, measure: Measure) -> EdgeValues:
    """Give the subjects' measure on every edge, zero where missing, to be read in blocks."""
    store = connectomes.store
    if measure.is_of_a_cohort:
        table = store.derive(measure, connectomes.rows)
        return EdgeValues(table, np.arange(len(connectomes)))
    return EdgeValues(store.measure(measure), connectomes.rows)


def fill_missing(
    values: Array, observed: Array, filler: float | Array, edges: slice | Array = slice(None)
) -> Array:
    """Write `filler` into `values` wherever a subject lacks a region of an edge, and return them.

    values : (n_subjects, n_columns), on these `edges`.
    observed : (n_subjects, n_regions)
    filler : one value, or one for each column.
    """
    # A few chosen edges are found sooner by their two regions than among all edges.
    ends = None if isinstance(edges, slice) else edge_regions(edges)
    for i in np.flatnonzero(~observed.all(axis=1)):
        has_region = observed[i]
        if ends is None:
            has_edge = to_edges(has_region & has_region[:, None])[edges]
        else:
            has_edge = has_region[ends[0]] & has_region[ends[1]]
        np.copyto(values[i], filler, where=~has_edge)
    return values


def unpack(X: Any, y: ArrayLike | None = None) -> tuple[Any, ArrayLike | None]:
    """Return `Connectomes` or a list of subjects, and their labels; X may map groups to them."""
    if isinstance(X, Connectomes):
        return X, y
    maps_groups = isinstance(X, Mapping) and not sparse.issparse(X)  # a DOK matrix is a dict
    if not maps_groups:
        return _joined(as_list(X)), y
    if y is not None:
        raise ValueError("X is a mapping from groups to subjects, so leave out y.")

    subjects = []
    labels = []
    empty_groups = []
    for group, given in X.items():
        members = as_list(given)
        subjects.extend(members)
        labels.extend([group] * len(members))
        if not members:
            empty_groups.append(group)
    if empty_groups:
        raise ValueError(f"Group {listing(map(repr, empty_groups))} has no subjects. Remove it.")
    return _joined(subjects), labels


def _joined(items: list[Any]) -> Connectomes | list[Any]:
    """Join subsets of one `Connectomes` into one. Leave any other subjects as they are."""
    subsets = [item for item in items if isinstance(item, Connectomes)]
    if not subsets:
        return items
    stores = {subset.store for subset in subsets}
    if len(subsets) < len(items) or len(stores) > 1:
        raise ValueError("X mixes Connectomes with other subjects. Reduce them all together.")
    joined = copy.copy(subsets[0])
    joined.rows = np.concatenate([subset.rows for subset in subsets])
    return joined


def as_connectomes(
    subjects: Any,
    atlas: Atlas | None,
    cov_estimator: CovarianceEstimator = None,
    standardize: bool = True,
    measures: Sequence[Measure] = (),
    **options: Any,
) -> Connectomes:
    """Reduce a list of subjects, or check that `Connectomes` were reduced in this way.

    `measures` are those that the caller will ask for, and must include every smoothed one.
    `options` are further arguments of `Connectomes`.
    """
    if not isinstance(subjects, Connectomes):
        return _PremeasuredConnectomes(
            measures,
            subjects,
            atlas,
            cov_estimator=cov_estimator,
            standardize=standardize,
            **options,
        )
    if len(subjects) == 0:
        raise ValueError("X holds no subjects.")
    reduction = subjects.store.reduction
    _check_made_with("cov_estimator", reduction.cov_estimator, _or_empirical(cov_estimator))
    _check_made_with("standardize", reduction.standardize, bool(standardize))
    return on_atlas(subjects, atlas)


def region_names(subjects: Connectomes | Sequence[Any]) -> list[str]:
    """Name the subjects' regions, with "" for each if they have no names. Nothing is read."""
    if not isinstance(subjects, Connectomes):
        return column_names(subjects)
    atlas = subjects.atlas
    return [""] * len(atlas) if atlas.is_anonymous else list(atlas.names)


def _check_made_with(setting: str, found: object, wanted: object) -> None:
    # Two clones of a scikit-learn estimator are unequal, but print alike.
    if repr(found) != repr(wanted):
        raise ValueError(
            f"These Connectomes were made with {setting}={found!r}, but the estimator has "
            f"{wanted!r}. Give both the same value."
        )


def on_atlas(connectomes: Connectomes, atlas: Atlas | None) -> Connectomes:
    """Describe the same subjects by another atlas, which must have the same regions."""
    if atlas is None or atlas is connectomes.atlas:
        return connectomes
    check_same_regions(connectomes.atlas, atlas)
    described = copy.copy(connectomes)
    described.atlas = atlas
    return described
