"""Assemble a cohort from series files and a participants table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..atlas import Atlas
from ..matrices.covariance import MATRIX_KINDS
from ..utils.checks import Array, check_choice, check_count, listing
from ..utils.docstrings import fill_doc
from ..utils.names import several
from ..utils.notices import notify, noting
from ..utils.storage import WORK_PREFIX
from .assembly import Reading, read_matrices, read_series
from .atlases.loading import load_atlas
from .edges.sources import find_sources, listed_sources
from .matrices import MatrixSource
from .participants.assignment import (
    Selection,
    joined_with_sessions,
    match_as_listed,
    match_by_id,
    match_by_labels,
    match_in_order,
)
from .participants.column_types import typed_rows
from .participants.joining import read_tables, table_sources
from .participants.listing import SEPARATOR, base_folders, file_name, listed_files
from .participants.roster import NOT_FOUND, Roster, make_roster, roster_of_files
from .participants.visits import NO_VISIT, visit_key
from .series.discovery import (
    check_one_variant,
    distinct_runs,
    entities,
    find_files,
    path_list,
    warn_of_acquisitions,
)
from .series.images import DENOISING
from .series.layout import ORIENTATIONS
from .tables import find_column, unify_spelling

_RECALLED = "orientation encoding denoise radius atlas_space matrices n_times triangle"


@dataclass(eq=False, repr=False)
class Cohort:
    """Subjects ready for an estimator or for `run_study`.

    Attributes
    ----------
    series : list of array-like of shape (n_times, n_regions), or of Covariance
    groups : ndarray of shape (n_subjects,), or None
    ids : list of str
    atlas : Atlas
    participants : DataFrame
        One row per subject, in the order of `series`. Ids are text. Visits whose order is known
        are ordered categories, unless they are numbers.
    excluded : dict
        The reason for each subject or file left out.
    notes : list of str
        What was assumed or dropped while reading.
    simulated : bool
    family : str or None
        The column that says whose scan a row is, if people have several rows.
    matching : dict
        How files were matched with subjects, with one example.
    reading : dict
        The options of `load_cohort` that later subjects must be read with.
    credit : sequence of str
        References to the data, for the report.
    group_column, visit : str or None
        The columns of `participants` that hold the groups and the visits.
    group_names : mapping or None
        The names that were given to coded groups.
    scans : DataFrame or None
        Each scan's `person`, `visit` and `file`, indexed by its id, if it was read from files.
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
    family: str | None = None
    matching: Mapping[str, str] | None = None
    reading: Mapping[str, Any] | None = None
    credit: Sequence[str] = ()
    group_column: str | None = None
    visit: str | None = None
    group_names: Mapping[str, str] | None = None
    scans: pd.DataFrame | None = None

    @property
    def not_found(self) -> list[str]:
        return [subject for subject, reason in self.excluded.items() if reason == NOT_FOUND]

    def without(self, reasons: Mapping[str, str]) -> "Cohort":
        """The cohort without some subjects.

        Parameters
        ----------
        reasons : mapping
            The id of each subject to leave out, and why. They are added to `excluded`.
        """
        kept = [i for i, subject in enumerate(self.ids) if subject not in reasons]
        if unknown := reasons.keys() - set(self.ids):
            raise ValueError(f"The cohort has no subject {listing(sorted(unknown))}.")
        table = self.participants
        return replace(
            self,
            series=[self.series[i] for i in kept],
            groups=None if self.groups is None else np.asarray(self.groups)[kept],
            ids=[self.ids[i] for i in kept],
            participants=table.iloc[kept].reset_index(drop=True) if len(table) else table,
            excluded=self.excluded | dict(reasons),
        )

    def __len__(self) -> int:
        return len(self.series)

    def __repr__(self) -> str:
        return (
            f"Cohort({len(self)} subjects, {len(self.atlas)} regions, "
            f"{len(self.excluded) - len(self.not_found)} excluded, {len(self.not_found)} not found)"
        )


