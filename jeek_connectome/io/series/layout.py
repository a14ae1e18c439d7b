"""Decide which way a cohort's files lie, and which column is which region."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ...atlas import Atlas, loose_key, merged_hemispheres, networks_in_names
from ...utils.checks import Array, check_region_count, listing
from ...utils.names import name_key
from ..atlases.agreement import check_foreign_names
from ..table_finding import as_spelled_in
from .grid import Grid

Names = tuple[str, ...]

# In place of a position in the atlas:
_DROPPED = -1  # a line that is no region, such as padding or a stray code
_UNKNOWN = -2  # a name that the atlas lacks


class Axis(NamedTuple):
    """One axis of a file. Its lines are the file's rows, or its columns."""

    length: int
    names: Names | None
    filled: int  # the length without empty lines at the end
    blank: Array  # (length,), which lines are all NaN


class Outline(NamedTuple):
    """What is kept of a file after a first reading: enough to judge it without its values."""

    rows: Axis
    columns: Axis
    is_indented: bool = False  # a separator starts the rows, so the first column may be none


def outline(grid: Grid) -> Outline:
    is_missing = np.isnan(grid.values)
    blank_rows = np.asarray(is_missing.all(axis=1))
    blank_columns = np.asarray(is_missing.all(axis=0))
    return Outline(
        rows=_axis(blank_rows, grid.rows),
        columns=_axis(blank_columns, grid.columns),
        is_indented=grid.is_indented,
    )


def matrix_outline(matrix: Array, names: list[str] | None) -> Outline:
    """Outline a square matrix. An empty line at its end is a missing region, and no padding."""
    n_regions = len(matrix)
    is_missing = np.isnan(matrix) | np.eye(n_regions, dtype=bool)
    blank = np.asarray(is_missing.all(axis=0))
    return Outline(
        rows=_axis(blank, None)._replace(filled=n_regions),
        columns=_axis(blank, names)._replace(filled=n_regions),
    )


def _axis(blank: Array, names: list[str] | None) -> Axis:
    last_filled = int(np.flatnonzero(~blank).max(initial=-1))
    return Axis(
        length=len(blank),
        names=tuple(names) if names else None,
        filled=last_filled + 1,
        blank=blank,
    )


def _numbers(names: Names) -> list[int] | None:
    """The numbers of names such as 7, #7 or Mean_7, or None if any name is of another kind."""
    numbers = []
    for name in names:
        match = re.fullmatch(r"(?:#|mean_)?\s*(\d+)", name_key(name))
        if match is None:
            return None
        numbers.append(int(match[1]))
    return numbers


def _by_contained_name(names: Names, atlas_names: Sequence[str]) -> Array | None:
    """Find the region whose name each name holds, as "atlas.PCC" and "4. PCC (left)" hold "PCC".

    The longest counts. Returns None unless every name holds one, and no two the same.
    """
    position_of = {_words(name): i for i, name in enumerate(atlas_names) if not name.isdecimal()}
    positions = []
    for words in map(_words, names):
        spans = [words[start:end] for start, end in combinations(range(len(words) + 1), 2)]
        held = {span for span in spans if span in position_of}
        most_words = max(map(len, held), default=0)
        longest = [span for span in held if len(span) == most_words]
        if len(longest) != 1:
            return None
        positions.append(position_of[longest[0]])
    are_distinct = len(set(positions)) == len(positions) and len(position_of) == len(atlas_names)
    return np.array(positions) if are_distinct else None


def _words(name: str) -> Names:
    return tuple(re.findall(r"[^\W_]+", name_key(name)))


def is_count(names: Names | None) -> bool:
    """Whether names only count the lines, from 0 or from 1, and so identify nothing."""
    if names is None:
        return False
    start = 0 if names[:1] == ("0",) else 1
    return all(name == str(number) for number, name in enumerate(names, start))


def _if_mostly_known(regions: Array) -> Array | None:
    return regions if 2 * np.count_nonzero(regions >= 0) > len(regions) else None


