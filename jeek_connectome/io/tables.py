"""Read tables as people and spreadsheets write them."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..utils.checks import listing
from ..utils.names import region_key
from .files import check_archive, check_file, read_text, suffix

Row = tuple[int, list[str]]  # a line number and its cells

MISSING = {"", "n/a", "na", "nan", "-nan", "#n/a", "<na>", "null", ".", "-", "--", "\u2014"}
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|[+-]?inf(inity)?", re.I)


def to_number(cell: str) -> float | None:
    """The number in a cell, with a decimal point or comma, or None."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
    return float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else None


def is_remark(line: str) -> bool:
    """Whether a line starts with #, and not with a spreadsheet's error such as #N/A."""
    return re.match(r'[ "]*#(?!N/A|[A-Z/0]+[!?])', line) is not None


def is_missing(cell: str) -> bool:
    return cell.casefold() in MISSING or (cell.startswith("-9999") and to_number(cell) == -9999)


def split_hint(text: str) -> tuple[str, str | None]:
    """Take out Excel's `sep=;` line, keeping the line numbers."""
    hint = re.match(r'"?sep=(.)"?[ ,;]*\n', text)
    return (text[hint.end() - 1 :], hint[1]) if hint else (text, None)


def find_delimiter(lines: list[str]) -> str | None:
    """The separator that splits most lines alike; None for runs of white space."""
    sample = [line for line in lines if line.strip() and not is_remark(line)][:30]
    best, best_share = None, 0.5
    for delimiter in "\t;|,":
        widths = [
            len(next(csv.reader([line], delimiter=delimiter)))
            for line in sample
            if delimiter in line
        ]
        share = sum(width > 1 for width in widths) / max(len(sample), 1)
        if share > best_share + 0.25 * (best is not None) or (best is None and share == 0.5):
            best, best_share = delimiter, share
    if best == "," and all(
        re.fullmatch(r"\s*([-+]?\d+,\d+(e\S+)?(\s+|$)){2,}", x, re.I) for x in sample[-2:]
    ):
        return None  # decimal commas between spaces
    return best


def split_cells(text: str, delimiter: str | None) -> list[Row]:
    """The rows that are not blank lines, with trimmed cells."""
    if delimiter is None:
        text, delimiter = re.sub(r"(?m)^ +| +$", "", text.replace("\t", " ")), " "
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows, line = [], 1
    for cells in reader:
        trimmed = [as_cell(cell) for cell in cells]
        if len(trimmed) > 1 or any(trimmed):
            if "\n" in trimmed[-1] and delimiter in trimmed[-1] and text.count('"') % 2:
                raise ValueError(
                    f"line {line} opens a quotation mark that never closes. Remove it."
                )
            rows.append((line, trimmed))
        line = reader.line_num + 1
    return rows


def read_sheets(path: Path, encoding: str | None = None) -> list[list[Row]]:
    """The rows of a text table, or of each sheet of a workbook, without empty ones."""
    if suffix(path) in (".xls", ".ods"):
        raise ValueError("is in a format that is not supported. Save it as .xlsx or .csv.")
    if suffix(path) in (".xlsx", ".xlsm"):
        sheets = _read_workbook(path)
    else:
        text, hint = split_hint(read_text(path, encoding))
        sheets = [split_cells(text, hint or find_delimiter(text.split("\n", 200)[:200]))]
    sheets = [kept for rows in sheets if (kept := [row for row in rows if any(row[1])])]
    if not sheets:
        raise ValueError("is empty. Write it again.")
    return sheets


def _read_workbook(path: Path) -> list[list[Row]]:
    from openpyxl import load_workbook

    check_file(path)
    check_archive(path)
    book = load_workbook(path, read_only=True, data_only=True)
    sheets = []
    for sheet in sorted(book.worksheets, key=lambda sheet: sheet.sheet_state != "visible"):
        sheet.reset_dimensions()
        rows = [[as_cell(value) for value in row] for row in sheet.iter_rows(values_only=True)]
        width = max(map(len, rows), default=0)
        sheets.append([(i + 1, row + [""] * (width - len(row))) for i, row in enumerate(rows)])
    book.close()
    return sheets


def as_cell(value: Any) -> str:
    text = value if isinstance(value, str) else "" if pd.isna(value) else str(value)
    return str(text).replace("\xa0", " ").strip().strip("\u200b\ufeff")


