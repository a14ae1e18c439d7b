"""Read tables as people and spreadsheets write them.

A text file or a sheet first becomes a list of `Row`s. Once its header is found, `to_frame` makes
a DataFrame of text from those. Cells stay text until a caller asks for a `typed_column`.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..utils.checks import check_memory, listing
from ..utils.names import name_key
from ..utils.notices import notify
from .files import check_bytes, check_file, check_shape, read_text, suffix, unpacked_size
from .numbers import is_missing, read_numbers, to_number

_UNSUPPORTED_WORKBOOKS = (".xls", ".ods")
WORKBOOKS = (".xlsx", ".xlsm", *_UNSUPPORTED_WORKBOOKS)
UNNAMED = "Unnamed: "  # with its position, heads a column that has no heading, as in pandas
Row = tuple[int, list[str]]  # a line number and its cells

_DELIMITERS = "\t;|,"  # in order of preference
_USUAL_DECIMAL_MARKS = {",": ".", ";": ","}  # by delimiter
_LEAST_SHARE = 0.5  # of the lines that a delimiter must split
_LEAST_LEAD = 0.25  # in that share, for a delimiter to displace a preferred one
_N_HEAD_LINES = 200  # from which the sample is drawn
_N_SAMPLED_LINES = 30
_DECIMAL_COMMAS_BETWEEN_SPACES = re.compile(r"\s*([-+]?\d+,\d+(e\S+)?(\s+|$)){2,}", re.I)
_BYTES_PER_CELL = 80  # a short string, and its places in a row and in a table

N_ROWS_SEARCHED = 50  # for a header
_STRAY_GAP = 100  # a cell that lies more rows or columns than this from the table is a stray
_MOST_STRAY_PLACES = 3  # rows, or columns, beyond such a gap


class Sheet(NamedTuple):
    """A sheet of a workbook, or the whole of a text table."""

    rows: list[Row]  # those that are not blank
    name: str = ""  # a text table has none
    is_visible: bool = True
    usual_decimal_mark: str | None = "."  # of such files, as commas are with semicolons


def read_sheets(path: Path, encoding: str | None = None) -> list[Sheet]:
    """Read a text table, or each sheet of a workbook with the visible ones first.

    Empty sheets are left out.
    """
    if suffix(path) in _UNSUPPORTED_WORKBOOKS:
        raise ValueError("is in a format that is not supported. Save it as .xlsx or .csv.")
    is_workbook = suffix(path) in WORKBOOKS
    sheets = _read_workbook(path) if is_workbook else [_read_text_table(path, encoding)]
    sheets = [sheet for sheet in sheets if sheet.rows]
    if not sheets:
        raise ValueError("is empty. Write it again.")
    return sheets


def only_sheet(fitting: list[Sheet], remedy: str = "Keep one in a file of its own.") -> Sheet:
    """Return the one sheet that fits, and refuse several.

    A hidden sheet is no rival of a visible one. The visible ones must come first.
    """
    rivals = [sheet for sheet in fitting if sheet.is_visible == fitting[0].is_visible]
    if len(rivals) > 1:
        names = listing(repr(sheet.name) for sheet in rivals)
        raise ValueError(f"has several sheets that fit: {names}. {remedy}")
    return rivals[0]


def _read_text_table(path: Path, encoding: str | None) -> Sheet:
    text, delimiter = split_hint(read_text(path, encoding))
    if delimiter is None:
        head = text.split("\n", _N_HEAD_LINES)[:_N_HEAD_LINES]
        delimiter = find_delimiter(head)
    rows = without_blank_rows(split_cells(text, delimiter))
    return Sheet(rows, usual_decimal_mark=_USUAL_DECIMAL_MARKS.get(delimiter or ""))


def is_remark(line: str) -> bool:
    """Whether a line starts with #, and not with a spreadsheet's error such as #N/A."""
    return re.match(r'[ "]*#(?!N/A|[A-Z/0]+[!?])', line) is not None


