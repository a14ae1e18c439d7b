"""Find the table in a file, and name what was not used of it.

Tables of edges, published maps and atlases share these rules. A reader only says which row could
be its header. Its notes, like its errors, are sentences that follow the file's name.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from ..utils.checks import listing
from .numbers import is_missing, to_number
from .tables import N_ROWS_SEARCHED, UNNAMED, Row, Sheet, count_filled, only_sheet

HeaderTest = Callable[[list[str]], bool]  # tells from a row's cells whether it could be the header

_N_ROWS_FOR_WIDTH = 5  # below a header
_N_REMARKS_SHOWN = 3
_N_COLUMNS_SHOWN = 30
_STARTS_FOOTNOTE = re.compile(r"(notes?|abbreviations?|legend|sources?) ?[.:](\s|$)|# ", re.I)
# Several words, with punctuation that the name of a region does not have.
_SENTENCE = re.compile(r"(?=.*\s)(.*[=:;<>].*|.*\w \w+ \w+\.|[*\u2020\u2021].*)", re.S)
# R puts an X, and MATLAB an x, before a heading that starts with a digit.
_PREFIX = re.compile(r"^[Xx](?=\d)")


class Table(NamedTuple):
    """A table as it was found. `to_frame(header, rows)` makes a DataFrame of it."""

    header: list[str]
    rows: Sequence[Row]  # those between the header and any footnotes
    remarks: list[str]  # the text of the titles and the footnotes
    sheet: str = ""  # its name, in a workbook


def find_table(
    sheets: Sequence[Sheet], is_header: HeaderTest, *, allows_lone_cells: bool = False
) -> Table | None:
    """Find the one sheet that has such a header, and set its titles and footnotes apart.

    With `allows_lone_cells`, one filled cell may be a whole row, as a region's name is in an atlas.
    Returns None if no sheet has the header.
    """
    fitting = [sheet for sheet in sheets if header_position(sheet.rows, is_header) is not None]
    if not fitting:
        return None
    sheet = only_sheet(fitting)
    table = table_in(sheet.rows, is_header, allows_lone_cells=allows_lone_cells)
    return None if table is None else table._replace(sheet=sheet.name)


def table_in(
    rows: Sequence[Row], is_header: HeaderTest, *, allows_lone_cells: bool = False
) -> Table | None:
    """Do as `find_table` does, in the rows of one sheet."""
    start = header_position(rows, is_header)
    if start is None:
        return None
    header = header_with_row_above(rows, start)
    body, footnotes = split_footnotes(rows[start + 1 :], allows_lone_cells=allows_lone_cells)
    return Table(header, body, row_texts(rows[:start]) + footnotes)


def header_with_row_above(rows: Sequence[Row], start: int) -> list[str]:
    """Complete the header in row `start` from the row above it, unless that is a title.

    Merged cells leave a heading blank below its words. And a heading that repeats is told apart by
    the one that spans it, as in "Baseline HAMD" and "Week 8 HAMD".
    """
    _, header = rows[start]
    above = rows[start - 1][1] if start > 0 else []
    if len(above) != len(header) or count_filled(above) <= 1:
        return header
    completed = []
    for heading, upper, span in zip(header, above, filled_forward(above), strict=True):
        is_repeated = bool(heading) and header.count(heading) > 1
        completed.append(f"{span} {heading}".strip() if is_repeated else heading or upper)
    return completed


def filled_forward(cells: list[str]) -> list[str]:
    """Give each blank the last text before it, as a merged cell spans those that follow."""
    filled = []
    last_text = ""
    for cell in cells:
        last_text = cell or last_text
        filled.append(last_text)
    return filled


def header_position(rows: Sequence[Row], is_header: HeaderTest) -> int | None:
    """The position of the first row that could be the header, and is as wide as those below it.

    A title may have a header's words, but seldom its width. If none is that wide, the first counts.
    """
    too_narrow = []
    for position, (_, cells) in enumerate(rows[:N_ROWS_SEARCHED]):
        if count_filled(cells) < 2 or not is_header(cells):
            continue
        below = rows[position + 1 : position + 1 + _N_ROWS_FOR_WIDTH]
        width = max((count_filled(row) for _, row in below), default=0)
        # Some headings may be blank, and R writes none over the rows' names.
        if len(cells) + 1 >= width and 2 * count_filled(cells) > width:
            return position
        too_narrow.append(position)
    return too_narrow[0] if too_narrow else None


def split_footnotes(
    rows: Sequence[Row], *, allows_lone_cells: bool = False
) -> tuple[Sequence[Row], list[str]]:
    """Split the rows below a header into the table's own, and the text of its footnotes."""
    end = len(rows)
    while end > 0 and _is_footnote(rows[end - 1][1], rows[0][1], allows_lone_cells):
        end -= 1
    return rows[:end], row_texts(rows[end:])


def _is_footnote(cells: list[str], first_row: list[str], allows_lone_cells: bool) -> bool:
    """Whether a row at the end holds words that cannot be a row like the table's first."""
    filled = [cell for cell in cells if cell]
    if not filled:
        return False
    if _STARTS_FOOTNOTE.match(" ".join(filled)):
        return True
    if any(is_missing(cell) or to_number(cell) is not None for cell in filled):
        return False
    is_sentence = _SENTENCE.fullmatch(" ".join(filled)) is not None
    if len(filled) > 1:  # a sentence may have been split at its commas
        return is_sentence and len(cells) != len(first_row)
    is_below_number = bool(cells[0]) and to_number(first_row[0]) is not None
    return is_sentence or is_below_number or not allows_lone_cells


def row_texts(rows: Iterable[Row]) -> list[str]:
    """The text of each row that has any."""
    return [" ".join(filter(None, cells)) for _, cells in rows if any(cells)]


def unused_notes(
    headings: Iterable[str], used: Iterable[str], remarks: Sequence[str] = ()
) -> tuple[str, ...]:
    """Name the columns, titles and footnotes that a reader did not use.

    A first column without a heading is not named, since R and pandas number the rows there.
    """
    passed_over = {*used, "", f"{UNNAMED}0"}
    unused = [heading for heading in dict.fromkeys(headings) if heading not in passed_over]
    notes = []
    if unused:
        notes.append(f"has columns that were not used: {listing(unused, _N_COLUMNS_SHOWN)}.")
    if remarks:
        texts = listing(map(repr, remarks), _N_REMARKS_SHOWN)
        notes.append(f"has text that was not used: {texts}.")
    return tuple(notes)


def without_prefix(heading: str) -> str:
    """Drop the letter that R or MATLAB puts before a digit. The caller checks the result."""
    return _PREFIX.sub("", heading)


def as_spelled_in(headings: Sequence[str], names: Iterable[str]) -> list[str]:
    """Give each heading the spelling of the one name of which R or MATLAB would have made it.

    They turn "7Networks-A" into "X7Networks.A" and "x7Networks_A". Other headings stay as they are.
    """
    known = set(names)
    originals: dict[str, list[str]] = {}
    for name in known.difference(headings):
        originals.setdefault(_as_variable(name), []).append(name)
    spelled = []
    for heading in headings:
        fitting = originals.get(_as_variable(without_prefix(heading)), [])
        is_respelled = heading not in known and len(fitting) == 1
        spelled.append(fitting[0] if is_respelled else heading)
    return spelled


def _as_variable(name: str) -> str:
    """A name with an underscore for each character that the name of a variable cannot have."""
    return re.sub(r"\W", "_", name)