@fill_doc
def load_cohort(
    series: Any,
    participants: Any = None,
    group: str | None = None,
    atlas: Any = None,
    *,
    id_column: str | None = None,
    files: str | None = None,
    visit: str | None = None,
    visit_order: Sequence[Any] = (),
    sheet: str | Sequence[str] = (),
    missing: Any = (),
    groups: Sequence[Any] | None = None,
    group_names: Mapping[Any, str] | None = None,
    where: str | Sequence[str] = (),
    match: str | Sequence[str] = (),
    ignore: Sequence[Any] = (),
    orientation: str = "auto",
    encoding: str | None = None,
    skip_bad: bool = False,
    denoise: str = "auto",
    radius: float | None = None,
    atlas_space: str | None = None,
    variable: str | None = None,
    matrices: str | None = None,
    n_times: int | str | None = None,
    in_table_order: bool = False,
    triangle: str = "auto",
    cache_dir: Any = None,
    lazy: bool = False,
    work_dir: str | PathLike[str] | None = None,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> Cohort:
    """Read a cohort's files, and match them with its participants by id.

    Parameters
    ----------
    series : path, glob, or list of them
        Region time series, 4-D images, or `matrices`. Folders are searched recursively.
    participants : path or DataFrame, or a list of them, optional
        Subjects come in its order. Several tables are joined by id and visit, as are BIDS
        `sessions.tsv` files beside the data. Without a table, ids come from the file names.
    group : str, optional
        The column that holds the groups.
    atlas : anything that `load_atlas` takes, optional
        Without it, the regions are those of the files.
    id_column : str, optional
        Needed only if several columns match the files in different ways.
    files : str, optional
        The column that names each row's file, relative to `series`. Nothing is matched then.
    visit : str, optional
        The column that says which of a person's sessions a row is, or "none". By default a column
        is taken if its heading means a visit and the files' names bear it out.
    visit_order : sequence
        The visits' names from first to last. Needed only if their meaning does not give it, as
        that of "pre" and "post", "6m" and "1y", or dates does.
    sheet : str or sequence of str
        The sheets of a workbook to read, if several fit.
    missing : value or sequence of values
        Codes for a missing value, as in `[-1, 999]`; "iq=0" holds for one column.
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
        Whether a file's rows are time points or regions. "auto" goes by the atlas's size.
    encoding : str, optional
        The code page of text files that are not Unicode.
    skip_bad : bool, default=False
        Leave out files that cannot be used, rather than stop.
    denoise : {"auto", "none", "simple", "scrubbing", "compcor"}
        For images, nilearn's strategy for fMRIPrep's confounds. "auto" is "simple" if any
        image has a confounds file.
    radius : float, optional
        For images and an atlas of coordinates, the spheres' radius in millimetres. Default: the
        atlas's own, or 5.
    atlas_space : str, optional
        The atlas's space, such as "T1w", if the images are in a subject's own.
    variable : str, optional
        The array to read from .mat, .npz, HDF5 or .netcc files that hold several, or the column of
        values in a table with a row for each edge.
    matrices : {"correlation", "covariance", "fisher-z", "values"}, optional
        The files hold such matrices: one each, or one file a stack or a table of edges. "values"
        is any symmetric measure, such as streamline counts, which is tested as it is.
    n_times : int or str, optional
        With `matrices`, the number of time points behind each, or the column that holds it.
        "values" need none.
    in_table_order : bool, default=False
        Your word that a stack without ids follows the rows of `participants`.
    triangle : {"auto", "lower", "upper"}
        Which triangle vectors hold, row by row. "auto" takes the one that gives valid matrices.
    cache_dir : path, optional
        Where series extracted from images are kept. Default: `~/.cache/jeek_connectome`.
    lazy : bool, default=False
        Check the files, but keep no series in memory: each is read again when it is used.
    work_dir : path, optional
        With `lazy`, keep each file's numbers and its check in this folder, so that no file is
        parsed twice, in this run or a later one.
    %(n_jobs, verbose)s

    Returns
    -------
    Cohort

    Examples
    --------
    In the folder that `jeek-connectome demo` writes:

    >>> cohort = load_cohort("derivatives", "participants.tsv", "diagnosis", "dosenbach160")
    >>> cohort.ids[0]
    'sub-001'
    """
    arguments = dict(locals())
    check_choice("orientation", orientation, ORIENTATIONS)
    check_choice("denoise", denoise, DENOISING)
    if matrices is not None:
        check_choice("matrices", matrices, MATRIX_KINDS)
    elif n_times is not None or in_table_order:
        raise ValueError(
            "`n_times` and `in_table_order=True` go with `matrices`. Say what kind they are."
        )
    if n_times is not None and not isinstance(n_times, str):
        n_times = check_count("n_times", n_times, 1)
    wanted = Selection.of(
        arguments,
        visit=NO_VISIT if visit and visit.lower() == NO_VISIT else visit,
        missing=[str(code) for code in several(missing)],
        where=several(where),
        match=several(match),
        visit_order=several(visit_order),
    )
    how = Reading.of(
        arguments,
        n_times=n_times,
        work_dir=None if work_dir is None else Path(work_dir).absolute() / f"{WORK_PREFIX}series",
        progress="Checking files" if verbose else None,
    )
    series = path_list(series)
    bases, tables = base_folders(series), table_sources(participants)
    if (
        matrices and not files and len(series) == 1
    ):  # a table of edges may be its own participants table
        tables = [table for table in tables if not _is_file(table, series[0])]
    with noting() as notes:
        known = [name for name in (group, id_column, files) if name]
        table = read_tables(
            tables,
            known,
            sheets=several(sheet),
            id_column=id_column,
            visit=wanted.visit,
            missing=wanted.missing,
            encoding=encoding,
        )
        regions = None if atlas is None else load_atlas(atlas, encoding=encoding)
        if files and table is not None:
            names, sources, roster = _as_listed(bases, table, wanted, how)
            runs = roster.files
        else:
            names = find_files(series, wanted.match, [*tables, atlas, *ignore], matrices)
            names, sources, roster = _as_found(names, table, wanted, how)
            runs = _runs_of_one_kind(names, roster)
        if roster.family:
            notify(
                f"Each row of the table is one scan, and {roster.family!r} says whose. A study "
                "counts each person once. Python's other functions need that column as families."
            )
        warn_of_acquisitions(
            {s: [names[p] for p in paths] for s, paths in runs.items()}, bool(roster.family)
        )
        if sources is None:
            data, regions, settled = read_series(runs, regions, roster, how)
        else:
            data, regions, settled = read_matrices(runs, sources, regions, roster, how)
    rows, first = roster.rows.loc[list(data)].reset_index(drop=True), next(iter(data))
    return Cohort(
        series=list(data.values()),
        groups=unify_spelling(rows[roster.group]).to_numpy(dtype=str) if roster.group else None,
        ids=list(data),
        atlas=regions,
        participants=typed_rows(roster, list(data), tables, bool(wanted.visit_order)),
        excluded=roster.excluded,
        notes=notes,
        family=roster.family,
        group_column=roster.group,
        visit=roster.visit,
        group_names={str(code): str(name) for code, name in (group_names or {}).items()},
        matching={"by": roster.matched_by, "subject": first, "file": names[runs[first][0]]},
        reading=_recalled(how, wanted) | settled,
        scans=_scan_table(roster, runs, bases).loc[list(data)],
    )


Found = tuple[dict[Path, str], dict[Path, MatrixSource] | None, Roster]  # the first are the names


def _as_listed(bases: list[Path], table: pd.DataFrame, wanted: Selection, how: Reading) -> Found:
    by_line = listed_files(table[find_column(table.columns, str(wanted.files))], bases)
    names = {path: file_name(path, bases) for paths in by_line.values() for path in paths}
    sources = listed_sources(list(names), how.form) if how.matrices else None
    matching = match_as_listed(by_line, names, table, wanted)
    return names, sources, make_roster(names, matching, wanted)


def _as_found(
    names: dict[Path, str], table: pd.DataFrame | None, wanted: Selection, how: Reading
) -> Found:
    sources, labels, in_order = None, None, False
    if how.matrices:
        names, sources, labels, in_order = find_sources(names, table, wanted, how.form)
    if labels is not None:
        matching = match_by_labels(names, labels, table, wanted)
    elif table is None:
        return names, sources, roster_of_files(names, wanted, in_order)
    else:
        match = match_in_order if in_order else match_by_id
        matching = match(names, joined_with_sessions(names, table, wanted), wanted)
    return names, sources, make_roster(names, matching, wanted)


def _is_file(table: Any, path: Any) -> bool:
    return isinstance(table, str | PathLike) and Path(table).resolve() == Path(path).resolve()


def _runs_of_one_kind(names: dict[Path, str], roster: Roster) -> dict[str, list[Path]]:
    """Each subject's runs. Tasks may differ if they are what tells a person's rows apart."""
    visits = set(map(visit_key, roster.rows[roster.visit])) if roster.visit else set()
    used = [names[path] for paths in roster.files.values() for path in paths]
    by_task = all(visit_key(entities(name).get("task", "")) in visits - {()} for name in used)
    check_one_variant(used, ["task-"] if by_task else [])
    return {
        subject: paths if len(paths) == 1 else distinct_runs({p: names[p] for p in paths}, subject)
        for subject, paths in roster.files.items()
    }


def _recalled(how: Reading, wanted: Selection) -> dict[str, Any]:
    """The options that hold for later subjects too."""
    options = {name: getattr(how, name) for name in _RECALLED.split()} | {"match": wanted.match}
    said = {"files": wanted.files, "visit": wanted.visit, "missing": wanted.missing}
    said |= {"id_column": wanted.files and wanted.id_column, "variable": how.variable}
    return options | {name: value for name, value in said.items() if value}


def _scan_table(roster: Roster, runs: dict[str, list[Path]], bases: list[Path]) -> pd.DataFrame:
    rows = roster.rows
    usable = {s: [p for p in paths if str(p) not in roster.excluded] for s, paths in runs.items()}
    files = {s: SEPARATOR.join(file_name(p, bases) for p in paths) for s, paths in usable.items()}
    visits = rows[roster.visit] if roster.visit else ""
    return pd.DataFrame(
        {"person": rows[roster.person], "visit": visits, "file": pd.Series(files)}, rows.index
    )
