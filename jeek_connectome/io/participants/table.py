"""Read a participants table, and select its rows."""

import operator
import re
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ...numerics.missing_codes import without_missing_codes
from ...utils.checks import listing
from ...utils.names import name_key
from ...utils.notices import notify
from ...utils.storage import reading
from ..numbers import (
    is_missing,
    read_numbers,
    settled_by_decimal_mark,
    shown_decimal_marks,
    to_number,
)
from ..table_finding import split_footnotes, unused_notes
from ..tables import (
    Sheet,
    column_key,
    find_column,
    find_header,
    frame_as_text,
    heading_words,
    only_sheet,
    read_sheets,
    to_frame,
)
from .header import HeaderTest, split_header

TableSource: TypeAlias = str | PathLike[str] | pd.DataFrame

# Both match a heading's words, in lower case and run together.
_PERSON_HEADING = re.compile(
    r"(src)?(participant|subject|subj|sub|person|patient|proband|record)(id|key|code|number|no|nr)?"
    r"|p?id|ptid|eid|rid|guid|sid"
)
_UNIT_HEADING = re.compile(
    r"(rel|mri|scan|scanning|study|imaging)?"
    r"((site|cent(re|er)|fam|family|pedigree|household|(twin|sib)?pair)(id|code|no|nr|number)?"
    r"|(scanner|twin|sib|sibling|mother|father|parent|partner|spouse)id)|fid"
)
# An apostrophe keeps a spreadsheet from reading text as a formula, and is not part of it.
_FORMULA_GUARD = re.compile(r"^'(?=\s*[-=+@'])")
_CONDITION = re.compile(r"\s*(?P<column>.+?)\s*(?P<sign><=|>=|!=|==?|<|>)\s*(?P<value>.*?)\s*")
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_FLOAT_DIGITS = 15


def read_participants(
    source: TableSource, known: Sequence[str], encoding: str | None, sheets: Sequence[str] = ()
) -> dict[str, pd.DataFrame]:
    """Read a table as text, indexed by line; of a workbook, each of the `sheets` that it has.

    Returns the tables by their sheets' names. A text file or a DataFrame has the name "".
    The `known` columns help to find the sheet, and the header below a title.
    """
    if isinstance(source, pd.DataFrame):
        return {"": frame_as_text(_with_named_index(source))}
    path = Path(source)
    known_keys = set(map(column_key, known))
    sheet_keys = set(map(name_key, sheets))

    def has_known(header: list[str]) -> bool:
        return not known_keys.isdisjoint(header)

    with reading(path):
        book = read_sheets(path, encoding)
        chosen = [sheet for sheet in book if name_key(sheet.name) in sheet_keys]
        if not chosen:
            chosen = [_fitting_sheet(book, has_known)]
        return {sheet.name: _as_table(sheet, has_known, path.name) for sheet in chosen}


def _with_named_index(frame: pd.DataFrame) -> pd.DataFrame:
    """Head an index of text as the id, if no column is, so that it becomes a column."""
    is_text = frame.index.inferred_type == "string"
    if is_text and frame.index.name is None and not _has_id(list(map(str, frame.columns))):
        return frame.rename_axis("participant_id")
    return frame


def _has_id(header: list[str]) -> bool:
    return any(map(is_person_heading, header))


def _fitting_sheet(book: list[Sheet], has_known: HeaderTest) -> Sheet:
    """Choose the sheet with a known column, or else the one with an id, or else the first."""
    for is_header in (has_known, _has_id):
        fitting = [sheet for sheet in book if find_header(sheet.rows, is_header) is not None]
        if fitting:
            return only_sheet(fitting, "Choose one, or several to be joined, with `sheet`.")
    return book[0]


def _as_table(sheet: Sheet, has_known: HeaderTest, file_name: str) -> pd.DataFrame:
    rows = [(line, _without_guards(cells)) for line, cells in sheet.rows]
    header, body = split_header(rows, has_known, _has_id, file_name)
    if len(header) > 1:
        own_rows, footnotes = split_footnotes(body, allows_lone_cells=True)
        body = list(own_rows)
        notify(*(f"{file_name} {note}" for note in unused_notes([], [], footnotes)))
    table = to_frame(header, body)
    if table.empty:
        raise ValueError("has a header but no rows.")
    return _with_one_decimal_mark(table, sheet.usual_decimal_mark, file_name)


