"""Load an atlas from its name, a table, an image or one of nilearn's objects."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...atlas import Atlas, anatomical_label
from ...utils.checks import listing
from ..files import reading, stem, suffix
from ..tables import as_cell, frame_as_text
from .images import atlas_from_image
from .tables import atlas_from_columns, read_region_table, region_columns

_PACKAGE = Path(__file__).parents[2]
# The wheel carries the tables inside the package; a checkout keeps them beside it.
TABLES = _PACKAGE / "atlases" if (_PACKAGE / "atlases").is_dir() else _PACKAGE.parent / "atlases"


def load_atlas(atlas: Any, labels: Any = None, *, encoding: str | None = None) -> Atlas:
    """Load an atlas.

    Parameters
    ----------
    atlas : str, path, DataFrame, image, nilearn atlas or Atlas
        A built-in name ("aal", "cc200", "cc400", "dosenbach160", "ez", "ho", "power264",
        "seitzman300", "tt"); a table with columns x, y, z and optionally name, label, network
        and index; a 3-D label image; 4-D probabilistic maps; or what a nilearn fetcher returns.
    labels : path, DataFrame or sequence of str, optional
        An image's label table or region names, with or without the background.
    encoding : str, optional
        The code page of a table that is not Unicode.

    Returns
    -------
    Atlas
    """
    if isinstance(atlas, str) and atlas.strip().lower() in _catalogue():
        atlas = _built_in(atlas.strip().lower())
    is_file = isinstance(atlas, str | PathLike)
    if is_file and not Path(atlas).is_file():
        raise ValueError(
            f"Atlas {str(atlas)!r} is neither a file nor a built-in name "
            f"({listing(_catalogue(), 20)})."
        )
    if hasattr(atlas, "dataobj") or (is_file and suffix(Path(atlas)) in (".nii", ".mgz", ".img")):
        name = stem(Path(atlas)) if is_file else "custom"
        return atlas_from_image(atlas, _label_columns(labels, encoding), name)
    if labels is not None:
        raise ValueError("A label table goes with an atlas image. Leave it out, or give the image.")
    if isinstance(atlas, Atlas):
        return atlas
    if is_file:
        with reading(Path(atlas)):
            return atlas_from_columns(read_region_table(Path(atlas), encoding), stem(Path(atlas)))
    if isinstance(atlas, pd.DataFrame):
        return atlas_from_columns(region_columns(frame_as_text(atlas)), "custom")
    if isinstance(atlas, Mapping):
        return _from_nilearn(atlas)
    raise ValueError(
        f"An atlas cannot be made from a {type(atlas).__name__}. Give a name, a file, a DataFrame "
        "or a nilearn atlas; pass bare coordinates as coords=."
    )


def atlas_from_arguments(
    atlas: Any, coords: ArrayLike | None, labels: Sequence[str] | None
) -> Atlas | None:
    """An estimator's atlas: `coords` and `labels` stand alone or replace the atlas's."""
    given: dict[str, Any] = {}
    if coords is not None:
        given["coords"] = _coordinates(coords)
    if labels is not None:
        given["labels"] = _strings(labels)
    if atlas is not None:
        return replace(load_atlas(atlas), **given) if given else load_atlas(atlas)
    if not given:
        return None
    n_regions = len(next(iter(given.values())))
    distinct = len(set(given.get("labels", ()))) == n_regions
    names = given["labels"] if distinct else [str(i) for i in range(n_regions)]
    if distinct and len(set(coarse := [anatomical_label(name) for name in names])) > 1:
        given["labels"] = coarse  # as for nilearn's Dosenbach labels, which end in a number
    return Atlas(names, name=" and ".join(given), **given)


@cache
def _catalogue() -> dict[str, dict[str, Any]]:
    return json.loads((TABLES / "atlases.json").read_text(encoding="utf-8"))


@cache
def _built_in(name: str) -> Atlas:
    atlas = replace(
        atlas_from_columns(read_region_table(TABLES / f"{name}.tsv"), name), **_catalogue()[name]
    )
    if atlas.coords is not None:
        atlas.coords.flags.writeable = False  # every caller gets this same array
    return atlas


def _strings(values: Any) -> list[str]:
    return [as_cell(v.decode() if isinstance(v, bytes) else v) for v in values]


def _coordinates(coords: Any) -> Any:
    if isinstance(coords, pd.DataFrame) and {"x", "y", "z"} <= set(coords.columns):
        coords = coords[["x", "y", "z"]]
    return np.atleast_2d(np.asarray(coords, dtype=float))


def _label_columns(labels: Any, encoding: str | None = None) -> dict[str, Any]:
    if labels is None:
        return {}
    if isinstance(labels, str | PathLike):
        with reading(Path(labels)):
            return read_region_table(Path(labels), encoding)
    if isinstance(labels, pd.DataFrame):
        return region_columns(frame_as_text(labels))
    return {"names": _strings(labels)}


def _from_nilearn(bunch: Mapping[str, Any]) -> Atlas:
    if "rois" in bunch:
        columns = {"coords": _coordinates(pd.DataFrame(bunch["rois"]))}
        for ours, theirs in (("names", "labels"), ("labels", "regions"), ("networks", "networks")):
            if theirs in bunch:
                columns[ours] = _strings(bunch[theirs])
        return atlas_from_columns(columns, "nilearn")
    if "map_left" in bunch:
        names = _strings(bunch["labels"])
        regions = [
            f"{side.title()} {names[code]}"
            for side in ("left", "right")
            for code in np.unique(bunch[f"map_{side}"])
            if code > 0
        ]
        return atlas_from_columns({"names": regions}, "nilearn")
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
    if "networks" in bunch:
        columns["networks"] = _strings(bunch["networks"])
    return atlas_from_image(bunch["maps"], columns, "nilearn")
