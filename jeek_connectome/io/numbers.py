"""Read numbers as people write them: with either decimal mark, thousands marks and units."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from itertools import tee

import numpy as np

from ..utils.notices import notify

MISSING = {"", "n/a", "na", "nan", "-nan", "#n/a", "<na>", "null", ".", "-", "--", "\u2014"}
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|[+-]?inf(inity)?", re.I)
_PLAIN_NUMBER = re.compile(r"\d+([.,]\d+)?")
# These mean "missing" among numbers, but could be a level among words.
MISSING_WORDS = re.compile(
    r"\?+|\*+|x+|none|nil|nat|n[./]?[adkr]\.?|miss(ing)?|unk(nown)?|refused|tbd|#null!|_+|\u2013"
    r"|not? (available|applicable|known|done|recorded|reported|data)",
    re.I,
)
# The first group is the number, and the second its unit.
WITH_UNIT = re.compile(
    r"([-+]?[\d.,' ]*\d) ?(%|y|yrs?|years?|y\.?o\.?|mo|mos|months?|wks?|weeks?|days?|h|hrs?|hours?"
    r"|min|ms|s|sec|mm|cm|kg|lbs?|mg|mg/day|ml|cc|[mc]m[3\u00b3]|deg|points?|pts)\.?",
    re.I,
)
MISSING_CODE = -9999
# Thin spaces and the curly apostrophe, which typesetters put between thousands, and their minus.
_PLAIN_MARKS = str.maketrans("\u202f\u2009\u2019\u2212", "  '-")
# For each thousands mark, a pattern of the decimal marks that go with it.
_DECIMAL_MARKS = {",": r"\.", ".": ",", "'": "[.,]", " ": "[.,]"}
# For each thousands mark, a number whose digits it groups, such as 1,234,567.8.
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+({decimal}\d+)?")
    for mark, decimal in _DECIMAL_MARKS.items()
}
_WIDEST_GAP = 30  # times, from the largest number without a thousands mark to the least with one


def to_number(cell: str) -> float | None:
    """The number in a cell, with a decimal point or comma, or None."""
    if not cell.isascii():
        if any(char.isdigit() and not char.isdecimal() for char in cell):
            return None  # a raised digit marks a footnote or a power, and is no further digit
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
    return float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else None


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or holds a mark such as NA or -9999."""
    if cell.casefold() in MISSING:
        return True
    return cell.startswith("-9999") and to_number(cell) == MISSING_CODE


def read_numbers(cells: Sequence[str]) -> list[float | None]:
    """Read a column's cells as numbers: NaN where one is missing, and None where it is text.

    The cells explain each other. A unit is dropped if it is the column's only one, and a word such
    as "unknown" means missing if it stands among more than two distinct numbers.
    """
    cells = _without_thousands_marks(_without_shared_unit(cells))
    number_of = {cell: to_number(cell) if cell else np.nan for cell in set(cells)}
    numbers = [number_of[cell] for cell in cells]
    words = {cell for cell, number in number_of.items() if number is None}
    n_distinct_numbers = len(number_of.keys() - words - {""})
    if n_distinct_numbers > 2 and all(map(MISSING_WORDS.fullmatch, words)):
        return [np.nan if number is None else number for number in numbers]
    return numbers


def with_plain_marks(text: str) -> str:
    """Put a plain space, apostrophe or minus for each of a typesetter's."""
    return text if text.isascii() else text.translate(_PLAIN_MARKS)


def _without_shared_unit(cells: Sequence[str]) -> list[str]:
    """The cells with plain thousands marks, and without their unit if they have only one."""
    plain = {cell: with_plain_marks(cell) for cell in set(cells)}
    bare_numbers = {}
    units = set()
    for cell, text in plain.items():
        match = WITH_UNIT.fullmatch(text)
        if match:
            bare_numbers[cell] = match[1]
            units.add(_unit_key(match[2]))
    if len(units) == 1:
        plain |= bare_numbers
    return [plain[cell] for cell in cells]


def _unit_key(unit: str) -> str:
    """One key for a unit and its plural, and one for every spelling of years."""
    return re.sub(r"^y.*|(?<=..)s$", "", unit.lower())


def _without_thousands_marks(cells: list[str]) -> list[str]:
    mark = thousands_mark(cells)
    if mark is not None:
        is_grouped = _GROUPED[mark].fullmatch
        return [cell.replace(mark, "") if is_grouped(cell) else cell for cell in cells]
    doubts = grouped_by(",", cells)
    if doubts:
        notify(
            f"{doubts[0]} was read as {to_number(doubts[0])}, though every comma in its column has "
            "three digits after it. If they mark thousands, write the numbers without them."
        )
    return cells


def thousands_mark(cells: Sequence[str]) -> str | None:
    """The mark that groups digits in these cells, if they bear out that one does."""
    for mark in _GROUPED:
        if _marks_thousands(mark, cells):
            return mark
    return None


def _marks_thousands(mark: str, cells: Sequence[str]) -> bool:
    marked = grouped_by(mark, cells)
    if not marked:
        return False
    if any(to_number(cell) is None for cell in marked):
        return True  # it cannot be a decimal mark, as in 1,234,567
    # 1,450 continues numbers that reach 988. Beside 12 it may well be 1.45.
    unmarked = _unmarked_sizes(mark, cells)
    largest = max(unmarked, default=0)
    least_marked = min(abs(float(cell.replace(mark, ""))) for cell in marked)
    has_other_decimal_mark = not all(size.is_integer() for size in unmarked)
    if largest < 100 and not has_other_decimal_mark:
        return False
    return least_marked < _WIDEST_GAP * largest


def other_than_decimal_mark(cells: Iterable[str]) -> str | None:
    """The comma if only points are surely decimal marks here, as in 0.25, and the other way round.

    The result is None if the cells show both decimal marks, or neither.
    """
    decimals = [cell for cell in cells if _PLAIN_NUMBER.fullmatch(cell.lstrip("+-"))]
    unused = [
        mark
        for mark in ",."
        if all(_GROUPED[mark].fullmatch(cell) for cell in decimals if mark in cell)
    ]
    return unused[0] if len(unused) == 1 else None


def grouping_doubt(mark: str, cells: Iterable[str]) -> str | None:
    """Find a cell such as 3,493, if this mark has three digits after it wherever it stands.

    That is only odd beside numbers without it, since a writer of three decimals would give 12,000.
    """
    # The cells may come lazily, since the first decimal mark ends the search.
    for_marks, for_others = tee(cells)
    marked = grouped_by(mark, for_marks)
    return marked[0] if marked and _unmarked_sizes(mark, for_others) else None


def grouped_by(mark: str, cells: Iterable[str]) -> list[str]:
    """The numbers that have this mark, or none if it cannot mark thousands in one of them."""
    marked = []
    for cell in cells:
        if mark in cell and cell.lstrip("+-.,")[:1].isdigit():
            if not _GROUPED[mark].fullmatch(cell):
                return []
            marked.append(cell)
    return marked


def _unmarked_sizes(mark: str, cells: Iterable[str]) -> list[float]:
    """The sizes of the numbers without this mark. Those like 0 and 999 stand among any kind."""
    sizes = []
    for cell in cells:
        digits = cell.lstrip("+-")
        if mark not in cell and _PLAIN_NUMBER.fullmatch(digits) and len(set(digits)) > 1:
            sizes.append(float(digits.replace(",", ".")))
    return sizes