def _is_by_code(axis: Axis, atlas: Atlas) -> bool:
    """Whether there is a line for each number up to the atlas's largest code, as HALFpipe writes.

    The lines of the numbers that are no codes must be empty, and there must be some.
    """
    codes = atlas.codes
    if not codes or min(codes) < 1 or not len(codes) < max(codes) == axis.length:
        return False
    is_unused = ~np.isin(np.arange(1, axis.length + 1), codes)
    return bool(axis.blank[is_unused].all())


@dataclass(frozen=True)
class Layout:
    """How all the files of a cohort are read."""

    atlas: Atlas
    regions_in_rows: bool = False
    usual_header: Names | None = None  # the order that stands for the atlas's, if names differ
    counts_from_zero: bool = False  # the files number their regions from 0
    margin: int = 0  # empty lines before the first region, from a separator that starts each row
    has_line_per_code: bool = False  # line k is the region of code k, also past unused codes

    @cached_property
    def _by_name(self) -> dict[str, int]:
        positions = {}
        for names in (self.atlas.aliases, self.atlas.names):  # so a name prevails over an alias
            positions.update({name_key(name): i for i, name in enumerate(names)})
        return positions

    @cached_property
    def _by_loose_name(self) -> dict[tuple[int, str], int]:
        """Empty if two regions share a loose name, since a match would then be a guess."""
        keys = {loose_key(name): i for i, name in enumerate(self.atlas.names)}
        return keys if len(keys) == len(self.atlas) else {}

    @cached_property
    def _identified(self) -> dict[Names, Array | None]:
        """The answers of `identify` so far, since most files share one header."""
        return {}

    @property
    def aliased_atlas(self) -> Atlas:
        """The atlas, remembering the files' own names so that a later cohort is aligned alike."""
        names = self.usual_header or ()
        is_usable = len(set(map(name_key, names))) == len(self.atlas)
        return replace(self.atlas, aliases=list(names)) if is_usable else self.atlas

    @property
    def _codes(self) -> Sequence[int]:
        return self.atlas.codes or range(1, len(self.atlas) + 1)

    def region_axis(self, file: Outline) -> Axis:
        return file.rows if self.regions_in_rows else file.columns

    def time_axis(self, file: Outline) -> Axis:
        return file.columns if self.regions_in_rows else file.rows

    def identify(self, names: Names | None) -> Array | None:
        """Find each name's position in the atlas, which may be `_DROPPED` or `_UNKNOWN`.

        Returns None if the names are not the atlas's.
        """
        if names is None:
            return None
        if names not in self._identified:
            self._identified[names] = self._identify(names)
        return self._identified[names]

    def _identify(self, names: Names) -> Array | None:
        if is_count(names) and set(map(int, names)) != set(self.atlas.codes or ()):
            return None
        numbers = _numbers(names)
        if numbers is None:
            return self._identify_words(names)
        return self._identify_numbers(names, numbers)

    def _identify_words(self, names: Names) -> Array | None:
        # X1, X2 and so on count the columns, and are not the regions that are called 1 and 2.
        worded = [name for name in self.atlas.names if not name.isdecimal()]
        positions = []
        for name in as_spelled_in(names, worded):
            loose_position = self._by_loose_name.get(loose_key(name), _UNKNOWN)
            positions.append(self._by_name.get(name_key(name), loose_position))
        regions = np.array(positions)
        contained = _by_contained_name(names, self.atlas.names) if _UNKNOWN in positions else None
        if contained is not None:
            return contained
        networks = networks_in_names(names)
        if (regions < 0).any() and networks and networks == networks_in_names(self.atlas.names):
            return None  # another release of Schaefer's names, for the same parcels in order
        return _if_mostly_known(regions)

    def _identify_numbers(self, names: Names, numbers: list[int]) -> Array | None:
        """Take numbers as the atlas's codes if they can be, and else as positions."""
        are_positions_from_zero = self.counts_from_zero and 0 not in self._codes
        codes = range(len(self.atlas)) if are_positions_from_zero else self._codes
        one_to_n = list(range(1, len(self.atlas) + 1))
        if names[0].isdigit() and sorted(numbers) == one_to_n and sorted(codes) != one_to_n:
            return np.array(numbers) - 1
        position_of = dict.fromkeys(self.atlas.stray_codes, _DROPPED)
        position_of.update({code: i for i, code in enumerate(codes)})
        regions = np.array([position_of.get(number, _UNKNOWN) for number in numbers])
        if self.atlas.codes and names[0].startswith("#") and not are_positions_from_zero:
            return regions  # such names are codes, so a mismatch means another atlas
        return _if_mostly_known(regions)

    def fits(self, axis: Axis) -> bool:
        """Whether an axis has a line for each region, and beyond that only padding or strays."""
        n_regions = len(self.atlas)
        n_filled = axis.filled - self.margin
        n_lines = axis.length - self.margin
        has_strays = n_lines == n_regions + len(self.atlas.stray_codes)
        return n_filled <= n_regions <= n_lines or has_strays or _is_by_code(axis, self.atlas)

    def regions(self, file: Outline) -> Array:
        """The atlas position of each line along the region axis, or -1 for one to drop."""
        axis = self.region_axis(file)
        regions = self.identify(axis.names)
        if regions is None and axis.names and self.usual_header and not is_count(axis.names):
            regions = self._by_usual_header(axis.names)
        if regions is None:
            return self._by_position(file)
        self._check_start_is_known(regions)
        names = np.array(axis.names, dtype=object)
        is_padding = (names == "") & axis.blank
        regions = np.where(is_padding, _DROPPED, regions)
        self._check_named_regions(regions, names)
        return regions

    def _check_start_is_known(self, regions: Array) -> None:
        atlas = self.atlas
        is_start_unknown = atlas.is_anonymous and not (atlas.aliases or self.counts_from_zero)
        if is_start_unknown and regions.max() < len(atlas) - 1:
            raise ValueError(
                "lacks the first or the last region, so its header may count from 0 or from 1. "
                "Keep an absent region as an empty column."
            )

    def _check_named_regions(self, regions: Array, names: Array) -> None:
        """Refuse a file with unknown or repeated regions, or with under half of the atlas's."""
        atlas = self.atlas
        unknown = names[regions == _UNKNOWN]
        if len(unknown):
            raise ValueError(
                f"has regions that atlas {atlas.name!r} lacks: {listing(unknown, 5)}. "
                "Check the atlas."
            )
        found = Counter(regions[regions >= 0].tolist())
        repeated = [atlas.names[region] for region, count in found.items() if count > 1]
        if repeated:
            raise ValueError(f"has {listing(repeated)} more than once. Keep one column per region.")
        if 2 * len(found) < len(atlas):
            raise ValueError(
                f"has {len(found)} regions but atlas {atlas.name!r} has {len(atlas)}. Check "
                "the atlas."
            )

    def _by_usual_header(self, names: Names) -> Array | None:
        """Each name's position in the other files' header, or None if this is that header."""
        usual_keys = [name_key(name) for name in self.usual_header or ()]
        keys = [name_key(name) for name in names]
        if keys == usual_keys:
            return None
        position_of = {key: i for i, key in enumerate(usual_keys)}
        strange = [name for name, key in zip(names, keys, strict=True) if key not in position_of]
        if strange or len(position_of) != len(self.atlas):
            raise ValueError(
                f"has another header than the other files ({listing(strange or names, 4)}), "
                "and its names are not the atlas's. Give all files the same names."
            )
        return np.array([position_of[key] for key in keys])

    def _by_position(self, file: Outline) -> Array:
        """Take the lines in the atlas's order, without the margin, padding and stray codes."""
        axis = self.region_axis(file)
        n_regions = len(self.atlas)
        is_by_code = _is_by_code(axis, self.atlas)
        if is_by_code or (self.has_line_per_code and axis.length != n_regions):
            return self._by_code(axis)
        self._check_fits(file)
        stray_codes = self.atlas.stray_codes
        regions = np.full(axis.length - self.margin, _DROPPED)
        has_strays = len(regions) == n_regions + len(stray_codes)
        if has_strays:
            all_codes = sorted([*self._codes, *stray_codes])
            regions[~np.isin(all_codes, stray_codes)] = np.arange(n_regions)
        else:
            regions[:n_regions] = np.arange(n_regions)
        return np.pad(regions, (self.margin, 0), constant_values=_DROPPED)

    def _by_code(self, axis: Axis) -> Array:
        """Take line k, counted from 1, for the region of code k."""
        if not _is_by_code(axis, self.atlas):
            raise ValueError(
                "differs from the other files, which have a column for each code up to "
                f"{max(self._codes)} and leave those empty that atlas {self.atlas.name!r} lacks. "
                "Check that it is on that atlas."
            )
        regions = np.full(axis.length, _DROPPED)
        regions[np.array(self._codes) - 1] = np.arange(len(self.atlas))
        return regions

    def _check_fits(self, file: Outline) -> None:
        if self.fits(self.region_axis(file)):
            return
        if self.fits(self.time_axis(file)):
            advice = "If it lies the other way round from the rest, transpose it."
        else:
            advice = (
                "Check the atlas, keep an absent region as an empty column, or exclude "
                "this subject."
            )
        raise ValueError(
            f"has {file.rows.length} rows and {file.columns.length} columns, but atlas "
            f"{self.atlas.name!r} has {len(self.atlas)} regions. {advice}"
        )


