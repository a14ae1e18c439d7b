"""Find a cohort's files, and tell runs of one subject from variants that must not be mixed."""

import fnmatch
import glob
import os
import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ...utils.checks import listing
from ..files import stem, suffix
from .formats import SERIES_SUFFIXES

_NOT_SERIES = re.compile(
    r"desc-confounds|_confounds|^roi(correlation|_orderkey|_centerofmass)|^(participants|readme)"
    r"|_(xfm|events|motion|outliers|relmat|scans|sessions|qc|design|mixing|dseg|probseg|physio"
    r"|matrix|mask|boldref|t1w)$",
    re.I,
)
_NAMED_SERIES = re.compile(r"time_?series|roisignals|_rois_|\.ptseries\.", re.I)
_REPEAT = re.compile(
    r"(?<![a-z0-9])(?:(?:run|ses|dir)-[a-z0-9]+|(?:run|ses|session|scan|rest)[-_]?\d+)(?![a-z0-9])",
    re.I,
)
_VARIANT = re.compile(
    r"(?<![a-z0-9])(task-|seg-|atlas-|desc-|feature-|setting-|space-|stat-|(?<=_)rois_(?!sub|\d))([a-z0-9+]+)",
    re.I,
)


def is_image(path: Path) -> bool:
    return suffix(path) == ".nii"


def find_files(source: Any, match: Sequence[str], skip: Sequence[Any]) -> dict[Path, str]:
    """The series files, each with its name below their common folder, without extension."""
    sources = [source] if isinstance(source, str | os.PathLike) else list(source)
    others = {Path(path).resolve() for path in skip if isinstance(path, str | os.PathLike)}
    found = [path for item in sources for path in _expand(Path(item).expanduser())]
    paths = sorted({Path(os.path.normpath(path)) for path in found if path.resolve() not in others})
    usable = [
        path
        for path in paths
        if (suffix(path) in SERIES_SUFFIXES or is_image(path))
        and not _NOT_SERIES.search(stem(path))
        and not re.search(r"\.(d|p)(scalar|conn|label)\.nii|\.dtseries\.nii", path.name)
    ]
    if not usable:
        raise ValueError(
            f"No time series were found in {listing(sources, 3)}. Supported: .1D, .tsv, "
            ".csv, .txt, "
            ".npy, .npz, .mat, .ptseries.nii and 4-D NIfTI; confounds and matrices are passed over."
        )
    root = Path(os.path.commonpath([path.parent for path in usable]))
    if re.match("sub-", root.parent.name, re.I) or re.match("sub-", root.name, re.I):
        root = root.parent if re.match("sub-", root.name, re.I) else root.parents[1]
    chosen = [p for p in usable if all(_matches(m, p.relative_to(root).as_posix()) for m in match)]
    if not chosen:
        raise ValueError(
            f"None of the {len(usable)} files matches {listing(map(repr, match))}. "
            f"They have names such as {usable[0].relative_to(root)}."
        )
    return {p: p.with_name(stem(p)).relative_to(root).as_posix() for p in _likeliest(chosen)}


def _expand(item: Path) -> list[Path]:
    roots = [item] if item.exists() else [Path(p) for p in glob.glob(str(item), recursive=True)]  # noqa: PTH207
    if not roots:
        raise ValueError(f"{item} does not exist and matches no file. Check the path.")
    paths = [root.absolute() for root in roots if not root.is_dir()]
    for root in roots:
        for folder, folders, names in os.walk(root.absolute(), followlinks=True):
            here = Path(folder)
            is_results = {"summary.json", "model.npz"} <= set(names)
            is_loop = here.is_symlink() and any(map(here.samefile, here.parents))
            if is_results or is_loop:
                folders.clear()
                continue
            folders[:] = [name for name in folders if not name.startswith((".", "__MACOSX"))]
            paths += [here / name for name in names if not name.startswith((".", "~$"))]
    return paths


def _matches(pattern: str, name: str) -> bool:
    if re.search(r"[*?\[]", pattern):
        return fnmatch.fnmatch(name.lower(), f"*{pattern.lower()}*")
    word = "[a-z0-9+]"
    before = f"(?<!{word})" if pattern[:1].isalnum() else ""
    after = f"(?!{word})" if pattern[-1:].isalnum() else ""
    return re.search(before + re.escape(pattern) + after, name, re.I) is not None


def _likeliest(paths: list[Path]) -> list[Path]:
    """Files named as series, else BOLD images, else the more numerous of tables and images."""
    images = [path for path in paths if is_image(path)]
    tables = [path for path in paths if not is_image(path)]
    return (
        [path for path in tables if _NAMED_SERIES.search(path.name)]
        or [path for path in images if stem(path).endswith("_bold")]
        or max(tables, images, key=len)
    )


def without_repeats(name: str) -> str:
    """A file's name without its run, session and variant, which hold numbers that are not ids."""
    return _VARIANT.sub("", _REPEAT.sub("", name))


def check_one_variant(names: Sequence[str]) -> None:
    values = defaultdict(set)
    for name in names:
        for key, value in _VARIANT.findall(name.rpartition("/")[2]):
            values[key.lower().replace("atlas-", "seg-")].add(key + value)
    mixed = [sorted(found) for found in values.values() if len({v.lower() for v in found}) > 1]
    if mixed:
        raise ValueError(
            f"The files mix {'; and '.join(listing(found) for found in mixed)}, which must not be "
            f"pooled. Choose one, as in {' '.join(f'--match {found[0]}' for found in mixed)}."
        )


def distinct_runs(files: dict[Path, str], subject: str) -> list[Path]:
    """One file for each of a subject's runs."""

    def plain(name: str) -> str:
        return re.sub(r"[\W_]+", "_", re.sub(r"den-\w+?(?=_|$)", "", name.lower())).strip("_")

    if len({plain(_REPEAT.sub("", name)) for name in files.values()}) > 1:
        raise ValueError(
            f"Subject {subject} has files that are not runs of one kind: "
            f"{listing(files.values(), 4)}. Choose one kind with --match, or name runs "
            "run-1, run-2."
        )
    runs: dict[str, Path] = {}
    for path in sorted(files, key=lambda path: (*SERIES_SUFFIXES, ".nii").index(suffix(path))):
        runs.setdefault(plain(files[path]), path)
    # XCP-D also writes the runs joined end to end, which would count them twice.
    joined = {
        plain(re.sub(pattern, "", files[path]))
        for path in files
        for pattern in (r"_run-[a-zA-Z0-9]+", r"_(run|dir)-[a-zA-Z0-9]+")
        if re.search(pattern, files[path])
    }
    return sorted(path for name, path in runs.items() if name not in joined)