def split_hint(text: str) -> tuple[str, str | None]:
    """Take out Excel's `sep=;` line. Returns the text, and the delimiter if one is named."""
    hint = re.match(r'"?sep=(.)"?[ ,;]*\n', text)
    if hint is None:
        return text, None
    # The line's end stays, so that the other lines keep their numbers.
    return text[hint.end() - 1 :], hint[1]


def find_delimiter(lines: list[str]) -> str | None:
    """Find the separator that splits most of the lines. None stands for runs of white space."""
    content = [line for line in lines if line.strip() and not is_remark(line)]
    sample = content[:_N_SAMPLED_LINES]
    best = None
    best_share = 0.0
    for delimiter in _DELIMITERS:
        share = _share_split(sample, delimiter)
        is_better = share >= _LEAST_SHARE if best is None else share > best_share + _LEAST_LEAD
        if is_better:
            best = delimiter
            best_share = share
    if best == "," and all(map(_DECIMAL_COMMAS_BETWEEN_SPACES.fullmatch, sample[-2:])):
        return None
    return best


def _share_split(lines: list[str], delimiter: str) -> float:
    """The share of the lines that have the delimiter outside quotation marks."""
    n_split = 0
    for line in lines:
        if delimiter in line:
            cells = next(csv.reader([line], delimiter=delimiter))
            n_split += len(cells) > 1
    return n_split / max(len(lines), 1)


def split_cells(text: str, delimiter: str | None) -> list[Row]:
    """Split text into rows of trimmed cells, without its blank lines."""
    check_cells_fit(text, delimiter)
    rows = []
    for line, raw_cells in raw_rows(text, delimiter):
        cells = [as_cell(cell) for cell in raw_cells]
        if len(cells) > 1 or any(cells):
            rows.append((line, cells))
    return rows


def check_cells_fit(text: str, delimiter: str | None) -> None:
    """Refuse, before it is split, a text whose cells would not fit in memory."""
    # Spaces may be mere padding, so the numbers between them are counted by their points.
    n_cells = text.count("\n") + text.count(delimiter or ".")
    check_memory(_BYTES_PER_CELL * n_cells, "reading it")


def raw_rows(text: str, delimiter: str | None, first_line: int = 1) -> Iterator[Row]:
    """Split text into rows, one at a time. A blank line gives no cells, and none is trimmed."""
    if delimiter is None:
        text = re.sub(r"(?m)^ +| +$", "", text.replace("\t", " "))
        delimiter = " "
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    has_odd_quote = text.count('"') % 2 == 1
    line = first_line  # where the row starts, since a quoted cell may span lines
    try:
        for cells in reader:
            last_cell = cells[-1].strip() if has_odd_quote and cells else ""
            if "\n" in last_cell and delimiter in last_cell:  # it has swallowed the rows below
                raise _open_quote_error(line)
            yield line, cells
            line = first_line + reader.line_num
    except csv.Error:
        if has_odd_quote:  # the cell grew past what the reader takes
            raise _open_quote_error(line) from None
        raise


def _open_quote_error(line: int) -> ValueError:
    return ValueError(f"line {line} opens a quotation mark that never closes. Remove it.")


def as_cell(value: Any) -> str:
    """Turn a value into text without white space around it. A missing value gives ""."""
    if not isinstance(value, str) and pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    return str(value).replace("\xa0", " ").strip().strip("\u200b\ufeff")


def count_filled(cells: Iterable[str]) -> int:
    return sum(map(bool, cells))


def without_blank_rows(rows: list[Row]) -> list[Row]:
    return [row for row in rows if any(row[1])]


def _read_workbook(path: Path) -> list[Sheet]:
    from openpyxl import load_workbook

    check_file(path)
    check_bytes(unpacked_size(path))
    book = load_workbook(path, read_only=True, data_only=True)
    visible_first = sorted(book.worksheets, key=lambda sheet: sheet.sheet_state != "visible")
    sheets = []
    for worksheet in visible_first:
        worksheet.reset_dimensions()  # the size that a file declares may be wrong
        rows = _worksheet_rows(worksheet.iter_rows(values_only=True))
        rows = without_blank_rows(_without_strays(rows, path))
        sheets.append(Sheet(rows, worksheet.title, worksheet.sheet_state == "visible"))
    book.close()
    return sheets


