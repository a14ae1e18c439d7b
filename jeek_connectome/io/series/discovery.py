"""Find a cohort's files, and tell runs of one subject from variants that must not be mixed."""

import fnmatch
import glob
import os
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ...matrices.covariance import VALUES, VALUES_HINT
from ...utils.checks import listing
from ...utils.names import LETTERS, WORD_END, WORD_START
from ...utils.notices import notify
from ...utils.storage import WORK_PREFIX
from ..files import stem, suffix
from ..tables import WORKBOOKS
from .formats import HDF5_SUFFIXES, SERIES_SUFFIXES, TEXT_SUFFIXES

_NOT_DATA = re.compile(
    r"desc-confounds|_confounds|^roi(_orderkey|_centerofmass)|^(participants|readme)"
    r"|_(xfm|events|motion|outliers|scans|sessions|qc|design|mixing|dseg|probseg|physio"
    r"|mask|boldref|t1w)$|stat-coverage|^(scans|sessions|cog|labels|contrasts?)$"
    r"|^(node_?(labels|names|coord)|design_?matrix|exchange_?blocks)",
    re.I,
)
_NAMED_SERIES = re.compile(
    r"time_?series|roisignals|_rois_|\.ptseries\.|^roi_subject|\.netts$", re.I
)
_NAMED_MATRIX = re.compile(
    r"^roicorrelation|^resultsroi_|_(relmat|conmat|matrix)\.|\.(pconn|mtx)\.|\.netcc$", re.I
)
_INVERSE = "precision(?!.?(fmri|map))|inverse|inv_?cov"
# Where a pipeline writes several kinds of matrix, the names of those that were not asked for.
_OTHER_KINDS = {
    "correlation": f"covariance|fisher|partial|{_INVERSE}",
    "covariance": f"correlation|fisher|partial|{_INVERSE}",
    "fisher-z": "^(?!.*fisher)",
}
_REPEAT = re.compile(
    rf"{WORD_START}(?<!sub-)(?:(?:run|ses|dir)-[{LETTERS}0-9]+|acq-(?:lr|rl|ap|pa)"
    r"|(?<!task-)rest\d?(?:_7t)?_(?:lr|rl|ap|pa)|(?<!task-)(?:run|ses|session|scan|rest)[-_]?\d+)"
    rf"{WORD_END}|(?<=task-rest)\d{WORD_END}",
    re.I,
)
_PROCESSING = (
    "task seg atlas desc feature setting space stat rec proc res echo part meas fwhm smooth variant"
)
_VARIANT = re.compile(
    rf"{WORD_START}((?:{_PROCESSING.replace(' ', '|')})-|(?<=_)rois_(?!sub|\d))([{LETTERS}0-9+]+)",
    re.I,
)


MATRICES_HINT = "To study connectivity matrices, say what kind they are with `matrices`."


def path_list(given: Any) -> list[Any]:
    return [given] if isinstance(given, str | os.PathLike) else list(given)


def is_image(path: Path) -> bool:
    return suffix(path) == ".nii"


