"""Load an atlas from its name, a table, an image or one of nilearn's objects."""

import json
import re
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...atlas import Atlas, anatomical_label
from ...utils.checks import listing
from ...utils.names import several
from ...utils.storage import reading
from ..files import stem, suffix
from ..tables import as_cell, frame_as_text
from .columns import Columns, count_rows, take_rows
from .images import atlas_from_image, load_image
from .regions import (
    atlas_from_columns,
    atlas_from_table,
    read_region_table,
    region_columns,
    without_background,
)

_PACKAGE = Path(__file__).parents[2]
# The wheel carries the tables inside the package; a checkout keeps them beside it.
TABLES = _PACKAGE / "atlases" if (_PACKAGE / "atlases").is_dir() else _PACKAGE.parent / "atlases"


def load_atlas(
    atlas: Any, labels: Any = None, *, encoding: str | None = None, volume: int | None = None
) -> Atlas:
    """Load an atlas.

    Parameters
    ----------
    atlas : str, path, DataFrame, image, nilearn atlas or Atlas
        A built-in name ("aal", "cc200", "cc400", "dosenbach160", "ez", "glasser360", "gordon333",
        "ho", "power264", "schaefer100", "schaefer200", "schaefer400", "seitzman300", "tt", and
        "schaefer100_17" and so on for the 17-network order); a table with columns x, y, z and
        optionally name, label, network and index; a colour table, FSL's XML or a `.node` file; a
        3-D label image; 4-D probabilistic maps; or what a nilearn fetcher returns.
    labels : path, DataFrame or sequence of str, optional
        The label table or the region names of an image, with or without the background; or the
        names of a table of coordinates, in the order of its rows.
    encoding : str, optional
        The code page of a table that is not Unicode.
    volume : int, optional
        Which parcellation of a stack of them, counted from 0.

    Returns
    -------
    Atlas

    Examples
    --------
    >>> atlas = load_atlas("schaefer100")
    >>> atlas.coords.shape
    (100, 3)
    """
    if isinstance(atlas, str) and (name := _catalogue_name(atlas)) in _catalogue():
        atlas = _built_in(name)
    is_file = isinstance(atlas, str | PathLike)
    if is_file and not Path(atlas).is_file():
        raise ValueError(
            f"Atlas {str(atlas)!r} is neither a file nor a built-in name "
            f"({listing(_catalogue(), 30)})."
        )
    if hasattr(atlas, "dataobj") or (is_file and suffix(Path(atlas)) in (".nii", ".mgz", ".img")):
        name = stem(Path(atlas)) if is_file else "custom"
        return atlas_from_image(atlas, _label_columns(labels, encoding), name, volume)
    if volume is None and (is_file or isinstance(atlas, pd.DataFrame)):
        columns = _label_columns(atlas, encoding)
        if labels is not None:
            columns = _with_labels(columns, _label_columns(labels, encoding))
        with reading(Path(atlas)) if is_file else nullcontext():
            return atlas_from_table(columns, stem(Path(atlas)) if is_file else "custom")
    if labels is not None or (volume is not None and not isinstance(atlas, Mapping)):
        raise ValueError(
            "Labels go with an atlas image or a table of coordinates, and a volume with an image. "
            "Leave them out, or give such a file."
        )
    if isinstance(atlas, Atlas):
        return atlas
    if isinstance(atlas, Mapping):
        return _from_nilearn(atlas, volume)
    raise ValueError(
        f"An atlas cannot be made from a {type(atlas).__name__}. Give a name, a file, a DataFrame "
        "or a nilearn atlas; pass bare coordinates as coords=."
    )


def _with_labels(table: Columns, labels: Columns) -> Columns:
    """A table of regions, and a second that names its rows."""
    labels = without_background(labels)
    ours, theirs = count_rows(table), count_rows(labels)
    if ours != theirs:
        raise ValueError(
            f"The atlas has {ours} regions but there are {theirs} labels. Give one label per row."
        )
    if "codes" in table and "codes" in labels:
        if sorted(table["codes"]) != sorted(labels["codes"]):
            raise ValueError("The atlas and its labels number their regions differently.")
        labels = take_rows(labels, map(labels["codes"].index, table["codes"]))
    return table | labels


