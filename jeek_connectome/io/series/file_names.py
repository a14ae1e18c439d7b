"""Read what files' names say: which are runs of one subject, and which must not be mixed."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from ...utils.checks import listing
from ...utils.names import LETTERS, WORD_END, WORD_START
from ...utils.notices import notify
from ..files import suffix
from .formats import SERIES_SUFFIXES

Entities = dict[str, str]  # the key-value pairs of a BIDS name, such as {"sub": "01"}

# The parts of a name that tell one subject's scans apart: run-1, ses-pre, REST1_LR, scan2.
_REPEAT = re.compile(
    rf"{WORD_START}(?<!sub-)(?:(?:run|ses|dir)-[{LETTERS}0-9]+|acq-(?:lr|rl|ap|pa)"
    r"|(?<!task-)rest\d?(?:_7t)?_(?:lr|rl|ap|pa)|(?<!task-)(?:run|ses|session|scan|rest)[-_]?\d+)"
    rf"{WORD_END}|(?<=task-rest)\d{WORD_END}",
    re.I,
)
_RUN_KEYS = ("ses", "acq", "ce", "dir", "run")
_PROCESSING_KEYS = (
    "task",
    "seg",
    "atlas",
    "desc",
    "feature",
    "setting",
    "space",
    "stat",
    "rec",
    "proc",
    "res",
    "echo",
    "part",
    "meas",
    "fwhm",
    "smooth",
    "variant",
)
# The parts that say how a scan was processed, as a key and a value: desc-denoised, rois_aal.
_VARIANT = re.compile(
    rf"{WORD_START}((?:{'|'.join(_PROCESSING_KEYS)})-|(?<=_)rois_(?!sub|\d))([{LETTERS}0-9+]+)",
    re.I,
)


def entities(name: str) -> Entities:
    """The key-value pairs of a BIDS name, in lower case."""
    return dict(re.findall(rf"{WORD_START}([a-z]+)-([{LETTERS}0-9+]+)", name.lower()))


def without_repeats(name: str) -> str:
    """A file's name without its run, session and variant, which hold numbers that are not ids."""
    return _VARIANT.sub("", _REPEAT.sub("", name))


def repeats(name: str) -> set[str]:
    """The parts of a name that tell a subject's scans apart, spelled alike: {"run1", "sespre"}."""
    parts = [re.sub(r"[-_]", "", part.lower()) for part in _REPEAT.findall(name)]
    return {re.sub(r"(?<!\d)0+(?=\d)", "", part) for part in parts}


def check_one_variant(
    names: Sequence[str], allowed: Sequence[str] = (), match: Sequence[str] = ()
) -> None:
    """Refuse files whose names show that they were processed in different ways.

    They may differ in the `allowed` keys, which are written with their hyphen, as "task-".
    `match` has the words that chose the files, which the advice keeps.
    """
    files = [_variants(name) for name in names]
    mixtures = {}
    for key in sorted(set().union(*files) - set(allowed)):
        absent = f"no {key.rstrip('-_')}"
        variants = {file.get(key, absent) for file in files}
        if len({variant.lower() for variant in variants}) > 1:
            mixtures[key] = sorted(variants, key=lambda text: (text.startswith("no "), text))
    if mixtures:
        mixed = "; and ".join(map(listing, mixtures.values()))
        kinds = [tuple(file[key] for key in mixtures if key in file) for file in files]
        choice = [*match, *_kind_to_offer(kinds)]
        raise ValueError(
            f"The files mix {mixed}, which must not be pooled. Choose one, as in `match={choice}`. "
            "To compare them, give each scan a row, and name its file for `files`."
        )


def _kind_to_offer(kinds: Sequence[tuple[str, ...]]) -> tuple[str, ...]:
    """The commonest kind of file whose words would choose no other kind with it."""
    counts = Counter(kinds)
    distinct = [kind for kind in counts if not any(set(kind) < set(other) for other in counts)]
    return min(distinct, key=lambda kind: (-counts[kind], kind))


def _variants(name: str) -> dict[str, str]:
    """The parts of a file's name that say how it was processed, as {"desc-": "desc-denoised"}."""
    base_name = name.rpartition("/")[2]
    variants = {}
    for key, value in _VARIANT.findall(_REPEAT.sub("", base_name)):
        plain_key = key.lower().replace("atlas-", "seg-")  # two words for one thing
        variants[plain_key] = key + value
    return variants


