"""Parse a text table of numbers."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ...settings import VALUES
from ...utils.checks import Array
from ..files import decode, read_bytes
from ..number_cells import check_no_grouping, parse_cells
from ..numbers import MISSING, to_number
from ..table_finding import split_footnotes, unused_notes
from ..tables import Row, find_delimiter, is_remark, split_cells, split_hint
from .afni import keep_roistats_means
from .grid import Grid
from .headers import (
    as_names,
    find_column_names,
    first_row_cells,
    is_numbering,
    split_off_codes,
    split_off_names,
)
from .triangles import read_triangle_or_vector

# How much of a line's start is looked at, to tell whether it holds data.
_PROBED_CHARACTERS = 600
_PROBED_CELLS = 12


def read_text_grid(path: Path, encoding: str | None, matrices: str | None) -> Grid:
    """Read a series from a text file, or a matrix if `matrices` says of what kind."""
    text, notes = decode(read_bytes(path), encoding)
    grid = parse_text(text, matrices)
    return grid._replace(notes=notes + grid.notes)


def parse_text(text: str, matrices: str | None) -> Grid:
    """Parse the text of such a file."""
    grid = _parse_grid(text, matrices)
    if matrices:
        grid = _without_margins(grid)
    if matrices == VALUES:
        grid = split_off_codes(grid)
    return grid


def _without_margins(grid: Grid) -> Grid:
    """Trim a matrix that a separator at either end of each line has made wider than square."""
    values = grid.values
    if values.ndim != 2 or grid.columns is not None:
        return grid
    if grid.is_indented and values.shape[1] > len(values):
        values = values[:, 1:]
    if values.shape[1] == len(values) + 1 and np.isnan(values[:, -1]).all():
        values = values[:, :-1]
    return grid._replace(values=values)


def _parse_grid(text: str, matrices: str | None) -> Grid:
    text, declared_delimiter = split_hint(text)
    lines = keep_roistats_means(text.split("\n"))
    delimiter = declared_delimiter or find_delimiter(lines[:12]) or find_delimiter(lines[:3])
    start = next((i for i, line in enumerate(lines) if _is_data(line, delimiter)), None)
    if matrices:
        bare_matrix = read_triangle_or_vector(lines, matrices)
        if bare_matrix is not None:
            return bare_matrix
    if start is None:
        raise ValueError("holds no rows of numbers. Check that it is a time series.")

    if matrices and delimiter and _follows_empty_row(lines, start, delimiter):
        start -= 1
    body = _parse_body(lines, start, delimiter, matrices)
    grid = _with_names(body, lines[:start], delimiter, matrices)
    if delimiter and lines[start].lstrip(" ").startswith(delimiter):
        grid = grid._replace(is_indented=bool(np.isnan(grid.values[:, 0]).all()))
    return grid._replace(notes=body.notes)


def _follows_empty_row(lines: list[str], start: int, delimiter: str) -> bool:
    """Whether the line above the first numbers is the empty first row of a lower triangle.

    It looks like a title, but the matrix is square only with it.
    """
    above = first_row_cells(lines[start - 1], delimiter) if start > 0 else []
    if len(above) != len(first_row_cells(lines[start], delimiter)) or any(above[1:]):
        return False
    n_rows = 1 + sum(_is_data(line, delimiter) for line in lines[start:])
    n_columns = len(above) - 1 if above[0] else len(above)
    return n_rows == n_columns


def _with_names(body: Grid, above: list[str], delimiter: str | None, matrices: str | None) -> Grid:
    """Find the names of a grid's columns in the lines above it, or else among its numbers."""
    values = body.values
    row_names = body.rows
    width = values.shape[1] if row_names is None else values.shape[1] + 1
    header = find_column_names(above, delimiter, width)
    is_square = len(values) == values.shape[1] and not np.isnan(values[0, 0])
    if matrices == VALUES and is_square and header is None and row_names is None:
        return Grid(values)  # whole numbers in its first row or column are values too
    if header is None and row_names is not None and is_numbering(values[0], values[1:]):
        corner, *row_names = row_names
        header = [corner, *as_names(values[0])]
        values = values[1:]
    return split_off_names(values, header, row_names)


