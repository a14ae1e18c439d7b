"""What a reduced cohort holds, which all of its subsets share."""

import math
import tempfile
import threading
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..numerics.edges import count_edges, to_edges, to_matrix
from ..parallel.tasks import batches, parallel_map
from ..settings import VALUES
from ..utils.checks import Array, check_memory
from ..utils.storage import digest, replacing, temporary_folder
from .arrays import EdgeValues
from .covariance import CovarianceEstimator, subject_covariance
from .disk import DiskArray, gather
from .measures import Measure, measure_edges
from .subjects import Subject
from .workdir import KeptStore, check_disk, kept_stores, stores_folder, subject_key, write_keys

Table = Array | DiskArray
Key = str | Measure  # of a table: its name, or the measure that it holds
Blocks = dict[Key, Array]  # the same few rows of each of some tables
Task = tuple[Array, Any]  # the rows to fill, and what they are computed from

_FLOAT_BYTES = 8
_MOST_BATCH_SUBJECTS = 16
_MOST_BATCH_VALUES = 2**24  # in the matrices of one batch
_WORKING_MATRICES = 5  # that reducing a subject needs, besides two for each subject of the batch


class Reduction(NamedTuple):
    """How each subject is reduced."""

    cov_estimator: CovarianceEstimator
    standardize: bool  # whether each region is scaled to unit variance
    smoothing: bool  # whether the smoothed series is reduced too
    are_values: bool = False  # and not covariances; their "variances" are 1


