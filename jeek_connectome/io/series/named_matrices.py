"""Place the cells of a matrix by the names of its rows and its columns."""

from collections import Counter

import numpy as np

from ...numerics.series import filled_triangles
from ...utils.checks import check_region_count, listing
from ...utils.names import name_key
from .grid import Grid
from .layout import is_count

_DIAGONAL_NOTE = (
    "is a triangle whose long side was taken for its diagonal. If that side holds edges, give its "
    "rows and its columns the regions' names, spelled alike."
)


def aligned(grid: Grid) -> Grid:
    """Put the same region in row i and column i of a scan's matrix, as far as its names tell."""
    grid = grid.spelled_as_rows()
    if not is_count(tuple(grid.rows or ())):  # or else the columns name the regions, even as V1
        grid = without_numbering(grid)
    if _is_out_of_line(grid):
        return placed_by_names(grid)
    if grid.rows != grid.columns and lacks_its_diagonal(grid):
        return grid._replace(notes=(*grid.notes, _DIAGONAL_NOTE))
    return grid


def without_numbering(grid: Grid) -> Grid:
    """Drop the numbering that a program gave one axis, so that it takes the other's names."""
    if not grid.rows or not grid.columns or set(grid.rows) == set(grid.columns):
        return grid
    if all(name in (f"V{i}", f"Var{i}", f"X{i}") for i, name in enumerate(grid.columns, 1)):
        return grid._replace(columns=None)
    if is_count(tuple(grid.rows)) and not all(map(str.isdecimal, grid.columns)):
        return grid._replace(rows=None)
    if is_count(tuple(grid.columns)) and not all(map(str.isdecimal, grid.rows)):
        return grid._replace(columns=None)
    return grid


def _is_out_of_line(grid: Grid) -> bool:
    """Whether the names show that row i and column i are not the same region."""
    if not grid.rows or not grid.columns or grid.values.ndim != 2:
        return False
    rows = _keys(grid.rows)
    columns = _keys(grid.columns)
    if rows == columns:
        return False
    if set(rows) == set(columns):
        return True
    if is_count(tuple(grid.rows)) or is_count(tuple(grid.columns)):
        # R and pandas number an axis that has no names, so the values must bear the numbers out.
        return _is_staircase(rows, columns) and lacks_its_diagonal(grid)
    shared = (set(rows) & set(columns)) - {""}
    is_square = len(rows) == len(columns)
    return any(not is_square or rows.index(key) != columns.index(key) for key in shared)


def _keys(names: list[str]) -> list[str]:
    return [name_key(name) for name in names]


def _is_staircase(rows: list[str], columns: list[str]) -> bool:
    """Whether these are the names of a triangle that leaves out its empty row and empty column."""
    return rows[1:] == columns[:-1] or rows[:-1] == columns[1:]


def lacks_its_diagonal(grid: Grid) -> bool:
    """Whether a square holds one triangle, whose long side varies as no diagonal would."""
    if grid.values.ndim != 2 or grid.values.shape[0] != grid.values.shape[1]:
        return False
    long_side = np.nan_to_num(grid.values.diagonal())
    return sum(filled_triangles(grid.values)) == 1 and len(set(long_side)) > 1


def placed_by_names(grid: Grid) -> Grid:
    """Make a square of a named matrix, with its regions in the same order on both axes.

    That is the file's order, by the columns if they have every region. A cell that it lacks is NaN.
    """
    grid = _without_empty_end_row(grid)
    rows = grid.rows or []
    columns = grid.columns or []
    _check_names(rows, columns)
    rows_lead = name_key(rows[0]) not in _keys(columns)
    in_order = (*rows, *columns) if rows_lead else (*columns, *rows)
    regions = {name_key(name): name for name in in_order}
    check_region_count(len(regions), "The matrix")
    index_of_region = {key: i for i, key in enumerate(regions)}
    row_indices = [index_of_region[key] for key in _keys(rows)]
    column_indices = [index_of_region[key] for key in _keys(columns)]
    matrix = np.full((len(regions), len(regions)), np.nan)
    matrix[np.ix_(row_indices, column_indices)] = grid.values
    names = list(regions.values())
    return grid._replace(values=matrix, columns=names, rows=names)


def _without_empty_end_row(grid: Grid) -> Grid:
    """Drop the empty row of a triangle that has left out only its empty column."""
    rows = grid.rows or []
    if len(rows) != len(grid.columns or []) + 1:
        return grid
    for end, others in ((0, slice(1, None)), (-1, slice(-1))):
        if not np.nan_to_num(grid.values[end]).any():
            return grid._replace(values=grid.values[others], rows=rows[others])
    return grid


def _check_names(rows: list[str], columns: list[str]) -> None:
    """Refuse a name that is repeated, and rows that are not among the columns."""
    row_keys = _keys(rows)
    column_keys = _keys(columns)
    for keys in (row_keys, column_keys):
        repeated = [key for key, count in Counter(keys).items() if count > 1]
        if repeated:
            raise ValueError(
                f"names the region {repeated[0]!r} twice. Give each a name of its own."
            )
    known = set(column_keys)
    unknown = [name for name in rows if name_key(name) not in known]
    if unknown and not _is_staircase(row_keys, column_keys):
        raise ValueError(
            f"has the rows {listing(map(repr, unknown), 3)}, which are not among its columns "
            f"({listing(columns, 3)}). A matrix needs the same names on both, and a table of edges "
            "headings such as region_1 and region_2."
        )
