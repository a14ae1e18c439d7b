"""Find each scan's matrix, under a path of its own: the third of a stack is `stack.npy/2`."""

from pathlib import Path
from typing import NamedTuple

import pandas as pd

from ...matrices.stacks import is_stack
from ...utils.checks import listing
from ...utils.notices import notify
from ..files import suffix
from ..matrices import MatrixSource
from ..participants.assignment import Selection, person_options
from ..participants.matching import id_key
from ..participants.table import is_person_heading
from ..participants.visits import has_visit_word
from ..series.formats import TEXT_SUFFIXES, Format, read_grid
from ..series.grid import Grid
from ..series.layout import is_count
from ..table_finding import as_spelled_in, without_prefix
from .scans import Scans
from .sessions import label_sessions
from .stacks import unstack
from .tables import read_edge_table

_N_LABELS_SHOWN = 3  # where a message names a scan


class Sources(NamedTuple):
    """Every scan's matrix, and what there is to match it with a participant by."""

    names: dict[Path, str]  # a file's name, a scan's id, or else its place, as "stack.npy #3"
    matrices: dict[Path, MatrixSource]
    labels: pd.DataFrame | None = None  # by path, if the file says more of its scans than an id
    in_order: bool = False  # whether the scans have no ids, and follow the table's rows


def find_sources(
    files: dict[Path, str], table: pd.DataFrame | None, selection: Selection, form: Format
) -> Sources:
    """Find the scans in the files, which hold one each, or are a stack or tables of edges."""
    stacks = _read_stacks(list(files), table, selection, form)
    if not stacks:
        if selection.in_table_order:
            raise ValueError(
                "`in_table_order=True` is for one file that holds every subject. These go by their "
                "names."
            )
        return Sources(files, {path: MatrixSource(str(path), path, form) for path in files})

    sources: dict[Path, MatrixSource] = {}
    for path, scans in stacks.items():
        sources |= _sources_in_stack(path, scans)
    labels = pd.concat(scans.labels for scans in stacks.values())
    labels = labels.fillna("").set_axis(list(sources))
    places = {path: f"{path.parent.name} #{_number_in_stack(path)}" for path in sources}
    if labels.empty:
        if not selection.in_table_order:
            raise ValueError(
                f"{next(iter(files))} holds {len(sources)} matrices with no ids. If they are in "
                "the order of the participants table's rows, say so with `in_table_order=True`."
            )
        return Sources(places, sources, in_order=True)

    _check_labels_differ(labels)
    if len(labels.columns) == 1:
        ids = _as_in_table(labels.iloc[:, 0].tolist(), table, selection)
        return Sources(dict(zip(labels.index, ids, strict=True)), sources)
    _note_split_visits(labels)
    return Sources(places, sources, labels)


def _as_in_table(ids: list[str], table: pd.DataFrame | None, selection: Selection) -> list[str]:
    """Undo what R or MATLAB did to ids while they were headings, as in X101 for 101."""
    only_count = is_count(tuple(map(without_prefix, ids)))  # X1, X2 may have had no ids at all
    if table is None or only_count:
        return ids
    known = list(table[person_options(table, selection)].to_numpy().flat)
    known_keys = set(map(id_key, known))
    spelled = as_spelled_in(ids, known)
    # X01 may also stand for sub-01.
    bare = list(map(without_prefix, spelled))
    is_any_known = not known_keys.isdisjoint(map(id_key, spelled))
    return spelled if is_any_known or known_keys.isdisjoint(map(id_key, bare)) else bare


def listed_sources(paths: list[Path], form: Format) -> dict[Path, MatrixSource]:
    """Find the matrices that a table names: whole files, and places in stacks."""
    sources = {path: MatrixSource(str(path), path, form) for path in paths if path.is_file()}
    stacks = dict.fromkeys(path.parent for path in paths if path not in sources)
    for stack in stacks:
        n_listed = sum(path.parent == stack for path in paths)
        sources |= _sources_in_stack(stack, _read_scans(stack, n_listed, form))
    for path in paths:
        if path not in sources:
            raise ValueError(f"{path.parent} has no matrix {_number_in_stack(path)}.")
    return sources


def _number_in_stack(path: Path) -> int:
    """A matrix's place as users count it, from 1."""
    return int(path.name) + 1


def _check_labels_differ(labels: pd.DataFrame) -> None:
    repeats = labels.index[labels.duplicated()]
    if repeats.size:
        path = repeats[0]
        scan = ", ".join(filter(None, labels.loc[path][:_N_LABELS_SHOWN])) or "an empty id"
        raise ValueError(
            f"{path.parent} has {scan} more than once. It must name each subject once, or have a "
            "column for the visit."
        )


def _note_split_visits(labels: pd.DataFrame) -> None:
    """Name what splits one visit into several scans, as a frequency band would."""
    if not any(map(is_person_heading, labels.columns)):
        return
    id_and_visit = [name for name in labels if is_person_heading(name) or has_visit_word(name)]
    if not labels.duplicated(id_and_visit).any():
        return
    most_values = labels.groupby(id_and_visit).nunique().max()  # in one visit, for each column
    notify(
        f"One {' and '.join(id_and_visit)} has several matrices, which differ in "
        f"{listing(most_values.index[most_values > 1])}. Each counts as a scan of that person. If "
        "they hold different measures, choose one with `where`."
    )


def _read_stacks(
    paths: list[Path], table: pd.DataFrame | None, selection: Selection, form: Format
) -> dict[Path, Scans]:
    """Read the scans of one stack, or of tables of edges. There are none if each file is one scan.

    The first file decides which it is.
    """
    first, *others = paths
    try:
        scans = read_edge_table(first, form.encoding, form.variable)
    except ValueError:
        if not others:
            raise
        return {}  # it is named later, with any other bad file
    if scans is not None:
        if len(scans.grids) == 1:
            return {}
        return {first: scans} | {path: _read_scans(path, None, form) for path in others}

    if others:
        return {}
    grid = _read_array(first, form)
    if not is_stack(grid.values):
        return {}
    scans = unstack(first, grid, None if table is None else len(table))
    has_session_axis = grid.values.ndim == 4
    if has_session_axis:
        scans = scans._replace(labels=label_sessions(first, grid, table, selection))
    return {first: scans}


def _read_scans(path: Path, n_expected: int | None, form: Format) -> Scans:
    """Read a file that is known to hold many scans, as a table of edges or else as a stack."""
    scans = read_edge_table(path, form.encoding, form.variable)
    if scans is None:
        return unstack(path, _read_array(path, form), n_expected)
    return scans


def _read_array(path: Path, form: Format) -> Grid:
    """Read a file as numbers. If text fails, say what would make it a table of edges."""
    try:
        return read_grid(path, *form)
    except ValueError as error:
        if suffix(path) not in TEXT_SUFFIXES:
            raise
        raise ValueError(
            f"{error} A table of edges with columns of text needs headings that name every pair "
            "of regions, each spelled in one way, as in PCC__mPFC; or a row for each edge, with "
            "columns such as roi1 and roi2."
        ) from error


def _sources_in_stack(path: Path, scans: Scans) -> dict[Path, MatrixSource]:
    sources = {}
    for position, labels in zip(scans.labels.index, scans.labels.to_numpy(), strict=True):
        description = f" ({', '.join(labels[:_N_LABELS_SHOWN])})" if len(labels) else ""
        name = f"Matrix {position + 1}{description} of {path}"
        sources[path / str(position)] = MatrixSource(name, scans.grids[position])
    return sources
