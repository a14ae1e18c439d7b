"""Tell what each column of a table of regions means, by its heading."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ...atlas import is_background
from ...utils.checks import Array, listing
from ..numbers import to_number
from ..tables import column_key, unify_spelling
from .columns import Columns

# For each field, the headings that mean it, best first, without their spaces and underscores.
_CODE_HEADINGS = (
    "index",
    "code",
    "id",
    "roiindex",
    "regionindex",
    "parcelindex",
    "roinumber",
    "roiid",
    "regionid",
    "parcelid",
    "labelid",
    "nodeid",
    "nodeno",
    "nodenumber",
    "number",
    "no",
    "nr",
    "roilabel",
    "roi",
    "parcel",
    "node",
    "label",
)
NAME_HEADINGS = (
    "name",
    "names",
    "roiname",
    "regionname",
    "parcelname",
    "labelname",
    "nodename",
    "difumonames",
    "region",
    "roi",
    "parcel",
    "node",
    "label",
)
_LABEL_HEADINGS = ("label", "labels", "anatomicallabel", "anatomy", "lobe")
_NETWORK_HEADINGS = (
    "network",
    "networks",
    "networklabel",
    "networkname",
    "yeonetworks7",
    "communityyeo",
    "community",
)
_KNOWN_HEADINGS = {*_CODE_HEADINGS, *NAME_HEADINGS, *_LABEL_HEADINGS, *_NETWORK_HEADINGS}
# What may surround the letter of an axis, as in "MNI_x (mm)".
_AROUND_AXIS = re.compile(r"mni|mm|coord(inate)?s?|cog|cent(roid|er|re)|[\W_]")
_CENTROID = re.compile(r"(mni)?(centroid|xyz)(mni)?")  # one column, with cells such as "1, -2, 3"
_COLOURS = ("color", "colour", "rgb", "opacity")  # understood, and of no use here


def heading_key(heading: str) -> str:
    return re.sub(r"[\W_]", "", column_key(heading))


def _axis_positions(keys: list[str]) -> list[int] | None:
    """Where x, y and z, or R, A and S, stand among the headings."""
    letters = [_AROUND_AXIS.sub("", key) for key in keys]
    for axes in ("xyz", "ras"):
        if all(letters.count(axis) == 1 for axis in axes):
            return [letters.index(axis) for axis in axes]
        # A statistic may be headed z too, so then the three that stand in a row count.
        starts = [i for i in range(len(letters)) if letters[i : i + 3] == list(axes)]
        if len(starts) == 1 and all(letters.count(axis) == 1 for axis in axes[:2]):
            return [starts[0], starts[0] + 1, starts[0] + 2]
    return None


def has_axes(cells: list[str]) -> bool:
    return _axis_positions([heading_key(cell) for cell in cells]) is not None


def has_number(cells: list[str]) -> bool:
    return any(to_number(cell) is not None for cell in cells)


def is_header(cells: list[str]) -> bool:
    has_known_heading = any(heading_key(cell) in _KNOWN_HEADINGS for cell in cells)
    return has_axes(cells) or (has_known_heading and not has_number(cells))


def tell_regions_apart(headings: list[str]) -> bool:
    """Whether any of these columns holds what is one region's alone: its code, name or place."""
    keys = [heading_key(heading) for heading in headings]
    is_own = [key in (*_CODE_HEADINGS, *NAME_HEADINGS) or _CENTROID.fullmatch(key) for key in keys]
    return any(is_own) or has_axes(headings)