def atlas_from_arguments(
    atlas: Any, coords: ArrayLike | None, labels: Sequence[str] | None
) -> Atlas | None:
    """An estimator's atlas: `coords` and `labels` stand alone or replace the atlas's."""
    given: Columns = {}
    if coords is not None:
        given["coords"] = _coordinates(coords)
    if labels is not None:
        given["labels"] = _strings(labels)
    if atlas is not None:
        return replace(load_atlas(atlas), **given) if given else load_atlas(atlas)
    if not given:
        return None
    n_regions = count_rows(given)
    distinct = len(set(given.get("labels", ()))) == n_regions
    names = given["labels"] if distinct else [str(i) for i in range(n_regions)]
    if distinct and len(set(coarse := [anatomical_label(name) for name in names])) > 1:
        given["labels"] = coarse  # as for nilearn's Dosenbach labels, which end in a number
    return Atlas(name=" and ".join(given), **(given | {"names": names}))


def _catalogue_name(text: str) -> str:
    """Schaefer's orders may be written schaefer100-17, schaefer100_7networks and so on."""
    name = re.sub(r"[-_x](1?7)(networks?)?$", r"_\1", text.strip().lower())
    return name.removesuffix("_7")


@cache
def _catalogue() -> dict[str, dict[str, Any]]:
    return json.loads((TABLES / "atlases.json").read_text(encoding="utf-8"))


@cache
def _built_in(name: str) -> Atlas:
    facts = {key: value for key, value in _catalogue()[name].items() if key != "terms"}
    atlas = replace(atlas_from_columns(read_region_table(TABLES / f"{name}.tsv"), name), **facts)
    if atlas.coords is not None:
        atlas.coords.flags.writeable = False  # every caller gets this same array
    return atlas


def _strings(values: Any) -> list[str]:
    return [as_cell(v.decode() if isinstance(v, bytes) else v) for v in values]


def _coordinates(coords: Any) -> Any:
    if isinstance(coords, pd.DataFrame) and {"x", "y", "z"} <= set(coords.columns):
        coords = coords[["x", "y", "z"]]
    return np.atleast_2d(np.asarray(coords, dtype=float))


def _label_columns(labels: Any, encoding: str | None = None) -> Columns:
    if labels is None:
        return {}
    if isinstance(labels, str | PathLike):
        with reading(Path(labels)):
            return read_region_table(Path(labels), encoding)
    if isinstance(labels, pd.DataFrame):
        return region_columns(frame_as_text(labels))
    return {"names": _strings(labels)}


def _from_nilearn(bunch: Mapping[str, Any], volume: int | None) -> Atlas:
    if "rois" in bunch:
        columns = Columns(coords=_coordinates(pd.DataFrame(bunch["rois"])))
        keys = {"names": "labels", "labels": "regions", "networks": "networks"}
        columns |= cast(Columns, {a: _strings(bunch[b]) for a, b in keys.items() if b in bunch})
        if "radius" in bunch:
            columns["radii"] = [float(radius) for radius in bunch["radius"]]
        return atlas_from_columns(columns, "nilearn")
    if "map_left" in bunch:
        names = _strings(bunch["labels"])
        regions = [
            (side.title(), names[code])
            for side in ("left", "right")
            for code in np.unique(bunch[f"map_{side}"])
            if code > 0
        ]
        return Atlas(
            [" ".join(region) for region in regions], labels=[x for _, x in regions], name="nilearn"
        )
    if bunch.get("maps") is None:
        raise ValueError(
            f"This atlas has neither 'maps' nor 'rois', only {listing(bunch)}. Pass one of "
            "its images."
        )
    lut = bunch.get("lut")
    columns = _label_columns(bunch.get("labels") if lut is None else lut)
    if lut is None and "indices" in bunch:
        columns["codes"] = [int(code) for code in bunch["indices"]]
    if "region_coords" in bunch:
        columns["coords"] = _coordinates(bunch["region_coords"])
    image = load_image(bunch["maps"])
    if "networks" in bunch:
        columns["networks"] = _networks(bunch, image.shape[-1])
    return atlas_from_image(image, columns, "nilearn", volume)


def _networks(bunch: Mapping[str, Any], n_maps: int) -> list[str]:
    """Allen's atlas lists them in groups, for 28 of its components, which it numbers from 1."""
    names = _strings(name for group in bunch["networks"] for name in several(group))
    if len(names) == n_maps or "rsn_indices" not in bunch:
        return names
    known = {number: name for name, numbers in bunch["rsn_indices"] for number in numbers}
    return [known.get(i + 1, "") for i in range(n_maps)]
