"""Read a cohort's connectivity matrices: a file per subject, or one file for all."""

from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..matrices.covariance import check_declared
from ..matrices.edge_names import named_edges, numbered_order
from ..matrices.folding import choose_folding, full_matrix, is_vector
from ..matrices.stacks import N_PROBED, Folding
from ..numerics.edges import to_correlation
from ..parallel.tasks import batches, parallel_map
from ..utils.checks import Array, listing
from ..utils.storage import digest, file_stamp, fingerprint, reading
from .edges.names import without_prefixes
from .edges.tables import read_edge_table
from .series.formats import Format, read_grid
from .series.grid import Grid
from .series.layout import arrange, matrix_outline
from .series.named_matrices import aligned
from .series.runs import Inspection

_MATRICES_PER_TASK = 16
_digest_of_names = lru_cache(maxsize=1)(digest)  # the scans of a table share them


@dataclass(frozen=True)
class MatrixSource:
    """One matrix: in a file of its own, or already read with the rest of its stack."""

    name: str  # for messages
    content: Path | Grid
    form: Format = Format()  # noqa: RUF009

    def signature(self) -> tuple[Any, ...]:
        """What the matrix depends on, without reading a file."""
        if isinstance(self.content, Grid):
            names = tuple(self.content.columns or ())
            return fingerprint(self.content.values), _digest_of_names(names)
        return file_stamp(self.content), self.form

    def read(self, folding: Folding | None = None) -> Grid:
        """Read the values, and make a matrix of a vector of edges if their order is known.

        The edges' names may give that order, or else `folding` does. Without either, a vector is
        returned as it is, with any names that were not understood.
        """
        grid = self.content
        if isinstance(grid, Path):
            grid = _read_one_scan(grid, self.form)
        values = np.asarray(grid.values, dtype=float)
        if not is_vector(values):
            with reading(Path(self.name)):
                return aligned(grid._replace(values=values))

        names = _names_of_edges(grid, values.size)
        if names:
            edges = named_edges(names)
            if edges:
                return Grid(edges.matrix(values.ravel()), edges.regions, notes=grid.notes)
            order = numbered_order(names)
            if order is not None:
                values = values.ravel()[order]
                names = ()
        if folding:
            return Grid(folding(values), notes=grid.notes)
        return Grid(values, list(names) or None, notes=grid.notes)


@dataclass(frozen=True)
class StoredMatrix:
    """A subject's matrix, made from its sources whenever `numpy.asarray` asks for it.

    It has shape (n_regions, n_regions), in the atlas's order, with NaN for a missing region.
    Several runs are each scaled to a correlation matrix, and averaged.
    """

    subject_id: str
    runs: tuple[tuple[MatrixSource, Array], ...]  # each with the region of each of its columns
    kind: str  # as `matrices` declares it
    folding: Folding | None  # how a vector of edges becomes a matrix
    n_regions: int

    def signature(self) -> tuple[Any, ...]:
        """What the matrix depends on, without reading a file."""
        files = [(source.signature(), regions) for source, regions in self.runs]
        return files, self.kind, self.folding, self.n_regions

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        matrices = [self._read_run(source, regions) for source, regions in self.runs]
        if len(matrices) > 1:
            matrices = [to_correlation(matrix) for matrix in matrices]
        return np.asarray(np.mean(matrices, axis=0), dtype=dtype)

    def _read_run(self, source: MatrixSource, regions: Array) -> Array:
        matrix = full_matrix(source.read(self.folding).values, self.kind, source.name)
        # Each call puts the rows in the atlas's order and transposes, so two arrange both axes.
        arrange_rows = partial(
            arrange, regions_in_rows=True, regions=regions, n_regions=self.n_regions
        )
        return arrange_rows(arrange_rows(matrix))


def _names_of_edges(grid: Grid, n_edges: int) -> tuple[str, ...]:
    """The names along a vector, which may lie in a row or in a column."""
    for names in (grid.columns, grid.rows):
        if names and len(names) == n_edges:
            return without_prefixes(tuple(names))
    return ()


def _read_one_scan(path: Path, form: Format) -> Grid:
    scans = read_edge_table(path, form.encoding, form.variable)
    if scans is None:
        return read_grid(path, *form)
    if len(scans.grids) > 1:
        raise ValueError(
            f"{path}: holds {len(scans.grids)} scans, where one is expected. Put all scans in one "
            f"table, or name one for `files`, as in {path.name}#2."
        )
    return scans.grids[0]


def inspect_matrices(
    sources: dict[Path, MatrixSource],
    kind: str,
    triangle: str,
    n_regions: int | None,
    n_jobs: int | None,
    progress: str | None,
) -> tuple[dict[Path, Inspection], Folding | None]:
    """Read each matrix once, for its outline or for what is wrong with it.

    Also returns how vectors of edges are folded into matrices, if the first sources hold any.
    """
    listed = list(sources.values())
    folding = _probe(listed[:N_PROBED], kind, triangle, n_regions)
    tasks = [listed[batch] for batch in batches(len(listed), _MATRICES_PER_TASK)]
    by_task = parallel_map(_inspect_batch, (kind, folding), tasks, n_jobs, progress)
    inspections = [inspection for batch in by_task for inspection in batch]
    return dict(zip(sources, inspections, strict=True)), folding


def _probe(
    sources: list[MatrixSource], kind: str, triangle: str, n_regions: int | None
) -> Folding | None:
    """Choose the folding from a few matrices, and check that they are of the declared kind."""
    grids = []
    for source in sources:
        with suppress(ValueError):  # it is named later, with any other bad file
            grids.append(source.read())
    if triangle == "auto":
        _check_names_were_understood(grids)

    folding = None
    probed = [grid.values for grid in grids]
    vectors = [values for values in probed if is_vector(values)]
    if vectors:
        folding = choose_folding(vectors, kind, triangle, sources[0].name, n_regions)
        probed = [folding(vector) for vector in vectors if vector.size == vectors[0].size]
    squares = [values for values in probed if _is_square(values)]
    if squares:
        check_declared(squares, kind)
    return folding


def _check_names_were_understood(grids: list[Grid]) -> None:
    """Refuse to guess the order of edges that have names, since those may give another."""
    for grid in grids:
        if is_vector(grid.values) and grid.columns:
            raise ValueError(
                f"The edges' names ({listing(grid.columns, 3)}) do not give every pair of regions, "
                "as 'PCC__mPFC' would. Name them so, or if they are in the order of a triangle, "
                "say which with `triangle='lower'` or `triangle='upper'`."
            )


def _is_square(values: Array) -> bool:
    return values.ndim == 2 and values.shape[0] == values.shape[1]


def _inspect_batch(
    shared: tuple[str, Folding | None], sources: list[MatrixSource]
) -> list[Inspection]:
    kind, folding = shared
    return [_inspect(source, kind, folding) for source in sources]


def _inspect(source: MatrixSource, kind: str, folding: Folding | None) -> Inspection:
    path = Path(source.name)
    try:
        grid = source.read(folding)
        matrix = full_matrix(grid.values, kind, source.name)
    except ValueError as error:
        return Inspection(path, error=str(error))
    file_outline = matrix_outline(matrix, grid.columns or grid.rows)
    return Inspection(path, file_outline, fingerprint=fingerprint(matrix), notes=grid.notes)