def _worksheet_rows(values_by_row: Iterable[Sequence[object]]) -> list[Row]:
    rows = []
    n_cells = 0
    for line, values in enumerate(values_by_row, 1):
        if values.count(None) < len(values):
            # One cell in a far column pads its row, so a small file may hold very many.
            n_cells += len(values)
            check_shape([n_cells])
            rows.append((line, [as_cell(value) for value in values]))
    return without_blank_rows(rows)


def _without_strays(rows: list[Row], path: Path) -> list[Row]:
    """Give the rows one width, and drop any lone cell that lies far beyond the table."""
    filled_columns = {i for _, cells in rows for i, cell in enumerate(cells) if cell}
    width = 1 + _end_of_table(sorted(filled_columns))
    last_line = _end_of_table([line for line, _ in rows])
    if any(line > last_line and count_filled(cells) > 1 for line, cells in rows):
        last_line = rows[-1][0]  # a row of several cells is data, however far down it lies
    check_shape((len(rows), width))

    strays: list[str] = []
    for line, cells in rows:
        outside = cells if line > last_line else cells[width:]
        strays.extend(filter(None, outside))
    if strays:
        notify(
            f"{path.name}: {listing(map(repr, strays), 3)} lies far from the table, and was passed "
            "over."
        )
    return [(line, _with_width(cells, width)) for line, cells in rows if line <= last_line]


def _end_of_table(filled_places: list[int]) -> int:
    """The last filled row or column, apart from a few that follow a long gap."""
    last_few = filled_places[-(_MOST_STRAY_PLACES + 1) :]
    for place, next_place in pairwise(last_few):
        if next_place - place > _STRAY_GAP:
            return place
    return max(filled_places, default=0)


def _with_width(cells: list[str], width: int) -> list[str]:
    """Cut the cells to a width, or pad them with blanks."""
    return cells[:width] + [""] * (width - len(cells))


def find_header(rows: list[Row], wanted: Callable[[list[str]], bool]) -> int | None:
    """The position of the first row of several cells whose `column_key`s satisfy `wanted`."""
    for position, (_, cells) in enumerate(rows[:N_ROWS_SEARCHED]):
        if count_filled(cells) > 1 and wanted([column_key(cell) for cell in cells]):
            return position
    return None


def first_full_row(rows: list[Row]) -> int:
    """The position of the first row below any title: the first that is at least half filled."""
    counts = [count_filled(cells) for _, cells in rows]
    usual = Counter(counts).most_common(1)[0][0]
    least = min(usual, max(2, usual / 2))
    return next(position for position, count in enumerate(counts) if count >= least)


def to_frame(header: list[str], rows: Sequence[Row]) -> pd.DataFrame:
    """Make a table of text, indexed by line number, with "" where a value is missing.

    Remarks, repeats of the header, and empty columns without a heading are left out.
    """
    header = with_row_names(header, rows)
    width = len(header)
    headed_width = max((i + 1 for i, name in enumerate(header) if name), default=width)
    body = {}
    for line, cells in rows:
        if cells == header or cells[0].startswith("# "):
            continue
        is_short = 1 < len(cells) < headed_width
        if is_short or any(cells[width:]):
            raise width_error(line, len(cells), headed_width)
        body[line] = _with_width(cells, width)
    return text_frame(header, list(body.values())).set_axis(list(body))


def text_frame(header: list[str], records: list[list[str]]) -> pd.DataFrame:
    """Make such a table of rows that are as wide as the header, and index it from 0."""
    names = [name or f"{UNNAMED}{i}" for i, name in enumerate(header)]
    cells = np.array(records, dtype=object).reshape(len(records), len(header))
    for column in cells.T:
        column[:] = blank_missing(column.tolist())
    is_kept = [bool(name or column.any()) for name, column in zip(header, cells.T, strict=True)]
    return pd.DataFrame(cells, columns=names, dtype=object).loc[:, is_kept]


def with_row_names(header: list[str], rows: Sequence[Row]) -> list[str]:
    """Add a blank heading if the rows start with their names, which R writes without one."""
    is_one_short = all(len(cells) == len(header) + 1 for _, cells in rows)
    if is_one_short and any(cells[-1] for _, cells in rows):
        return ["", *header]
    return header