def region_columns(frame: pd.DataFrame) -> tuple[Columns, list[str]]:
    """Read a table of text. Returns its columns, and the headings that were understood."""
    if frame.empty:
        raise ValueError("The atlas table has no rows below its header.")
    keys = [heading_key(heading) for heading in frame.columns]
    is_placeless_background = "" in set(frame.iloc[0]) and any(map(is_background, frame.iloc[0]))
    if is_placeless_background and has_axes(keys) and len(frame) > 1:
        frame = frame.iloc[1:]
    cells_under = {key: frame.iloc[:, keys.index(key)] for key in keys}
    columns: Columns = {}
    used = [key for key in keys if key in _COLOURS]

    coords, coordinate_keys = _coordinates(frame, keys)
    if coords is not None:
        columns["coords"] = coords
        used += coordinate_keys
    radius_heading = _first_present(("radius", "radiusmm"), cells_under)
    if radius_heading:
        columns["radii"] = _numbers(cells_under[radius_heading])
        used.append(radius_heading)
    code_heading = _find_code_heading(cells_under)
    if code_heading:
        # "label" may head codes, names or labels. Codes can be nothing else, so they are taken out.
        columns["codes"] = as_codes(cells_under.pop(code_heading))
        used.append(code_heading)
    name_heading = _find_name_heading(cells_under)
    if name_heading:
        columns["names"] = list(cells_under[name_heading])
        used.append(name_heading)
    label_heading = _first_present(_LABEL_HEADINGS, cells_under)
    if label_heading:
        labels = list(unify_spelling(cells_under[label_heading]))
        if len(set(labels)) == len(frame):  # they group nothing, but can name the regions
            columns.setdefault("names", labels)
        else:
            columns["labels"] = labels
        used.append(label_heading)
    network_heading = _first_present(_NETWORK_HEADINGS, cells_under)
    if network_heading:
        networks = list(unify_spelling(cells_under[network_heading]))
        if "atlasname" in cells_under:  # XCP-D's subcortical regions have no network
            pairs = zip(networks, cells_under["atlasname"], strict=True)
            networks = [network or part for network, part in pairs]
        columns["networks"] = networks
        used += [network_heading, "atlasname"]

    if not {"coords", "names", "labels", "networks"} & columns.keys():
        raise ValueError(
            "The atlas table has no x, y, z, and no column of names, labels or networks. Its "
            f"columns are {listing(frame.columns)}."
        )
    return columns, [frame.columns[keys.index(key)] for key in used if key in keys]


def _first_present(headings: Iterable[str], cells_under: dict[str, pd.Series]) -> str | None:
    return next((heading for heading in headings if heading in cells_under), None)


def _coordinates(frame: pd.DataFrame, keys: list[str]) -> tuple[Array | None, list[str]]:
    """Read coordinates from three columns or from one of centroids, and say from which."""
    positions = _axis_positions(keys)
    if positions:
        axes = [_numbers(frame.iloc[:, i]) for i in positions]
        return np.column_stack(axes), [keys[i] for i in positions]
    for i, key in enumerate(keys):
        if _CENTROID.fullmatch(key):
            cells = frame.iloc[:, i]
            parts = cells.str.strip("()[] ").str.split(r"[\s;,]+", expand=True).fillna("")
            axes = [_numbers(parts[axis].rename(cells.name)) for axis in parts]
            return np.column_stack(axes), [key]
    return None, []


def _find_name_heading(cells_under: dict[str, pd.Series]) -> str | None:
    """Prefer words. nilearn's maskers put the codes under "name" if they were given no names."""
    for heading in NAME_HEADINGS:
        if heading in cells_under and not as_codes(cells_under[heading]):
            return heading
    has_other_names = _first_present(_LABEL_HEADINGS, cells_under) is not None
    return None if has_other_names else _first_present(("name", "names"), cells_under)


def _find_code_heading(cells_under: dict[str, pd.Series]) -> str | None:
    for heading in _CODE_HEADINGS:
        if heading not in cells_under:
            continue
        if as_codes(cells_under[heading]):
            return heading
        if heading in ("index", "code"):  # these can head nothing else
            _check_whole_numbers(cells_under[heading])
    return None


def as_codes(cells: Iterable[str]) -> list[int]:
    """Read whole numbers from 0 up, also as NumPy writes them (1.0e+00). Other cells give none."""
    codes = []
    for cell in cells:
        number = to_number(cell)
        if number is None or number < 0 or not number.is_integer():
            return []
        codes.append(int(number))
    return codes


def _check_whole_numbers(cells: pd.Series) -> None:
    for line, number in zip(cells.index, _numbers(cells), strict=True):
        if not number.is_integer():
            raise ValueError(
                f"line {line} has {cells[line]!r} in column {cells.name!r}, not a whole number. "
                "Write codes without separators."
            )


def _numbers(cells: pd.Series) -> list[float]:
    """Read a column's numbers, or name the first line that has none."""
    numbers = []
    for line, cell in cells.items():
        number = to_number(cell)
        if number is None:
            raise ValueError(f"line {line} has {cell!r} in column {cells.name!r}, not a number.")
        numbers.append(number)
    return numbers