def find_files(
    sources: Sequence[Any], match: Sequence[str], skip: Sequence[Any], matrices: str | None = None
) -> dict[Path, str]:
    """The files of series, or of that kind of `matrices`, each with its name below their folder."""
    others = {Path(path).resolve() for path in skip if isinstance(path, str | os.PathLike)}
    found = [path for item in sources for path in _expand(Path(item).expanduser())]
    real = {Path(os.path.normpath(path)): path.resolve() for path in found}
    paths = sorted(path for path, target in real.items() if target not in others)
    usable = [
        path
        for path in paths
        if (suffix(path) in SERIES_SUFFIXES or is_image(path))
        and not _NOT_DATA.search(stem(path))
        and not re.search(r"\.(d|p)(scalar|label)\.nii|\.d(tseries|conn)\.nii", path.name)
    ]
    n_hdf5 = sum(suffix(path) in HDF5_SUFFIXES for path in usable)
    if 2 * n_hdf5 <= len(usable):  # pipelines leave such files beside their series
        usable = [path for path in usable if suffix(path) not in HDF5_SUFFIXES]
    if matrices and len(found) == 1 and suffix(found[0]) in (*TEXT_SUFFIXES, *WORKBOOKS):
        usable = list(real)  # one table of edges, under any name
    named = [path for path in usable if _NAMED_MATRIX.search(path.name)]
    usable = _of_kind(usable, named, matrices) if matrices else sorted(set(usable) - set(named))
    _check_formats(paths, usable)
    if not usable:
        raise ValueError(
            f"No {'matrices' if matrices else 'time series'} were found in {listing(sources, 3)}. "
            "Supported: .1D, .tsv, .csv, .txt, .netts, .npy, .npz, .mat, HDF5, parcellated CIFTI "
            "and 4-D NIfTI; confounds and matrices are passed over"
            + (f". {MATRICES_HINT}" if named else ".")
        )
    root = Path(os.path.commonpath([path.parent for path in usable]))
    if re.match("sub-", root.parent.name, re.I) or re.match("sub-", root.name, re.I):
        root = root.parent if re.match("sub-", root.name, re.I) else root.parents[1]
    chosen = [p for p in usable if all(has_word(p.relative_to(root).as_posix(), m) for m in match)]
    if not chosen:
        raise ValueError(
            f"None of the {len(usable)} files matches {listing(map(repr, match))}. "
            f"They have names such as {usable[0].relative_to(root)}. Give a whole word of a name, "
            "or a glob such as 'aal*'."
        )
    return {
        p: p.with_name(stem(p)).relative_to(root).as_posix()
        for p in (chosen if matrices else _likeliest(chosen))
    }


def _of_kind(paths: list[Path], named: list[Path], kind: str) -> list[Path]:
    """The files that hold this kind of matrices, as far as their names tell."""
    unnamed = [p for p in paths if not is_image(p) and not _NAMED_SERIES.search(p.name)]
    paths = named or unnamed or paths
    if kind == VALUES:
        return paths
    paths = [path for path in paths if not re.search(_OTHER_KINDS[kind], path.name, re.I)] or paths
    if paths and all(re.search(_INVERSE, path.name, re.I) for path in paths):
        raise ValueError(
            f"By its name, {paths[0].name} holds a precision matrix, the inverse of a covariance. "
            "Give the covariances or correlations themselves. If the name misleads, name each "
            f"row's file in a column, and give that with `files`. {VALUES_HINT}"
        )
    return paths


def _check_formats(paths: list[Path], usable: list[Path]) -> None:
    """Say so if the files that have ids in their names are all in a format that is not read."""
    if any(re.search(r"\d", f"{path.parent.name}/{stem(path)}") for path in usable[1:]):
        return
    unread = Counter(suffix(path) for path in paths if re.search(r"\d", stem(path)))
    for kind, count in unread.most_common(1):
        if count > 2 and kind not in (*SERIES_SUFFIXES, ".nii", ".json", ".png"):
            notify(f"{count} files that end in {kind!r} were passed over, as that is not read.")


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
            if is_results or is_loop or here.name.startswith(WORK_PREFIX):
                folders.clear()
                continue
            folders[:] = [name for name in folders if not name.startswith((".", "__MACOSX"))]
            paths += [here / name for name in names if not name.startswith((".", "~$"))]
    return paths


def has_word(name: str, pattern: str) -> bool:
    name, pattern = (unicodedata.normalize("NFC", text) for text in (name, pattern))
    if re.search(r"[*?\[]", pattern):
        return fnmatch.fnmatch(name.lower(), f"*{pattern.lower()}*")
    word = f"[{LETTERS}0-9+]"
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


