"""Match files with the rows of a participants table, by id and never by order."""

import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import lru_cache
from pathlib import Path

import pandas as pd

from ...utils.checks import listing
from ...utils.names import LETTERS, WORD_START, region_key
from ...utils.notices import notify
from ..numbers import to_number
from ..series.discovery import without_repeats
from .table import is_person_heading

Key = tuple[str, ...]
ID_HEADING = re.compile(
    r"(?<![a-z])(?i:p?ids?|eid|rid|guid|sub|subj|sid|code|name|nr|no|scan|file)(?![a-z])"
    r"|(?i:subj|participant|patient|person|proband|filename|identifier|subid|scanid)|(?<=[a-z])(Id|ID)"
)
_BIDS_PREFIX = re.compile(rf"{WORD_START}sub-", re.I)
BIDS_SUBJECT = re.compile(rf"{_BIDS_PREFIX.pattern}[{LETTERS}0-9]+", re.I)
_PREFIXES = ("sub", "subj", "subject")


@lru_cache(maxsize=4096)  # files' names share most of their words
def id_key(text: str) -> Key:
    """An id's letters and numbers, so that `sub-044`, `044`, `44` and `44.0` are one id."""
    parts = re.findall(r"\d+|[^\W\d_]+", region_key(text))
    if len(parts) > 1 and parts[0] in _PREFIXES:
        parts = parts[1:]
    return tuple(part.lstrip("0") or "0" for part in parts)


@lru_cache(maxsize=4096)
def joined_key(text: str) -> Key:
    """An id without its separators, as BIDS writes it."""
    return "", re.sub(r"^sub(j|ject)?[\W_]+|[\W_]", "", region_key(text))


def _lookup(cells: Iterable[str], shift: int = 0) -> dict[Key, set[Key]]:
    """The ids that each form in a file's name stands for, with `shift` added to their number."""
    forms = defaultdict(set)
    for cell in filter(None, cells):
        key = id_key(cell)
        if not shift:
            forms[key].add(key)
            forms[joined_key(cell)].add(key)
        elif key and key[-1].isdecimal():
            forms[(*key[:-1], str(int(key[-1]) + shift))].add(key)
    return forms


def _candidates(name: str) -> dict[Key, int]:
    """The runs of whole words in a file's name that could be an id, with their strength."""
    found: dict[Key, int] = {}
    is_bids = _BIDS_PREFIX.search(name) is not None
    for part in without_repeats(name).split("/"):
        words = re.findall(r"[^\W_]+", unicodedata.normalize("NFC", part))
        for start, word in enumerate(words):
            marked = start > 0 and words[start - 1].lower() in _PREFIXES
            marked |= re.fullmatch(r"sub(j|ject)?\d+", word, re.I) is not None
            if is_bids and not marked:
                continue
            for stop in range(start + 1, min(start + 6, len(words)) + 1):
                key = id_key(" ".join(words[start:stop]))
                for form in (key, joined_key(" ".join(words[start:stop]))):
                    found[form] = max(found.get(form, 0), len(key) + 10 * marked)
    return found


def _match_column(
    candidates: dict[Path, dict[Key, int]], forms: dict[Key, set[Key]]
) -> dict[Path, list[Key]]:
    """For each file that holds one of the ids, its strongest ids."""
    matches = {}
    for path, found in candidates.items():
        if present := {key: found[key] for key in found.keys() & forms.keys()}:
            strongest = [key for key in present if present[key] == max(present.values())]
            matches[path] = sorted(set().union(*(forms[key] for key in strongest)))
    return matches


def match_files(
    files: dict[Path, str], table: pd.DataFrame, columns: Sequence[str], is_given: bool
) -> tuple[str, dict[Path, Key]]:
    """Return the id column among `columns`, and the id of each file that has one."""
    candidates = {path: _candidates(name) for path, name in files.items()}
    in_names = set().union(*candidates.values())
    forms = {column: _lookup(table[column].unique()) for column in columns}
    matches = {
        column: {} if in_names.isdisjoint(ids) else _match_column(candidates, ids)
        for column, ids in forms.items()
    }
    keys = {
        column: [id_key(cell) for cell in table[column]] for column in matches if matches[column]
    }
    reach = {column: _reach(found) for column, found in matches.items()}
    if not any(matches.values()):
        raise ValueError(
            f"No id in the participants table ({listing(matches, 5)}) matches a file such as "
            f"{next(iter(files.values()))!r}. Put each subject's id in its file or folder name, "
            "or name each row's file in a column and give that with `files`."
        )

    def credibility(column: str) -> tuple[bool, bool, bool]:
        matched = {ids[0] for ids in matches[column].values()}
        cells = [
            cell for cell, key in zip(table[column], keys[column], strict=True) if key in matched
        ]
        # A person's id repeats in a table of visits, which makes no other column more credible.
        is_distinct = len(matched) >= 0.8 * len(cells) or is_person_heading(column)
        has_letters = any(character.isalpha() for character in cells[0])
        is_named = not column.startswith("Unnamed: ")
        return is_distinct and has_letters, is_distinct and is_named, is_distinct

    rivals = [c for c in keys if matches[c] and 2 * reach[c] >= max(reach.values())]
    top = max(map(credibility, rivals))
    rivals = [column for column in rivals if credibility(column) == top]
    best = max(rivals, key=reach.__getitem__)
    if ID_HEADING.search(best):
        rivals = [c for c in rivals if reach[c] == reach[best] or ID_HEADING.search(c)]
    row_of = {key: row for row, key in enumerate(keys[best])}
    for rival in rivals:
        if any(
            path in matches[best] and keys[rival][row_of[matches[best][path][0]]] not in ids
            for path, ids in matches[rival].items()
        ):
            raise ValueError(
                f"Columns {best!r} and {rival!r} both match the files, in different ways. "
                "Name the id column with `id_column`."
            )
    if not is_given:
        _check_is_id(table, best, matches, len(files))
    _check_numbering(files, candidates, table[best], matches[best])
    _check_positions(files, table[best], matches[best], is_given)
    for path, ids in matches[best].items():
        if len(ids) > 1:
            raise ValueError(
                f"{path} could belong to {' or '.join('-'.join(key) for key in ids)} of column "
                f"{best!r}. Rename the file so that it holds one id, as in sub-01."
            )
    return best, {path: ids[0] for path, ids in matches[best].items()}


