"""Decide who is in a study, and why anyone is not."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from ...utils.checks import listing
from ..tables import find_column
from .matching import id_key, ids_from_names, match_files
from .table import failed_filters, is_among, name_groups, read_participants, rows_by_id

NOT_FOUND = "has no series file"


@dataclass
class Roster:
    files: dict[str, list[Path]]  # by subject, in the table's order
    rows: pd.DataFrame  # text, indexed by subject
    group: str | None
    excluded: dict[str, str]


def make_roster(
    files: dict[Path, str],
    participants: Any,
    group: str | None,
    id_column: str | None,
    groups: Sequence[Any] | None,
    group_names: Mapping[Any, str] | None,
    where: Sequence[str],
    encoding: str | None,
) -> Roster:
    if participants is None:
        if group or id_column or groups or group_names or where:
            raise ValueError("Groups, ids and conditions need a participants table. Give one.")
        named = _by_owner(ids_from_names(files))
        return Roster(named, pd.DataFrame({"subject": list(named)}, index=list(named)), None, {})
    table = read_participants(participants, group or id_column, encoding)
    group = group and find_column(table.columns, group)
    uses = Counter(table.columns)
    candidates = [column for column, count in uses.items() if count == 1 and column != group]
    id_column, owners = match_files(
        files, table, [find_column(table.columns, id_column)] if id_column else candidates
    )
    paths = _by_owner(owners)
    reasons = failed_filters(table, where)
    lines = rows_by_id(table[reasons == ""], id_column, set(paths))
    if group:
        table[group], groups = name_groups(table[group], group_names or {}, groups or ())
        if groups:
            reasons[(reasons == "") & ~is_among(table[group], groups)] = (
                "its group was not selected"
            )
        reasons[table[group] == ""] = f"has no value for {group}"
    elif groups or group_names:
        raise ValueError("To select or name groups, name the column that holds them.")
    kept, kept_lines, excluded = {}, [], {}
    for line, subject in table[id_column].items():
        key = id_key(subject)
        if key in paths and lines.get(key, line) != line:
            continue  # another row stands for this subject
        if reason := reasons[line] or ("" if key in paths else NOT_FOUND):
            is_own_name = subject and subject not in excluded
            excluded[subject if is_own_name else f"{subject} (line {line})".strip()] = reason
        else:
            kept[subject] = paths[key]
            kept_lines.append(line)
    excluded |= {
        files[path]: "is not in the participants table" for path in files if path not in owners
    }
    if not kept:
        raise ValueError(f"No subject is left: each {listing(Counter(excluded.values()))}.")
    return Roster(kept, table.loc[kept_lines].set_axis(list(kept)), group, excluded)


def _by_owner(owners: dict[Path, Any]) -> dict[Any, list[Path]]:
    paths = defaultdict(list)
    for path, owner in owners.items():
        paths[owner].append(path)
    return dict(paths)