def find_header(rows: list[Row], wanted: Callable[[list[str]], bool]) -> int | None:
    """The position of the first row of several cells whose names satisfy `wanted`."""
    for i, (_, cells) in enumerate(rows[:50]):
        if sum(map(bool, cells)) > 1 and wanted([column_key(cell) for cell in cells]):
            return i
    return None


def first_full_row(rows: list[Row]) -> int:
    """The position of the first row below any title."""
    usual = Counter(sum(map(bool, cells)) for _, cells in rows).most_common(1)[0][0]
    return next(
        i
        for i, (_, cells) in enumerate(rows)
        if sum(map(bool, cells)) >= min(usual, max(2, usual / 2))
    )


def column_key(name: Any) -> str:
    return re.sub(r"[\s_-]+", "_", region_key(name))


def to_frame(header: list[str], rows: list[Row]) -> pd.DataFrame:
    """A table of text indexed by line number, "" where a value is missing."""
    if (
        rows
        and all(len(cells) == len(header) + 1 for _, cells in rows)
        and any(c[-1] for _, c in rows)
    ):
        header = ["", *header]  # R writes row names without a heading
    used = max((i + 1 for i, name in enumerate(header) if name), default=len(header))
    body = {}
    for line, cells in rows:
        if cells == header or cells[0].startswith("# "):
            continue
        if 1 < len(cells) < used or any(cells[len(header) :]):
            raise ValueError(
                f"line {line} has {len(cells)} values but the header has {used}. Keep an empty "
                "cell for a missing value, and put quotation marks around text with separators."
            )
        cells = ["" if is_missing(cell) else cell for cell in cells[: len(header)]]
        body[line] = cells + [""] * (len(header) - len(cells))
    names = [name or f"Unnamed: {i}" for i, name in enumerate(header)]
    frame = pd.DataFrame(list(body.values()), index=list(body), columns=names, dtype=object)
    empty = [not name and not frame.iloc[:, i].any() for i, name in enumerate(header)]
    return frame.loc[:, ~np.array(empty)]


def frame_as_text(frame: pd.DataFrame) -> pd.DataFrame:
    """A user's DataFrame as `to_frame` would give it."""
    if frame.index.name is not None and frame.index.name not in frame.columns:
        frame = frame.reset_index()
    rows = [[as_cell(value) for value in row] for row in frame.itertuples(index=False)]
    return to_frame([str(name) for name in frame.columns], list(enumerate(rows, 1)))


def find_column(columns: Iterable[str], name: str) -> str:
    """The one column called `name`, whatever its letter case."""
    columns = list(columns)
    exact = [column for column in columns if column == name]
    matches = exact or [column for column in columns if column_key(column) == column_key(name)]
    if len(matches) > 1:
        raise ValueError(
            f"The table has {len(matches)} columns called {name!r}. Rename the others."
        )
    if not matches:
        raise ValueError(f"The table has no column {name!r}. Its columns: {listing(columns, 30)}.")
    return matches[0]


def unify_spelling(cells: pd.Series) -> pd.Series:
    """Give values that differ only in letter case or spacing their most common spelling."""
    spelling: dict[str, str] = {}
    for cell, _ in Counter(cells).most_common():
        key = region_key(cell)
        spelling.setdefault(key, key if to_number(key) is not None else " ".join(cell.split()))
    return cells.map(lambda cell: spelling[region_key(cell)]).astype(object)


def typed_column(cells: pd.Series) -> pd.Series:
    """Numbers where cells hold numbers, else text; NaN where missing."""
    values = [np.nan if not c else c if (n := to_number(c)) is None else n for c in cells]
    if any(re.fullmatch(r"-?\d+\.\d+", cell) for cell in cells):
        # Beside decimal points, 1,234 may be a thousand and more, so it is not taken for a number.
        values = [
            c if re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", c) else v
            for c, v in zip(cells, values, strict=True)
        ]
    if any(isinstance(value, str) for value in values):
        words = unify_spelling(cells).where(cells.map(to_number).isna(), cells)
        mixed = [word if isinstance(v, str) else v for v, word in zip(values, words, strict=True)]
        return pd.Series(mixed, index=cells.index, dtype=object)
    return pd.Series(values, index=cells.index, dtype=float)
