"""Read a published matrix of effects: whole or one triangle, with or without names."""

import csv
import io

import numpy as np
import pandas as pd

from ...io.numbers import is_missing, to_number
from ...io.series.grid import Grid
from ...io.series.named_matrices import lacks_its_diagonal, placed_by_names, without_numbering
from ...io.series.text import parse_text
from ...io.tables import Sheet, as_cell, only_sheet
from ...numerics.edges import edge_regions, to_edges
from ...settings import VALUES
from ...utils.checks import Array
from .headings import FOOTNOTE_MARKS
from .listed import Listed, check_size

NEITHER = (
    "is neither a square matrix nor a table of edges, which needs the headings region_1, region_2 "
    "and t."
)


def read_square_map(grid: Grid, statistic: str | None) -> Listed:
    """Read a matrix of effects, as the list of all of its edges."""
    square = placed_by_names(_with_names(without_numbering(grid.spelled_as_rows())))
    matrix = square.values
    regions = square.columns or []
    check_size(len(regions))
    values = _edge_values(matrix, regions)
    if (matrix.diagonal() == 1).all() and np.nanmax(np.abs(values)) < 1:
        raise ValueError(
            "has ones on its diagonal, as a connectome has. If it does hold the effects of a group "
            "or a score, leave its diagonal blank."
        )
    return Listed(
        regions=regions,
        edges=np.arange(len(values)),
        values=values,
        is_whole=True,
        statistic=statistic,
    )


def _edge_values(matrix: Array, regions: list[str]) -> Array:
    """Take each edge from whichever triangle has it, (n_edges,). If both do, they must agree."""
    lower = to_edges(matrix)
    upper = to_edges(matrix.T)
    # A triangle that was left out is blank or zero.
    if not np.nan_to_num(lower).any():
        return upper
    if not np.nan_to_num(upper).any():
        return lower
    # That of values rounded to single precision, or to four digits.
    tolerance = 1e-3 * np.abs(lower) + 1e-9
    differing = np.flatnonzero(np.abs(lower - upper) > tolerance)
    if differing.size:
        edge = differing[0]
        row, column = edge_regions(edge)
        raise ValueError(
            f"is not symmetric: {regions[row]} with {regions[column]} is {lower[edge]:g} on one "
            f"side and {upper[edge]:g} on the other. If its triangles hold different things, leave "
            "one blank."
        )
    return np.where(np.isnan(lower), upper, lower)


def _with_names(grid: Grid) -> Grid:
    """Give a matrix names on both of its axes.

    An axis without names takes those of the other. If neither has any, they are numbered from 0.
    """
    values = grid.values
    if values.ndim != 2:
        raise ValueError(f"{NEITHER} A vector does not show which triangle it holds.")
    if grid.rows is not None and grid.columns is not None:
        return grid
    n_columns = values.shape[1]
    extra_rows = values[n_columns:]
    if np.isnan(extra_rows).all():
        values = values[:n_columns]
    if len(values) != n_columns:
        raise ValueError(f"{NEITHER} It has {len(values)} rows of {n_columns} numbers.")
    names = grid.rows or grid.columns
    if names and lacks_its_diagonal(Grid(values)):
        raise ValueError(
            "is a triangle whose long side may be its diagonal, or may hold edges. Give both its "
            "rows and its columns the regions' names."
        )
    names = names or [str(i) for i in range(n_columns)]
    return Grid(values, names, names)


def grid_of_frame(frame: pd.DataFrame) -> Grid:
    """Read a DataFrame as a matrix. Its rows' names are the index, or else the first column."""
    rows = _names_of_axis(frame.index)
    has_extra_column = frame.shape[1] == len(frame) + 1
    if rows is None and has_extra_column:
        rows = [as_cell(name) for name in frame.iloc[:, 0]]
        frame = frame.iloc[:, 1:]
    return Grid(_numbers(frame.to_numpy()), columns=_names_of_axis(frame.columns), rows=rows)


def _names_of_axis(axis: pd.Index) -> list[str] | None:
    """None for pandas' default numbering, which names nothing."""
    if isinstance(axis, pd.RangeIndex):
        return None
    return [as_cell(name) for name in axis]


def sheet_of_numbers(sheets: list[Sheet]) -> Sheet:
    """The one sheet that may hold a matrix."""
    with_numbers = [sheet for sheet in sheets if _has_number(sheet)]
    return only_sheet(with_numbers or sheets)


def without_stars(sheet: Sheet) -> Sheet:
    """Drop the marks of significance from a sheet's numbers."""
    rows = [(line, [_bare_if_number(cell) for cell in cells]) for line, cells in sheet.rows]
    return sheet._replace(rows=rows)


def _bare_if_number(cell: str) -> str:
    bare = cell.rstrip(FOOTNOTE_MARKS)
    return cell if bare == cell or to_number(bare) is None else bare


def grid_of_sheet(sheet: Sheet) -> Grid:
    """Read a sheet as a matrix, by the rules for the text file that would hold its cells."""
    width = max(len(row) for _, row in sheet.rows)
    cells = np.array([row + [""] * (width - len(row)) for _, row in sheet.rows], dtype=object)
    # Empty columns to the left are a margin, also where a title stands in them.
    is_filled = cells != ""
    is_used = is_filled[is_filled.sum(axis=1) > 1].any(axis=0)
    first_column = int(is_used.argmax())
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    last_line = 0
    for line, row in sheet.rows:
        text.write("\n" * (line - last_line - 1))  # so that an error gives the sheet's row
        writer.writerow(row[first_column:] if any(row[first_column:]) else filter(None, row))
        last_line = line
    try:
        return parse_text(text.getvalue(), VALUES)
    except ValueError as error:
        raise ValueError(f"{NEITHER} As a matrix: {error}") from error


def _has_number(sheet: Sheet) -> bool:
    return any(to_number(cell) is not None for _, row in sheet.rows for cell in row)


def _numbers(cells: Array) -> Array:
    return np.vectorize(_number, otypes=[float])(cells)


def _number(value: object) -> float:
    cell = as_cell(value)
    if is_missing(cell):
        return np.nan
    number = to_number(cell)
    if number is None:
        raise ValueError(f"{NEITHER} It has {cell!r} where a matrix would have a number.")
    return number
