"""Read tables of regions: coordinates, or the labels of an image."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...utils.checks import Array
from ...utils.notices import notify
from ...utils.storage import reading
from ..files import read_text, suffix
from ..series.layout import is_count
from ..table_finding import filled_forward, find_table, unused_notes
from ..tables import WORKBOOKS, Sheet, as_cell, frame_as_text, read_sheets, to_frame
from .columns import Columns
from .headerless import read_without_header
from .headings import as_codes, has_axes, is_header, region_columns
from .lookup import read_lookup_table, read_nodes, read_xml
from .matlab_labels import read_matlab_labels
from .paired_rows import paired_headings, read_paired_rows


def as_columns(table: Any, encoding: str | None = None, *, is_nilearns: bool = False) -> Columns:
    """Read the columns of a file or a DataFrame, or take a sequence as names. None has none.

    Columns that were not used are named, unless the table `is_nilearns` and not the user's own.
    """
    if table is None:
        return {}
    if isinstance(table, str | PathLike):
        source = Path(table).name
        with reading(Path(table)):
            columns, notes = _read_file(Path(table), encoding)
    elif isinstance(table, pd.DataFrame):
        source = "The atlas table"
        columns, notes = _read_frame(frame_as_text(table), remarks=[])
    else:
        return {"names": as_strings(table)}
    if not is_nilearns:
        for note in notes:
            notify(f"{source} {note}")
    return columns


def as_strings(values: Iterable[object]) -> list[str]:
    return [as_cell(value.decode() if isinstance(value, bytes) else value) for value in values]


def as_coordinates(coords: ArrayLike | pd.DataFrame) -> Array:
    """An array with a row for each region. Of a table with x, y and z, only those are taken."""
    if isinstance(coords, pd.DataFrame) and {"x", "y", "z"} <= set(coords.columns):
        coords = coords[["x", "y", "z"]]
    values = np.atleast_2d(np.asarray(coords, dtype=float))
    if values.shape[1:] != (3,):
        advice = " Transpose them." if len(values) == 3 else ""
        raise ValueError(
            "The coords must have a row of x, y and z for each region, but their shape is "
            f"{values.shape}.{advice}"
        )
    return values


def _read_file(path: Path, encoding: str | None) -> tuple[Columns, list[str]]:
    """Read a viewer's file of labels, or a table. Returns its columns, and notes on them."""
    if suffix(path) == ".mat":
        return read_matlab_labels(path), []
    if suffix(path) not in WORKBOOKS:
        text = read_text(path, encoding)
        if text.lstrip().startswith("<"):
            return read_xml(text), []
        if suffix(path) == ".node":
            return read_nodes(text), []
        columns = read_lookup_table(text)
        if columns:
            return columns, []
    return _read_table(read_sheets(path, encoding))


def _read_table(sheets: list[Sheet]) -> tuple[Columns, list[str]]:
    """Read the sheet with coordinates, or else one with another known heading, or the first."""
    for could_be_header in (has_axes, _is_any_header):
        table = find_table(sheets, could_be_header, allows_lone_cells=True)
        if table is not None:
            return _read_frame(to_frame(table.header, table.rows), table.remarks)
    return read_without_header(sheets[0].rows)


def _is_any_header(cells: list[str]) -> bool:
    return is_header(cells) or bool(paired_headings(cells))


def _read_frame(frame: pd.DataFrame, remarks: list[str]) -> tuple[Columns, list[str]]:
    pairs = paired_headings(list(frame.columns))
    columns, used = read_paired_rows(frame, pairs) if pairs else region_columns(frame)
    repeats = [f"a second {heading}" for heading in frame.columns[frame.columns.duplicated()]]
    notes = list(unused_notes([*frame.columns, *repeats], used, remarks))
    if "codes" not in columns:
        notes += _notes_of_other_order(frame)
    if _names_each_network_once(columns.get("networks", [])):
        columns["networks"] = filled_forward(columns["networks"])
        notes.append("names each network once, so it was taken to hold for the empty rows below.")
    return columns, notes


def _notes_of_other_order(frame: pd.DataFrame) -> list[str]:
    """Name any column that numbers the regions in another order than that of the rows."""
    notes = []
    for position, (_, cells) in enumerate(frame.items(), 1):
        numbers = as_codes(cells)
        in_order = sorted(numbers)
        if len(numbers) > 3 and numbers != in_order and is_count(tuple(map(str, in_order))):
            notes.append(
                f"numbers its regions in column {position}, in another order than its rows. The "
                "rows' order was taken. If the series follow those numbers, head that column index."
            )
    return notes


def _names_each_network_once(networks: list[str]) -> bool:
    """Whether the networks stand only in the first row of their blocks, as merged cells do."""
    named = list(filter(None, networks))
    are_distinct = len(set(named)) == len(named)
    return 1 < len(named) < len(networks) and are_distinct and bool(networks[0])
