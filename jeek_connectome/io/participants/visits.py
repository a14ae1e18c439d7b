"""Match the sessions of a subject's files with a table that has a row per visit."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping

import pandas as pd

from ...utils.checks import listing
from ...utils.names import LETTERS, WORD_END, WORD_START, region_key
from ..series.discovery import entities
from ..tables import column_key, find_column, heading_words
from .matching import Key, id_key
from .table import single_columns

NO_VISIT = "none"
_WORDS = {"session", "visit", "timepoint", "tp", "occasion", "wave", "event", "eventname", "time"}
_WORDS |= {"ses", "sessionid", "visitid", "visitnum", "sesid", "viscode", "followup"}
_FILLERS = {"id", "no", "nr", "num", "number", "name", "label", "code", "point", "redcap", "mri"}
_FILLERS |= {"scan", "study", "imaging"}
_PATIENTS = re.compile(r"patient|case|healthy|^(hc|td|nc|cn)s?$", re.I)
_NUMBERED = re.compile(rf"{WORD_START}(?:ses|session|visit|wave|timepoint|tp)[-_]?(\d+){WORD_END}")


def visit_key(text: str) -> Key:
    """`ses-01`, `visit 1` and `1` are one visit, as are `follow_up` and BIDS's `ses-followup`."""
    bare = re.sub(
        rf"^(ses[-_])?((ses|session|visit|wave|timepoint|tp)(?![{LETTERS}]))?", "", region_key(text)
    )
    bare = re.sub(r"^(\d{4})-(\d\d)-(\d\d)( 00:00:00)?$", r"\1\2\3", bare.lstrip("-_ "))  # a date
    return id_key(re.sub(r"(?<=[^\W\d_])[\W_]+(?=[^\W\d_])", "", bare))


def sessions_in(name: str) -> set[Key]:
    """The session that a file's name gives as such."""
    if session := entities(name).get("ses"):
        return {visit_key(session)}
    return set(map(visit_key, _NUMBERED.findall(name.lower())))


def visits_in(name: str) -> set[Key]:
    """Its task, with its session or else any word that could name one, as `pre` does."""
    words = re.findall(rf"{WORD_START}[{LETTERS}][{LETTERS}0-9]*", name.lower())
    task = {id_key(task)} if (task := entities(name).get("task")) else set()
    return task | (sessions_in(name) or set(map(id_key, words)))


def _says_visit(cells: pd.Series) -> bool:
    """Whether a column can only be a visit. SES, time and visit_count can be something else."""
    words = set(heading_words(str(cells.name)))
    if words == {"ses"} or (words & _WORDS == {"time"} and "point" not in words):
        return bool(cells[cells != ""].map(sessions_in).all())
    return bool(words & _WORDS) and words <= _WORDS | _FILLERS


def has_visit_word(heading: str) -> bool:
    return not _WORDS.isdisjoint(heading_words(heading))


def _candidates(table: pd.DataFrame) -> list[str]:
    """The columns whose heading has a word for a visit, with the sure ones first."""
    names = [n for n in single_columns(table) if has_visit_word(n) and table[n].any()]
    return sorted(names, key=lambda name: not _says_visit(table[name]))


def _count_repeats(people: pd.Series, visits: pd.Series | None = None) -> int:
    """How many rows have the id, and the visit, of an earlier one."""
    keys = pd.DataFrame(
        {"id": people.map(id_key), "visit": 0 if visits is None else visits.map(visit_key)}
    )
    return int(keys[people != ""].duplicated().sum())


def visit_of_rows(table: pd.DataFrame, id_column: str, given: str | None) -> str | None:
    """The table's column of visits, as far as it can be told without the files."""
    if given == NO_VISIT:
        return None
    if named := [name for name in single_columns(table) if column_key(name) == column_key(given)]:
        return named[0]
    sure = [name for name in _candidates(table) if _says_visit(table[name])]
    if not sure and _count_repeats(table[id_column]):
        sure = [
            n
            for n in _candidates(table)
            if len(heading_words(n)) == 1 and not _count_repeats(table[id_column], table[n])
        ]
    return min(sure, key=lambda name: _count_repeats(table[id_column], table[name]), default=None)


def visit_column(
    table: pd.DataFrame,
    id_column: str,
    group: str | None,
    names: Mapping[Key, list[str]],
    given: str | None,
) -> str | None:
    """The column that says which of a person's files a row stands for; `names` has the files."""
    if given == NO_VISIT:
        return None
    rows = table[table[id_column].map(id_key).isin(list(names))]
    has_repeats = bool(_count_repeats(table[id_column]))
    labels_in = visits_in if has_repeats or given else sessions_in
    labels = [set().union(*map(labels_in, names[id_key(cell)])) for cell in rows[id_column]]
    options = [find_column(table.columns, given)] if given else _candidates(table)
    options += [group] if group and has_repeats and not given else []
    counts = {name: sum(_found(rows[name], labels)) for name in options}
    if given and not counts[options[0]]:
        raise ValueError(
            f"No file's name holds its subject's {options[0]} "
            f"({listing(dict.fromkeys(filter(None, rows[options[0]])), 4)}), as in "
            f"{next(iter(names.values()))[0]!r}. Name each row's file in a column, for `files`."
        )
    for name in sorted(filter(counts.get, counts), key=lambda name: -counts[name]):
        if given or (
            _is_repeat_visit(rows, id_column, name)
            if has_repeats
            else _is_chosen_visit(rows[name], labels)
        ):
            _check_numbering(rows[name], [file for files in names.values() for file in files])
            return name
    _check_nothing_unmatched(rows, [name for name in counts if not counts[name]], names)
    return None


