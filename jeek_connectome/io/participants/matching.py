"""Match files with the rows of a participants table, by id and never by order."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from ...utils.checks import listing
from ...utils.names import region_key
from ..series.discovery import without_repeats

Key = tuple[str, ...]
_PREFIXES = ("sub", "subj", "subject")


def id_key(text: str) -> Key:
    """An id's letters and numbers, so that `sub-044`, `044`, `44` and `44.0` are one id."""
    parts = re.findall(r"\d+|[^\W\d_]+", region_key(text))
    if len(parts) > 1 and parts[0] in _PREFIXES:
        parts = parts[1:]
    return tuple(part.lstrip("0") or "0" for part in parts)


def _candidates(name: str) -> dict[Key, int]:
    """The runs of whole words in a file's name that could be an id, with their strength."""
    found: dict[Key, int] = {}
    is_bids = re.search(r"(?<![a-z0-9])sub-", name, re.I) is not None
    for part in without_repeats(name).split("/"):
        words = re.findall(r"[^\W_]+", part)
        for start, word in enumerate(words):
            marked = start > 0 and words[start - 1].lower() in _PREFIXES
            marked |= re.fullmatch(r"sub(j|ject)?\d+", word, re.I) is not None
            if is_bids and not marked:
                continue
            for stop in range(start + 1, min(start + 6, len(words)) + 1):
                key = id_key(" ".join(words[start:stop]))
                found[key] = max(found.get(key, 0), len(key) + 10 * marked)
    return found


def _match_column(candidates: dict[Path, dict[Key, int]], keys: set[Key]) -> dict[Path, list[Key]]:
    """For each file that holds one of the ids, its strongest ids."""
    matches = {}
    for path, found in candidates.items():
        if present := {key: strength for key, strength in found.items() if key in keys}:
            matches[path] = [key for key in present if present[key] == max(present.values())]
    return matches


def match_files(
    files: dict[Path, str], table: pd.DataFrame, columns: Iterable[str]
) -> tuple[str, dict[Path, Key]]:
    """Return the id column among `columns`, and the id of each file that has one."""
    candidates = {path: _candidates(name) for path, name in files.items()}
    keys = {column: [id_key(cell) for cell in table[column]] for column in columns}
    matches = {column: _match_column(candidates, set(ids)) for column, ids in keys.items()}
    reach = {
        c: len({ids[0] for ids in found.values() if len(ids) == 1}) for c, found in matches.items()
    }
    if not any(matches.values()):
        raise ValueError(
            f"No id in the participants table ({listing(keys, 5)}) matches a file such as "
            f"{next(iter(files.values()))!r}. Put each subject's id in its file or folder name."
        )

    def credibility(column: str) -> tuple[bool, bool, bool]:
        matched = {ids[0] for ids in matches[column].values()}
        cells = [
            cell for cell, key in zip(table[column], keys[column], strict=True) if key in matched
        ]
        is_distinct = len(matched) >= 0.8 * len(cells)
        has_letters = any(character.isalpha() for character in cells[0])
        return (
            is_distinct and has_letters,
            is_distinct and not column.startswith("Unnamed: "),
            is_distinct,
        )

    rivals = [c for c in keys if matches[c] and 2 * reach[c] >= max(reach.values())]
    top = max(map(credibility, rivals))
    rivals = [column for column in rivals if credibility(column) == top]
    best = max(rivals, key=reach.__getitem__)
    row_of = {key: row for row, key in enumerate(keys[best])}
    for rival in rivals:
        if any(
            path in matches[best] and keys[rival][row_of[matches[best][path][0]]] not in ids
            for path, ids in matches[rival].items()
        ):
            raise ValueError(
                f"Columns {best!r} and {rival!r} both match the files, in different ways. "
                "Name the id column with --id."
            )
    for path, ids in matches[best].items():
        if len(ids) > 1:
            raise ValueError(
                f"{path} could belong to {' or '.join('-'.join(key) for key in ids)} of column "
                f"{best!r}. Rename the file so that it holds one id, as in sub-01."
            )
    return best, {path: ids[0] for path, ids in matches[best].items()}


def ids_from_names(files: dict[Path, str]) -> dict[Path, str]:
    """Without a table: the BIDS label, or the name without the ending that all files share."""
    labels = {
        path: re.search(r"(?<![a-z0-9])sub-[a-z0-9]+", name, re.I) for path, name in files.items()
    }
    if all(labels.values()):
        return {path: label[0] for path, label in labels.items() if label}
    names = {
        path: re.sub(r"[_/]+(?=[_/]|$)", "", without_repeats(name)) for path, name in files.items()
    }
    ending = os.path.commonprefix([name[::-1] for name in names.values()])[::-1]  # noqa: RUF071
    cut = re.search(r"[_/].*", ending) if len(set(names.values())) > 1 else None
    return {path: name.removesuffix(cut[0] if cut else "") for path, name in names.items()}