def _with_one_decimal_mark(table: pd.DataFrame, usual: str | None, file_name: str) -> pd.DataFrame:
    """Rewrite numbers such as 2,992 so that they read in one way, by the file's decimal mark.

    A column alone often cannot tell. The mark is the one that the file's numbers show, or else the
    `usual` one of its format.
    """
    shown = shown_decimal_marks(table.to_numpy().flat) or {usual or ""}
    if shown not in ({"."}, {","}):
        return table
    (decimal_mark,) = shown
    for position, heading in enumerate(table.columns):
        if is_person_heading(heading) or is_unit_heading(heading):
            continue
        cells = table.iloc[:, position]
        settled = settled_by_decimal_mark(cells.tolist(), decimal_mark)
        if not settled:
            continue
        table.iloc[:, position] = cells.replace(settled)
        cell, plain = next(iter(settled.items()))
        if to_number(cell) is not None:
            notify(
                f"The decimal mark of {file_name} seems to be {decimal_mark!r}, so the cell "
                f"{cell!r} of column {heading!r} was read as the number {to_number(plain):g}."
            )
    return table


def _without_guards(cells: list[str]) -> list[str]:
    return [_FORMULA_GUARD.sub("", cell) if "'" in cell else cell for cell in cells]


def is_person_heading(heading: str) -> bool:
    """Whether a heading can only be that of a person's id, as "Subject ID" is."""
    return _PERSON_HEADING.fullmatch("".join(heading_words(heading))) is not None


def is_unit_heading(heading: str) -> bool:
    """Whether a column names each person's site, family or relative."""
    return _UNIT_HEADING.fullmatch("".join(heading_words(heading))) is not None


def person_columns(table: pd.DataFrame) -> list[str]:
    """The columns that are headed as a person's id, and are not empty."""
    return [name for name in single_columns(table) if is_person_heading(name) and table[name].any()]


def single_columns(table: pd.DataFrame) -> list[str]:
    """The headings that do not repeat."""
    return list(table.columns[~table.columns.duplicated(keep=False)])


def optional_column(table: pd.DataFrame, name: str | None) -> str | None:
    """Find the column that a setting names, if it names one."""
    return find_column(table.columns, name) if name else name


def value_key(value: object) -> str | float:
    """A value as it is compared: as a number if it is one, else whatever its case and spacing."""
    text = str(value).strip()
    if is_long_integer(text):
        return text
    number = to_number(text)
    return name_key(value) if number is None else number


def is_long_integer(text: str) -> bool:
    """Whether a whole number has more digits than a float keeps."""
    return text.isdecimal() and len(text) > _FLOAT_DIGITS


def without_codes(
    table: pd.DataFrame, codes: Sequence[Any], spared: Sequence[str | None]
) -> pd.DataFrame:
    """Copy a table, with a blank for each declared code of a missing value.

    A code holds in every column but the `spared`, or, written as COLUMN=CODE, in that column.
    """
    table = table.copy()
    for declared in codes:
        column, code = _split_code(declared)
        if column:
            applies = table.columns == find_column(table.columns, column)
        else:
            applies = ~table.columns.isin(spared)
        code_key = value_key(code)
        for position in np.flatnonzero(applies):
            cells = table.iloc[:, position]
            spellings = [cell for cell in set(cells) if value_key(cell) == code_key]
            table.iloc[cells.isin(spellings).to_numpy(), position] = ""
    return table


def is_declared_missing(cell: str, column: str, codes: Sequence[Any]) -> bool:
    """Whether a cell holds a code that was declared for all columns, or for its own."""
    for declared in codes:
        named_column, code = _split_code(declared)
        applies = column_key(named_column) in ("", column_key(column))
        if applies and value_key(code) == value_key(cell):
            return True
    return False


