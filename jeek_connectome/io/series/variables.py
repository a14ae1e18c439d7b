"""Among the variables of a .mat or .npz file, find the data and their labels."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...utils.checks import Array, listing
from ...utils.names import region_key
from .text import Grid

_SERIES = ("roisignals", "timeseries", "time_series", "series", "ts", "data")
_MATRICES = ("z", "roicorrelation", "matrices", "matrix", "mat", "connectivity", "fc", "data")
_IDS = re.compile(r"(subject|subj|sub|participant)(s|_?ids?|_?names)?|ids?", re.I)
_REGIONS = re.compile(r"(roi|region|node|parcel)(s|_?names|_?labels)|names|labels", re.I)


def pick_array(names: list[str], matrices: bool) -> str:
    """The only array of a file, or the one with a usual name."""
    wanted = _MATRICES if matrices else _SERIES
    usual = [name for key in wanted for name in names if name.lower() == key]
    if len(names) != 1 and not usual:
        raise ValueError(
            f"holds {len(names)} arrays ({listing(names)}). Keep one, or name it "
            f"{'matrices' if matrices else 'timeseries'!r}."
        )
    return (usual or names)[0]


def is_label_name(name: str) -> bool:
    return bool(_IDS.fullmatch(name) or _REGIONS.fullmatch(name))


def with_labels(values: Array, variables: Mapping[str, Any]) -> Grid:
    """With the ids of a stack's subjects, or the names of the regions, if the file has them."""
    grid = Grid(values)
    for name, variable in variables.items():
        cells = np.ravel(np.asarray(variable, dtype=object)).tolist() if is_label_name(name) else []
        words = [cell.decode() if isinstance(cell, bytes) else cell for cell in cells]
        if len(words) not in values.shape or len(set(map(str, words))) < max(len(words), 2):
            continue
        if _IDS.fullmatch(name):
            ids = [word.strip() if isinstance(word, str) else region_key(word) for word in words]
            grid = grid._replace(rows=ids, corner="subject")
        elif all(isinstance(word, str) for word in words):
            is_rows = values.ndim == 2 and len(words) != values.shape[1]
            names = [word.strip() for word in words]
            grid = grid._replace(rows=names) if is_rows else grid._replace(columns=names)
    return grid