def _check_nothing_unmatched(
    rows: pd.DataFrame, columns: list[str], names: Mapping[Key, list[str]]
) -> None:
    """Refuse visits and sessions that are named in different ways: a row could get any scan."""
    sessions = [set().union(*map(sessions_in, files)) for files in names.values()]
    counts = Counter(session for theirs in sessions for session in theirs)
    sure = [name for name in columns if rows[name].any() and _says_visit(rows[name])]
    if sure and len(counts) > 1 and max(counts.values()) > 1:
        raise ValueError(
            f"Column {sure[0]!r} has the visits "
            f"{listing(dict.fromkeys(filter(None, rows[sure[0]])), 4)}, but the files have the "
            f"sessions {listing(map(''.join, sorted(counts)), 4)}, so a row could get another "
            "visit's scan. Name them alike, choose one session with `match`, or name each row's "
            "file for `files`. To use any of a person's sessions, give `visit='none'`."
        )


def _found(cells: pd.Series, labels: list[set[Key]]) -> list[bool]:
    """For each row that has a visit, whether its person has a file of it."""
    return [visit_key(cell) in held for cell, held in zip(cells, labels, strict=True) if cell]


def _is_repeat_visit(rows: pd.DataFrame, id_column: str, name: str) -> bool:
    """Whether a column tells each person's rows apart, and those rows are of one person."""
    if _says_visit(rows[name]):
        return True
    if _count_repeats(rows[id_column], rows[name]) == _count_repeats(rows[id_column]):
        return False
    differing = changing_sex(rows, id_column)
    if differing or any(map(_PATIENTS.search, set(rows[name]))):
        doubt = (
            f"differ in sex ({listing(differing, 3)})" if differing else "are patients and controls"
        )
        raise ValueError(
            f"Rows with one {id_column} and another {name} {doubt}, so the ids seem to restart "
            f"in each {name}. If they are different people, give `visit='none'`; if they are the "
            f"same, `visit={name!r}`."
        )
    return True


def changing_sex(rows: pd.DataFrame, id_column: str) -> list[str]:
    """The ids whose rows disagree in sex, and so may not be one person's."""
    found: dict[str, None] = {}
    for name in (n for n in single_columns(rows) if column_key(n) in ("sex", "gender")):
        known = rows[(rows[name] != "") & (rows[id_column] != "")]
        counts = (
            known[name].map(region_key).groupby(known[id_column].map(id_key)).transform("nunique")
        )
        found |= dict.fromkeys(known[id_column][counts > 1])
    return list(found)


def _is_chosen_visit(cells: pd.Series, labels: list[set[Key]]) -> bool:
    """With a row per person, whether a column picks one of each person's sessions."""
    found, sessions = _found(cells, labels), set().union(*labels)
    is_known = [visit_key(cell) in sessions for cell in cells if cell]
    if _says_visit(cells):
        if sum(is_known) >= 0.8 * len(is_known):
            return True
    elif sum(found) < 0.8 * len(found):
        return False
    elif (cells.nunique() == 1 and len(heading_words(str(cells.name))) == 1) or (
        all(found) and max(map(len, labels)) == 1
    ):
        return True
    raise ValueError(
        f"Column {cells.name!r} may say which session of each subject to use: it fits the files "
        f"of {sum(found)} of {len(found)} subjects. If it does, give `visit={cells.name!r}`; if "
        "not, `visit='none'`."
    )


def _numbers(keys: Iterable[Key]) -> set[int]:
    return {int(key[0]) for key in keys if len(key) == 1 and key[0].isdecimal()}


def _check_numbering(cells: pd.Series, names: list[str]) -> None:
    """Refuse visits that fit the sessions better when counted from 0 rather than 1, or reverse."""
    visits = _numbers(map(visit_key, cells))
    sessions = _numbers(set().union(*map(sessions_in, names)))
    if any(
        len({n + shift for n in visits} & sessions) > len(visits & sessions) for shift in (-1, 1)
    ):
        raise ValueError(
            f"Column {cells.name!r} has the visits {listing(sorted(visits))}, and the files the "
            f"sessions {listing(sorted(sessions))}. They seem off by one, so a row would get "
            "another visit's scan. Number them alike, or name each row's file for `files`."
        )
