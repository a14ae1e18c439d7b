"""Read tables of regions: coordinates, or the labels of an image."""

import re
from pathlib import Path
from typing import Any, Literal, cast

import numpy as np
import pandas as pd

from ...atlas import Atlas, anatomical_label, networks_in_names
from ...utils.checks import listing
from ...utils.names import region_key
from ...utils.notices import notify
from ..files import read_text, suffix
from ..numbers import to_number
from ..tables import (
    WORKBOOKS,
    column_key,
    find_header,
    first_full_row,
    only_sheet,
    read_sheets,
    to_frame,
    unify_spelling,
)
from .agreement import warn_if_sides_disagree
from .columns import Columns, count_rows, take_rows
from .lookup import read_lookup_table, read_nodes, read_xml

# For each field, the headings that mean it, best first, without their spaces and underscores.
_HEADINGS: dict[Literal["codes", "names", "labels", "networks"], str] = {
    "codes": "index code id roinumber roiid regionid parcelid labelid number no roilabel roi "
    "parcel label",
    "names": "name names roiname regionname parcelname labelname difumonames region roi "
    "parcel label",
    "labels": "label labels anatomicallabel anatomy lobe",
    "networks": "network networks networklabel networkname yeonetworks7 communityyeo community",
}
_UNPLACED = ("unassigned", "none", "uncertain")
_BACKGROUND = {"background", "unknown", "none", "???", "clear label", "unclassified"}


def _axes(keys: list[str]) -> list[int] | None:
    """Where x, y and z stand among the headings."""
    bare = [re.sub(r"mni|mm|coord(inate)?s?|cog|cent(roid|er|re)|[\W_]", "", key) for key in keys]
    for axes in ("xyz", "ras"):
        if all(bare.count(axis) == 1 for axis in axes):
            return [bare.index(axis) for axis in axes]
    return None


def _has_axes(keys: list[str]) -> bool:
    return _axes(keys) is not None


def _bare(name: str) -> str:
    return re.sub(r"[\W_]", "", column_key(name))


def _is_header(keys: list[str]) -> bool:
    known = any(_bare(key) in headings.split() for key in keys for headings in _HEADINGS.values())
    return _has_axes(keys) or (known and all(to_number(key) is None for key in keys))


def read_region_table(path: Path, encoding: str | None = None) -> Columns:
    if suffix(path) not in WORKBOOKS:
        text = read_text(path, encoding)
        if text.lstrip().startswith("<"):
            return read_xml(text)
        if suffix(path) == ".node":
            return read_nodes(text)
        if columns := read_lookup_table(text):
            return columns
    sheets = read_sheets(path, encoding)
    if fitting := [sheet for sheet in sheets if find_header(sheet.rows, _is_header) is not None]:
        with_coords = [s for s in fitting if find_header(s.rows, _has_axes) is not None]
        rows = only_sheet(with_coords or fitting).rows
        start = int(find_header(rows, _is_header) or 0)
        return region_columns(to_frame(rows[start][1], rows[start + 1 :]))
    rows = [row for row in sheets[0].rows if not row[1][0].startswith("#")]
    if not any(to_number(cell) is not None for _, cells in rows for cell in cells[:2]):
        names = [" ".join(filter(None, cells)) for _, cells in rows]
        return {"names": names[1:] if _bare(names[0]) in _HEADINGS["names"].split() else names}
    rows = rows[first_full_row(rows) :]
    headings = []
    while all(to_number(cell) is None for cell in rows[0][1]):
        headings, rows = list(filter(None, rows[0][1])), rows[1:]
    while not any(cells[0] for _, cells in rows):  # a separator starts each line
        rows = [(line, cells[1:]) for line, cells in rows]
    shape = "".join("t" if to_number(cell) is None else "n" for cell in rows[0][1] if cell)
    layouts = {"nnn": "x y z", "tnnn": "name x y z", "nnnt": "x y z name", "nt": "index name"}
    if re.fullmatch("nt+n?", shape):  # a name may hold the separator, or precede a second number
        rows = [
            (line, [cells[0], " ".join(filter(None, cells[1 : -1 if shape[-1] == "n" else None]))])
            for line, cells in rows
        ]
        if shape[-1] == "t":
            shape = "nt"
    if shape not in layouts and len(headings) > 1:
        raise ValueError(
            f"has headings that are not recognized: {listing(headings, 20)}. Call the columns x, "
            "y, z, and any of name, label, network and index."
        )
    if shape not in layouts:
        raise ValueError(
            f"has no header, and the columns of line {rows[0][0]} could mean several things. "
            "Add a header with x, y, z, and any of name, label, network and index."
        )
    return region_columns(to_frame(layouts[shape].split(), rows))


