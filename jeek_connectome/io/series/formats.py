"""Read one file of numbers, in any supported format."""

import zipfile
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from ...storage import reading
from ..files import (
    CIFTI_SUFFIXES,
    MAX_FILE_BYTES,
    MAX_IMAGE_BYTES,
    check_archive,
    check_file,
    check_shape,
    suffix,
)
from .matlab import pick_array, read_matlab
from .text import Grid, read_text_grid

TEXT_SUFFIXES = (".1d", ".tsv", ".csv", ".txt", ".netts")


def read_grid(path: Path, encoding: str | None = None, matrices: bool = False) -> Grid:
    """A 2-D array; if the file is to hold `matrices`, also a vector or a stack."""
    with reading(path):
        check_file(path)
        if suffix(path) in TEXT_SUFFIXES:
            return read_text_grid(path, encoding, matrices)
        if suffix(path) in CIFTI_SUFFIXES:
            return _read_cifti(path)
        if suffix(path) == ".mat":
            return read_matlab(path, matrices)
        if suffix(path) == ".npy":
            with path.open("rb") as file:
                return _read_array(file, matrices)
        check_archive(path)
        with zipfile.ZipFile(path) as archive:
            name = pick_array([name.removesuffix(".npy") for name in archive.namelist()], matrices)
            with archive.open(f"{name}.npy") as file:
                return _read_array(file, matrices)


def _read_array(file: Any, matrices: bool) -> Grid:
    """Read NumPy's format after checking its header, and never through pickle."""
    version = np.lib.format.read_magic(file)
    old = version == (1, 0)
    read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
    shape, _, dtype = read(file)
    if dtype.hasobject:
        raise ValueError("holds pickled objects, which are never loaded. Save a numeric array.")
    if dtype.kind not in "fiu" or len(shape) not in ((1, 2, 3) if matrices else (2,)):
        hint = " For a stack of connectivity matrices, use --matrices." * (len(shape) == 3)
        raise ValueError(
            f"holds {dtype} values of shape {shape}, not a 2-D array of real numbers.{hint}"
        )
    check_shape(shape, MAX_IMAGE_BYTES if matrices else MAX_FILE_BYTES)
    file.seek(0)
    try:
        return Grid(np.lib.format.read_array(file, allow_pickle=False).astype(float, copy=False))
    except ValueError as error:
        raise ValueError("is cut short. Write or download it again.") from error


def _read_cifti(path: Path) -> Grid:
    image: Any = nib.load(path)
    check_shape(image.shape)
    if not isinstance(image, nib.Cifti2Image) or not isinstance(
        parcels := image.header.get_axis(1), nib.cifti2.ParcelsAxis
    ):
        raise ValueError("is not a parcellated CIFTI series. Parcellate it first.")
    return Grid(np.array(image.get_fdata()), [str(name) for name in parcels.name])


# In order of preference, where one series is stored in several formats.
SERIES_SUFFIXES = (".mat", ".npy", ".npz", *TEXT_SUFFIXES, *CIFTI_SUFFIXES)