def check_one_variant(names: Sequence[str], allowed: Sequence[str] = ()) -> None:
    """Refuse files whose names show that they were processed in different ways."""
    found = [
        {
            key.lower().replace("atlas-", "seg-"): key + value
            for key, value in _VARIANT.findall(_REPEAT.sub("", name.rpartition("/")[2]))
        }
        for name in names
    ]
    mixed = []
    for key in sorted(set().union(*found) - set(allowed)):
        values = {file.get(key, f"no {key.rstrip('-_')}") for file in found}
        if len({value.lower() for value in values}) > 1:
            mixed.append(sorted(values, key=lambda value: (value.startswith("no "), value)))
    if mixed:
        raise ValueError(
            f"The files mix {'; and '.join(listing(values) for values in mixed)}, which must not "
            f"be pooled. Choose one, as in `match={[values[0] for values in mixed]}`. "
            "To compare them, give each scan a row, and name its file for `files`."
        )


def entities(name: str) -> dict[str, str]:
    """The key-value pairs of a BIDS name, in lower case."""
    return dict(re.findall(rf"{WORD_START}([a-z]+)-([{LETTERS}0-9+]+)", name.lower()))


def warn_of_acquisitions(names: Mapping[str, Sequence[str]], by_session: bool) -> None:
    """Name each other entity in which the subjects' files differ, as sites' often do."""
    found = [[e for e in map(entities, files) if "sub" in e] for files in names.values()]
    keys = {key for files in found for file in files for key in file}
    keys -= {"sub", "den", *_PROCESSING.split()}
    for key in sorted(keys - {"ses"} if by_session else keys):
        kinds = Counter(
            " + ".join(sorted({f"{key}-{file[key]}" for file in files if key in file}))
            or f"no {key}"
            for files in found
        )
        if len(kinds) > 1:
            counts = listing(f"{kind} ({n})" for kind, n in kinds.most_common())
            notify(
                f"The subjects' files differ in {key}: {counts}. "
                "If that goes with the groups, adjust for it or choose one with `match`."
            )


def companions(paths: Iterable[Path], ending: str) -> dict[Path, Path]:
    """For each file that has one, the file beside it that ends so and describes the same run."""
    by_folder: dict[Path, dict[str | None, list[tuple[dict[str, str], Path]]]] = {}
    found = {}
    for path in paths:
        if path.parent not in by_folder:
            by_folder[path.parent] = defaultdict(list)
            for other in path.parent.iterdir():
                if re.search(ending, other.name):
                    run = {k: v for k, v in entities(other.name).items() if k != "desc"}
                    by_folder[path.parent][run.get("sub")].append((run, other))
        described = entities(path.name)
        fitting = [
            (len(run), other)
            for run, other in by_folder[path.parent][described.get("sub")]
            # XCP-D also describes a subject's runs joined, which fits none of them.
            if run
            and run.items() <= described.items()
            and all(key in run for key in ("run", "ses") if key in described)
        ]
        if fitting:
            found[path] = max(fitting)[1]
    return found


def distinct_runs(files: dict[Path, str], subject: str) -> list[Path]:
    """One file for each of a subject's runs."""

    def plain(name: str) -> str:
        """Without what only the format adds."""
        bare = re.sub(r"den-\w+?(?=_|$)|_(relmat|conmat|boldmap)$", "", name.lower())
        return re.sub(r"[\W_]+", "_", bare).strip("_")

    if len({plain(_REPEAT.sub("", name)) for name in files.values()}) > 1:
        raise ValueError(
            f"Subject {subject} has files that are not runs of one kind: "
            f"{listing(files.values(), 4)}. Choose one kind with `match`, or name runs "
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


def words_that_match(source: Any, match: Sequence[str], matrices: str | None) -> list[str]:
    """Those words of an earlier choice that some of these files hold; a warning names the rest."""
    kept = []
    for word in match:
        try:
            find_files(path_list(source), [word], [], matrices)
            kept.append(word)
        except ValueError:
            notify(f"The model's files were chosen by {word!r}, which none of these has.")
    return kept
