"""Validate the subjects and groups that an estimator is given."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.utils import column_or_1d

from .atlas import Atlas, region_key
from .checks import Array, check_number, check_region_count, check_symmetric, listing


@dataclass(frozen=True, eq=False)
class Covariance:
    """A precomputed covariance, to pass in place of a subject's time series.

    Parameters
    ----------
    matrix : array-like of shape (n_regions, n_regions)
        A covariance or correlation matrix. A region whose variance is zero or NaN is missing.
    n_samples : int
        The number of time points behind it.
    """

    matrix: ArrayLike
    n_samples: int


@dataclass(frozen=True)
class Subject:
    """One subject's data, which may still be on disk, with what its errors need."""

    data: Any
    name: str
    n_regions: int
    reference: str  # who has `n_regions` regions

    def load(self) -> Array:
        """The series or precomputed matrix as a 2-D float array."""
        values = _as_matrix(self.data, self.name)
        if values.shape[1] != self.n_regions:
            turned = len(values) == self.n_regions
            raise ValueError(
                f"{self.name} has {values.shape[1]} regions but {self.reference} has "
                f"{self.n_regions}. "
                + (
                    "If its rows are regions, transpose it."
                    if turned
                    else "Check the atlas, keep an absent region as a column of NaN, or exclude "
                    "this subject."
                )
            )
        if isinstance(self.data, Covariance):
            check_number(f"n_samples of {self.name}", self.data.n_samples, 1)
            if len(values) != self.n_regions:
                raise ValueError(f"The covariance of {self.name} is not square: {values.shape}.")
            check_symmetric(f"The covariance of {self.name}", values)
        elif is_connectivity_matrix(values):
            raise ValueError(
                f"{self.name} is a symmetric matrix, not a time series. To use a precomputed "
                "covariance, pass jeek_connectome.Covariance(matrix, n_samples)."
            )
        return values


def is_connectivity_matrix(values: Array) -> bool:
    square = values.shape[0] == values.shape[1] > 2
    return square and np.allclose(values, values.T, 1e-5, 0, equal_nan=True)


def _as_matrix(data: Any, name: str) -> Array:
    raw = data.matrix if isinstance(data, Covariance) else data
    if isinstance(raw, str | PathLike):
        raise ValueError(f"{name} is a path, {str(raw)!r}. Read files with load_cohort.")
    try:
        values = np.asarray(raw)
        if values.dtype.kind == "c":
            raise ValueError("Complex data not supported")
        values = values.astype(float, copy=False)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} cannot be read as real numbers: {error}") from error
    if values.ndim != 2:
        raise ValueError(
            f"{name} has shape {values.shape}, but a subject is an array of shape "
            "(n_times, n_regions). Pass a list with one such array per subject."
        )
    return values


def _as_list(data: Any) -> list[Any]:
    """Subjects as a list; a lone matrix is one subject."""
    if sparse.issparse(data):
        raise ValueError("Time series must be dense arrays; sparse input is not supported.")
    if isinstance(data, Covariance | str | PathLike) or getattr(data, "ndim", None) == 2:
        return [data]
    try:
        return list(data)
    except TypeError as error:
        raise ValueError(f"X must be a list of subjects; got {type(data).__name__}.") from error


def unpack(X: Any, y: ArrayLike | None = None) -> tuple[list[Any], ArrayLike | None]:
    """Return the subjects and their labels, from a list or from `{group: subjects}`."""
    if not isinstance(X, Mapping):
        return _as_list(X), y
    if y is not None:
        raise ValueError("X is a mapping from groups to subjects, so leave out y.")
    members = {group: _as_list(subjects) for group, subjects in X.items()}
    if empty := [group for group, subjects in members.items() if not subjects]:
        raise ValueError(f"Group {listing(map(repr, empty))} has no subjects. Remove it.")
    labels = [group for group, subjects in members.items() for _ in subjects]
    return [subject for subjects in members.values() for subject in subjects], labels


def check_subjects(
    items: list[Any], atlas: Atlas | None, names: Sequence[str] | None = None
) -> tuple[list[Subject], Atlas]:
    """Wrap the subjects, aligning DataFrames by name. Without an atlas, describe their regions."""
    if not items:
        raise ValueError("X holds no subjects. Pass a list of (n_times, n_regions) arrays.")
    if names is None:
        names = [getattr(item, "subject_id", None) for item in items]  # type: ignore[misc]
        names = [name if isinstance(name, str) else f"subject {i}" for i, name in enumerate(names)]
    header = max(filter(None, map(_header, items)), key=len, default=None)
    if atlas is None:
        n_regions, reference = _as_matrix(items[0], names[0]).shape[1], names[0]
        check_region_count(n_regions, reference)
        atlas = Atlas(names=[str(i) for i in range(n_regions)], name="unnamed")
    else:
        reference = f"atlas {atlas.name!r}"
    if header and (known := _known_header(header, atlas)):
        header = known
    elif header and len(header) == len(atlas):
        atlas = replace(atlas, names=header if atlas.is_anonymous else atlas.names, aliases=header)
    return [
        Subject(_align(item, header, name), name, len(atlas), reference)
        for item, name in zip(items, names, strict=True)
    ], atlas