def width_error(line: int, n_cells: int, n_headings: int) -> ValueError:
    return ValueError(
        f"line {line} has {n_cells} values but the header has {n_headings}. Keep an empty "
        "cell for a missing value, and put quotation marks around text with separators."
    )


def blank_missing(cells: Sequence[str]) -> list[str]:
    """Put "" for each of a column's marks of a missing value, such as "n/a" or "-"."""
    distinct = set(cells)
    marks = {cell for cell in distinct if is_missing(cell)}
    has_plus = any(set(cell) == {"+"} for cell in distinct)
    if has_plus:  # beside a plus, a minus is a level
        marks = {mark for mark in marks if set(mark) != {"-"}}
    return ["" if cell in marks else cell for cell in cells]


def frame_as_text(frame: pd.DataFrame) -> pd.DataFrame:
    """Convert a user's DataFrame to the table of text that `to_frame` would give."""
    if frame.index.name is not None and frame.index.name not in frame.columns:
        frame = frame.reset_index()
    header = [str(name) for name in frame.columns]
    rows = [[as_cell(value) for value in row] for row in frame.itertuples(index=False)]
    return to_frame(header, list(enumerate(rows, 1)))


def column_key(name: Any) -> str:
    """A heading as it is compared: "Scan site", "scan-site" and "SCAN_SITE" have one key."""
    return re.sub(r"[\s_-]+", "_", name_key(name))


def heading_words(heading: str) -> list[str]:
    """The words of "visitNumber", "VISIT_2" or "Time point", in lower case and without numbers."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading)
    return re.findall(r"[^\W\d_]+", spaced.casefold())


def find_column(columns: Iterable[str], name: str) -> str:
    """Find the one column called `name`: exactly, or else by its `column_key`."""
    columns = list(columns)
    matches = [column for column in columns if column == name]
    if not matches:
        matches = [column for column in columns if column_key(column) == column_key(name)]
    if len(matches) > 1:
        raise ValueError(
            f"The table has {len(matches)} columns called {name!r}. Rename the others."
        )
    if not matches:
        message = f"The table has no column {name!r}. Its columns: {listing(columns, 30)}."
        if column_key(name) == "condition":
            message += " For the conditions of a task, `conditions` makes that column."
        raise ValueError(message)
    return matches[0]


def unify_spelling(cells: pd.Series) -> pd.Series:
    """Give values that differ only in case, spacing or a full stop their most common spelling.

    In a tie, a spelling without the full stop wins. A whole number loses its ".0".
    """
    spellings = unified_spellings(Counter(cells))
    return cells.map(lambda cell: spellings[cell]).astype(object)


def unified_spellings(counts: Mapping[str, int]) -> dict[str, str]:
    """The spelling that `unify_spelling` gives each value, from how often each occurs."""
    preferred_first = sorted(counts, key=lambda cell: (-counts[cell], cell.endswith(".")))
    keys = {cell: _spelling_key(cell) for cell in counts}
    spellings: dict[str, str] = {}
    for cell in preferred_first:
        key = keys[cell]
        if key not in spellings:
            is_number = to_number(key) is not None
            spellings[key] = key if is_number else " ".join(cell.split())
    return {cell: spellings[key] for cell, key in keys.items()}


def _spelling_key(cell: str) -> str:
    """A value as it is compared, without a full stop that follows its last letter."""
    return re.sub(r"(?<=[^\W\d])\.$", "", name_key(cell))


def typed_column(cells: pd.Series) -> pd.Series:
    """Convert the cells that hold numbers, and keep the others as text. A blank gives NaN."""
    numbers = read_numbers(cells.tolist())
    if None not in numbers:
        return pd.Series(numbers, index=cells.index, dtype=float)
    # A number that reads in two ways keeps its spelling, since 1,000 would be respelled as 1.
    words = unify_spelling(cells).where(cells.map(to_number).isna(), cells)
    mixed = [
        word if number is None else number for number, word in zip(numbers, words, strict=True)
    ]
    return pd.Series(mixed, index=cells.index, dtype=object)
