"""Check a cohort's files, and turn each subject's runs into one series."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...utils.checks import Array
from ...utils.parallel import batches, parallel_map
from ...utils.signals import centre, is_connectivity_matrix
from .discovery import is_image
from .formats import read_grid
from .images import Extractor
from .layout import Outline, arrange, outline


@dataclass(frozen=True)
class Inspection:
    """The first reading of a file: its outline, or what is wrong with it."""

    stored: Path  # the file itself, or the cached series of an image
    outline: Outline | None = None
    values: Array | None = None
    error: str = ""
    faults: tuple[str, str] = ("", "")  # if regions are its columns, and if they are its rows
    fingerprint: bytes = b""


def inspect_files(
    paths: Sequence[Path],
    extractor: Extractor | None,
    encoding: str | None,
    keep: bool,
    n_jobs: int | None,
    progress: str | None,
) -> dict[Path, Inspection]:
    # Images are large, so they are read one at a time.
    size, n_jobs = (16, n_jobs) if extractor is None else (1, 1)
    tasks = [paths[batch] for batch in batches(len(paths), size)]
    results = parallel_map(_inspect_batch, (extractor, encoding, keep), tasks, n_jobs, progress)
    return dict(zip(paths, (found for batch in results for found in batch), strict=True))


def _inspect_batch(settings: tuple[Any, ...], paths: Sequence[Path]) -> list[Inspection]:
    return [_inspect(path, *settings) for path in paths]


def _inspect(
    path: Path, extractor: Extractor | None, encoding: str | None, keep: bool
) -> Inspection:
    try:
        stored = extractor.cached(path) if extractor and is_image(path) else path
        grid = read_grid(stored, encoding)
    except ValueError as error:
        return Inspection(path, error=str(error))
    if is_connectivity_matrix(grid.values):
        return Inspection(path, error=f"{path}: is a symmetric matrix, not a time series.")
    faults = (_fault(grid.values, path), _fault(grid.values.T, path))
    fingerprint = hashlib.blake2b(grid.values.tobytes(), digest_size=16).digest()
    return Inspection(stored, outline(grid), grid.values if keep else None, "", faults, fingerprint)


def _fault(series: Array, path: Path) -> str:
    try:
        centre(series, str(path), standardize=False)
    except ValueError as error:
        return str(error)
    return ""


@dataclass(frozen=True)
class StoredSeries:
    """A subject's series, read from its files whenever `numpy.asarray` asks for it."""

    subject_id: str
    runs: tuple[tuple[Path, Array], ...]  # each file, with the region of each of its columns
    regions_in_rows: bool
    n_regions: int
    encoding: str | None

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        grids = [read_grid(path, self.encoding).values for path, _ in self.runs]
        return np.asarray(self.join(grids), dtype=dtype)

    def join(self, grids: Sequence[Array]) -> Array:
        """Standardize runs apart and stack them. A region missing in one is missing in all."""
        runs = [
            arrange(values, self.regions_in_rows, regions, self.n_regions)
            for values, (_, regions) in zip(grids, self.runs, strict=True)
        ]
        if len(runs) == 1:
            return runs[0]
        series, observed = zip(*(centre(run, self.subject_id) for run in runs), strict=True)
        return np.where(np.all(observed, axis=0), np.concatenate(series), np.nan)