def warn_of_acquisitions(names: Mapping[str, Sequence[str]], by_session: bool) -> None:
    """Warn of each entity, other than a variant, in which subjects differ, as sites often do.

    `names` holds the names of each subject's files.
    """
    subjects = []
    keys: set[str] = set()
    for file_names in names.values():
        bids_files = [file for file in map(entities, file_names) if "sub" in file]
        subjects.append(bids_files)
        keys.update(*bids_files)
    keys -= {"sub", "den", *_PROCESSING_KEYS}
    if by_session:
        keys.discard("ses")
    for key in sorted(keys):
        kinds = Counter(_describe_entity(key, files) for files in subjects)
        if len(kinds) > 1:
            counts = listing(f"{kind} ({n})" for kind, n in kinds.most_common())
            notify(
                f"The subjects' files differ in {key}: {counts}. "
                "If that goes with the groups, adjust for it or choose one with `match`."
            )


def _describe_entity(key: str, files: list[Entities]) -> str:
    """The values that one subject's files have, as "run-1 + run-2" or "no run"."""
    pairs = {f"{key}-{file[key]}" for file in files if key in file}
    return " + ".join(sorted(pairs)) if pairs else f"no {key}"


def companions(paths: Iterable[Path], ending: str, alike: Sequence[str] = ()) -> dict[Path, Path]:
    """For each file, find the one beside it that matches `ending` and describes the same run.

    Of several, the one that names most entities is taken. A file without one is left out.
    A companion may leave out an entity of the file's, unless it tells runs apart or is in `alike`.
    """
    candidates_in = {}
    found = {}
    for path in paths:
        if path.parent not in candidates_in:
            candidates_in[path.parent] = _candidates_by_subject(path.parent, ending)
        run = entities(path.name)
        candidates = candidates_in[path.parent][run.get("sub")]
        fitting = [
            (len(named), other) for named, other in candidates if _describes(named, run, alike)
        ]
        if fitting:
            _, found[path] = max(fitting)
    return found


def _candidates_by_subject(
    folder: Path, ending: str
) -> dict[str | None, list[tuple[Entities, Path]]]:
    """The folder's files that match `ending`, each with the entities that name its run."""
    candidates = defaultdict(list)
    paths = folder.iterdir() if folder.is_dir() else ()
    for path in paths:
        if re.search(ending, path.name) and not path.name.startswith("."):
            named = entities(path.name)
            named.pop("desc", None)
            candidates[named.get("sub")].append((named, path))
    return candidates


def _describes(companion: Entities, run: Entities, alike: Sequence[str]) -> bool:
    if not companion or not companion.items() <= run.items():
        return False
    # One that lacks such a key is another run's, or XCP-D's for a subject's runs joined.
    return all(key in companion for key in (*_RUN_KEYS, *alike) if key in run)


def distinct_runs(files: dict[Path, str], subject: str) -> list[Path]:
    """Choose one file for each of a subject's runs. `files` holds the name of each."""
    kinds = {_run_key(_REPEAT.sub("", name)) for name in files.values()}
    if len(kinds) > 1:
        raise ValueError(
            f"Subject {subject} has files that are not runs of one kind: "
            f"{listing(files.values(), 4)}. Choose one kind with `match`, or name runs "
            "run-1, run-2."
        )
    copies: dict[str, dict[Path, str]] = defaultdict(dict)
    for path, name in files.items():
        copies[_run_key(name)][path] = name
    runs = {key: _preferred_copy(of_run, subject) for key, of_run in copies.items()}
    # XCP-D also writes the runs joined end to end, which would count them twice.
    joined = set()
    for name in files.values():
        for pattern in (r"_run-[a-zA-Z0-9]+", r"_(run|dir)-[a-zA-Z0-9]+"):
            if re.search(pattern, name):
                joined.add(_run_key(re.sub(pattern, "", name)))
    return sorted(path for key, path in runs.items() if key not in joined)


def _preferred_copy(copies: dict[Path, str], subject: str) -> Path:
    """Choose among the files that hold one run in several formats. A table's rows are no copies."""
    if len(copies) == 1:
        return next(iter(copies))
    preferred_first = (*SERIES_SUFFIXES, ".nii", ".gii")
    if any(suffix(path) not in preferred_first for path in copies):
        raise ValueError(
            f"Subject {subject} has scans whose ids differ only in spelling: "
            f"{listing(copies.values(), 4)}. Spell each id in one way, or name runs run-1, run-2."
        )
    return min(copies, key=lambda path: preferred_first.index(suffix(path)))


def _run_key(name: str) -> str:
    """A file's name without what only its format adds, so that a run's copies share it."""
    bare = re.sub(r"den-\w+?(?=_|$)|_(relmat|conmat|boldmap)$", "", name.lower())
    return re.sub(r"[\W_]+", "_", bare).strip("_")