def arrange(values: Array, regions_in_rows: bool, regions: Array, n_regions: int) -> Array:
    """Put a file's values in the atlas's order, as (n_times, n_regions).

    `regions` is what `Layout.regions` gives. A region that the file lacks is NaN.
    """
    values = values.T if regions_in_rows else values
    if np.array_equal(regions, np.arange(n_regions)):
        return np.ascontiguousarray(values)
    series = np.full((len(values), n_regions), np.nan)
    series[:, regions[regions >= 0]] = values[:, regions >= 0]
    return series


def decide_layout(files: list[Outline], atlas: Atlas | None, orientation: str) -> Layout:
    """Decide one layout for the whole cohort. Without an atlas, the regions are the files' own."""
    has_margin = _have_margin(files, atlas)
    if atlas is not None:
        atlas = _merged_if_files_are(atlas, files)
    if orientation == "auto":
        regions_in_rows = _regions_are_rows(files, atlas)
    else:
        regions_in_rows = orientation == "regions-by-time"
    axes = [file.rows if regions_in_rows else file.columns for file in files]
    has_line_per_code = atlas is not None and _are_most_by_code(axes, atlas)
    margin = 1 if has_margin and not regions_in_rows and not has_line_per_code else 0

    headers = Counter(axis.names for axis in axes if axis.names and not is_count(axis.names))
    from_zero = any("0" in axis.names for axis in axes if axis.names)
    if atlas is None:
        atlas = _atlas_of_files([axis.length - margin for axis in axes], headers, from_zero)
    if atlas.aliases and atlas.aliases[0] == "0":  # as an earlier cohort's files counted
        from_zero = True
    if not atlas.aliases and (from_zero or atlas.is_anonymous):
        atlas = _with_count_as_aliases(atlas, axes)

    usual_header = _usual_foreign_header(headers, Layout(atlas, counts_from_zero=from_zero))
    if usual_header:
        check_foreign_names(usual_header, atlas)
    elif headers:
        first_header = next(iter(headers))
        check_foreign_names(first_header[:1], atlas)  # one name shows Schaefer's order
    return Layout(
        atlas=atlas,
        regions_in_rows=regions_in_rows,
        usual_header=usual_header,
        counts_from_zero=from_zero,
        margin=margin,
        has_line_per_code=has_line_per_code,
    )


