"""Tell a published table of edges from a matrix of effects, and make an earlier study of it."""

from contextlib import nullcontext
from dataclasses import dataclass, replace
from itertools import takewhile
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from ...io.files import suffix
from ...io.numbers import to_number
from ...io.series.formats import read_grid
from ...io.series.grid import Grid
from ...io.table_finding import find_table, row_texts, split_footnotes, unused_notes
from ...io.tables import WORKBOOKS, Row, Sheet, count_filled, frame_as_text, read_sheets, to_frame
from ...knowledge import Earlier, EarlierSource, PublishedFile, TermVariable
from ...numerics.edges import count_edges
from ...settings import VALUES
from ...utils.checks import Array, listing
from ...utils.notices import notify
from ...utils.storage import SeveralArraysError, reading
from .directions import agreed, check_whose_words, compared_groups, may_state_direction
from .edge_tables import read_edge_table
from .effects import STATISTICS, as_t, checked_statistic, findings
from .headings import is_header
from .listed import Listed, pass_on
from .square_maps import (
    NEITHER,
    grid_of_frame,
    grid_of_sheet,
    read_square_map,
    sheet_of_numbers,
    without_stars,
)

Published: TypeAlias = Path | pd.DataFrame | Array
_ARRAY_SUFFIXES = (".npy", ".npz", ".mat")
_SAVE_ONE_ARRAY = (
    "Save the map by itself. Of CPM's two masks, save the positive minus the negative."
)
_N_CORNER_ROWS = 3
_N_STRONGEST = 5  # enough to hold against a paper's own table


@dataclass(frozen=True)
class Declared:
    """What the user says of a published file."""

    statistic: str | None  # one of `STATISTICS`
    sizes: list[int]  # none, the number of subjects, or the two groups' sizes
    contrast: str | None  # as in "patient vs control"

    def __post_init__(self) -> None:
        if self.statistic not in (None, *STATISTICS):
            raise ValueError(
                f"`load_earlier(statistic=...)` takes one of {listing(STATISTICS)}; got "
                f"{self.statistic!r}."
            )
        if self.contrast is not None and not compared_groups(self.contrast):
            raise ValueError(
                "`load_earlier(contrast=...)` takes two groups, as in 'patient vs control'; got "
                f"{self.contrast!r}."
            )


def read_published(source: Published, declared: Declared, encoding: str | None) -> Earlier:
    """Read a file, a DataFrame or an array that another program may have written."""
    content, remarks = _content(source, encoding)
    name = source.name if isinstance(source, Path) else "earlier table"
    naming_the_file = reading(source) if isinstance(source, Path) else nullcontext()
    with naming_the_file:
        if isinstance(content, Grid):
            listed = read_square_map(content, declared.statistic)
            pass_on(content.notes)
        else:
            listed = read_edge_table(content, declared.statistic)
        statistic = checked_statistic(listed.values, listed.statistic)
        groups = agreed(listed.groups, compared_groups(declared.contrast or ""))
        check_whose_words(listed.direction_column, groups)
        _check_remarks([text for text in remarks if text not in listed.regions], groups)
        listed = replace(listed, statistic=statistic, groups=groups)
        return _as_earlier(listed, declared.sizes, name)


def _check_remarks(remarks: list[str], groups: list[str]) -> None:
    """Name the titles and footnotes that were not used, and refuse to guess a direction from one.

    They may give it in too many ways to be read safely.
    """
    directions = list(filter(may_state_direction, remarks))
    if directions and not groups:
        raise ValueError(
            f"says {directions[0]!r} outside its columns. Say in which group its positive values "
            "are higher, with `load_earlier(contrast=...)`. If it has no groups, remove that text."
        )
    pass_on(unused_notes([], [], remarks))


def _content(source: Published, encoding: str | None) -> tuple[pd.DataFrame | Grid, list[str]]:
    """Return a table of edges as text, or else a matrix; and any titles and footnotes."""
    if isinstance(source, np.ndarray):
        return Grid(source.astype(float)), []
    if isinstance(source, pd.DataFrame):
        return _content_of_frame(source), []
    if suffix(source) in _ARRAY_SUFFIXES:
        return _read_matrix(source, encoding), []
    with reading(source):
        sheets = read_sheets(source, encoding)
        table = find_table(sheets, is_header)
        if table is not None:
            remarks = table.remarks + list(filter(may_state_direction, [table.sheet]))
            return to_frame(table.header, table.rows), remarks
        sheet = sheet_of_numbers(sheets)
        bare_sheet = without_stars(sheet)
        if suffix(source) in WORKBOOKS or bare_sheet != sheet:
            return grid_of_sheet(bare_sheet), _remarks_around_matrix(sheet)
    return _read_matrix(source, encoding), _remarks_around_matrix(sheet)


