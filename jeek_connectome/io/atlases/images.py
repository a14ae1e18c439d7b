"""Find the regions of a label image or of probabilistic maps."""

from os import PathLike
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from ...atlas import Atlas, is_background
from ...utils.checks import Array, check_count, check_region_count, listing
from ...utils.notices import notify
from ...utils.storage import reading
from ..files import MAX_IMAGE_BYTES, check_shape
from .columns import (
    Columns,
    count_rows,
    starts_with_background,
    take_rows,
    with_fitting_codes,
    without_background,
)
from .regions import atlas_from_columns

_FLOAT_ERROR = 1e-3


def load_image(source: Any) -> nib.Nifti1Image:
    """Load an image, from a path or from one of nibabel's, with its values in memory."""
    if not isinstance(source, str | PathLike):
        return nib.Nifti1Image(np.asarray(source.dataobj), source.affine, dtype=np.float64)
    with reading(Path(source)):
        image: Any = nib.load(Path(source), mmap=False)
        check_shape(image.shape, MAX_IMAGE_BYTES)
        return load_image(image)


def atlas_from_image(source: Any, columns: Columns, name: str, volume: int | None = None) -> Atlas:
    """Make an atlas of a label image or of maps, and of what its table says in `columns`.

    The regions are in the order of nilearn's maskers: by ascending code, or by map.
    """
    image = nib.funcs.squeeze_image(load_image(source))
    if volume is not None:
        if image.ndim != 4 or check_count("volume", volume, 0) >= image.shape[3]:
            raise ValueError(
                f"Atlas image {name!r} has shape {image.shape}, and no volume {volume}."
            )
        image = image.slicer[..., volume]
    data = np.nan_to_num(np.asarray(image.dataobj))
    if data.ndim == 4:
        return _atlas_from_maps(image, data, columns, name)
    step = _storage_step(source)
    error = np.abs(data - np.rint(data)).max()
    if step > 1 and error > _FLOAT_ERROR:
        raise ValueError(
            f"Atlas image {name!r} is scaled in steps of {step:.3g}, which lost its labels' "
            "values. Save it again as integers, without scaling."
        )
    # Scaling moves a label by up to half a step.
    if data.ndim != 3 or error > _FLOAT_ERROR + step / 2:
        raise ValueError(
            f"Atlas image {name!r} is neither 3-D with whole-number labels nor 4-D maps. "
            "Resample label images with nearest-neighbour interpolation."
        )
    return _atlas_from_labels(np.rint(data).astype(np.int32), image.affine, columns, name)


def _storage_step(source: Any) -> float:
    """The step between the values that an image of scaled integers can hold, and else 0."""
    if isinstance(source, str | PathLike):
        with reading(Path(source)):
            source = nib.load(Path(source))
    stored = source.dataobj
    step = abs(float(getattr(stored, "slope", 1)))
    return step if stored.dtype.kind in "iu" and step != 1 else 0.0


def _atlas_from_maps(image: nib.Nifti1Image, maps: Array, columns: Columns, name: str) -> Atlas:
    _refuse_parcellations(maps, name)
    columns = rows_of_maps(columns, maps.shape[3], name)
    if "coords" not in columns:
        columns["coords"] = _map_centres(maps, image.affine, name)
    return atlas_from_columns(columns, name, image=image, is_parcellation=True)


def rows_of_maps(columns: Columns, n_regions: int, name: str) -> Columns:
    """Take a table's rows by position, for maps or spheres, which have no codes."""
    rows = without_background(columns).copy()
    if rows and count_rows(rows) != n_regions:
        raise ValueError(
            f"Atlas {name!r} has {n_regions} regions but {count_rows(rows)} labels were given. "
            "Give one per region, without the background."
        )
    rows.pop("codes", None)
    rows.setdefault("names", [""] * n_regions)
    return rows


def _atlas_from_labels(labels: Array, affine: Array, columns: Columns, name: str) -> Atlas:
    codes, centres = _parcel_centres(labels, affine, name)
    columns, strays = match_table(columns, codes, name)
    is_listed = ~np.isin(codes, strays)
    columns["codes"] = codes[is_listed].tolist()
    columns["coords"] = centres[is_listed]
    image = nib.Nifti1Image(labels, affine)
    return atlas_from_columns(columns, name, image=image, stray_codes=strays, is_parcellation=True)


