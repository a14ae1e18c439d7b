"""Decide who is in a study, and why anyone is not."""

import warnings
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...utils.checks import listing
from ...utils.missing import missing_codes
from ..numbers import MISSING_WORDS, to_number
from ..tables import find_column
from .matching import ID_HEADING, Key, id_key, ids_from_names, match_files
from .table import failed_filters, first_lines, is_among, name_groups, read_participants
from .visits import sessions_in, visit_column, visit_key, visits_in

NOT_FOUND = "has no series file"


@dataclass(frozen=True, kw_only=True)
class Selection:
    """Which rows of a participants table to study: the arguments of `load_cohort`."""

    participants: Any
    group: str | None
    id_column: str | None
    groups: Sequence[Any] | None
    group_names: Mapping[Any, str] | None
    where: Sequence[str]
    encoding: str | None


@dataclass
class Roster:
    files: dict[str, list[Path]]  # by subject, in the table's order
    rows: pd.DataFrame  # text, indexed by subject
    group: str | None
    excluded: dict[str, str]
    matched_by: str
    family: str | None = None  # the id column, if a person has several of the rows
    visit: str | None = None


def make_roster(files: dict[Path, str], wanted: Selection, in_order: bool = False) -> Roster:
    """Match files with rows by id or, if the user vouches for it, `in_order`."""
    if wanted.participants is None:
        if wanted.group or wanted.id_column or wanted.groups or wanted.group_names or wanted.where:
            raise ValueError("Groups, ids and conditions need a participants table. Give one.")
        named = _by_owner(files if in_order else ids_from_names(files))
        return Roster(
            named,
            pd.DataFrame({"subject": list(named)}, index=list(named)),
            None,
            {},
            "their names",
        )
    table = read_participants(
        wanted.participants, wanted.group or wanted.id_column, wanted.encoding
    )
    group = wanted.group and find_column(table.columns, wanted.group)
    columns = [
        column for column, count in Counter(table.columns).items() if count == 1 and column != group
    ]
    columns = [find_column(table.columns, wanted.id_column)] if wanted.id_column else columns
    reasons = failed_filters(table, wanted.where)
    is_chosen = reasons == ""
    if in_order:
        id_column, by_line = _by_position(files, table, columns, bool(wanted.id_column))
        visit, matched_by = None, "the order of the table's rows"
    else:
        id_column, owners = match_files(files, table, columns, bool(wanted.id_column))
        visit = visit_column(table, id_column, group, files.values())
        by_line = _by_id(files, owners, table, id_column, visit, is_chosen)
        matched_by = f"column {id_column}" + (f" and, for the session, {visit}" if visit else "")
    chosen = {line: tuple(paths) for line, paths in by_line.items() if paths and is_chosen[line]}
    first = first_lines(table, id_column, chosen)
    names = table[id_column].copy()
    people = Counter(id_key(names[line]) for line in first.values())
    has_repeats = max(people.values(), default=0) > 1
    if has_repeats:
        names += "_" + table[visit] if visit else [f"_line-{line}" for line in table.index]
    _select_groups(table, group, wanted, reasons)
    kept, excluded = {}, {}
    for line, subject in names.items():
        if first.get(tuple(by_line[line]), line) != line:
            continue  # another row stands for these files
        if reason := reasons[line] or ("" if by_line[line] else NOT_FOUND):
            excluded[line] = reason
        else:
            kept[subject] = line
    left_out: dict[str, str] = {}
    for line, reason in excluded.items():
        is_own_name = (name := names[line]) and name not in left_out and name not in kept
        left_out[name if is_own_name else f"{name} (line {line})".strip()] = reason
    used = set().union(*by_line.values())
    left_out |= {
        files[path]: "is not in the participants table" for path in files if path not in used
    }
    if not kept:
        raise ValueError(f"No subject is left: each {listing(Counter(left_out.values()))}.")
    rows = table.loc[list(kept.values())].set_axis(list(kept))
    paths = {subject: by_line[line] for subject, line in kept.items()}
    is_family = rows[id_column].map(id_key).duplicated().any()
    return Roster(paths, rows, group, left_out, matched_by, id_column if is_family else None, visit)


def _by_id(
    files: dict[Path, str],
    owners: dict[Path, Key],
    table: pd.DataFrame,
    id_column: str,
    visit: str | None,
    is_chosen: pd.Series,
) -> dict[int, list[Path]]:
    """The files that each line of the table stands for."""
    paths, keys = _by_owner(owners), table[id_column].map(id_key)
    partly_chosen = set(keys[is_chosen]) & set(keys[~is_chosen])
    by_line = {}
    for line, key in keys.items():
        own = paths.get(key, [])
        if visit and (cell := table.at[line, visit]):
            own = [path for path in own if visit_key(cell) in visits_in(files[path])]
        elif key in partly_chosen and len(set().union(*(sessions_in(files[p]) for p in own))) > 1:
            raise ValueError(
                f"The conditions keep some rows of subject {table.at[line, id_column]}, but no "
                "column says which of its sessions they are "
                f"({listing((files[p] for p in own), 3)}). Add a column session_id with the files' "
                "labels, or choose files with --match."
            )
        by_line[line] = own
    return by_line


def _by_position(
    files: dict[Path, str], table: pd.DataFrame, columns: list[str], is_given: bool
) -> tuple[str, dict[int, list[Path]]]:
    if len(files) != len(table):
        raise ValueError(
            f"There are {len(files)} matrices but the participants table has {len(table)} rows, so "
            "they cannot be in its order. Give the table that the stack was made from."
        )
    named = [
        name for name in columns if is_given or (ID_HEADING.search(name) and table[name].is_unique)
    ]
    if not named or (table[named[0]] == "").any():
        table["(row)"], named = [f"row {i + 1}" for i in range(len(table))], ["(row)"]
    return named[0], {line: [path] for line, path in zip(table.index, files, strict=True)}


def _select_groups(
    table: pd.DataFrame, group: str | None, wanted: Selection, reasons: pd.Series
) -> None:
    """Name the groups in `table`, and add to `reasons` why a row's group rules it out."""
    if not group:
        if wanted.groups or wanted.group_names:
            raise ValueError("To select or name groups, name the column that holds them.")
        return
    table[group], chosen = name_groups(table[group], wanted.group_names or {}, wanted.groups or ())
    if chosen:
        reasons[(reasons == "") & ~is_among(table[group], chosen)] = "its group was not selected"
    reasons[table[group] == ""] = f"has no value for {group}"
    levels = sorted(set(table[group][reasons == ""]))
    coded = missing_codes(np.array([to_number(level) for level in levels], dtype=float))
    doubtful = [
        x for x, is_code in zip(levels, coded, strict=True) if is_code or MISSING_WORDS.fullmatch(x)
    ]
    if doubtful and not chosen and len(levels) > 2:
        warnings.warn(
            f"Group {listing(map(repr, doubtful))} looks like a code for a missing value, but is "
            "studied as a group. To leave it out, choose the others with --groups.",
            stacklevel=2,
        )


def _by_owner(owners: dict[Path, Any]) -> dict[Any, list[Path]]:
    paths = defaultdict(list)
    for path, owner in owners.items():
        paths[owner].append(path)
    return dict(paths)


def count_rows(wanted: Selection) -> int | None:
    if wanted.participants is None:
        return None
    return len(
        read_participants(wanted.participants, wanted.group or wanted.id_column, wanted.encoding)
    )