def _content_of_frame(frame: pd.DataFrame) -> pd.DataFrame | Grid:
    headings = [str(name) for name in (*frame.index.names, *frame.columns)]
    if not is_header(headings):
        return grid_of_frame(frame)
    if frame.index.nlevels > 1:  # the two regions may be its index
        frame = frame.reset_index()
    return frame_as_text(frame)


def _read_matrix(path: Path, encoding: str | None) -> Grid:
    """Read a file that is no table of edges. If it is no matrix either, the error says both."""
    try:
        return read_grid(path, encoding, VALUES)
    except ValueError as error:
        if isinstance(error.__cause__, SeveralArraysError):
            # `load_earlier` has no `variable`, so the usual advice would not work.
            reason = f"{error.__cause__.problem} {_SAVE_ONE_ARRAY}"
        else:
            reason = str(error).removeprefix(f"{path}: ")
        raise ValueError(f"{path}: {NEITHER} As a matrix: {reason}") from error


def _remarks_around_matrix(sheet: Sheet) -> list[str]:
    """Find a matrix's titles, and text such as "a > b" in its corner, footnotes or sheet's name.

    The reader of the matrix names the other footnotes.
    """
    rows, footnotes = split_footnotes(sheet.rows, allows_lone_cells=True)
    top_rows = rows[:_N_CORNER_ROWS]
    titles = row_texts(takewhile(_is_title, rows))
    corner = [cell for _, cells in top_rows for cell in cells[:2]]
    directions = filter(may_state_direction, [*corner, *footnotes, sheet.name])
    return list(dict.fromkeys([*titles, *directions]))


def _is_title(row: Row) -> bool:
    _, cells = row
    return count_filled(cells) == 1 and to_number("".join(cells)) is None


def _as_earlier(listed: Listed, sizes: list[int], name: str) -> Earlier:
    """Spread the listed values over all edges of their regions, as t where that is known."""
    t = as_t(listed.values, listed.statistic, sizes)
    values = listed.values if t is None else t
    n_edges = count_edges(len(listed.regions))
    statistics = {}
    passed = {}
    for connection, rows in _rows_by_connection(listed).items():
        edges = listed.edges[rows]
        statistics[connection] = np.full((1, n_edges), np.nan)
        statistics[connection][0, edges] = values[rows]
        passed[connection] = np.zeros(n_edges, dtype=bool)
        passed[connection][edges] = findings(listed, t, rows)
    variables: list[TermVariable] = []
    if listed.groups:
        variables.append({"name": "group", "levels": listed.groups})
    source: EarlierSource = {
        "name": name,
        "n_scans": sum(sizes) if sizes else None,
        "coords": None,
        "file": _describe_file(listed, has_t=t is not None),
    }
    return Earlier(
        regions=listed.regions,
        variables=variables,
        statistics=statistics,
        findings=passed,
        model=None,
        scans={},
        source=source,
    )


def _describe_file(listed: Listed, has_t: bool) -> PublishedFile:
    # An edge may be listed more than once, and is shown only once.
    _, first_rows = np.unique(listed.edges, return_index=True)
    strongest = first_rows[strongest_positions(listed.values[first_rows])]
    return {
        "column": listed.column,
        "p_column": listed.p_column,
        "statistic": listed.statistic,
        "has_t": has_t,
        "is_whole": listed.is_whole,
        "strongest_edges": listed.edges[strongest],
        "strongest_values": listed.values[strongest],
    }


def strongest_positions(values: Array) -> Array:
    """Find the few values that are largest in size, to be shown by name. Zero and NaN never are."""
    sizes = np.abs(np.nan_to_num(values))
    n_shown = min(_N_STRONGEST, np.count_nonzero(sizes))
    return np.argsort(-sizes, kind="stable")[:n_shown]


def _rows_by_connection(listed: Listed) -> dict[str, Array]:
    """Return a mask of the listed rows for each kind of connection."""
    if listed.connections is not None:
        return {str(kind): listed.connections == kind for kind in np.unique(listed.connections)}
    notify(
        "The earlier study does not say whether its connections are direct or total, so its values "
        "are used for both. A table can say so in a column connection."
    )
    return dict.fromkeys(("direct", "total"), np.ones(len(listed.edges), dtype=bool))