def _reach(matches: dict[Path, list[Key]]) -> int:
    return len({ids[0] for ids in matches.values() if len(ids) == 1})


def _check_is_id(
    table: pd.DataFrame, column: str, matches: dict[str, dict[Path, list[Key]]], n_files: int
) -> None:
    """Plain numbers under another heading may match the files' numbers by chance."""
    cells = table[column][table[column] != ""]
    if ID_HEADING.search(column) or any(to_number(cell) is None for cell in cells):
        return
    named = [n for n in matches if ID_HEADING.search(n) and table[n].nunique() > len(table) / 2]
    if named or cells.duplicated().any() or len(matches[column]) < 0.9 * n_files:
        doubt = f"{named[0]!r}, which does not match them, is the id" if named else "that is chance"
        raise ValueError(
            f"Column {column!r} matches the numbers of {len(matches[column])} of {n_files} files, "
            f"but it seems that {doubt}. Put each subject's id in its file's name, or if this "
            "column is the id, say so with `id_column`."
        )
    notify(f"Files were matched by column {column!r}, whose name is not an id's. Check it.")


def _check_numbering(
    files: dict[Path, str],
    candidates: dict[Path, dict[Key, int]],
    cells: pd.Series,
    matches: dict[Path, list[Key]],
) -> None:
    """Refuse files that fit the ids better when counted from 0 rather than 1, or the reverse."""
    if len(matches) == len(files):
        return
    for shift in (-1, 1):
        shifted = _match_column(candidates, _lookup(cells, shift))
        # FSL numbers its files from 0 whatever the subjects are called.
        is_fsl = shift < 0 and any(
            "dr_stage" in files[path] for path in shifted.keys() - matches.keys()
        )
        if is_fsl or (_reach(shifted) > _reach(matches) and matches.keys() <= shifted.keys()):
            stray = files[min(shifted.keys() - matches.keys(), default=next(iter(shifted)))]
            raise ValueError(
                f"The files' numbers seem off by one from column {cells.name!r}: {stray} has no "
                "row, and they fit if each is the subject's number "
                f"{'less' if shift < 0 else 'plus'} one. Everyone would get a neighbour's scan. "
                "Name each row's file in a column, and give that with `files`."
            )


def _check_positions(
    files: dict[Path, str], cells: pd.Series, matches: dict[Path, list[Key]], is_given: bool
) -> None:
    """Files that are numbered 1 to N may count the subjects, and not name them, as CONN's do."""
    if any(_BIDS_PREFIX.search(files[path]) for path in matches):
        return
    template = re.sub(r"\d+", "0", files[next(iter(matches))])
    alike = [name for name in files.values() if re.sub(r"\d+", "0", name) == template]
    varying = [
        set(map(int, n)) for n in zip(*(re.findall(r"\d+", name) for name in alike), strict=True)
    ]
    ids = {int(key[-1]) for key in map(id_key, cells) if key and key[-1].isdecimal()}
    used = {int(keys[0][-1]) for keys in matches.values() if keys[0][-1].isdecimal()}
    counts = [n for n in varying if n == set(range(1, len(n) + 1)) and used and used <= n]
    if not counts:
        return
    is_conn, numbers = re.search(r"(ROI|DATA)_Subject0", template, re.I) is not None, counts[0]
    has_gaps = bool(numbers - ids) and (is_conn or len(ids) == len(numbers))
    if ids - numbers and (has_gaps or (is_conn and not is_given)):
        raise ValueError(
            f"The files are numbered 1 to {len(numbers)}, but column {cells.name!r} also has "
            f"{listing(sorted(ids - numbers), 4)}. If the numbers are positions, as CONN's are, "
            "subjects would get a neighbour's scan. Name each row's file in a column, and give "
            "that with `files`."
        )
    if is_conn and not is_given:
        notify(
            "CONN numbers its files by their position in its project. That number was taken to be "
            f"the subject's {cells.name}; if it is not, name each row's file for `files`."
        )


def ids_from_names(files: dict[Path, str]) -> dict[Path, str]:
    """Without a table: the BIDS label, or the name without the ending that all files share."""
    labels = {path: BIDS_SUBJECT.search(name) for path, name in files.items()}
    if all(labels.values()):
        return {path: label[0] for path, label in labels.items() if label}
    names = {
        path: re.sub(r"[_/]+(?=[_/]|$)", "", without_repeats(name)) for path, name in files.items()
    }
    ending = os.path.commonprefix([name[::-1] for name in names.values()])[::-1]  # noqa: RUF071
    cut = re.search(r"[_/].*", ending) if len(set(names.values())) > 1 else None
    return {path: name.removesuffix(cut[0] if cut else "") for path, name in names.items()}
