"""The regions of an atlas, and whether data agree with their order."""

import re
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from .utils.checks import Array, check_region_count, listing
from .utils.names import region_key


def anatomical_label(name: str) -> str:
    """A region's name without its hemisphere and its trailing number."""
    side = r"(?:left|right|lh|rh|l|r)"
    label = re.sub(r"[\s_.-]+\d+$", "", name.strip())
    label = re.sub(rf"^(?:\d+networks_)?{side}[\s_.-]+|[\s_.-]+{side}$", "", label, flags=re.I)
    return label or name


@dataclass(frozen=True, eq=False)
class Atlas:
    """Regions in the order of the time series' columns. `load_atlas` makes one.

    Attributes
    ----------
    names : sequence of str
        One per region. A name that repeats gets the region's number appended.
    coords : ndarray of shape (n_regions, 3), optional
        Centres in millimetres.
    labels : sequence of str, optional
        Anatomical labels, which regions share; "" where there is none.
    networks : sequence of str, optional
        Functional networks; "" where there is none.
    codes : sequence of int, optional
        The regions' values in the label image, as file headers give them.
    name, source : str
        The atlas's name, and where it comes from.
    aliases : sequence of str
        The names that the data gave the regions, by which later data are aligned too.
    stray_codes : sequence of int
        Columns that files may hold but that are not regions.
    image : Nifti1Image, optional
        The label image or probabilistic maps, for extracting series.
    is_parcellation : bool
        Whether the coordinates only summarize parcels, so that spheres cannot stand in for them.
    """

    names: Sequence[str] = field(repr=False)
    coords: Array | None = field(default=None, repr=False)
    labels: Sequence[str] | None = field(default=None, repr=False)
    networks: Sequence[str] | None = field(default=None, repr=False)
    codes: Sequence[int] | None = field(default=None, repr=False)
    name: str = "custom"
    source: str = field(default="", repr=False)
    aliases: Sequence[str] = field(default=(), repr=False)
    stray_codes: Sequence[int] = field(default=(), repr=False)
    image: Any = field(default=None, repr=False)
    is_parcellation: bool = field(default=False, repr=False)

    def __post_init__(self) -> None:
        check_region_count(len(self.names), f"Atlas {self.name!r}")
        for column in ("coords", "labels", "networks", "codes"):
            values = getattr(self, column)
            if values is not None and len(values) != len(self):
                raise ValueError(
                    f"Atlas {self.name!r} has {len(self)} regions but {len(values)} {column}. "
                    "Give one per region, without the background."
                )
        if self.coords is not None:
            coords = np.asarray(self.coords, dtype=float)
            if coords.shape != (len(self), 3) or not np.isfinite(coords).all():
                raise ValueError(
                    f"The coords of atlas {self.name!r} must be finite x, y, z of shape "
                    f"({len(self)}, 3); got shape {coords.shape} with "
                    f"{np.count_nonzero(~np.isfinite(coords))} missing or infinite values."
                )
            object.__setattr__(self, "coords", coords)
        if self.codes is not None and len(set(self.codes)) < len(self):
            twice = [code for code, count in Counter(self.codes).items() if count > 1]
            raise ValueError(
                f"Atlas {self.name!r} repeats the code {listing(twice)}. Keep one row each."
            )
        uses = Counter(region_key(name) for name in self.names)
        numbers = range(1, len(self) + 1) if self.codes is None else self.codes
        unique = [
            str(name) if uses[region_key(name)] == 1 else f"{name} {number}"
            for name, number in zip(self.names, numbers, strict=True)
        ]
        object.__setattr__(self, "names", unique)

    def __len__(self) -> int:
        return len(self.names)

    @property
    def is_anonymous(self) -> bool:
        """Whether the regions are known only by their positions."""
        return all(name == str(i) for i, name in enumerate(self.names))

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {region_key(name): i for i, name in enumerate(self.names)}

    def index(self, region: int | str) -> int:
        """The position of a region given by name, or by position counted from 0."""
        if isinstance(region, Integral) and 0 <= int(region) < len(self):
            return int(region)
        if isinstance(region, str) and region_key(region) in self._positions:
            return self._positions[region_key(region)]
        raise ValueError(
            f"Atlas {self.name!r} has no region {region!r}. Give a position from 0 to "
            f"{len(self) - 1}, or a name such as {listing(map(repr, self.names[:3]))}."
        )


def warn_if_misordered(atlas: Atlas, covariance: Array, n_samples: float) -> None:
    """Warn when regions' strongest partners are no nearer to them than chance.

    In fMRI they are neighbours or mirror images, and rank within the nearest tenth or so of
    all regions. A wrong order puts them at one half.
    """
    if atlas.coords is None or len(atlas) < 30:
        return
    probes = np.arange(0, len(atlas), max(1, len(atlas) // 100))
    scale = np.sqrt(np.abs(covariance.diagonal()))
    strength = np.abs(covariance[probes]) / np.outer(scale[probes], scale)
    strength[np.arange(len(probes)), probes] = 0
    if np.median(strength.max(axis=1)) < 2 * np.sqrt(2 * np.log(len(atlas)) / n_samples):
        return  # nothing but noise, which says nothing about the order
    folded = np.column_stack([np.abs(atlas.coords[:, 0]), atlas.coords[:, 1:]])
    distances = cdist(folded[probes], folded)
    partners = np.take_along_axis(distances, np.argpartition(-strength, 2, axis=1)[:, :2], axis=1)
    rank = (distances[:, None, :] < partners[:, :, None]).mean()
    if rank > 0.25:
        warnings.warn(
            f"The data contradict the order of the regions in atlas {atlas.name!r}: a region's "
            f"most correlated partners are on average farther from it than {rank:.0%} of all "
            "regions (expected: under 15%; shuffled: 50%). Check that the columns follow this "
            "atlas's order. For Dosenbach and Seitzman, see nilearn's ordered_regions.",
            stacklevel=3,
        )
