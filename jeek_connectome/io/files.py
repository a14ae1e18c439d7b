"""Open users' files within stated limits, and decode their text."""

import codecs
import errno
import gzip
import hashlib
import json
import math
import os
import shutil
import tempfile
import uuid
import warnings
import weakref
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from ..utils.checks import check_memory

WORK_PREFIX = "jeek-work-"  # of the folders in a work_dir, which are never taken for data
MAX_FILE_BYTES = 2**30  # a table or series, on disk and unpacked
MAX_IMAGE_BYTES = 2**36  # an image's values, as doubles

CIFTI_SUFFIXES = (".ptseries.nii", ".pconn.nii")

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def suffix(path: Path) -> str:
    """The extension in lower case, without `.gz`."""
    name = path.name.lower().removesuffix(".gz")
    return next((kind for kind in CIFTI_SUFFIXES if name.endswith(kind)), Path(name).suffix)


def stem(path: Path) -> str:
    return path.name[: len(path.name.lower().removesuffix(".gz")) - len(suffix(path))]


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Name the file in any error; the formats' libraries raise many kinds for a damaged one."""
    try:
        yield
    except Exception as error:
        if isinstance(error, ValueError) and str(error).startswith(str(path)):
            raise
        if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
            # Not a fault of the file, so not one that --skip-bad may pass over.
            raise MemoryError(
                f"Out of memory while reading {path}. Use fewer jobs, or a larger machine."
            ) from error
        if isinstance(error, OSError) and error.strerror:
            raise ValueError(f"{path}: {error.strerror}. Check the path.") from error
        plain = type(error) is ValueError
        reason = str(error) if plain else f"is damaged or cut short ({error}). Write it again."
        raise ValueError(f"{path}: {reason}") from error


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Name the place in any error, and say so if its disk is full."""
    try:
        yield
    except OSError as error:
        # NumPy reports a short write without its cause.
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) or " written" in str(error):
            reason = (
                "No space left on the disk. Free some, or write elsewhere; nothing earlier was lost"
            )
            raise OSError(errno.ENOSPC, reason, error.filename or str(path)) from error
        if error.filename is None and error.strerror:
            error.filename = str(path)
        raise


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a draft that takes the place of `path` only once it is whole."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex}{path.suffix}")
    try:
        with writing(path):
            yield draft
            draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def check_size(n_bytes: int, limit: int = MAX_FILE_BYTES) -> None:
    if n_bytes > limit:
        raise ValueError(
            f"holds {n_bytes / 2**30:,.1f} GiB, past the limit of {limit / 2**30:g} GiB. "
            "Check that it is the right file."
        )


def check_shape(shape: Sequence[int], limit: int = MAX_FILE_BYTES) -> None:
    """Refuse an array by its declared shape, before its values are read."""
    n_bytes = 8 * math.prod(int(side) for side in shape)
    check_size(n_bytes, limit)
    check_memory(2 * n_bytes, "reading it")


def check_file(path: Path) -> None:
    if not path.stat().st_size:
        raise ValueError("is empty. Write it again.")
    check_size(path.stat().st_size)


def check_archive(path: Path, limit: int = MAX_FILE_BYTES) -> None:
    with zipfile.ZipFile(path) as archive:
        check_size(sum(member.file_size for member in archive.infolist()), limit)


def read_bytes(path: Path) -> bytes:
    check_file(path)
    with path.open("rb") as file:
        if file.read(2) != b"\x1f\x8b":
            check_memory(8 * path.stat().st_size, "reading it")
            return path.read_bytes()
    # The size that gzip declares wraps at 4 GiB, so count the bytes without keeping them.
    size = 0
    try:
        with gzip.open(path) as packed:
            first = packed.read(2**24)
            while size <= MAX_FILE_BYTES and (chunk := packed.read(2**24)):
                size += len(chunk)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise ValueError(f"is damaged or cut short ({error}). Write it again.") from error
    check_size(len(first) + size)
    check_memory(8 * size, "reading it")
    return gzip.decompress(path.read_bytes()) if size else first


def read_text(path: Path, encoding: str | None = None) -> str:
    """The file's text with plain line ends. `encoding` serves files that are not Unicode."""
    data = read_bytes(path)
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if marked is None and 3 * data[:400].count(0) > len(data[:400]):
        marked = "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    try:
        text = data.decode(marked or "utf-8")
    except UnicodeDecodeError:
        if marked:
            raise
        try:
            text = data.decode(encoding or _guess_code_page(data, path))
        except (LookupError, UnicodeDecodeError) as error:
            raise ValueError(f"cannot be read as {encoding}: {error}.") from error
    if "\0" in text:
        raise ValueError("is not a text file. Check its extension.")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip("\x1a")


def _guess_code_page(data: bytes, path: Path) -> str:
    from charset_normalizer import from_bytes

    # Western text has accents here and there; other scripts come in runs of high bytes.
    high = [i for i, byte in enumerate(data[:200_000]) if byte > 127]
    in_runs = sum(b - a == 1 for a, b in pairwise(high))
    western = 3 * in_runs <= len(high) and "\ufffd" not in data.decode("cp1252", "replace")
    best = None if western else from_bytes(data).best()
    if not western and best is None:
        raise ValueError("is not text in a known encoding. Save it as UTF-8, or give --encoding.")
    encoding = "cp1252" if best is None else best.encoding
    warnings.warn(
        f"{path.name} is not Unicode and was read as {encoding}. If names look wrong, save it as "
        "UTF-8 or give --encoding.",
        stacklevel=2,
    )
    return encoding


def default_cache() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jeek_connectome"


def stamp(path: Path) -> tuple[str, int, int, int]:
    """What changes when a file does, even if its modification time is put back."""
    with reading(path):
        status = path.stat()
    return str(path.resolve()), status.st_size, status.st_mtime_ns, status.st_ctime_ns


def digest(value: Any) -> str:
    """A name for nested tuples of plain values and arrays, which is the same in every process."""

    def plain(item: Any) -> Any:
        return item.tolist() if isinstance(item, np.ndarray | np.generic) else repr(item)

    text = json.dumps(value, default=plain)
    return hashlib.sha1(text.encode(), usedforsecurity=False).hexdigest()[:24]


def temporary_folder(owner: Any) -> Path:
    """A folder that goes with `owner`. It is in the cache, as /tmp may be memory, or unshared."""
    try:
        default_cache().mkdir(parents=True, exist_ok=True)
        folder = tempfile.mkdtemp(prefix="store-", dir=default_cache())
    except OSError:
        folder = tempfile.mkdtemp(prefix="jeek-store-")
    weakref.finalize(owner, shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)
