"""Assemble a cohort from series files and a participants table."""

import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..atlas import Atlas
from ..utils.checks import Array, check_choice, check_memory, check_number, listing
from ..utils.names import several
from ..utils.notes import noting
from .atlases.loading import load_atlas
from .participants.roster import NOT_FOUND, Roster, make_roster
from .series.discovery import check_one_variant, distinct_runs, find_files, is_image
from .series.images import DENOISING, Extractor, confounds_file, default_cache
from .series.layout import ORIENTATIONS, Layout, decide_layout
from .series.runs import Inspection, StoredSeries, inspect_files
from .tables import typed_column, unify_spelling


@dataclass(eq=False, repr=False)
class Cohort:
    """Subjects ready for an estimator or for `run_study`.

    Attributes
    ----------
    series : list of array-like of shape (n_times, n_regions)
    groups : ndarray of shape (n_subjects,), or None
    ids : list of str
    atlas : Atlas
    participants : DataFrame
        One row per subject, in the order of `series`.
    excluded : dict
        The reason for each subject or file left out.
    notes : list of str
        What was assumed or dropped while reading.
    simulated : bool
    not_found : list of str
        Those of `excluded` that are rows of the participants table without a file.
    """

    series: list[Any]
    groups: Array | None
    ids: list[str]
    atlas: Atlas
    participants: pd.DataFrame = field(default_factory=pd.DataFrame)
    excluded: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    simulated: bool = False

    @property
    def not_found(self) -> list[str]:
        return [subject for subject, reason in self.excluded.items() if reason == NOT_FOUND]

    def __len__(self) -> int:
        return len(self.series)

    def __repr__(self) -> str:
        return (
            f"Cohort({len(self)} subjects, {len(self.atlas)} regions, "
            f"{len(self.excluded) - len(self.not_found)} excluded, {len(self.not_found)} not found)"
        )


