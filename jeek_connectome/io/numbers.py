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
_FEWEST_DECIMALS = 3  # distinct ones, to show a decimal mark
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
    as "unknown" means missing if it stands among more than two distinct numbers. 2,992 beside 12
    reads both ways, so it stays text, and stops only a study that uses it.
    """
    cells = _without_thousands_marks(_without_shared_unit(cells))
    number_of = {cell: to_number(cell) if cell else np.nan for cell in set(cells)}
    if grouping_doubt(",", cells):
        number_of |= dict.fromkeys(grouped_by(",", cells))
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
    """Take out any mark that the cells show to group digits, and say if it might be decimal."""
    mark = thousands_mark(cells)
    marked = grouped_by(mark or ",", cells)
    if mark is not None:
        is_grouped = _GROUPED[mark].fullmatch
        cells = [cell.replace(mark, "") if is_grouped(cell) else cell for cell in cells]
    reads_both_ways = bool(marked) and all(to_number(cell) is not None for cell in marked)
    if reads_both_ways and not grouping_doubt(",", cells):
        number = marked[0].replace(mark, "") if mark else to_number(marked[0])
        notify(
            f"{marked[0]} was read as {number}, though its mark has three digits after it "
            "throughout. If that is wrong, write no mark between thousands, or one more decimal."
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


def shown_decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that these cells show to be decimal ones.

    0.25 shows it, as does 1,450,300 of the point. A lone 1,2 may be a list, so that takes a few.
    """
    numbers = {cell.lstrip("+-") for cell in cells}
    shown = set()
    for mark, other in (",.", ".,"):
        plain = [cell for cell in numbers if mark in cell and _PLAIN_NUMBER.fullmatch(cell)]
        decimals = [cell for cell in plain if not _GROUPED[mark].fullmatch(cell)]
        has_fraction = any(cell.startswith(f"0{mark}") for cell in decimals)
        other_groups = any(
            cell.count(other) > 1 and _GROUPED[other].fullmatch(cell) for cell in numbers
        )
        if has_fraction or other_groups or len(decimals) >= _FEWEST_DECIMALS:
            shown.add(mark)
    return shown


def settled_by_decimal_mark(cells: list[str], decimal_mark: str) -> dict[str, str]:
    """Map each cell of a column that might be misread to a spelling that cannot be.

    A thousands mark is dropped, and three decimals get a fourth.
    """
    other_mark = "," if decimal_mark == "." else "."
    settled = {cell: cell.replace(other_mark, "") for cell in grouped_by(other_mark, cells)}
    decimals = grouped_by(decimal_mark, cells)
    may_be_misread = decimal_mark == "," or thousands_mark(cells) == decimal_mark
    if may_be_misread and all(to_number(cell) is not None for cell in decimals):
        settled |= {cell: f"{cell}0" for cell in decimals}
    return settled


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