def _are_most_by_code(axes: list[Axis], atlas: Atlas) -> bool:
    unnamed = [axis for axis in axes if axis.names is None or is_count(axis.names)]
    return 2 * sum(_is_by_code(axis, atlas) for axis in unnamed) > len(axes)


def _have_margin(files: list[Outline], atlas: Atlas | None) -> bool:
    """Whether every file starts each row with a separator, so its first column holds nothing."""
    if not all(file.columns.blank[0] and file.columns.names is None for file in files):
        return False
    if atlas is None:
        return all(file.is_indented for file in files)
    return all(file.columns.length > len(atlas) for file in files)


def _merged_if_files_are(atlas: Atlas, files: list[Outline]) -> Atlas:
    """The atlas with its hemispheres merged, if every file has that many rows or columns."""
    merged = merged_hemispheres(atlas)
    if merged and all(len(merged) in (file.rows.length, file.columns.length) for file in files):
        return merged
    return atlas


def _with_count_as_aliases(atlas: Atlas, axes: list[Axis]) -> Atlas:
    """Remember where a whole header starts to count, for later files that lack the first region."""
    counts = [
        axis.names
        for axis in axes
        if axis.names and is_count(axis.names) and axis.length == len(atlas)
    ]
    return replace(atlas, aliases=list(min(counts))) if counts else atlas