def _known_header(header: list[str], atlas: Atlas) -> list[str]:
    """The atlas's own listing of these columns: names, codes, positions or aliases; or none."""
    keys = {region_key(name) for name in header}
    if not atlas.is_anonymous and 2 * len(keys & set(map(region_key, atlas.names))) > len(keys):
        return list(atlas.names)
    for mark, numbers in (("", atlas.codes), ("#", atlas.codes), ("", range(len(atlas)))):
        listed = [f"{mark}{number}" for number in numbers or ()]
        if keys <= set(listed):
            return listed
    return list(atlas.aliases)


def _header(item: Any) -> list[str] | None:
    frame = item.matrix if isinstance(item, Covariance) else item
    if isinstance(frame, pd.DataFrame) and not frame.columns.equals(pd.RangeIndex(frame.shape[1])):
        return [str(column) for column in frame.columns]
    return None


def _align(item: Any, header: list[str] | None, name: str) -> Any:
    """Put a DataFrame's columns in the order of `header`; absent ones become missing regions."""
    columns = _header(item)
    if columns is None or header is None or columns == header:
        return item
    keys, wanted = [region_key(c) for c in columns], [region_key(c) for c in header]
    if keys == wanted:
        return item
    allowed = set(wanted)
    strange = [c for c, key in zip(columns, keys, strict=True) if key not in allowed]
    if strange or len(set(keys)) < len(keys) or len(allowed) < len(wanted):
        raise ValueError(
            f"The columns of {name} cannot be matched with the regions ({listing(header, 3)}): "
            f"{listing(strange) or 'names repeat'}. Rename them, or pass plain arrays in one order."
        )
    if isinstance(item, Covariance):
        frame = pd.DataFrame(np.asarray(item.matrix), index=keys, columns=keys)
        return Covariance(frame.reindex(index=wanted, columns=wanted).to_numpy(), item.n_samples)
    return item.set_axis(keys, axis=1).reindex(columns=wanted).to_numpy()


def check_column(name: str, values: ArrayLike, n_subjects: int) -> Array:
    """Return one value per subject."""
    column = np.asarray(values)
    if column.ndim == 2 and column.shape[1] == 1:
        column = column_or_1d(column, warn=True)
    if column.shape != (n_subjects,):
        raise ValueError(
            f"{name} has shape {column.shape} but X holds {n_subjects} subjects. Give one value "
            "per subject, and X as a list of (n_times, n_regions) arrays."
        )
    return column


def encode_groups(y: ArrayLike | None, n_subjects: int) -> tuple[Array, Array]:
    """Return the sorted groups and each subject's index among them."""
    if y is None:
        return np.arange(n_subjects), np.arange(n_subjects)
    labels = check_column("y", y, n_subjects)
    # A NaN in a list of strings would otherwise turn into a group named "nan".
    if (blank := np.flatnonzero(pd.isna(np.asarray(y, dtype=object)))).size:
        raise ValueError(f"y has no group for subject {listing(blank)}. Exclude these subjects.")
    try:
        return np.unique(labels, return_inverse=True)
    except TypeError as error:
        raise ValueError("y mixes strings and numbers. Name the groups in one way.") from error


def group_index(groups: ArrayLike, group: Any) -> int:
    """The position of a group, given as it is or as text."""
    names = np.asarray(groups).tolist()
    if group in names:
        return names.index(group)
    matches = [i for i, name in enumerate(names) if region_key(name) == region_key(group)]
    if len(matches) != 1:
        raise ValueError(
            f"There is no group {group!r}. The groups are {listing(map(repr, names))}."
        )
    return matches[0]


def warn_missing(subjects: Sequence[Subject], observed: Array, atlas: Atlas) -> None:
    """Name, in one warning, every subject with missing regions."""
    cases = [
        f"{subjects[i].name} ({listing(compress(atlas.names, ~observed[i]), 3)})"
        for i in np.flatnonzero(~observed.all(axis=1)).tolist()
    ]
    if cases:
        warnings.warn(
            f"Constant or empty regions are treated as missing in {len(cases)} of "
            f"{len(subjects)} subjects: {listing(cases, 100)}. These subjects stay, and add "
            "nothing to the edges of those regions.",
            stacklevel=3,
        )
