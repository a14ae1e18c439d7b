"""Where a store lives on disk, and which of its subjects an earlier run has already reduced."""

import errno
import json
import re
import shutil
from pathlib import Path
from typing import Any

from ..storage import WORK_PREFIX, digest, fingerprint, writing
from ..utils.checks import available_memory, check_number
from .subjects import Subject

# Raised whenever a stored value would come out differently, so that older stores are passed over.
_STORE_VERSION = 3
DEFAULT_MEMORY = 2**30


def memory_budget(memory: float | str | None) -> float:
    """Bytes, from a number of them or from text such as "500MB"."""
    if memory is None:
        return min(DEFAULT_MEMORY, available_memory() / 4)
    if isinstance(memory, str) and (
        match := re.fullmatch(r"(\d+\.?\d*) ?([kmgt])(i?)b?", memory.strip().lower())
    ):
        return float(match[1]) * (1024 if match[3] else 1000) ** (1 + "kmgt".index(match[2]))
    return check_number("memory, unless text such as '2GB',", memory, allow_low=True)


def check_disk(folder: Path, n_bytes: float) -> None:
    if n_bytes > (free := shutil.disk_usage(folder).free):
        reason = (
            f"No space left on the disk: the cohort needs {n_bytes / 1e9:.2f} GB more, and "
            f"{free / 1e9:.2f} GB is free. Free some, or give another --work-dir"
        )
        raise OSError(errno.ENOSPC, reason, str(folder))


def subject_key(subject: Subject) -> str:
    """It changes when the subject's name or data do. A file is not read for it."""
    data = getattr(subject.data, "matrix", subject.data)
    content = data.signature() if hasattr(data, "signature") else fingerprint(subject.load())
    return digest((subject.name, content, getattr(subject.data, "n_samples", None)))


def kept_stores(work_dir: Path, settings: Any) -> tuple[Path, dict[Path, list[str]]]:
    """The folder for stores with these settings, and the subjects of each that is in it."""
    parent = work_dir.absolute() / f"{WORK_PREFIX}{digest((_STORE_VERSION, settings))}"
    with writing(parent):
        parent.mkdir(parents=True, exist_ok=True)
    return parent, {
        path.parent: json.loads(path.read_text()) for path in sorted(parent.glob("*/subjects.json"))
    }
