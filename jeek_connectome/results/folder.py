"""Write a results folder all at once or not at all, touching only our own files.

New files are staged in a hidden folder inside the target. The earlier ones are then moved
aside, and the summary is moved last in each direction, so it is present only beside a whole
set. Whatever stops the swap, the earlier set can still be read and is put back.
"""

import errno
import json
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path, PurePosixPath
from uuid import uuid4

from filelock import FileLock, Timeout

from ..utils.checks import listing
from ..utils.interrupts import uninterrupted
from ..utils.storage import writing

SUMMARY = "summary.json"
_STAGE, _EARLIER, _LOCK = ".jeek-new", ".jeek-earlier", ".jeek-lock"


def settled(folder: Path, name: str) -> Path:
    """Where a file of the last whole results lies, even after a killed swap."""
    aside = folder / _EARLIER / name
    return aside if not (folder / SUMMARY).exists() and aside.exists() else folder / name


def _our_files(summary: Path) -> list[str]:
    """The files that a summary of ours lists, itself first; none if it is not ours."""
    try:
        content = json.loads(summary.read_text(encoding="utf-8"))
        paths = (
            [PurePosixPath(name) for name in content["files"]] if content["format_version"] else []
        )
    except (OSError, ValueError, KeyError, TypeError):
        return []
    return [SUMMARY, *(str(p) for p in paths if not p.is_absolute() and ".." not in p.parts)]


def check_writable(folder: Path, overwrite: bool, names: list[str]) -> None:
    """Refuse a folder where writing `names` would lose something."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise ValueError(
            f"{nearest} is not a folder that can be written to. Choose another output."
        )
    ours = _our_files(settled(folder, SUMMARY))
    if ours and not overwrite:
        raise ValueError(
            f"{folder} already holds results. Choose another folder, or use `overwrite=True`."
        )
    ours += _arrivals(folder)
    if foreign := [name for name in names if os.path.lexists(folder / name) and name not in ours]:
        raise ValueError(
            f"{folder} holds {listing(foreign)}, which this program did not write and will not "
            "replace. Move them, or choose another folder."
        )


def _arrivals(folder: Path) -> list[str]:
    """New files that an unfinished swap has already moved in."""
    staged = _our_files(folder / _STAGE / SUMMARY) if (folder / _EARLIER).exists() else []
    return [name for name in staged if not (folder / _STAGE / name).exists()]


def write_folder(folder: Path, overwrite: bool, write: Callable[[Path], dict[str, object]]) -> None:
    """`write` fills the folder that it is given, and returns the summary."""
    check_writable(folder, overwrite, [SUMMARY])
    with writing(folder), _locked(folder):
        _write_and_swap(folder, overwrite, write)


def _has_locks(folder: Path) -> bool:
    """Some clusters' disks have none. A disk that cannot be written to fails later."""
    unused = folder / f"{_LOCK}-{uuid4().hex}"
    try:
        with FileLock(unused, timeout=0):
            return True
    except (NotImplementedError, OSError):  # a timeout too, as older versions of filelock say it
        return False
    finally:
        with suppress(OSError):
            unused.unlink()


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Keep other runs out. The lock ends with its process, and a folder made for nothing goes."""
    is_new = not folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    held: AbstractContextManager[object] = nullcontext()
    if _has_locks(folder):
        try:
            held = FileLock(folder / _LOCK, timeout=0).acquire()
        except Timeout as error:
            raise ValueError(
                f"Another run is writing its results into {folder}. Choose another folder."
            ) from error
    with held:
        try:
            yield
        finally:
            with suppress(OSError):
                (folder / _LOCK).unlink()
                if is_new:
                    folder.rmdir()


def _write_and_swap(
    folder: Path, overwrite: bool, write: Callable[[Path], dict[str, object]]
) -> None:
    check_writable(folder, overwrite, [SUMMARY])
    stage, earlier = folder / _STAGE, folder / _EARLIER
    _clean_up(folder)
    try:
        stage.mkdir(parents=True)
        summary = write(stage)
        names = sorted(p.relative_to(stage).as_posix() for p in stage.rglob("*") if p.is_file())
        text = json.dumps(summary | {"files": names}, indent=2, ensure_ascii=False, allow_nan=False)
        (stage / SUMMARY).write_text(text + "\n", encoding="utf-8")
        for name in [*names, SUMMARY]:
            _flush(stage / name)
        check_writable(folder, overwrite, names)
        earlier.mkdir()
        _move(_our_files(folder / SUMMARY), folder, earlier)
        _move([*names, SUMMARY], stage, folder)
    finally:
        _clean_up(folder)


def _flush(path: Path) -> None:
    with path.open("r+b") as file:
        try:
            os.fsync(file.fileno())
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOSYS, errno.EOPNOTSUPP):  # it cannot sync
                raise


def _move(names: list[str], source: Path, target: Path) -> None:
    for name in names:
        if (source / name).is_file():
            (target / name).parent.mkdir(exist_ok=True)
            (source / name).replace(target / name)


@uninterrupted()
def _clean_up(folder: Path) -> None:
    """Undo an unfinished swap, and remove the hidden folders."""
    stage, earlier = folder / _STAGE, folder / _EARLIER
    if (stage / SUMMARY).exists():
        _move(_arrivals(folder), folder, stage)
        (stage / SUMMARY).unlink()
    if not (folder / SUMMARY).exists():
        _move(_our_files(earlier / SUMMARY)[::-1], earlier, folder)
    for hidden in (earlier, stage):
        shutil.rmtree(hidden, ignore_errors=True)