def region_columns(frame: pd.DataFrame) -> Columns:
    keys = [_bare(name) for name in frame.columns]
    columns: Columns = {}
    if axes := _axes(keys):
        columns["coords"] = np.column_stack([_numbers(frame.iloc[:, i]) for i in axes])
    elif centres := [i for i, key in enumerate(keys) if re.fullmatch("(mni)?centroid(mni)?", key)]:
        cells = frame.iloc[:, centres[0]]
        parts = cells.str.strip("()[] ").str.split(r"[\s;,]+", expand=True).fillna("")
        columns["coords"] = np.column_stack([_numbers(parts[i].rename(cells.name)) for i in parts])
    if radius := {"radius", "radiusmm"} & set(keys):
        columns["radii"] = _numbers(frame.iloc[:, keys.index(radius.pop())])
    taken = set()
    for field, headings in _HEADINGS.items():
        for heading in (h for h in headings.split() if h in keys and h not in taken):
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
    if "networks" in columns and "atlasname" in keys:  # XCP-D's subcortical regions have no network
        pairs = zip(columns["networks"], frame.iloc[:, keys.index("atlasname")], strict=True)
        columns["networks"] = [network or part for network, part in pairs]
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


def without_background(columns: Columns) -> Columns:
    names = columns.get("names")
    if names is None or region_key(names[0]) not in _BACKGROUND or columns.get("codes", [0])[0]:
        return columns
    fields: dict[str, Any] = dict(columns)  # a fetcher may give no centre for the background
    return cast(Columns, {k: v[1:] if len(v) == len(names) else v for k, v in fields.items()})


def atlas_from_columns(columns: Columns, name: str, **extra: Any) -> Atlas:
    """Fill in names and anatomical labels where the table gives none."""
    columns = without_background(columns).copy()
    n_regions = count_rows(columns)
    names = columns.get("names", [])
    if any(names) and (unnamed := [i for i, region in enumerate(names, 1) if not region]):
        notify(
            f"Atlas {name!r} has no name for region {listing(unnamed)}, counted from 1. A cell "
            "such as NA is read as empty, so spell such a name out."
        )
    if not any(names):
        numbers = columns.get("codes", range(1, n_regions + 1))
        labels = columns.get("labels", [""] * n_regions)
        columns["names"] = [f"{a or 'Region'} {n}" for a, n in zip(labels, numbers, strict=True)]
    elif "labels" not in columns:
        labels = [anatomical_label(region) for region in columns["names"]]
        if 1 < len(set(labels)) < n_regions:
            columns["labels"] = labels
    if "networks" in columns:
        columns["networks"] = ["" if region_key(n) in _UNPLACED else n for n in columns["networks"]]
    elif networks := networks_in_names(columns["names"]):
        columns["networks"] = networks
    return Atlas(name=name, **columns, **extra)


def atlas_from_table(columns: Columns, name: str) -> Atlas:
    """A user's table, in the order of its index, as the columns of a series are."""
    last = (columns.get("names") or [""])[-1]
    if region_key(last) in ("total", "sum", "mean", "average"):
        raise ValueError(f"The last row of atlas {name!r} is {last!r}, and no region. Remove it.")
    if (codes := columns.get("codes")) and codes != sorted(codes):
        notify(
            f"The rows of atlas {name!r} are not in the order of its index. Columns without names "
            "are taken to follow the index; if they follow the rows, remove that column."
        )
        columns = take_rows(columns, np.argsort(codes))
    atlas = atlas_from_columns(columns, name)
    if atlas.coords is not None and atlas.coords.min() >= 0 and atlas.coords.min(axis=0).max() > 0:
        notify(
            f"No coordinate of atlas {name!r} is negative, so they look like voxels, not "
            "millimetres. Distances and pictures need millimetres in MNI space."
        )
    elif atlas.coords is not None:
        warn_if_sides_disagree(
            atlas.names, np.sign(atlas.coords[:, 0]), f"The names and x of atlas {name!r}"
        )
    return atlas
