"""The regions of an atlas, and what their names say."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from .utils.checks import Array, check_region_count, listing
from .utils.names import WORD_END, WORD_START, region_key

_SIDE = re.compile(rf"{WORD_START}(?:(left|lh|l)|right|rh|r){WORD_END}", re.I)
_SCHAEFER = re.compile(r"(?:\d+networks_)?[lr]h_([a-z]+)_(?:.+_)?\d+", re.I)


def hemisphere(name: str) -> int:
    """-1 if a region's name says left, 1 if right, else 0."""
    match = None if name.endswith("(midline)") else _SIDE.search(name)
    return 0 if match is None else -1 if match[1] else 1


def loose_key(name: str) -> tuple[int, str]:
    """A name however a pipeline writes its side: Left_V1, V1_L and L_V1_ROI are one."""
    bare = re.sub(r"^\d+networks_|_roi$", "", region_key(name))
    return hemisphere(bare), re.sub(r"[\W_]+", " ", _SIDE.sub("", bare, count=1)).strip()


def networks_in_names(names: Sequence[str]) -> list[str] | None:
    """The networks that Schaefer's names hold, with "" for any other region."""
    networks = [match[1] if (match := _SCHAEFER.fullmatch(name)) else "" for name in names]
    known = [name for name in networks if name]
    return (
        networks
        if 2 * len(known) > len(names) and len(set(known)) <= min(17, len(known) / 2)
        else None
    )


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
    radii : sequence of float, optional
        Each sphere's own radius in millimetres.
    other_orders : mapping
        For each atlas of the same regions in another order, where its regions stand in this one.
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
    radii: Sequence[float] | None = field(default=None, repr=False)
    other_orders: Mapping[str, Sequence[int]] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        check_region_count(len(self.names), f"Atlas {self.name!r}")
        for column in ("coords", "labels", "networks", "codes", "radii"):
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
        """The position of a region.

        Parameters
        ----------
        region : str or int
            Its name, or its position counted from 0.
        """
        if isinstance(region, Integral) and 0 <= int(region) < len(self):
            return int(region)
        if isinstance(region, str) and region_key(region) in self._positions:
            return self._positions[region_key(region)]
        raise ValueError(
            f"Atlas {self.name!r} has no region {region!r}. Give a position from 0 to "
            f"{len(self) - 1}, or a name such as {listing(map(repr, self.names[:3]))}."
        )


def merged_hemispheres(atlas: Atlas) -> Atlas | None:
    """A surface atlas as nilearn's masker reads it, with one region for a label on both sides."""
    labels = list(atlas.labels or ())
    if atlas.coords is not None or any(
        n not in (f"Left {x}", f"Right {x}") for n, x in zip(atlas.names, labels, strict=False)
    ):
        return None
    merged = list(dict.fromkeys(labels))
    return (
        Atlas(merged, name=atlas.name, source=atlas.source)
        if 1 < len(merged) < len(atlas)
        else None
    )
