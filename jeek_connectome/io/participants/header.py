"""Find a participants table's header, which may follow a title or take two rows."""

import re
from collections.abc import Callable

from ...utils.notices import notify
from ..numbers import MISSING_WORDS, is_missing, to_number
from ..table_finding import filled_forward, header_with_row_above
from ..tables import Row, find_header, first_full_row

HeaderTest = Callable[[list[str]], bool]  # tells from a row's cells whether it is the header

_N_ROWS_FOR_TYPES = 50
_N_ROWS_FOR_PATTERNS = 200
_LEAST_NUMERIC_SHARE = 0.8  # of the filled cells, in a column of numbers


def split_header(
    rows: list[Row], has_known: HeaderTest, has_id: HeaderTest, file_name: str
) -> tuple[list[str], list[Row]]:
    """Split a table's rows into its headings and the rows below them.

    The header is the first row that `has_known` columns, or else the first full row.
    """
    start = find_header(rows, has_known)
    is_guessed = start is None
    if start is None:
        start = first_full_row(rows)
        if _starts_with_grouping_row(rows[start:], has_id):
            start += 1
    line, header = rows[start]
    body = rows[start + 1 :]
    if is_guessed and _is_data(header, body):
        raise ValueError(
            f"has no header: line {line} holds numbers, as the lines below it do. Add a first "
            "line that gives each column a heading."
        )
    header = header_with_row_above(rows, start)
    if len(body) > 2:
        next_line, below = body[0]
        if _is_second_header(below, body[1:], len(header)):
            notify(f"Line {next_line} of {file_name} was read as a second row of its header.")
            return _merge_header_rows(header, below), body[1:]
    return header, body


def _starts_with_grouping_row(rows: list[Row], has_id: HeaderTest) -> bool:
    """Whether the first row only groups the headings of the second, which has the id."""
    if len(rows) < 3:
        return False
    _, upper = rows[0]
    _, lower = rows[1]
    has_blanks_or_repeats = len(set(upper) - {""}) < len(upper)
    if not has_blanks_or_repeats or has_id(upper):
        return False
    return has_id(lower) and _is_second_header(lower, rows[2:], len(lower))


def _numeric_columns(body: list[Row], width: int) -> list[int]:
    """The positions of the columns that hold mostly numbers in the first rows."""
    sample = body[:_N_ROWS_FOR_TYPES]
    positions = []
    for position in range(width):
        filled = [cell for cell in _column(sample, position) if not is_missing(cell)]
        n_numbers = sum(to_number(cell) is not None for cell in filled)
        if filled and n_numbers >= _LEAST_NUMERIC_SHARE * len(filled):
            positions.append(position)
    return positions


def _column(rows: list[Row], position: int) -> list[str]:
    return [cells[position] for _, cells in rows if position < len(cells)]


def _is_data(header: list[str], body: list[Row]) -> bool:
    """Whether numbers head every column of numbers, and do not merely count the columns."""
    headings = [cell for cell in header if cell]
    if headings == [str(i) for i in range(len(headings))]:
        return False
    numeric = _numeric_columns(body, len(header))
    return bool(numeric) and all(to_number(header[i]) is not None for i in numeric)


def _is_second_header(cells: list[str], body: list[Row], width: int) -> bool:
    """Whether a row has words over columns of numbers, and nothing like the cells below it."""
    if len(cells) != width or any(to_number(cell) is not None for cell in cells):
        return False
    worded = {position for position, cell in enumerate(cells) if _is_word(cell)}
    if len(worded) < 2 or worded.isdisjoint(_numeric_columns(body, width)):
        return False
    sample = body[:_N_ROWS_FOR_PATTERNS]
    for position in worded:
        patterns_below = {_pattern(cell) for cell in _column(sample, position)}
        if _pattern(cells[position]) in patterns_below:
            return False
    return True


def _is_word(cell: str) -> bool:
    return not is_missing(cell) and not MISSING_WORDS.fullmatch(cell)


def _pattern(cell: str) -> str:
    """A cell whatever its numbers, so that sub-01 is like sub-17."""
    return re.sub(r"\d+", "0", cell.casefold())


def _merge_header_rows(upper: list[str], lower: list[str]) -> list[str]:
    """Make one header of two rows.

    A heading that spans columns takes the words below it. Any other was only described there.
    """
    spans = filled_forward(upper)
    merged = []
    for heading, span, word in zip(upper, spans, lower, strict=True):
        needs_word = not span or spans.count(span) > 1
        merged.append(f"{span} {word}".strip() if word and needs_word else heading)
    return merged
