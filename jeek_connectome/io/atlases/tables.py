"""Read tables of regions: coordinates, or the labels of an image."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...atlas import Atlas, anatomical_label
from ...utils.checks import listing
from ...utils.names import region_key
from ..tables import (
    column_key,
    find_header,
    first_full_row,
    read_sheets,
    to_frame,
    to_number,
    unify_spelling,
)

# For each field, the headings that mean it, best first.
_HEADINGS = {
    "codes": ["index", "code", "id", "roi_number", "roi_id", "number", "roi_label", "roi", "label"],
    "names": ["name", "names", "roi_name", "region_name", "difumo_names", "region", "roi", "label"],
    "labels": ["label", "labels", "anatomical_label", "anatomy", "lobe"],
    "networks": ["network", "networks", "network_label", "yeo_networks7"],
}
_BACKGROUND = {"background", "unknown", "none", "???"}


def _axes(keys: list[str]) -> list[int] | None:
    """Where x, y and z stand among the headings."""
    bare = [re.sub(r"mni|mm|coord(inate)?s?|[\W_]", "", key) for key in keys]
    for axes in ("xyz", "ras"):
        if all(bare.count(axis) == 1 for axis in axes):
            return [bare.index(axis) for axis in axes]
    return None


def _is_header(keys: list[str]) -> bool:
    known = any(key in headings for key in keys for headings in _HEADINGS.values())
    return _axes(keys) is not None or (known and all(to_number(key) is None for key in keys))


def read_region_table(path: Path, encoding: str | None = None) -> dict[str, Any]:
    """The table's fields, named as the arguments of `Atlas`."""
    sheets = read_sheets(path, encoding)
    for rows in sheets:
        if (start := find_header(rows, _is_header)) is not None:
            return region_columns(to_frame(rows[start][1], rows[start + 1 :]))
    rows = [row for row in sheets[0] if not row[1][0].startswith("#")]
    if not any(to_number(cell) is not None for _, cells in rows for cell in cells[:2]):
        names = [" ".join(filter(None, cells)) for _, cells in rows]
        return {"names": names[1:] if column_key(names[0]) in _HEADINGS["names"] else names}
    rows = rows[first_full_row(rows) :]
    while all(to_number(cell) is None for cell in rows[0][1]):
        rows = rows[1:]
    shape = "".join("t" if to_number(cell) is None else "n" for cell in rows[0][1] if cell)
    layouts = {"nnn": "x y z", "tnnn": "name x y z", "nnnt": "x y z name", "nt": "index name"}
    if re.fullmatch("nt+n?", shape):  # a name may hold the separator, or precede a second number
        rows = [
            (line, [cells[0], " ".join(filter(None, cells[1 : -1 if shape[-1] == "n" else None]))])
            for line, cells in rows
        ]
        if shape[-1] == "t":
            shape = "nt"
    if shape not in layouts:
        raise ValueError(
            f"has no header, and the columns of line {rows[0][0]} could mean several things. "
            "Add a header with x, y, z, and any of name, label, network and index."
        )
    return region_columns(to_frame(layouts[shape].split(), rows))


def region_columns(frame: pd.DataFrame) -> dict[str, Any]:
    keys = [column_key(name) for name in frame.columns]
    columns: dict[str, Any] = {}
    if axes := _axes(keys):
        columns["coords"] = np.column_stack([_numbers(frame.iloc[:, i]) for i in axes])
    taken = set()
    for field, headings in _HEADINGS.items():
        for heading in (h for h in headings if h in keys and h not in taken):
            cells = frame.iloc[:, keys.index(heading)]
            numeric = all(re.fullmatch(r"\d+", region_key(cell)) for cell in cells)
            if field == "codes" and heading in ("index", "code") and not numeric:
                _numbers(cells)
            if field in ("codes", "names") and numeric != (field == "codes"):
                continue
            if field == "codes":
                columns[field] = [int(region_key(cell)) for cell in cells]
            else:
                columns[field] = list(cells if field == "names" else unify_spelling(cells))
            if field != "names":  # a label that names the regions may also group them
                taken.add(heading)
            break
    if columns.get("labels") is not None and len(set(columns["labels"])) == len(frame):
        columns.setdefault("names", columns.pop("labels"))
    if not {"coords", "names", "labels"} & columns.keys():
        raise ValueError(
            f"The atlas table has no x, y, z and no name column, only {listing(frame.columns)}."
        )
    return columns


def _numbers(cells: pd.Series) -> list[Any]:
    numbers = [to_number(cell) for cell in cells]
    if None in numbers:
        line = cells.index[numbers.index(None)]
        raise ValueError(f"line {line} has {cells[line]!r} in column {cells.name!r}, not a number.")
    return numbers


def without_background(columns: dict[str, Any]) -> dict[str, Any]:
    names = columns.get("names")
    if names is None or region_key(names[0]) not in _BACKGROUND or columns.get("codes", [0])[0]:
        return columns
    return {k: v[1:] if len(v) == len(names) else v for k, v in columns.items()}


def atlas_from_columns(columns: dict[str, Any], name: str, **extra: Any) -> Atlas:
    """Fill in names and anatomical labels where the table gives none."""
    columns = dict(without_background(columns))
    n_regions = len(next(iter(columns.values())))
    if not any(columns.get("names", ())):
        numbers = columns.get("codes", range(1, n_regions + 1))
        labels = columns.get("labels", [""] * n_regions)
        columns["names"] = [f"{a or 'Region'} {n}" for a, n in zip(labels, numbers, strict=True)]
    elif "labels" not in columns:
        labels = [anatomical_label(region) for region in columns["names"]]
        if 1 < len(set(labels)) < n_regions:
            columns["labels"] = labels
    if "networks" in columns:
        columns["networks"] = ["" if n == "unassigned" else n for n in columns["networks"]]
    return Atlas(name=name, **columns, **extra)
