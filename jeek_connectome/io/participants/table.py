"""Read a participants table, and select its rows."""

import operator
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...storage import reading
from ...utils.checks import listing
from ...utils.missing import without_missing_codes
from ...utils.names import region_key
from ..numbers import read_numbers, to_number
from ..tables import (
    column_key,
    find_column,
    find_header,
    first_full_row,
    frame_as_text,
    read_sheets,
    to_frame,
)

_COMPARISONS: dict[str, Any] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


def read_participants(source: Any, known_column: str | None, encoding: str | None) -> pd.DataFrame:
    """The table as text, indexed by line. `known_column` helps to find the header below a title."""
    if isinstance(source, pd.DataFrame):
        return frame_as_text(source)
    with reading(Path(source)):
        sheets = read_sheets(Path(source), encoding)
        starts = [
            find_header(rows, lambda keys: column_key(known_column) in keys) for rows in sheets
        ]
        found = [(rows, i) for rows, i in zip(sheets, starts, strict=True) if i is not None]
        rows, start = found[0] if found else (sheets[0], first_full_row(sheets[0]))
        table = to_frame(rows[start][1], rows[start + 1 :])
        if table.empty:
            raise ValueError("has a header but no rows.")
        return table


def failed_filters(table: pd.DataFrame, where: Sequence[str]) -> pd.Series:
    """For each row, the first condition that it fails, or ""."""
    failed = pd.Series("", index=table.index, dtype=object)
    for condition in reversed(where):
        failed[~_passes(table, condition)] = f"does not meet {condition}"
    return failed


def _passes(table: pd.DataFrame, condition: str) -> pd.Series:
    parts = re.fullmatch(r"\s*(.+?)\s*(<=|>=|!=|==?|<|>)\s*(.+?)\s*", condition)
    if parts is None:
        raise ValueError(
            f"Cannot read the condition {condition!r}. Write it as 'age<18', 'sex=F' or "
            "'site!=A,B'."
        )
    cells, sign, value = table[find_column(table.columns, parts[1])], parts[2], parts[3]
    if sign in _COMPARISONS:
        numbers = read_numbers([value]) + read_numbers(cells.tolist())
        if wrong := [text for text, n in zip((value, *cells), numbers, strict=True) if n is None]:
            raise ValueError(f"{condition!r} compares numbers, but {wrong[0]!r} is not one.")
        known = without_missing_codes(np.array(numbers[1:]), str(cells.name))
        return pd.Series(_COMPARISONS[sign](known, numbers[0]), index=cells.index)
    chosen = is_among(cells, value.split(","))
    return ~chosen & (cells != "") if sign == "!=" else chosen


def is_among(cells: pd.Series, values: Sequence[Any]) -> pd.Series:
    """Which cells hold one of the values; a value that no cell holds is taken for a slip."""
    keys = cells.map(_value_key)
    if absent := [value for value in values if _value_key(value) not in set(keys)]:
        raise ValueError(
            f"Column {cells.name!r} has no value {listing(map(repr, absent))}. "
            f"It has {listing(sorted(set(cells) - {''}), 20)}."
        )
    return keys.isin([_value_key(value) for value in values])


def name_groups(
    cells: pd.Series, names: Mapping[Any, str], chosen: Sequence[Any]
) -> tuple[pd.Series, list[Any]]:
    """Put names in place of codes, in a column and in a choice among its values."""
    is_among(cells, list(names))
    lookup = {_value_key(code): str(name) for code, name in names.items()}

    def named(value: Any) -> Any:
        return lookup.get(_value_key(value), value)

    return cells.map(named), list(map(named, chosen))


def _value_key(value: Any) -> Any:
    number = to_number(str(value).strip())
    return region_key(value) if number is None else number


def first_lines(table: pd.DataFrame, id_column: str, keys: Mapping[int, Any]) -> dict[Any, int]:
    """The first line of each key, given some lines' keys. Rows that repeat a key must agree."""
    lines: dict[Any, int] = {}
    compared = [c != id_column and not c.startswith("Unnamed: ") for c in table.columns]
    for line, key in keys.items():
        if (first := lines.setdefault(key, line)) == line:
            continue
        for column, (a, b) in table.loc[[first, line], compared].items():
            if _value_key(a) != _value_key(b):
                raise ValueError(
                    f"Subject {table.at[line, id_column]} is on lines {first} and {line} of the "
                    f"participants table, with {column} {a!r} and {b!r}. Correct the table, choose "
                    "rows with --where, or name each row's session in a column session_id."
                )
    return lines
