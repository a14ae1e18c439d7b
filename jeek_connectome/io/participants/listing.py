"""Files that the participants table names itself, so that nothing is matched."""

import errno
import glob
import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache
from itertools import takewhile
from pathlib import Path
from typing import Any

import pandas as pd

from ...utils.checks import listing
from ...utils.notices import notify
from ..files import stem, suffix
from ..series.formats import SERIES_SUFFIXES

SEPARATOR = "; "  # between the runs of one scan


def base_folders(series: Sequence[Any]) -> list[Path]:
    """The folders that names are relative to: each one given, or that of a file or a glob."""
    folders = []
    for item in series:
        path = Path(os.path.normpath(Path(item).expanduser().absolute()))
        if not path.exists() and glob.escape(str(path)) != str(path):
            path = Path(*takewhile(lambda part: glob.escape(part) == part, path.parts))
        folders.append(path.parent if path.is_file() else path)
    return list(dict.fromkeys(folders))


def file_name(path: Path, bases: Sequence[Path]) -> str:
    """What `listed_files` reads as this path. The third matrix of a stack is `stack.npy#3`."""
    if path.parent.is_file():
        return f"{file_name(path.parent, bases)}#{int(path.name) + 1}"
    for name in (path.relative_to(base) for base in bases if path.is_relative_to(base)):
        if len(bases) == 1 or sum((base / name).exists() for base in bases) == 1:
            return name.as_posix()
    return path.as_posix()


def listed_files(cells: pd.Series, bases: Sequence[Path]) -> dict[int, list[Path]]:
    """The files of each line. A line whose cell is blank or names no file has none."""
    contents, found = cache(_contents), {}
    for line, cell in cells.items():
        runs = [_located(cell, bases, contents)] if cell else []
        if None in runs:
            runs = [_located(name.strip(), bases, contents) for name in cell.split(";")]
        found[line] = [] if None in runs else list(dict.fromkeys(filter(None, runs)))
    absent = [cell for line, cell in cells.items() if cell and not found[line]]
    if not any(found.values()):
        raise ValueError(
            f"No file of column {cells.name!r} ({listing(absent, 3) or 'which is blank'}) is in "
            f"{listing(bases, 3)}. Give each as a path from that folder."
        )
    if absent:
        notify(
            f"{len(absent)} rows of column {cells.name!r} name a file that does not exist, and "
            f"are left out: {listing(dict.fromkeys(absent))}."
        )
    return found


def _contents(folder: Path) -> dict[str, list[Path]]:
    """The files under their names in lower case and, if their format is ours, their stems."""
    names = defaultdict(list)
    for path in sorted(filter(Path.is_file, folder.glob("*"))):
        names[_folded(path.name)].append(path)
        if suffix(path) in (*SERIES_SUFFIXES, ".nii"):
            names[_folded(stem(path))].append(path)
    return names


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _on_disk(base: Path, name: str) -> Path:
    """A folder's accent may be part of its letter or, as macOS writes it, a mark of its own."""
    recoded = (unicodedata.normalize(form, name) for form in ("NFC", "NFD"))
    spellings = dict.fromkeys([name, *recoded])
    paths = [Path(os.path.normpath(base / each.replace("\\", "/"))) for each in spellings]
    return next((path for path in paths if path.parent.is_dir()), paths[0])


def _located(
    name: str, bases: Sequence[Path], contents: Callable[[Path], dict[str, list[Path]]]
) -> Path | None:
    try:
        paths = dict.fromkeys(_on_disk(base, name) for base in bases)
        found = [path for path in paths if path.is_file()]
        found = found or [f for p in paths for f in contents(p.parent).get(_folded(p.name), [])]
    except OSError as error:
        if error.errno != errno.ENAMETOOLONG:  # as a list of runs may be
            raise
        return None
    if len(found) > 1:
        raise ValueError(f"{name!r} could be {listing(found, 4)}. Give its whole name or path.")
    if not found and (member := re.fullmatch(r"(.+?) ?#([1-9]\d*)", name)):
        stack = _located(member[1], bases, contents)
        return stack and stack / str(int(member[2]) - 1)
    return found[0] if found else None