def load_cohort(
    series: Any,
    participants: Any = None,
    group: str | None = None,
    atlas: Any = None,
    *,
    id_column: str | None = None,
    groups: Sequence[Any] | None = None,
    group_names: Mapping[Any, str] | None = None,
    where: str | Sequence[str] = (),
    match: str | Sequence[str] = (),
    ignore: Sequence[Any] = (),
    orientation: str = "auto",
    encoding: str | None = None,
    skip_bad: bool = False,
    denoise: str = "auto",
    radius: float = 5.0,
    cache_dir: Any = None,
    lazy: bool = False,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> Cohort:
    """Read a cohort's files, and match them with its participants by id.

    Parameters
    ----------
    series : path, glob, or list of them
        Region time series or 4-D images. Folders are searched recursively.
    participants : path or DataFrame, optional
        Subjects come in its order. Without it, ids come from the file names.
    group : str, optional
        The column that holds the groups.
    atlas : anything that `load_atlas` takes, optional
        Without it, the regions are those of the files.
    id_column : str, optional
        Needed only if several columns match the files in different ways.
    groups : sequence, optional
        The groups to keep.
    group_names : mapping, optional
        Names for coded groups, as in `{1: "autism", 2: "control"}`.
    where : str or sequence of str
        Conditions on rows, such as "age<18", "sex=F" or "site!=A,B".
    match : str or sequence of str
        Words or globs that a file's path must hold, such as "task-rest".
    ignore : sequence of paths
        Files among the series that are something else.
    orientation : {"auto", "time-by-regions", "regions-by-time"}
    encoding : str, optional
        The code page of text files that are not Unicode.
    skip_bad : bool, default=False
        Leave out files that cannot be used, rather than stop.
    denoise : {"auto", "none", "simple", "scrubbing", "compcor"}
        For images, nilearn's strategy for fMRIPrep's confounds. "auto" is "simple" if any
        image has a confounds file.
    radius : float, default=5.0
        For images and an atlas of coordinates, the spheres' radius in millimetres.
    cache_dir : path, optional
        Where series extracted from images are kept. Default: `~/.cache/jeek_connectome`.
    lazy : bool, default=False
        Check the files, but keep no series in memory: each is read again when it is used.
    n_jobs : int, optional
    verbose : int, default=0
        If positive, show progress on a terminal.

    Returns
    -------
    Cohort
    """
    check_choice("orientation", orientation, ORIENTATIONS)
    check_choice("denoise", denoise, DENOISING)
    with noting() as notes:
        files = find_files(series, several(match), skip=[participants, atlas, *ignore])
        regions = None if atlas is None else load_atlas(atlas, encoding=encoding)
        roster = make_roster(
            files, participants, group, id_column, groups, group_names, several(where), encoding
        )
        check_one_variant([files[path] for paths in roster.files.values() for path in paths])
        runs = {
            subject: distinct_runs({path: files[path] for path in paths}, subject)
            for subject, paths in roster.files.items()
        }
        paths = [path for subject in runs.values() for path in subject]
        extractor = None
        if is_image(paths[0]):
            extractor = _extractor(paths, regions, denoise, radius, cache_dir)
            orientation = "time-by-regions"
        elif not lazy:
            size = sum(path.stat().st_size for path in paths if path.exists())
            check_memory(size, "Holding these series, without lazy=True,")
        progress = "Checking files" if verbose else None
        found = inspect_files(paths, extractor, encoding, not lazy, n_jobs, progress)
        layout, columns = _usable_files(found, regions, orientation, skip_bad, roster)
        runs = {
            s: kept for s, paths in runs.items() if (kept := [p for p in paths if p in columns])
        }
        _remark(runs, found, columns, layout)
    roster.excluded |= {s: "none of its files can be used" for s in roster.files if s not in runs}
    loaded: list[Any] = []
    for subject, paths in runs.items():
        stored = tuple((found[path].stored, columns[path]) for path in paths)
        item = StoredSeries(subject, stored, layout.regions_in_rows, len(layout.atlas), encoding)
        loaded.append(item if lazy else item.join([np.asarray(found.pop(p).values) for p in paths]))
    rows = roster.rows.loc[list(runs)].reset_index(drop=True)
    labels = (
        None if roster.group is None else unify_spelling(rows[roster.group]).to_numpy(dtype=str)
    )
    table = pd.DataFrame({i: typed_column(rows.iloc[:, i]) for i in range(rows.shape[1])})
    table = table.set_axis(rows.columns, axis=1)
    return Cohort(loaded, labels, list(runs), layout.aliased_atlas, table, roster.excluded, notes)


def _extractor(
    paths: list[Path], atlas: Atlas | None, denoise: str, radius: float, cache_dir: Any
) -> Extractor:
    if atlas is None:
        raise ValueError("Images need an atlas: a label image, maps, or sphere centres.")
    if denoise == "auto":
        denoise = "simple" if any(map(confounds_file, paths)) else "none"
        warnings.warn(
            "Images were denoised with nilearn's 'simple' strategy for fMRIPrep's confounds."
            if denoise == "simple"
            else "No fMRIPrep confounds lie beside the images, so they were not denoised.",
            stacklevel=3,
        )
    cache = Path(cache_dir or default_cache()).absolute()
    return Extractor(atlas, denoise, check_number("radius", radius), cache)


def _usable_files(
    found: dict[Path, Inspection],
    atlas: Atlas | None,
    orientation: str,
    skip_bad: bool,
    roster: Roster,
) -> tuple[Layout, dict[Path, Array]]:
    """The cohort's layout, and the region of each column of each good file."""
    bad = {path: file.error for path, file in found.items() if file.error}
    outlines = {path: file.outline for path, file in found.items() if file.outline}
    columns = {}
    if outlines:
        layout = decide_layout(list(outlines.values()), atlas, orientation)
    for path, shape in outlines.items():
        try:
            regions = layout.regions(shape)
        except ValueError as error:
            bad[path] = f"{path}: {error}"
            continue
        if fault := found[path].faults[layout.regions_in_rows]:
            bad[path] = fault
        else:
            columns[path] = regions
    if bad and not (skip_bad and columns):
        # When every file fails, one cause is behind it, and a few examples say enough.
        shown = list(bad.values())[: None if columns or len(bad) <= 20 else 3]
        remedy = "\nMend these files, or go on without them with --skip-bad." if columns else ""
        raise ValueError(
            f"{len(bad)} of {len(found)} files cannot be used:\n  " + "\n  ".join(shown) + remedy
        )
    if bad:
        warnings.warn(f"Unusable files were skipped: {listing(p.name for p in bad)}.", stacklevel=3)
    roster.excluded |= {
        str(path): why.removeprefix(str(path)).strip(": ") for path, why in bad.items()
    }
    covered = set(np.concatenate(list(columns.values())).tolist())
    absent = [name for i, name in enumerate(layout.atlas.names) if i not in covered]
    if len(absent) > len(layout.atlas) / 10:
        raise ValueError(
            f"No file has {len(absent)} of the {len(layout.atlas)} regions of atlas "
            f"{layout.atlas.name!r} ({listing(absent, 4)}). Check the atlas."
        )
    return layout, columns


def _remark(
    runs: dict[str, list[Path]],
    found: dict[Path, Inspection],
    columns: dict[Path, Array],
    layout: Layout,
) -> None:
    """Say what was assumed, so that a wrong assumption shows."""
    atlas, owners = layout.atlas, defaultdict(set)
    for subject, paths in runs.items():
        for path in paths:
            owners[found[path].fingerprint].add(subject)
    twins = [" and ".join(sorted(subjects)) for subjects in owners.values() if len(subjects) > 1]
    n_strays = sum(bool(atlas.stray_codes) and (regions < 0).any() for regions in columns.values())
    n_pooled = sum(len(paths) > 1 for paths in runs.values())
    remarks = {
        f"The files' rows were read as the {len(atlas)} regions, and their columns as time.": (
            layout.regions_in_rows
        ),
        f"The files' region names ({listing(layout.usual_header or (), 3)}) are not those of atlas "
        f"{atlas.name!r}; their order is taken to be the atlas's.": layout.usual_header,
        f"Column #{listing(atlas.stray_codes)} is not a region of atlas {atlas.name!r}, and was "
        f"dropped from {n_strays} files.": n_strays,
        f"{n_pooled} subjects have several runs, which were standardized apart and "
        "pooled.": n_pooled,
        "These subjects' files hold the same data, which inflates accuracy: "
        f"{listing(twins)}.": twins,
    }
    for remark, applies in remarks.items():
        if applies:
            warnings.warn(remark, stacklevel=3)
