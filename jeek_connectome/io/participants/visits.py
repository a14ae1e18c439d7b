"""Match the sessions of a subject's files with a table that has a row per visit."""

import re
from collections import Counter
from collections.abc import Iterable

import pandas as pd

from ...utils.names import region_key
from ..series.discovery import entities
from .matching import Key, id_key

_HEADING = re.compile(r"ses|visit|time_?point|wave|event|occasion|^time$|^tp$", re.I)
_NUMBERED = re.compile(
    r"(?<![a-z0-9])(?:ses|session|visit|wave|timepoint|tp)[-_]?(\d+)(?![a-z0-9])"
)


def visit_key(text: str) -> Key:
    """`ses-01`, `visit 1` and `1` are one visit."""
    return id_key(re.sub(r"^(ses|session|visit|wave|timepoint|tp)(?![a-z])", "", region_key(text)))


def sessions_in(name: str) -> set[Key]:
    """The session that a file's name gives as such."""
    if session := entities(name).get("ses"):
        return {visit_key(session)}
    return set(map(visit_key, _NUMBERED.findall(name.lower())))


def visits_in(name: str) -> set[Key]:
    """Its session or, failing that, any word that could name one, as `pre` does."""
    return sessions_in(name) or set(
        map(id_key, re.findall(r"(?<![a-z0-9])[a-z][a-z0-9]*", name.lower()))
    )


def visit_column(
    table: pd.DataFrame, id_column: str, group: str | None, names: Iterable[str]
) -> str | None:
    """The column that says which of a subject's files a row stands for, if there is one."""
    has_repeats = table[id_column][table[id_column] != ""].map(id_key).duplicated().any()
    labels = [(visits_in if has_repeats else sessions_in)(name) for name in names]
    counts = {}
    for column, count in Counter(table.columns).items():
        if count == 1 and (_HEADING.search(column) or (has_repeats and column == group)):
            visits = set(map(visit_key, set(table[column]) - {""}))
            counts[column] = sum(not visits.isdisjoint(found) for found in labels)
    best = max(
        counts, key=lambda column: (counts[column], bool(_HEADING.search(column))), default=None
    )
    return best if best and counts[best] else None
