"""Read MATLAB's files of any version, CONN's among them."""

import math
import re
import warnings
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io.matlab import matfile_version, whosmat

from ...utils.checks import listing
from ..files import MAX_FILE_BYTES, MAX_IMAGE_BYTES, check_shape
from .text import Grid

_SERIES = ("roisignals", "timeseries", "time_series", "series", "ts", "data")
_MATRICES = ("z", "roicorrelation", "matrices", "matrix", "mat", "connectivity", "fc", "data")
_CONN_NUISANCE = re.compile(
    r"(grey|gray|white) ?matter|csf|effect of .*|realignment|scrubbing|qc_.*", re.I
)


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


def read_matlab(path: Path, matrices: bool) -> Grid:
    variables = _variables(path, MAX_IMAGE_BYTES if matrices else MAX_FILE_BYTES)
    if not matrices and isinstance(variables.get("data"), list) and "names" in variables:
        return _conn_series(variables)
    arrays = {
        name: value
        for name, value in variables.items()
        if isinstance(value, np.ndarray)
        and value.dtype.kind in "fiuc"
        and (matrices or value.ndim > 1)
    }
    name = pick_array(list(arrays), matrices)
    values, names = arrays[name], None
    if np.iscomplexobj(values):
        raise ValueError("holds complex numbers, not a time series.")
    if name == "Z" and "names" in variables:  # CONN adds targets that are no sources, on the right
        values, names = values[:, : len(values)], [_without_source(n) for n in variables["names"]]
    if values.ndim > 2 and not matrices:
        raise ValueError(
            f"holds an array of shape {values.shape}. For connectivity matrices, use --matrices."
        )
    return Grid(values.astype(float), names)


def _variables(path: Path, limit: int) -> dict[str, Any]:
    """Everything in the file, once its declared sizes have been checked."""
    import h5py
    from pymatreader import read_mat

    with path.open("rb") as file:
        is_hdf5 = matfile_version(file)[0] == 2
    if is_hdf5:
        sizes: list[int] = []
        with h5py.File(path, "r") as file:
            file.visititems(lambda _, item: sizes.append(getattr(item, "size", 0) or 0))
    else:
        sizes = [math.prod(shape) for _, shape, _ in whosmat(path)]
    check_shape([sum(sizes)], limit)
    return read_mat(str(path))


def _without_source(name: str) -> str:
    """CONN puts the name of its file of regions before each region's."""
    return str(name).split(".", 1)[-1]


def _conn_series(variables: dict[str, Any]) -> Grid:
    """The largest set of regions, without tissue signals and frames outside the condition."""
    sources = defaultdict(list)
    for name, signal in zip(variables["names"], variables["data"], strict=True):
        if not _CONN_NUISANCE.fullmatch(name):
            first = np.reshape(signal, (len(signal), -1))[:, 0]
            sources[name.split(".")[0] if "." in name else ""].append(
                (_without_source(name), first)
            )
    source = max(sources, key=lambda name: len(sources[name]), default=None)
    if source is None:
        raise ValueError("is a file of CONN's with no regions, only tissue signals.")
    if others := sorted(sources.keys() - {source}):
        warnings.warn(
            f"Of CONN's sets of regions, {source!r} was read and not {listing(map(repr, others))}.",
            stacklevel=2,
        )
    names, signals = zip(*sources[source], strict=True)
    values = np.column_stack(signals).astype(float)
    if (weights := variables.get("conditionweights")) is not None and len(weights):
        inside = np.ravel(weights[0] if isinstance(weights, list) else weights) > 0
        values = values[inside] if len(inside) == len(values) else values
    return Grid(values, list(names))
