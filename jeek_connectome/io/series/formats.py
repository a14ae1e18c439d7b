"""Read one file of region time series, in any supported format."""

import zipfile
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from scipy.io import loadmat, whosmat

from ...utils.checks import Array, listing
from ..files import check_archive, check_file, check_shape, reading, suffix
from .text import Grid, read_text_grid

TEXT_SUFFIXES = (".1d", ".tsv", ".csv", ".txt")
_SERIES_VARIABLES = ("roisignals", "timeseries", "time_series", "series", "ts", "data")


def read_grid(path: Path, encoding: str | None = None) -> Grid:
    with reading(path):
        check_file(path)
        if suffix(path) in TEXT_SUFFIXES:
            return read_text_grid(path, encoding)
        if suffix(path) == ".ptseries.nii":
            return _read_cifti(path)
        return Grid(_BINARY_READERS[suffix(path)](path).astype(float))


def _read_array(file: Any) -> Array:
    """Read NumPy's format after checking its header, and never through pickle."""
    version = np.lib.format.read_magic(file)
    old = version == (1, 0)
    read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
    shape, _, dtype = read(file)
    if dtype.hasobject:
        raise ValueError("holds pickled objects, which are never loaded. Save a numeric array.")
    if dtype.kind not in "fiu" or len(shape) != 2:
        raise ValueError(f"holds {dtype} values of shape {shape}, not a 2-D array of real numbers.")
    check_shape(shape)
    file.seek(0)
    try:
        return np.lib.format.read_array(file, allow_pickle=False)
    except ValueError as error:
        raise ValueError("is cut short. Write or download it again.") from error


def _read_npy(path: Path) -> Array:
    with path.open("rb") as file:
        return _read_array(file)


def _read_npz(path: Path) -> Array:
    check_archive(path)
    with zipfile.ZipFile(path) as archive:
        name = _pick([name.removesuffix(".npy") for name in archive.namelist()])
        with archive.open(f"{name}.npy") as file:
            return _read_array(file)


def _read_mat(path: Path) -> Array:
    try:
        variables = whosmat(path)
    except NotImplementedError as error:
        raise ValueError(
            "is a MATLAB 7.3 file. Save it with the '-v7' option, or as text."
        ) from error
    shapes = {
        name: shape
        for name, shape, kind in variables
        if len(shape) == 2 and min(shape) > 1 and (kind in ("double", "single") or "int" in kind)
    }
    name = _pick(list(shapes))
    check_shape(shapes[name])
    values = loadmat(path, variable_names=[name])[name]
    if np.iscomplexobj(values):
        raise ValueError("holds complex numbers, not a time series.")
    return values


def _pick(names: list[str]) -> str:
    usual = [name for wanted in _SERIES_VARIABLES for name in names if name.lower() == wanted]
    if len(names) != 1 and not usual:
        raise ValueError(
            f"holds {len(names)} arrays ({listing(names)}). Keep one, or name it 'timeseries'."
        )
    return (usual or names)[0]


def _read_cifti(path: Path) -> Grid:
    image: Any = nib.load(path)
    check_shape(image.shape)
    if not isinstance(image, nib.Cifti2Image) or not isinstance(
        parcels := image.header.get_axis(1), nib.cifti2.ParcelsAxis
    ):
        raise ValueError("is not a parcellated CIFTI series. Parcellate it first.")
    return Grid(np.array(image.get_fdata()), [str(name) for name in parcels.name])


_BINARY_READERS = {".mat": _read_mat, ".npy": _read_npy, ".npz": _read_npz}
# In order of preference, where one series is stored in several formats.
SERIES_SUFFIXES = (*_BINARY_READERS, *TEXT_SUFFIXES, ".ptseries.nii")