def _usual_foreign_header(headers: Counter[Names], layout: Layout) -> Names | None:
    """The commonest header that has a name for each region, but not the atlas's names."""
    n_regions = len(layout.atlas)
    whole_lengths = (n_regions, n_regions + len(layout.atlas.stray_codes))
    for names, _ in headers.most_common():
        if len(names) in whole_lengths and layout.identify(names) is None:
            return _in_number_order(names)
    return None


def _in_number_order(names: Names) -> Names:
    """Sort names that differ only in a number, such as V2 and V10; leave others as they are."""
    if len({re.sub(r"\d+", "0", name) for name in names}) > 1:
        return names
    return tuple(sorted(names, key=lambda name: [int(n) for n in re.findall(r"\d+", name)]))


def _atlas_of_files(lengths: list[int], headers: Counter[Names], from_zero: bool) -> Atlas:
    """Make an atlas of all regions that the headers name, or else of the usual number of lines."""
    codes = None
    if headers and not from_zero:
        name_of_key = {}
        for header in sorted(headers, key=len, reverse=True):  # the longest sets the order
            name_of_key.update({name_key(name): name for name in header})
        names = list(name_of_key.values())
        numbers = _numbers(tuple(names))
        if numbers:
            codes = sorted(set(numbers))
            names = [f"Region {code}" for code in codes]
    else:
        usual_length = Counter(lengths).most_common(1)[0][0]
        names = [str(i) for i in range(usual_length)]
    check_region_count(len(names), "The first file")
    return Atlas(names, networks=networks_in_names(names), codes=codes, name="of the files")


class _Evidence(IntEnum):
    """How strongly an axis looks like that of the regions."""

    NONE = 0
    LENGTH = 1  # it fits the atlas
    LENGTH_AND_WORDS = 2  # it also has words for names, though not the atlas's
    ATLAS_NAMES = 3


def _regions_are_rows(files: list[Outline], atlas: Atlas | None) -> bool:
    """Let each file vote for the axis that looks more like the atlas's regions."""
    if atlas is None:
        return all(_has_words(file.rows) and not _has_words(file.columns) for file in files)
    layout = Layout(atlas)
    for_rows = np.array([_evidence(file.rows, layout, is_header=False) for file in files])
    for_columns = np.array([_evidence(file.columns, layout, is_header=True) for file in files])
    lead_of_rows = np.sign(for_rows - for_columns).sum()
    if lead_of_rows == 0 and any(layout.fits(file.rows) for file in files):
        raise ValueError(
            f"The files fit the {len(atlas)} regions of atlas {atlas.name!r} as well by rows as by "
            "columns. Say which with `orientation='time-by-regions'` or "
            "`orientation='regions-by-time'`."
        )
    # A few subjects may have as many time points as a wrong atlas has regions.
    most_fit_by_rows = 2 * np.count_nonzero(for_rows) > len(files)
    return bool(lead_of_rows > 0 and most_fit_by_rows)


def _has_words(axis: Axis) -> bool:
    names = axis.names
    return names is not None and len(set(names)) > 2 and any(map(str.isalpha, names[0]))


def _evidence(axis: Axis, layout: Layout, is_header: bool) -> _Evidence:
    regions = None if is_count(axis.names) else layout.identify(axis.names)
    if regions is not None and (is_header or _has_words(axis)):
        return _Evidence.ATLAS_NAMES
    if not layout.fits(axis):
        return _Evidence.NONE
    # Numbers down the side may count frames, with gaps where some were censored.
    if regions is not None and (regions >= 0).all():
        return _Evidence.ATLAS_NAMES
    return _Evidence.LENGTH_AND_WORDS if _has_words(axis) else _Evidence.LENGTH