def _refuse_parcellations(maps: Array, name: str) -> None:
    """Refuse a stack of label images, whose whole numbers fill nearly the same voxels in each."""
    first = maps[..., 0]
    last = maps[..., -1]
    are_whole_numbers = all((volume == np.rint(volume)).all() for volume in (first, last))
    n_in_both = np.count_nonzero((first != 0) & (last != 0))
    n_in_either = np.count_nonzero((first != 0) | (last != 0))
    overlap = n_in_both / max(int(n_in_either), 1)
    if are_whole_numbers and overlap > 0.9 and len(np.unique(last)) > 2:
        sizes = [np.count_nonzero(np.unique(maps[..., i])) for i in range(maps.shape[3])]
        raise ValueError(
            f"Atlas image {name!r} is a stack of {len(sizes)} whole parcellations, of "
            f"{listing(sizes, 50)} regions. Say which volume, counted from 0, with "
            "`load_atlas(volume=...)`."
        )


def _parcel_centres(labels: Array, affine: Array, name: str) -> tuple[Array, Array]:
    """Find the codes in rising order, and the mean position of each one's voxels (n_codes, 3)."""
    codes, parcels, sizes = np.unique(labels[labels != 0], return_inverse=True, return_counts=True)
    check_region_count(len(codes), f"Atlas image {name!r}")
    points = nib.affines.apply_affine(affine, np.argwhere(labels))
    left_shares = np.bincount(parcels, weights=points[:, 0] < 0) / sizes
    warn_if_bilateral(left_shares, name)
    centres = np.column_stack([np.bincount(parcels, weights=axis) / sizes for axis in points.T])
    return codes, centres


def warn_if_bilateral(left_shares: Array, name: str) -> None:
    """Warn if most regions have over a quarter of themselves in each hemisphere."""
    is_bilateral = np.abs(left_shares - 0.5) < 0.25
    if is_bilateral.mean() > 0.5:
        notify(
            f"Most regions of atlas {name!r} span both hemispheres, so their centres, and "
            "distances between them, mean little. Use a lateralized atlas, or other knowledge "
            "than dist."
        )


def _map_centres(maps: Array, affine: Array, name: str) -> Array:
    """The centre of mass of each map's part above half of its peak, (n_maps, 3)."""
    centres = []
    left_shares = []
    for i in range(maps.shape[3]):
        values = np.abs(maps[..., i].astype(float))
        if not values.any():
            raise ValueError(f"Map {i} of atlas {name!r} is empty. Remove it.")
        core = values >= values.max() / 2
        points = nib.affines.apply_affine(affine, np.argwhere(core))
        centres.append(np.average(points, axis=0, weights=values[core]))
        left_shares.append(np.average(points[:, 0] < 0, weights=values[core]))
    warn_if_bilateral(np.array(left_shares), name)
    return np.array(centres)


def match_table(columns: Columns, codes: Array, name: str) -> tuple[Columns, list[int]]:
    """Return the table's rows for the image's codes, and the stray codes that it lacks."""
    if not columns:
        return {}, []
    columns = with_fitting_codes(columns, codes)
    listed = columns.get("codes")
    if listed is None:
        columns = without_background(columns)
        listed = implied_codes(columns, codes, name)
    row_of = {code: row for row, code in enumerate(listed)}
    if len(row_of) < len(listed):
        raise ValueError(f"The label table of atlas {name!r} repeats an index. Keep one row each.")
    strays = [code for code in codes.tolist() if code not in row_of]
    # An index that only counts the rows from 0 would give each region its neighbour's name.
    counts_rows = listed == list(range(len(codes))) and not starts_with_background(columns)
    most_strays = max(1, len(codes) // 20)
    if counts_rows or len(strays) > most_strays:
        raise ValueError(
            f"The label table lacks the codes {listing(strays)} of atlas image {name!r}. "
            "Check that they belong together, and that the table's index holds the image's values."
        )
    zero_name = columns["names"][row_of[0]] if 0 in row_of and "names" in columns else ""
    if zero_name and not is_background(zero_name):
        notify(
            f"Code 0 of atlas {name!r} is named {zero_name!r}, but is the image's background. If "
            "the table's index only counts its rows, every name is wrong: add 1 to it."
        )
    if strays:
        notify(
            f"Code {listing(strays)} of atlas image {name!r} is not in its label table, and "
            "is left out."
        )
    rows = [row_of[code] for code in codes.tolist() if code in row_of]
    return take_rows(columns, rows), strays


def implied_codes(columns: Columns, codes: Array, name: str) -> list[int]:
    """The codes of a table without an index: the image's, or all from 1 up to its largest."""
    n_rows = count_rows(columns)
    if n_rows == len(codes):
        return codes.tolist()
    if n_rows == codes.max():
        return list(range(1, n_rows + 1))
    raise ValueError(
        f"Atlas image {name!r} has {len(codes)} regions but {n_rows} labels were given. "
        "Give a table with the columns index and name."
    )