def _split_code(declared: object) -> tuple[str, str]:
    """Split "iq=0" into its column and its code. A bare code has the column ""."""
    column, _, code = str(declared).rpartition("=")
    return column, code


def failed_filters(table: pd.DataFrame, where: Sequence[str]) -> pd.Series:
    """For each row, a reason that names the first condition that it fails, or ""."""
    reasons = pd.Series("", index=table.index, dtype=object)
    for condition in reversed(where):  # so that an earlier one overwrites a later one
        reasons[~_meets(table, condition)] = f"does not meet {condition}"
    return reasons


def condition_column(condition: str) -> str:
    """The column that a condition names, or "" if it cannot be read."""
    parts = _CONDITION.fullmatch(condition)
    return parts["column"] if parts else ""


def _meets(table: pd.DataFrame, condition: str) -> pd.Series:
    """Which rows meet a condition. A blank meets neither a comparison nor "!="."""
    parts = _CONDITION.fullmatch(condition)
    if parts is None or (parts["sign"] in _COMPARISONS and not parts["value"]):
        raise ValueError(
            f"Cannot read the condition {condition!r}. Write it as 'age<18', 'sex=F' or "
            "'site!=A,B'; 'sex=' keeps the rows that are blank."
        )
    cells = table[find_column(table.columns, parts["column"])]
    if parts["sign"] in _COMPARISONS:
        return _compare(cells, parts["sign"], parts["value"], condition)
    is_listed = _is_listed(cells, parts["value"])
    if parts["sign"] == "!=":
        return ~is_listed & (cells != "")
    return is_listed


def _compare(cells: pd.Series, sign: str, value: str, condition: str) -> pd.Series:
    (limit,) = read_numbers([value])
    numbers = read_numbers(cells.tolist())
    for text, number in zip([value, *cells], [limit, *numbers], strict=True):
        if number is None:
            raise ValueError(f"{condition!r} compares numbers, but {text!r} is not one.")
    known = without_missing_codes(np.array(numbers), str(cells.name))
    return pd.Series(_COMPARISONS[sign](known, np.array(limit)), index=cells.index)


def _is_listed(cells: pd.Series, listed: str) -> pd.Series:
    """Which cells hold a value of a list such as "A,B". Nothing, or "n/a", stands for a blank."""
    present = set(cells)
    values = []
    lists_blank = False
    for word in listed.split(","):
        value = word if word in present else word.strip(" '\"")
        means_blank = not value or (is_missing(value) and value not in present)
        if means_blank:
            lists_blank = True
        else:
            values.append(value)
    is_listed = is_among(cells, values)
    return is_listed | (cells == "") if lists_blank else is_listed


def is_among(cells: pd.Series, values: Sequence[Any]) -> pd.Series:
    """Which cells hold one of the values. A value that no cell holds is refused, as a slip."""
    heading = str(cells.name)
    if is_person_heading(heading) or is_unit_heading(heading):
        # Ids are first compared as text, in which 1.1 is not 1.10.
        texts = cells.map(name_key)
        wanted_texts = set(map(name_key, values))
        if wanted_texts <= set(texts):
            return texts.isin(wanted_texts)
    keys = cells.map(value_key)
    present = set(keys)
    absent = [value for value in values if value_key(value) not in present]
    if absent:
        raise ValueError(
            f"Column {cells.name!r} has no value {listing(map(repr, absent))}. "
            f"It has {listing(sorted(set(cells) - {''}), 20)}."
        )
    return keys.isin([value_key(value) for value in values])


def name_groups(
    cells: pd.Series, names: Mapping[Any, str], chosen: Sequence[Any]
) -> tuple[pd.Series, list[Any]]:
    """Put names in place of codes, in a column and in a choice among its values."""
    present = set(cells.map(value_key))
    # A table that `check` wrote has the names already, and need not have their codes.
    expected_codes = [code for code, name in names.items() if value_key(name) not in present]
    is_among(cells, expected_codes)  # refuses a code that no cell holds
    name_by_code = {value_key(code): str(name) for code, name in names.items()}

    def named(value: object) -> object:
        return name_by_code.get(value_key(value), value)

    return cells.map(named), [named(value) for value in chosen]