def _is_word(cell: str) -> bool:
    return to_number(cell) is None and cell.casefold() not in MISSING


def _is_data(line: str, delimiter: str | None) -> bool:
    """Whether most of a line's cells past the first are numbers, or marks of missing ones."""
    if is_remark(line):
        return False
    cells = first_row_cells(line[:_PROBED_CHARACTERS], delimiter)
    filled = [cell for cell in cells[1:] if cell][:_PROBED_CELLS]
    n_words = sum(map(_is_word, filled))
    # Split at its spaces, a short title may be mostly numbers.
    may_be_title = delimiter is None and n_words > 0 and len(cells) <= 6
    return 2 * n_words < len(filled) and not may_be_title


def _parse_body(lines: list[str], start: int, delimiter: str | None, matrices: str | None) -> Grid:
    """Parse the lines from `start` on. A first column of text becomes the names of the rows."""
    try:
        values = np.loadtxt(lines[start:], delimiter=delimiter, comments=None, ndmin=2)
    except ValueError:
        # Titles and remarks become blank lines, so that an error gives the file's line number.
        body = ["" if is_remark(line) else line for line in lines[start:]]
        rows = split_cells("\n" * start + "\n".join(body), delimiter)
        return _parse_rows(rows, matrices)
    if matrices == VALUES:
        check_no_grouping(".", _cells_past_labels(lines[start:]))
    return Grid(values)


def _cells_past_labels(lines: list[str]) -> Iterator[str]:
    """The cells outside the first line and the first column, which may hold labels."""
    for line in lines[1:]:
        yield from re.split(r"[\s,;|]+", line.strip())[1:]


def _parse_rows(all_rows: list[Row], matrices: str | None) -> Grid:
    """Parse cell by cell what NumPy refused: names, gaps, decimal commas, footnotes or a fault."""
    rows, footnotes = split_footnotes(all_rows, allows_lone_cells=True)
    width = Counter(len(cells) for _, cells in rows).most_common(1)[0][0]
    _, top_cells = rows[0]
    if len(top_cells) == width - 1 and all(cell.isdecimal() for cell in top_cells):
        top_cells.insert(0, "")  # a header of numbers, with no heading over the index
    _check_widths(rows, width)
    rows = [(line, cells if any(cells) else [""] * width) for line, cells in rows]
    names = None
    if _has_row_names(rows):
        # Where rows have names, a line of separators alone is no row.
        names = [cells[0] for _, cells in rows if any(cells)]
        rows = [(line, cells[1:]) for line, cells in rows if any(cells)]
    values, notes = parse_numbers(rows)
    if matrices == VALUES and not notes:
        check_no_grouping(".", [cell for _, cells in rows[1:] for cell in cells[1:]])
    _, last_cells = rows[-1]
    if not any(last_cells) and not matrices:
        notes += ("ends with lines of separators alone, which were read as missing values.",)
    return Grid(values, rows=names, notes=notes + unused_notes([], [], footnotes))


def _check_widths(rows: Sequence[Row], width: int) -> None:
    last_line, _ = rows[-1]
    for line, cells in rows:
        if len(cells) != width and any(cells):
            is_cut = line == last_line and len(cells) < width
            cause = "The file is cut short" if is_cut else "It is ragged"
            raise ValueError(
                f"line {line} has {len(cells)} values where other lines have {width}. {cause}; "
                "write or download it again."
            )


def _has_row_names(rows: Sequence[Row]) -> bool:
    """Whether the first column is mostly words, or has a word that starts a header of numbers."""
    n_words = sum(_is_word(cells[0]) for _, cells in rows)
    if 2 * n_words > len(rows):
        return True
    _, top_cells = rows[0]
    return _is_word(top_cells[0]) and all(cell.isdigit() for cell in top_cells[1:])


def parse_numbers(rows: Sequence[Row]) -> tuple[Array, tuple[str, ...]]:
    """Parse rows of one width into (n_rows, width). Also returns notes of what was assumed."""
    cells = np.array([cells for _, cells in rows], dtype=object)
    return parse_cells(cells, lines=np.array([line for line, _ in rows]))