class Store:
    """Each subject's covariance, and whatever has been derived from it, in memory or in a folder.

    Nothing here depends on a label, and no subject's values depend on another subject.

    Attributes
    ----------
    tables : dict
        Each has a row per subject. "counts" holds its frames and its independent samples, and
        "edges" and "variances" its covariance. "smoothed edges" and "smoothed variances" may hold
        that of the smoothed series. A missing region is zero, and so are the counts of a subject
        who is not yet reduced.
    derived : dict
        What `once` has computed, such as each measure's table.
    folder : Path or None
        Where the tables are, unless in memory.
    n_samples, n_independent, ids : ndarray of shape (n_rows,)
        The two columns of "counts", and each subject's name. `fill` sets these and `observed`.
    observed : ndarray of shape (n_rows, n_regions)
        False for a missing region.
    """

    def __init__(self, reduction: Reduction, n_jobs: int | None, verbose: int) -> None:
        self.reduction = reduction
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.folder: Path | None = None
        self.tables: dict[str, Table] = {}
        self.derived: dict[Any, Any] = {}
        self._lock = threading.RLock()

    def __len__(self) -> int:
        return len(self.tables["counts"])

    def __getstate__(self) -> dict[str, Any]:
        state = dict(vars(self))
        state["derived"] = dict(self.derived)  # another thread may add to it meanwhile
        state["_lock"] = None  # which cannot be pickled
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._lock = threading.RLock()
        # A store from before effective lengths has none.
        if "n_samples" in state and "n_independent" not in state:
            self.n_independent = np.full(len(state["n_samples"]), np.nan)

    @property
    def _batch_size(self) -> int:
        """How many subjects one task handles."""
        return int(np.clip(_MOST_BATCH_VALUES // self.n_regions**2, 1, _MOST_BATCH_SUBJECTS))

    def fill(
        self,
        subjects: list[Subject],
        memory: float,
        work_dir: Path | None,
        measures: Sequence[Measure] = (),
    ) -> Array:
        """Reduce those subjects whom `work_dir` does not hold yet; return everyone's row.

        Without a `work_dir`, a cohort that needs more bytes than `memory` goes to a temporary one.
        `measures` are taken as each subject is read, and stand in for the smoothed covariances.
        A `work_dir` keeps the covariances instead, since a later run may need another measure.
        """
        self.n_regions: int = subjects[0].n_regions
        self._check_working_memory(len(subjects))
        if work_dir is None:
            measures = [measure for measure in measures if self._refusal(measure) is None]
        else:
            measures = []
        widths = self._table_widths(with_smoothed=self.reduction.smoothing and not measures)

        if work_dir is None:
            if self._expected_bytes(len(subjects)) > memory:
                self.folder = temporary_folder(self)
            self._allocate_tables(len(subjects), widths)
            rows = np.arange(len(subjects))
        else:
            keys = [subject_key(subject) for subject in subjects]
            rows = self._open_kept(work_dir, keys, widths)
        for measure in measures:
            shape = (len(rows), widths["edges"])
            self.derived[measure] = self._allocate(_file_stem(measure, rows), shape, measure.dtype)
        self._reduce_waiting(subjects, rows)

        counts = np.array(self.tables["counts"][:])
        self.n_samples = counts[:, 0]
        self.n_independent = counts[:, 1]
        self.observed = self.tables["variances"][:] > 0
        self.ids = np.full(len(self), "", dtype=object)
        self.ids[rows] = [subject.name for subject in subjects]
        return rows

    def _check_working_memory(self, n_subjects: int) -> None:
        n_matrices = _WORKING_MATRICES + 2 * min(self._batch_size, n_subjects)
        n_bytes = _FLOAT_BYTES * self.n_regions**2 * n_matrices
        check_memory(n_bytes, f"Reducing subjects of {self.n_regions:,} regions")

    def _table_widths(self, with_smoothed: bool) -> dict[str, int]:
        """Each table's number of columns."""
        n_edges = count_edges(self.n_regions)
        widths = {"counts": 2, "edges": n_edges, "variances": self.n_regions}
        if with_smoothed:
            widths["smoothed edges"] = n_edges
            widths["smoothed variances"] = self.n_regions
        return widths

    def _expected_bytes(self, n_subjects: int) -> int:
        """The size of the tables, and as much again for the measures that a study derives."""
        n_columns = sum(self._table_widths(with_smoothed=self.reduction.smoothing).values())
        return 2 * _FLOAT_BYTES * n_subjects * n_columns

    def _open_kept(self, work_dir: Path, keys: list[str], widths: dict[str, int]) -> Array:
        """Take up a store that has these subjects, or start one from what the others have.

        Returns each subject's row.
        """
        parent = stores_folder(work_dir, (self.reduction, self.n_regions))
        stores = kept_stores(parent, widths)
        for kept in stores:
            rows = _rows_in_kept(kept, keys)
            if rows is not None:
                self.folder = kept.folder
                self.tables = dict(kept.tables)
                return rows
        self.folder = Path(tempfile.mkdtemp(prefix="", dir=parent))
        self._allocate_tables(len(keys), widths)
        self._copy_finished(stores, keys)
        write_keys(self.folder, keys)
        return np.arange(len(keys))

    def _copy_finished(self, stores: list[KeptStore], keys: list[str]) -> None:
        """Copy the rows of those subjects whom another store has reduced."""
        store_of_key = {key: kept for kept in stores for key in kept.finished}
        for row, key in enumerate(keys):
            if key in store_of_key:
                kept = store_of_key[key]
                old_row = kept.finished[key]
                blocks = {name: table[old_row : old_row + 1] for name, table in kept.tables.items()}
                _write(self.tables, np.array([row]), blocks)

    def _allocate_tables(self, n_rows: int, widths: dict[str, int]) -> None:
        for name, width in widths.items():
            self.tables[name] = self._allocate(name, (n_rows, width), "float64")

    def _allocate(self, name: str, shape: tuple[int, int], dtype: str) -> Table:
        """Make a table of zeros, in the store's folder if it has one."""
        if self.folder:
            return DiskArray.create(self.folder / f"{name}.npy", shape, dtype)
        check_memory(_count_bytes(shape, dtype), f"Holding {shape[0]} subjects")
        return np.zeros(shape, dtype)

    def _reduce_waiting(self, subjects: list[Subject], rows: Array) -> None:
        """Read the subjects whose rows are still empty, and fill those rows in every table."""
        tables: dict[Key, Table] = self.derived | self.tables
        n_samples = gather(self.tables["counts"], rows)[:, 0]
        waiting = np.flatnonzero(n_samples == 0)
        if self.folder:
            row_bytes = sum(table.dtype.itemsize * table.shape[1] for table in tables.values())
            check_disk(self.folder, len(waiting) * row_bytes)
        tasks = []
        for batch in batches(len(waiting), self._batch_size):
            positions = waiting[batch]
            tasks.append((rows[positions], [subjects[i] for i in positions]))
        reduce = partial(_reduce, self.reduction, list(tables))
        self._run(reduce, tables, tasks, title="Reading subjects")

    def _run(
        self,
        compute: Callable[[Any], Blocks],
        tables: dict[Key, Table],
        tasks: list[Task],
        title: str,
    ) -> None:
        """Fill the tables. Workers write their own rows to disk, or else send them back."""
        tables_on_disk = tables if self.folder else None
        progress = title if self.verbose else None
        results = parallel_map(_fill_rows, (compute, tables_on_disk), tasks, self.n_jobs, progress)
        for (rows, _), blocks in zip(tasks, results, strict=True):
            _write(tables, rows, blocks)

    def once(self, key: Any, compute: Callable[[], Any]) -> Any:
        """Return what `compute` gave when `key` was first asked for, by whichever thread."""
        with self._lock:
            if key not in self.derived:
                self.derived[key] = compute()
            return self.derived[key]

    def _refusal(self, measure: Measure) -> str | None:
        """Say why these subjects cannot give a measure. None if they can."""
        if self.reduction.are_values and measure.kind != VALUES:
            return f"These are plain values, which have no {measure.kind}. Leave out `kind`."
        if measure.kind == VALUES and not self.reduction.are_values:
            return "The kind 'values' is for subjects that were read with `matrices='values'`."
        if measure.smoothed and not self.reduction.smoothing:
            return (
                "Smoothing needs time series, but these subjects are precomputed matrices, or were "
                "reduced without it. Give the series, or fit the model with `smoothing=False`."
            )
        return None

    def measure(self, measure: Measure) -> Table:
        """Return every subject's measure, (n_rows, n_edges), zero where missing. It is kept."""
        refusal = self._refusal(measure)
        if refusal is not None:
            raise ValueError(refusal)
        return self.once(measure, partial(self.derive, measure, np.arange(len(self))))

    def derive(self, measure: Measure, rows: Array) -> Table:
        """Compute the measure of these rows. On disk it is kept, and found again by any process."""
        name = _file_stem(measure, rows)
        shape = (len(rows), count_edges(self.n_regions))
        if self.folder is None:
            table = self._allocate(name, shape, measure.dtype)
            self._derive_into(table, measure, rows)
            return table
        path = self.folder / f"{name}.npy"
        if not path.exists():
            check_disk(self.folder, _count_bytes(shape, measure.dtype))
            with replacing(path) as draft:
                self._derive_into(DiskArray.create(draft, shape, measure.dtype), measure, rows)
        return DiskArray.open(path)

    def _derive_into(self, table: Table, measure: Measure, rows: Array) -> None:
        """Fill `table` with the measure of these rows, in their order."""
        sources = [EdgeValues(self.tables[name], rows) for name in _source_names(measure)]
        tasks = []
        for batch in batches(len(rows), self._batch_size):
            positions = np.arange(batch.start, batch.stop)
            tasks.append((positions, [source.take(positions).portable() for source in sources]))
        compute = partial(_measure_stored, measure)
        self._run(compute, {measure.kind: table}, tasks, title=f"Measuring {measure.kind}")


def _count_bytes(shape: tuple[int, int], dtype: str) -> int:
    return np.dtype(dtype).itemsize * math.prod(shape)


def _file_stem(measure: Measure, rows: Array) -> str:
    return f"{measure.kind}-{digest((measure, rows))}"


def _rows_in_kept(kept: KeptStore, keys: list[str]) -> Array | None:
    """Find the subjects' rows in a kept store. None if that store cannot serve as it is.

    It serves if it is of this very cohort, finished or not, or if it is finished and has them all.
    """
    if kept.keys == keys:
        return np.arange(len(keys))
    is_finished = all(key in kept.finished for key in kept.keys)
    if is_finished and all(key in kept.finished for key in keys):
        return np.array([kept.finished[key] for key in keys])
    return None


def _source_names(measure: Measure) -> list[str]:
    """The tables that a measure is computed from: the edges, the variances and the counts."""
    if measure.smoothed:
        return ["smoothed edges", "smoothed variances", "counts"]
    return ["edges", "variances", "counts"]


def _fill_rows(
    shared: tuple[Callable[[Any], Blocks], dict[Key, Table] | None], task: Task
) -> Blocks:
    """Compute one task's rows in a worker. Return those that it cannot write to disk itself."""
    compute, tables_on_disk = shared
    rows, inputs = task
    blocks = compute(inputs)
    if tables_on_disk is None:
        return blocks
    _write(tables_on_disk, rows, blocks)
    return {}


def _write(tables: Mapping[Any, Table], rows: Array, blocks: Mapping[Any, Array]) -> None:
    # The counts go last, since they mark a row as whole.
    for key in sorted(blocks, key=lambda key: key == "counts"):
        tables[key][rows] = blocks[key]


def _reduce(reduction: Reduction, keys: list[Key], subjects: list[Subject]) -> Blocks:
    """Read some subjects, and compute their rows in each of these tables."""
    by_subject = [_subject_rows(reduction, keys, subject) for subject in subjects]
    return {key: np.array([rows[key] for rows in by_subject]) for key in keys}


def _subject_rows(reduction: Reduction, keys: list[Key], subject: Subject) -> dict[Key, Array]:
    """Read a subject, and compute its row in each of these tables."""
    plain, smoothed, n_independent = subject_covariance(
        subject, reduction.cov_estimator, reduction.standardize, reduction.smoothing
    )
    rows: dict[Key, Array] = {
        "counts": np.array([plain.n_samples, n_independent]),
        "edges": to_edges(plain.covariance),
        "variances": plain.covariance.diagonal().copy(),  # a view would keep the whole matrix
    }
    if smoothed is not None:
        rows["smoothed edges"] = to_edges(smoothed)
        rows["smoothed variances"] = smoothed.diagonal().copy()
    for key in keys:
        if isinstance(key, Measure):
            covariance = smoothed if key.smoothed else plain.covariance
            assert covariance is not None
            rows[key] = _measure(key, _as_stored(covariance), plain.n_samples)
    return {key: rows[key] for key in keys}


def _as_stored(covariance: Array) -> Array:
    """Only its lower triangle is kept, and a measure must be the same whenever it is taken."""
    if np.array_equal(covariance, covariance.T):
        return covariance
    return to_matrix(to_edges(covariance), covariance.diagonal())


def _measure_stored(measure: Measure, sources: list[EdgeValues]) -> Blocks:
    """Compute the measure of some subjects from their rows in its source tables."""
    edges, variances, counts = (source.read() for source in sources)
    subjects = zip(map(to_matrix, edges, variances), counts[:, 0], strict=True)
    rows = [_measure(measure, covariance, n_samples) for covariance, n_samples in subjects]
    return {measure.kind: np.array(rows)}


def _measure(measure: Measure, covariance: Array, n_samples: float) -> Array:
    """Compute one subject's measure as it is stored: (n_edges,), zero where missing."""
    values = measure_edges(covariance, covariance.diagonal() > 0, measure, n_samples)
    values[np.isnan(values)] = 0
    return values.astype(measure.dtype)
